"""The rules of selection by name."""

from collections.abc import Callable
from typing import Any, Literal

from mpiopf.selection.epsilon import Epsilon
from mpiopf.selection.feasibility import Feasibility
from mpiopf.selection.penalty import Penalty
from mpiopf.selection.rule import Rule

Selection = Literal["penalty", "feasibility", "epsilon"]

RULES: dict[str, Callable[[Any], Rule]] = {  # each is made for a problem
    "penalty": Penalty,
    "feasibility": lambda problem: Feasibility(),
    "epsilon": lambda problem: Epsilon(),
}
