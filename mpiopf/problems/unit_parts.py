"""What the terms and limits that come from a table of units ask of a network or a fleet."""

from collections.abc import Sequence
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from mpiopf.arrays import Array
from mpiopf.fleet.traits import Traits
from mpiopf.problems.parts import Part


@runtime_checkable
class WithUnits(Protocol):
    """All four are in the order of the quantity `p`."""

    traits: Sequence[Traits]
    p_rows: Array  # of each unit's P in the kernel's `values`, or −1 if it is held
    held_p: Array  # MW of those that are held
    p_range: tuple[Array, Array]  # no P that counts lies outside


class UnitPart(Part):
    """It applies where some unit has its `trait`, and concerns those units alone."""

    System = WithUnits
    trait: ClassVar[str]

    def __init__(self, system: WithUnits) -> None:
        super().__init__(system)
        every = [getattr(traits, self.trait) for traits in system.traits]
        self.units = np.flatnonzero([bool(each) for each in every])
        self.data = [each for each in every if each]
        self.rows = system.p_rows[self.units]

    @classmethod
    def applies(cls, system: Any) -> bool:
        return any(getattr(traits, cls.trait) for traits in getattr(system, "traits", ()))

    def held(self) -> list[tuple[Any, float]]:
        """The data and the MW of each unit that has no row."""
        units = zip(self.data, self.units, self.rows, strict=True)
        return [(data, self.system.held_p[unit]) for data, unit, row in units if row < 0]
