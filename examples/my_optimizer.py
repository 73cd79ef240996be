"""Your own optimizer: differential evolution in plain NumPy."""

import numpy as np


class MyOptimizer:
    def __init__(self, lower, upper, evaluations, rng, population=30, weight=0.6):
        self.lower, self.upper, self.rng, self.weight = lower, upper, rng, weight
        self.x = rng.uniform(lower, upper, (population, len(lower)))
        self.fitness = np.full(population, np.inf)

    def ask(self):
        a, b, c = (self.rng.permutation(self.x) for _ in range(3))
        crosses = self.rng.random(self.x.shape) < 0.9
        self.trial = np.where(crosses, a + self.weight * (b - c), self.x).clip(
            self.lower, self.upper
        )
        return self.trial

    def tell(self, fitness):
        better = fitness <= self.fitness
        self.x[better], self.fitness[better] = self.trial[better], fitness[better]

    # Optional. Without these two, an interrupted run starts again.
    def get_state(self):
        return {"x": self.x, "fitness": self.fitness}

    def set_state(self, state):
        self.x, self.fitness = state["x"], state["fitness"]
