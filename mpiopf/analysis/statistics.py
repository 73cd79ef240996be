"""Rank tests that hold their level with ties and with few data.

Lower values are better, and inf (infeasible or failed) ranks last. SciPy's tests fall back on
large-sample formulas when there are ties, so the null distributions are counted here.
"""

import math
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from mpiopf.arrays import Array, floats

ALPHA = 0.05
_TIED = 1e-9  # relative; a smaller difference is within the power flow's tolerance
_MOST_COUNTED = 200  # values in both samples; the exact count grows as their fourth power
_SHUFFLES = 9999
_FEWEST_SHUFFLES = 999
_SHUFFLED_VALUES = 5 * 10**7  # per test, above which there are fewer shuffles


def ranks(values: ArrayLike) -> Array:
    """Along the last axis, with ties averaged."""
    values = floats(values)
    order = np.argsort(values, axis=-1)
    rising = np.take_along_axis(values, order, -1)
    is_new = ~np.isclose(rising, np.roll(rising, 1, axis=-1), rtol=_TIED, atol=0)
    return stats.rankdata(np.take_along_axis(is_new.cumsum(axis=-1), order.argsort(), -1), axis=-1)


def _shuffles(values: int) -> int:
    return min(max(_SHUFFLED_VALUES // values, _FEWEST_SHUFFLES), _SHUFFLES)


class RankSum(NamedTuple):
    p: float  # two-sided: twice the smaller tail
    effect: float  # Vargha and Delaney's A: the chance that the first beats the second, ties half


@lru_cache(maxsize=64)
def _subset_sums(scores: tuple[int, ...], size: int) -> Array:
    """The share of all subsets of this size that has each sum. The scores rise."""
    ways = np.zeros((size + 1, sum(scores[-size:]) + 1))  # by size and sum
    ways[0, 0] = 1
    for seen, score in enumerate(scores):
        reach = sum(scores[max(seen - size + 1, 0) : seen]) + 1
        first, last = max(size - len(scores) + seen, 0), min(seen + 1, size)
        ways[first + 1 : last + 1, score : score + reach] += ways[first:last, :reach]
    return ways[size] / ways[size].sum()


def _shuffled_tail(scores: Array, size: int, observed: int) -> float:
    levels, counts = np.unique(scores, return_counts=True)
    centred = scores - scores.mean()
    distance = observed - size * scores.mean()
    # Shuffles resolve no tail below one in their number. There Hoeffding's bound serves, for values
    # drawn independently, divided by the chance that exactly `size` of them are drawn.
    bound = math.exp(-2 * distance**2 / (centred @ centred))
    bound /= stats.binom.pmf(size, len(scores), size / len(scores))
    if bound < 1 / _SHUFFLES:
        return bound
    rng, shuffles = np.random.default_rng(0), _shuffles(len(levels))
    sums = np.array(
        [rng.multivariate_hypergeometric(counts, size) @ levels for _ in range(shuffles)]
    )
    return (1 + min(np.sum(sums <= observed), np.sum(sums >= observed))) / (1 + shuffles)


def rank_sum(first: ArrayLike, second: ArrayLike) -> RankSum:
    """Wilcoxon's test: exact, or for large samples with ties by seeded permutation."""
    first = floats(first)
    pooled = ranks(np.r_[first, floats(second)])
    a, b = np.split(pooled, [len(first)])
    effect = 1 - (a.sum() - len(a) * (len(a) + 1) / 2) / (len(a) * len(b))
    if np.ptp(pooled) == 0:
        return RankSum(1.0, 0.5)
    scores = np.rint(2 * (pooled - pooled.min())).astype(int)  # tied ranks are halves
    scores //= np.gcd.reduce(scores)
    smaller = min(np.split(scores, [len(first)]), key=len)
    size, observed = len(smaller), int(smaller.sum())
    if len(scores) <= _MOST_COUNTED:
        shares = _subset_sums(tuple(sorted(scores.tolist())), size)
        tail = min(shares[: observed + 1].sum(), shares[observed:].sum())
    elif len(np.unique(scores)) < len(scores):
        tail = _shuffled_tail(scores, size, observed)
    else:
        tail = stats.mannwhitneyu(a, b).pvalue / 2
    return RankSum(min(2 * float(tail), 1.0), float(effect))


def holm(p_values: ArrayLike, family: int | None = None) -> Array:
    """Holm's step-down adjustment, in the order given.

    `family` counts all the tests from which these were picked; the others count as p = 1.
    """
    p = floats(p_values)
    order = np.argsort(p, kind="stable")
    factors = (family or len(p)) - np.arange(len(p))
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * factors), 1)
    return adjusted


def repeats_needed(family: int, level: float = ALPHA) -> int:
    """The fewest with which even a clean sweep is significant after Holm's correction."""
    return next(n for n in range(2, 99) if family * 2 / math.comb(2 * n, n) < level)


class Friedman(NamedTuple):
    mean_ranks: Array
    p: float
    critical_difference: float


def nemenyi(problems: int, methods: int, level: float) -> float:
    """The critical difference of mean ranks in large samples, as in Demšar 2006."""
    return _studentized_range(methods, level) * math.sqrt(methods * (methods + 1) / (12 * problems))


@lru_cache
def _studentized_range(methods: int, level: float) -> float:
    return float(stats.studentized_range.ppf(1 - level, methods, np.inf))


def _null_rank_sums(ranked: Array) -> Array:
    """The methods' rank sums, a row for each way to relabel them within the problems.

    Where those are too many: a seeded sample, and the observed sums.
    """
    count, methods = ranked.shape
    if (count - 1) * math.lgamma(methods + 1) <= math.log(5 * _SHUFFLES):
        sums = ranked[:1]  # the tests are symmetric in the methods, so one problem may stay
        for row in ranked[1:]:
            sums = (sums[:, None] + floats(list(permutations(row)))).reshape(-1, methods)
        return sums
    rng, sums = np.random.default_rng(0), np.zeros((_shuffles(ranked.size), methods))
    for row in ranked:
        sums += rng.permuted(np.broadcast_to(row, sums.shape), axis=1)
    return np.vstack([sums, ranked.sum(axis=0)])


def friedman(blocks: ArrayLike, level: float = ALPHA) -> Friedman:
    """By permutation. `blocks` has a row per problem and a column per method.

    The critical difference is Nemenyi's, or the permutations' where that is wider.
    """
    ranked = ranks(blocks)
    count, methods = ranked.shape
    null = _null_rank_sums(ranked)
    if methods == 2:  # the sign test
        wins, losses = (int(np.sum(ranked[:, i] == 1)) for i in (0, 1))
        p = stats.binomtest(wins, wins + losses).pvalue if wins + losses else 1.0
    else:
        p = np.mean(np.sum(null**2, axis=1) >= np.sum(ranked.sum(axis=0) ** 2))
    widest = np.quantile(np.ptp(null, axis=1), 1 - level, method="inverted_cdf")
    # Rank sums are whole halves, so the quarter keeps rounding from deciding an equal case.
    needed = max(nemenyi(count, methods, level), (widest + 0.25) / count)
    return Friedman(ranked.mean(axis=0), float(p), float(needed))
