"""What every rule of selection offers to a search."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from mpiopf.arrays import Array

Revision = Callable[[Array], Array]
"""From fitness values that a method was told earlier to what they are now."""


class Rule(ABC):
    @abstractmethod
    def fitness(self, scores: Array) -> Array:
        """What a method is told of these scores. Lower is better."""

    def advance(self, progress: float, rescore: Callable[[Revision], None] | None) -> None:  # noqa: B027
        """Before each generation. A rule that changes revises what the method holds."""

    def get_state(self) -> dict[str, Array]:
        return {}

    def set_state(self, state: dict[str, Array]) -> None:  # noqa: B027
        pass
