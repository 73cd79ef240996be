"""Which method won, by how much, how sure that is, and how far it is from the optimum."""

import math
from functools import cached_property

import numpy as np

from mpiopf.analysis import statistics
from mpiopf.analysis.comparison import Comparison, median
from mpiopf.analysis.statistics import ALPHA, Friedman
from mpiopf.analysis.text import Table, shown
from mpiopf.arrays import Array

_MOST_TESTS = 5000
_RESOLUTION = 1e-6  # per cent; below it lie the tolerances of the power flow and the solvers


class Verdict:
    """Methods are ranked by their median in each problem: a scenario at an hour.

    Polished results take no part, since their local solves are not in the budget.
    """

    def __init__(self, comparison: Comparison) -> None:
        self._c = c = comparison
        medians = median(c.objective).reshape(-1, len(c.algorithms))
        self.methods = [a for a in c.contenders if not np.isnan(medians[:, a]).all()]
        is_complete = ~np.isnan(medians[:, self.methods]).any(axis=1) & bool(self.methods)
        self.blocks = medians[is_complete][:, self.methods]
        self._optima = c.optimum.ravel()[is_complete]
        self.labels = [c.algorithms[a] for a in self.methods]
        self.mean_ranks = (
            statistics.ranks(self.blocks).mean(axis=0) if self.blocks.size else np.zeros(0)
        )
        self.order = np.argsort(self.mean_ranks, kind="stable")

    @cached_property
    def friedman(self) -> Friedman | None:
        return statistics.friedman(self.blocks) if min(self.blocks.shape) > 1 else None

    @cached_property
    def tests(self) -> Table:
        c, rows = self._c, []
        for s, scenario in enumerate(c.scenarios[: _MOST_TESTS // max(len(self.methods), 1)]):
            samples = {
                c.algorithms[a]: c.totals[s, a][~np.isnan(c.totals[s, a])] for a in self.methods
            }
            samples = {label: values for label, values in samples.items() if len(values) > 1}
            if len(samples) > 1:
                best = min(samples, key=lambda label: np.median(samples[label]))
                results = {
                    label: statistics.rank_sum(samples[best], v)
                    for label, v in samples.items()
                    if label != best
                }
                adjusted = statistics.holm([result.p for result in results.values()]).tolist()
                rows += [
                    [scenario, best, other, result.p, p, result.effect, p < ALPHA]
                    for (other, result), p in zip(results.items(), adjusted, strict=True)
                ]
        columns = {
            "scenario": 0,
            "best median": 0,
            "against": 0,
            "p": 3,
            "p (Holm)": 3,
            "effect A": 2,
            "significant": 0,
        }
        caption = (
            "Two-sided Wilcoxon rank-sum tests on the repeats' totals, corrected within each "
            "scenario. A is the chance that a repeat of the best beats one of the other."
        )
        return Table("rank-sum", "Rank-sum tests", caption, columns, rows)

    def rank_table(self) -> Table:
        rows = (
            [[self.labels[i], float(self.mean_ranks[i])] for i in self.order]
            if self.friedman
            else []
        )
        caption = f"Over {len(self.blocks):,} problems; 1 is best."
        return Table("friedman", "Friedman ranks", caption, {"algorithm": 0, "mean rank": 3}, rows)

    def _excess(self, values: Array, base: Array) -> str:
        """The median of values − base over the problems, relative if it can be."""
        known = np.isfinite(values) & np.isfinite(base)
        values, base = values[known], base[known]
        relative = base.all() and np.median(np.abs(values - base) / np.abs(base)) < 10
        amount = np.median(100 * (values - base) / np.abs(base) if relative else values - base)
        where = f" (the median over {len(values):,} problems)" if len(values) > 1 else ""
        if relative and abs(amount) < _RESOLUTION:
            return f"less than {_RESOLUTION:g}%{where}"
        return shown(float(amount), 3) + ("%" if relative else "") + where

    def _margin(self) -> str:
        best, second = (self.blocks[:, i] for i in self.order[:2])
        subject = f"The runner-up, {self.labels[self.order[1]]},"
        if not (np.isfinite(best) & np.isfinite(second)).any():
            return f"{subject} is not feasible in the median."
        return f"{subject} is higher by {self._excess(second, best)}."

    def _certainty(self) -> list[str]:
        winner, second = (self.labels[i] for i in self.order[:2])
        sentences, repeats = [], self._c.study["repeats"]
        if self.friedman:
            lead, needed = (
                np.diff(self.mean_ranks[self.order[:2]])[0],
                self.friedman.critical_difference,
            )
            is_sure = self.friedman.p < ALPHA and lead > needed
            sentences.append(
                f"Across the {len(self.blocks):,} problems its lead is "
                f"{'' if is_sure else 'not '}significant: "
                f"{lead:.2f} in mean rank, against a critical difference of {needed:.2f} "
                f"(Friedman p = {self.friedman.p:.2g})."
            )
        direct = [row for row in self.tests.rows if row[1:3] == [winner, second]]
        if repeats < (enough := statistics.repeats_needed(len(self.methods) - 1)):
            sentences.append(
                f"With {repeats} repeat(s) there are too few to tell the methods apart within a "
                f"scenario; rank-sum tests need at least {enough}."
            )
        elif len(self._c.scenarios) == 1 and direct:
            _, _, _, _, p, effect, is_sure = direct[0]
            sentences.append(
                f"Over the repeats the difference is {'' if is_sure else 'not '}significant "
                f"(rank-sum p = {p:.2g} after Holm's correction, effect A = {effect:.2f})."
            )
        else:
            sentences.append(
                f"It is best and significantly ahead of {second} in "
                f"{sum(row[-1] for row in direct)} of "
                f"{len(self._c.scenarios):,} scenarios (rank-sum tests with Holm's correction)."
            )
        return sentences

    def _distance(self) -> str:
        best = self.blocks[:, self.order[0]]
        if not (np.isfinite(best) & np.isfinite(self._optima)).any():
            remedy = (
                ""
                if self._c.study["reference"]
                else "; add `reference = true` to the job and run it again"
            )
            return f"Its distance from the optimum is not known{remedy}."
        is_local = (self._c.stored.references["status"] != "optimal").any()
        target = "best known optimum" if is_local else "optimum"
        return f"Its gap to the {target} is {self._excess(best, self._optima)}."

    def _fairness(self) -> list[str]:
        c = self._c
        used = c.on_grid(
            np.where(c.stored.runs["status"] == "failed", np.nan, c.stored.runs["evaluations"])
        )
        typical = median(np.moveaxis(used, 2, 0).reshape(len(c.algorithms), -1)[self.methods])
        least, most = np.fmin.reduce(typical), np.fmax.reduce(typical)
        notes = (
            [f"The budgets differ, from {least:,.0f} to {most:,.0f} evaluations."]
            if most > 1.05 * least
            else []
        )
        return notes + ["Polished results are shown, but not ranked."] * (
            len(c.contenders) < len(c.algorithms)
        )

    def answer(self) -> tuple[str, list[str]]:
        """A headline, and the sentences under it."""
        if not self.blocks.size:
            return "Too few runs are finished to compare the methods.", []
        best = self.blocks[:, self.order[0]]
        if not np.isfinite(best).any():
            return "No method is feasible in the median.", []
        winner = self.labels[self.order[0]]
        value = ""
        if len(best) == 1 and self._c.featured:
            unit = self._c.unit(self._c.featured[0])
            value = f"{shown(float(best[0]))} {unit}".removesuffix(" dimensionless")
        lost = [
            f"It is not feasible in {np.isinf(best).sum():,} of {len(best):,} problems."
        ] * bool(np.isinf(best).any())
        if len(self.methods) == 1:
            headline = (
                f"{winner} reached {value}."
                if value
                else f"{winner} is the only method, so nothing is compared."
            )
            return headline, [self._distance(), *lost]
        tied = [
            self.labels[i]
            for i in self.order
            if math.isclose(self.mean_ranks[i], self.mean_ranks.min())
        ]
        if len(tied) > 1:
            distance = self._distance().replace("Its", f"{winner}'s", 1)
            return f"No single winner: {', '.join(tied)} tie.", [distance, *lost, *self._fairness()]
        headline = f"{winner} won, with a median of {value}." if value else f"{winner} won."
        return headline, [
            self._margin(),
            *self._certainty(),
            self._distance(),
            *lost,
            *self._fairness(),
        ]
