"""Against examples small enough to work by hand."""

import math

import numpy as np
import pytest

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


def test_all_equal_samples():
    assert rank_sum([3] * 5, [3] * 5) == rank_sum([np.inf] * 9, [np.inf] * 9) == (1, 0.5)
    result = friedman(np.ones((6, 3)))
    assert result.p == 1 and result.mean_ranks.tolist() == [2, 2, 2]


def test_holm():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert holm([0.6, 0.9]).tolist() == [1, 1]


def test_friedman():
    # Rank sums 5, 8, 11: χ² = 12 / (4·3·4) · 210 − 48 = 4.5, and with 2 degrees p = exp(−χ²/2).
    result = friedman([[1, 2, 3], [1, 2, 3], [1, 3, 2], [2, 1, 3]])
    assert result.mean_ranks.tolist() == [1.25, 2, 2.75] and result.p == pytest.approx(
        math.exp(-2.25)
    )
    # One tie: sums 3.5, 5.5, 9 give 31/6, over the correction 1 − 6/72.
    assert friedman([[1, 2, 3], [1, 1, 3], [1, 2, 3]]).p == pytest.approx(
        math.exp(-31 / 6 / (11 / 12) / 2)
    )
    assert friedman([[1, 2]] * 6).p == pytest.approx(2 / 64)


def test_the_critical_difference_of_demsars_example():
    """Four classifiers on 14 data sets: q = 2.569, CD = 1.25."""
    assert friedman(np.random.default_rng(0).random((14, 4))).critical_difference == pytest.approx(
        1.25, abs=0.005
    )
