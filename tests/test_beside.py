"""A second process helps only while this one has to compile."""

import os
from functools import partial
from pathlib import Path

import numba
import pytest

from mpiopf.compiled.beside import also_beside, compiling_beside

pytestmark = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")


def test_the_work_is_done_only_if_the_block_compiles():
    double = numba.njit(lambda x: 2 * x)
    for name in ("first", "second"):
        with compiling_beside(partial(Path(name).absolute().touch)):
            assert double(2) == 4
    assert Path("first").exists() and not Path("second").exists()


def test_work_that_fails_or_cannot_be_sent_changes_nothing():
    for work in (partial(int, "no number"), lambda: None):
        with compiling_beside(work):
            assert numba.njit(lambda x: 2 * x)(2) == 4


def test_further_work_goes_with_the_second_process_and_starts_none():
    with also_beside(partial(Path("alone").absolute().touch)):
        assert numba.njit(lambda x: 2 * x)(2) == 4
    with also_beside(partial(Path("further").absolute().touch)), compiling_beside(int):
        assert numba.njit(lambda x: 2 * x)(2) == 4
    assert Path("further").exists() and not Path("alone").exists()
