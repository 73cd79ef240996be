"""Uniform random search: the floor that every method must beat.

population  candidates per batch
"""

from mpiopf.algorithms.base import Optimizer, Population, Sized
from mpiopf.arrays import Array


class RandomSearch(Optimizer):
    class Parameters(Sized):
        population: Population = 40

    def propose(self) -> Array:
        return self.uniform(self.n)
