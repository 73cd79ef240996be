"""Keep a run's best point: the cheapest feasible one, or failing that the least infeasible."""

import math

from mpiopf.arrays import Array
from mpiopf.jit import kernel
from mpiopf.problems.base import FEASIBLE, FITNESS, OBJECTIVE, VIOLATION


@kernel
def note_scores(
    controls: Array,
    scores: Array,
    used: int,
    best: Array,
    best_x: Array,
    marks: Array,
    curve: Array,
    fitness: Array,
) -> None:
    """Update `best` (objective, violation) and `best_x`, and copy the fitness out.

    `curve[k]` becomes the best feasible objective after `marks[k]` evaluations.
    """
    mark = 0
    while mark < len(marks) and marks[mark] <= used:
        mark += 1
    for i in range(len(scores)):
        objective, violation, fitness[i] = (
            scores[i, OBJECTIVE],
            scores[i, VIOLATION],
            scores[i, FITNESS],
        )
        if best[1] <= FEASIBLE:
            is_better = violation <= FEASIBLE and objective < best[0]
        else:
            is_better = violation < best[1]
        if is_better and objective < math.inf:
            best[0], best[1] = objective, violation
            for j in range(len(best_x)):
                best_x[j] = controls[i, j]
        while mark < len(marks) and marks[mark] <= used + i + 1:
            curve[mark] = best[0] if best[1] <= FEASIBLE else math.nan
            mark += 1
