"""Your own problem: three units that must cover a demand."""

import numpy as np


class MyProblem:
    def __init__(self, hour, demand=300.0):
        self.names = ["coal", "gas", "oil"]
        self.lower, self.upper = [50, 20, 0], [200, 150, 100]
        self.demand = demand * hour["load"]

    def evaluate(self, X):
        cost = np.sum(X * [20, 30, 50] + 0.05 * X**2, axis=1)
        shortfall = np.maximum(self.demand - X.sum(axis=1), 0)
        return cost, shortfall
