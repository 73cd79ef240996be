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

from mpiopf.algorithms.base import Coefficient, Optimizer, Population, Share, Sized, clip
from mpiopf.arrays import Array
from mpiopf.errors import InputError
from mpiopf.jit import helper, kernel


@helper
def _tournament(fitness: Array, first_draw: float, second_draw: float) -> int:
    a, b = int(first_draw * len(fitness)), int(second_draw * len(fitness))
    return a if fitness[a] <= fitness[b] else b


@kernel
def _cross(
    x: Array, fitness: Array, chance: float, picks: Array, spread: Array, trial: Array
) -> None:
    """Per pair, `picks` has four contestants and the crossing draw, then one draw per variable:
    below 1/4 the children swap sides, and from 1/2 the variable does not cross."""
    for pair in range(len(picks)):
        mother = x[_tournament(fitness, picks[pair, 0], picks[pair, 1])]
        father = x[_tournament(fitness, picks[pair, 2], picks[pair, 3])]
        crosses = picks[pair, 4] < chance
        for j in range(len(mother)):
            draw = picks[pair, 5 + j]
            beta = -spread[pair, j] if draw < 0.25 else spread[pair, j]
            shift = (beta - 1) * (mother[j] - father[j]) / 2 if crosses and draw < 0.5 else 0.0
            trial[2 * pair, j], trial[2 * pair + 1, j] = mother[j] + shift, father[j] - shift


@kernel
def _mutate(
    rate: float, index: float, lower: Array, upper: Array, draws: Array, trial: Array
) -> None:
    for i in range(len(draws)):
        for j in range(len(lower)):
            value = trial[i, j]
            if draws[i, j] < rate:
                u = draws[i, j] / rate  # uniform again
                size = 1 - (2 * min(u, 1 - u)) ** (1 / (index + 1))
                value += (size if u > 0.5 else -size) * (upper[j] - lower[j])
            trial[i, j] = clip(value, lower[j], upper[j])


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
        given, count = self.parameters, self.n - self.parameters.elites
        pairs = (count + 1) // 2
        picks, u = self.rng.random((pairs, 5 + self.d)), self.rng.random((pairs, self.d))
        spread = np.where(u <= 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (given.crossover_index + 1))
        trial = np.empty((2 * pairs, self.d))
        _cross(self.x, self.fitness, given.crossover, picks, spread, trial)
        rate, draws = min(given.mutations / self.d, 1.0), self.rng.random((count, self.d))
        _mutate(rate, given.mutation_index, self.lower, self.upper, draws, trial)
        return trial[:count]

    def accept(self, fitness: Array) -> None:
        elites = self.fitness.argsort(kind="stable")[: self.parameters.elites]
        self.x = np.concatenate([self.x[elites], self.trial])
        self.fitness = np.concatenate([self.fitness[elites], fitness])
        self.t += 1
