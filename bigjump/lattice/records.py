"""What the lattice found for one question. A service stores these while a job runs."""

from typing import Literal

from bigjump.core.records import Record
from bigjump.schema.outcomes import UNDERFLOW

Limit = Literal["time", "memory", "rounding"]


class Reading(Record):
    """A value, and the interval that its numerical error leaves."""

    estimate: float | None = None
    interval: tuple[float, float] = (0.0, 0.0)
    amount: float = 0.0
    """The threshold, or the VaR."""
    tail: float = 0.0
    """P(S > amount)."""
    tail_error: float = 0.0
    density: float = 0.0
    """How fast the tail falls there."""
    step: float = 0.0
    points: int = 0
    limit: Limit | None = None
    """What kept the lattice from doing better."""
    coarser: tuple[tuple[int, float, float, float], ...] = ()
    """The points, estimate and interval of the lattices before."""

    @property
    def underflows(self) -> bool:
        return self.estimate is not None and self.interval[1] < UNDERFLOW

    @property
    def relative_error(self) -> float | None:
        return (self.interval[1] - self.interval[0]) / 2 / self.estimate if self.estimate else None
