"""`selection`, `start` and `write_back`, with every method and with the user's own."""

import numpy as np
import pytest

import mpiopf
from mpiopf.problems.problem import Problem
from mpiopf.problems.settings import ProblemSettings
from mpiopf.selection.epsilon import Epsilon
from mpiopf.selection.feasibility import Feasibility
from mpiopf.store.checkpoints import checkpoint_path, read_checkpoint, write_checkpoint
from tests.algorithms.test_contract import KEY, every_method, search_of
from tests.support import DIAB, study, write

OPTIONS = {
    "feasibility": {"selection": "feasibility"},
    "epsilon": {"selection": "epsilon"},
    "base": {"start": "base"},
    "write_back": {"write_back": True},
}


class Ledge(Problem):
    """Least x + y + z with x + y ≥ 1.9, which few candidates meet. z is rounded to tenths."""

    lower, upper, names = np.zeros(3), np.ones(3), list("xyz")
    settings, limit_names, excess_price = ProblemSettings(kind="ledge"), ["own"], 100.0
    base_point = np.array([0.1, 0.1, 0.9])

    def __init__(self):
        self.seen = []

    def applied(self, candidates):
        return np.c_[candidates[:, :2], candidates[:, 2].round(1)]

    def measure(self, candidates):
        self.seen.append(candidates.copy())
        short = np.maximum(1.9 - candidates[:, :2].sum(axis=1), 0)
        return np.c_[self.applied(candidates).sum(axis=1), short, short, short**2]


def finished(search, p, until=np.inf):
    while not search.is_over and search.used < until:
        search.step(p.score)
    return search


@every_method
@pytest.mark.parametrize("option", OPTIONS)
def test_a_resumed_run_has_the_same_bits(variant, option, tmp_path):
    keys, whole, broken = (
        {"evaluations": 700, "population": 10, **OPTIONS[option]},
        Ledge(),
        Ledge(),
    )
    expected = finished(search_of(variant, whole, **keys), whole)
    checkpoint = finished(search_of(variant, broken, **keys), broken, until=60).checkpoint()
    if (variant, option) == ("cmaes", "write_back"):
        assert checkpoint is None
        return
    write_checkpoint(tmp_path, checkpoint)
    resumed = search_of(variant, broken, **keys)
    resumed.resume(read_checkpoint(checkpoint_path(tmp_path, KEY)))
    assert finished(resumed, broken).incumbent.score.tolist() == expected.incumbent.score.tolist()
    assert np.array_equal(np.vstack(broken.seen), np.vstack(whole.seen))


@pytest.mark.parametrize("variant", ["hbo", "lshade", "pso", "ga", "cmaes", "own"])
@pytest.mark.parametrize("selection", ["feasibility", "epsilon"])
def test_a_rule_needs_no_weight(variant, selection):
    p = Ledge()
    p.excess_price = 0.0
    search = finished(
        search_of(variant, p, evaluations=4000, population=20, selection=selection), p
    )
    objective, violation = search.incumbent.score
    assert violation <= 1e-6 and objective == pytest.approx(1.9, abs=0.01)


def test_debs_rules():
    scores = np.array([[5e20, 0], [7, 1e-3], [-9e9, 2e-3], [3, 0], [0, 1e6], [1, 2e-6]])
    assert Feasibility().fitness(scores).argsort().tolist() == [3, 0, 5, 1, 2, 4]


def test_what_was_within_epsilon_is_revised_as_it_falls():
    rule, scores = Epsilon(), np.c_[np.arange(40.0), np.r_[0.2, 0.0, np.arange(38) + 0.3]]
    held = [rule.fitness(scores)]
    assert held[0][:3].tolist() == [0, 1, 2] and held[0][3] > 1e20

    def rescore(revised):
        held.append(revised(held[-1]))

    for progress in (0.01, 0.1, 0.2):
        rule.advance(progress, rescore)
    assert [np.sum(values < 1e20) for values in held] == [3, 2, 1, 1]
    assert np.array_equal(held[-1], Feasibility().fitness(scores))


@every_method
def test_the_first_population_lies_around_the_base_point(variant):
    def distance(**keys):
        p = Ledge()
        search_of(variant, p, population=200, **keys).step(p.score)
        return np.abs(p.seen[0] - p.base_point).mean()

    assert distance(start="base") < 0.65 * distance()


@pytest.mark.parametrize("variant", ["hbo", "lshade", "pso", "own"])
def test_write_back_leaves_the_method_with_applied_controls(variant):
    def is_rounded(**keys):
        p = Ledge()
        method = finished(search_of(variant, p, population=10, scaling="physical", **keys), p, 100)
        z = method.checkpoint().optimizer["x"][:, 2]
        return np.allclose(z, z.round(1))

    assert is_rounded(write_back=True) and not is_rounded()


def test_the_options_are_swept_and_recorded():
    swept = {"selection": ["penalty", "epsilon"], "write_back": [False, True]}
    runs = study(DIAB, {"hbo": swept}, evaluations=300, start="base").runs
    assert runs.algorithm[3] == "hbo[selection=epsilon write_back=True]"
    assert runs.selection.tolist() == ["penalty"] * 2 + ["epsilon"] * 2
    assert runs.write_back.tolist() == [False, True] * 2 and set(runs.start) == {"base"}


OWN = """
import numpy as np
class Own:
    def __init__(self, lower, upper, evaluations, rng, start="cold", **more):
        assert (start, more) == ("warm", {"selection": "roulette"})
        self.ask = lambda: rng.uniform(lower, upper, (9, len(lower)))
    def ask(self): ...
    def tell(self, fitness): ...
"""


def test_a_users_class_keeps_its_own_keys_of_these_names():
    table = {"method": write("own.py", OWN) + ":Own", "start": "warm", "selection": "roulette"}
    assert study({"kind": "function"}, {"own": table}, evaluations=50).runs.status[0] == "done"
    with pytest.warns(mpiopf.InputWarning, match=r"tell\(self, fitness, candidates\)"):
        study({"kind": "function"}, {"own": table}, "more", evaluations=50, write_back=True)
