"""A pymoo algorithm as a method. Needs `pip install pymoo`."""

from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination


class PymooDE:
    def __init__(self, lower, upper, evaluations, rng, population=30):
        self.lower, self.upper = lower, upper
        problem = Problem(n_var=len(lower), n_obj=1, xl=lower, xu=upper)
        self.algorithm = DE(pop_size=population)
        self.algorithm.setup(problem, termination=NoTermination(), seed=int(rng.integers(2**31)))

    def ask(self):
        self.population = self.algorithm.ask()
        return self.population.get("X").clip(self.lower, self.upper)

    def tell(self, fitness, candidates):
        self.population.set("X", candidates, "F", fitness[:, None])
        self.algorithm.tell(infills=self.population)
