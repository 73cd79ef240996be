"""A pymoo algorithm for several objectives as a method. Needs `pip install pymoo`."""

from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination


class PymooNSGA2:
    def __init__(self, lower, upper, evaluations, rng, population=100):
        self.lower, self.upper = lower, upper
        self.problem = Problem(n_var=len(lower), n_ieq_constr=1, xl=lower, xu=upper)
        self.algorithm = NSGA2(pop_size=population)
        seed = int(rng.integers(2**31))
        self.algorithm.setup(self.problem, termination=NoTermination(), seed=seed)

    def ask(self):
        self.population = self.algorithm.ask()
        return self.population.get("X").clip(self.lower, self.upper)

    # Two arguments make it a method for several objectives.
    def tell(self, objectives, violation):
        self.problem.n_obj = objectives.shape[1]
        self.population.set("F", objectives, "G", violation[:, None])
        self.algorithm.tell(infills=self.population)
