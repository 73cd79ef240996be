"""Real-coded genetic algorithm, with the operators of Deb and Agrawal 1995.

population       individuals
elites           the best, who pass into the next generation unchanged
crossover        chance that two parents cross; each variable then crosses at even odds (SBX)
crossover_index  η of SBX: the larger, the nearer children stay to their parents
mutations        variables mutated per child, on average (polynomial mutation)
mutation_index   η of the mutation

Parents win tournaments of two. Children are clipped to the bounds.
"""

from typing import Any, Self

import numpy as np
from pydantic import NonNegativeInt, model_validator

from mpiopf.algorithms.base import Coefficient, Optimizer, Population, Share, Sized
from mpiopf.algorithms.variation import crossed, mutated
from mpiopf.arrays import Array
from mpiopf.errors import InputError


class Genetic(Optimizer):
    class Parameters(Sized):
        population: Population = 40
        elites: NonNegativeInt = 2
        crossover: Share = 0.9
        crossover_index: Coefficient = 15.0
        mutations: Coefficient = 1.0
        mutation_index: Coefficient = 20.0

        @model_validator(mode="after")
        def _leaves_children(self) -> Self:
            if self.elites >= self.population:
                raise InputError("elites must be fewer than the population")
            return self

    @staticmethod
    def cost(n: int, parameters: Any) -> tuple[int, int]:
        return n, n - parameters.elites

    def propose(self) -> Array:
        return mutated(self, crossed(self, self.n - self.parameters.elites))

    def accept(self, fitness: Array) -> None:
        elites = self.fitness.argsort(kind="stable")[: self.parameters.elites]
        self.x = np.concatenate([self.x[elites], self.trial])
        self.fitness = np.concatenate([self.fitness[elites], fitness])
        self.t += 1
