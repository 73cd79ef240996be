"""Rank tests from SciPy. Lower values are better, and inf (infeasible or failed) ranks last."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from mpiopf.arrays import Array, floats

ALPHA = 0.05
_TIED = 1e-9  # relative; a smaller difference is within the power flow's tolerance


def ranks(values: ArrayLike) -> Array:
    """Along the last axis, with ties averaged."""
    values = floats(values)
    order = np.argsort(values, axis=-1)
    rising = np.take_along_axis(values, order, -1)
    is_new = ~np.isclose(rising, np.roll(rising, 1, axis=-1), rtol=_TIED, atol=0)
    return stats.rankdata(np.take_along_axis(is_new.cumsum(axis=-1), order.argsort(), -1), axis=-1)


class RankSum(NamedTuple):
    p: float  # two-sided
    effect: float  # Vargha and Delaney's A: the chance that the first beats the second, ties half


def rank_sum(first: ArrayLike, second: ArrayLike) -> RankSum:
    first = floats(first)
    a, b = np.split(ranks(np.r_[first, floats(second)]), [len(first)])
    if np.ptp(np.r_[a, b]) == 0:
        return RankSum(1.0, 0.5)
    has_ties = len(np.unique(np.r_[a, b])) < len(a) + len(b)
    is_small = math.comb(len(a) + len(b), len(a)) <= 300 and min(len(a), len(b)) > 1
    # With ties SciPy falls back on the normal approximation, which flatters small samples.
    method = stats.PermutationMethod() if has_ties and is_small else "auto"
    result = stats.mannwhitneyu(a, b, method=method)
    return RankSum(float(result.pvalue), 1 - float(result.statistic) / (len(a) * len(b)))


def holm(p_values: ArrayLike) -> Array:
    """Holm's step-down adjustment, in the order given."""
    p = floats(p_values)
    order = np.argsort(p, kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def repeats_needed(comparisons: int) -> int:
    """The fewest with which even a clean sweep is significant after Holm's correction."""
    return next(n for n in range(2, 99) if comparisons * 2 / math.comb(2 * n, n) < ALPHA)


class Friedman(NamedTuple):
    mean_ranks: Array
    p: float
    critical_difference: float  # Nemenyi's, as in Demšar 2006


def friedman(blocks: ArrayLike) -> Friedman:
    """`blocks` has a row per problem and a column per method. Two methods get the sign test."""
    ranked = ranks(blocks)
    count, methods = ranked.shape
    if not np.ptp(ranked, axis=1).any():
        p = 1.0
    elif methods == 2:
        wins, losses = (int(np.sum(ranked[:, i] == 1)) for i in (0, 1))
        p = stats.binomtest(wins, wins + losses).pvalue
    else:
        p = stats.friedmanchisquare(*ranked.T).pvalue
    q = stats.studentized_range.ppf(1 - ALPHA, methods, np.inf) / math.sqrt(2)
    return Friedman(
        ranked.mean(axis=0), float(p), q * math.sqrt(methods * (methods + 1) / (6 * count))
    )
