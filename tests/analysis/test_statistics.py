"""Against examples small enough to work by hand, and against SciPy's enumerations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mpiopf.analysis.statistics import friedman, holm, rank_sum, ranks, repeats_needed


def test_a_clean_sweep():
    # Of the C(8, 4) = 70 splits, two are this extreme.
    assert rank_sum([1, 2, 3, 4], [5, 6, 7, 8]) == pytest.approx((2 / 70, 1))
    assert rank_sum([5, 6, 7, np.inf], [1, 2, 3, 4]) == pytest.approx((2 / 70, 0))
    assert (repeats_needed(1), repeats_needed(16)) == (4, 6)


def test_interleaved_samples():
    # U = 3, and 7 of the 20 splits have U ≤ 3.
    assert rank_sum([1, 3, 5], [2, 4, 6]) == pytest.approx((14 / 20, 6 / 9))


def test_ties():
    # Ranks 1, 3, 3 against 3, 5, 6: 3 of the 20 splits have a sum of 7 or less.
    assert rank_sum([1, 2, 2], [2, 3, 4]) == pytest.approx((6 / 20, 8 / 9))
    assert rank_sum([1, 1, 1], [2, 2, 2]).p == pytest.approx(0.1)
    assert ranks([906.38723695, 906.38723695 + 1e-11, 1e-80, 1e-70]).tolist() == [3.5, 3.5, 1, 2]


@pytest.mark.parametrize(("repeats", "missed"), [(10, 4), (30, 5), (100, 6), (150, 7), (2000, 4)])
def test_runs_that_tie_at_the_optimum(repeats, missed):
    # Only the places of the misses matter: all fall to one side, as in Fisher's test.
    exact = 2 * math.comb(repeats, missed) / math.comb(2 * repeats, missed)
    p = rank_sum([0] * repeats, [0] * (repeats - missed) + list(range(1, missed + 1))).p
    assert p == pytest.approx(exact, rel=1e-9 if repeats <= 100 else 0.25)


samples = st.lists(st.sampled_from([0, 1, 2, 3, 4, np.inf]), min_size=2, max_size=6)


@given(samples, samples)
def test_rank_sum_against_enumeration(first, second):
    a, b = np.split(stats.rankdata(first + second), [len(first)])
    expected = stats.permutation_test(
        (a, b), lambda a, b, axis: a.sum(axis=axis), n_resamples=np.inf, vectorized=True
    )
    assert rank_sum(first, second).p == pytest.approx(expected.pvalue)


def test_large_samples_resolve_small_p_and_never_flatter():
    exact = stats.fisher_exact([[130, 20], [60, 90]]).pvalue
    assert exact < rank_sum([0] * 130 + [1] * 20, [0] * 60 + [1] * 90).p < 1e-12
    a, b = np.random.default_rng(0).normal([[0], [0.3]], 1, (2, 90))
    assert rank_sum(a, b).p == pytest.approx(stats.mannwhitneyu(a, b, method="exact").pvalue)


def test_all_equal_samples():
    assert rank_sum([3] * 5, [3] * 5) == rank_sum([np.inf] * 9, [np.inf] * 9) == (1, 0.5)
    result = friedman(np.ones((6, 3)))
    assert result.p == 1 and result.mean_ranks.tolist() == [2, 2, 2]


def test_holm():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert holm([0.6, 0.9]).tolist() == [1, 1]
    assert holm([0.01, 0.001], family=10) == pytest.approx([0.09, 0.01])


def test_friedman():
    # Rank sums 5, 8, 11: χ² = 4.5, whose exact tail is 27 / 216; the χ² formula gives 0.105.
    result = friedman([[1, 2, 3], [1, 2, 3], [1, 3, 2], [2, 1, 3]])
    assert result.mean_ranks.tolist() == [1.25, 2, 2.75] and result.p == pytest.approx(27 / 216)
    # The second problem agrees with the first in 1 of 6 orders, the tied one in 2 of 6.
    assert friedman([[1, 2, 3], [1, 1, 3], [1, 2, 3]]).p == pytest.approx(2 / 36)
    # Three problems single out one of 10 methods; that is chance in 1 of 100, not 1 of 700.
    assert friedman([[0] + [1] * 9] * 3).p == pytest.approx(0.01, abs=0.003)
    assert friedman([[1, 2]] * 6).p == pytest.approx(2 / 64)


def test_the_critical_difference_of_demsars_example():
    """Four classifiers on 14 data sets: q = 2.569, CD = 1.25."""
    assert friedman(np.random.default_rng(0).random((14, 4))).critical_difference == pytest.approx(
        1.25, abs=0.005
    )


def test_few_problems_widen_the_critical_difference():
    # One of two methods wins all four problems by chance in 1 of 8; Nemenyi's 0.98 would pass it.
    assert friedman([[1, 2]] * 4).critical_difference > 1
