"""What a lattice is wanted for, and the plan of a lattice that meets that goal. `planning.py` makes the plans."""

import math
from typing import NamedTuple

from bigjump.lattice.chernoff import ExponentialBound

LOWER_TAIL_LEVEL = 0.1
"""For a level below this, it is P(S ≤ x) whose digits matter."""
MAX_LOG_SAFETY = 16.0
"""The logarithm of the largest factor by which a plan tries to beat the error that was asked for."""
_LOG_SAFETY_FOR_BANDS = 0.55 * MAX_LOG_SAFETY
"""A first plan asks for less than this, so bands, which are slow to plan, are tried only after a plan has failed."""


class Goal(NamedTuple):
    """The amounts and the accuracy that a lattice is wanted for."""

    threshold: float
    """The amount that the exponential tilt suits, which is the greatest at which the lattice will be evaluated."""
    error: float
    """The relative error that rounding and wrap-around may cause."""
    log_safety: float = 0.0
    """The logarithm of a factor by which to beat that error, in case Chernoff's bound is far above the probability."""
    lower_tail: bool = False
    """Whether the error is relative to P(S ≤ x), and not to P(S > x)."""
    is_shared: bool = False
    """Whether other questions will use the lattice too, at amounts well below the threshold."""

    @property
    def allows_bands(self) -> bool:
        """Whether the outcomes may be split into bands by the size of the largest claim, each with its own tilted FFT.

        That is slow, so it is only for an upper tail whose safety factor has been raised after a plan failed.
        """
        return self.log_safety > _LOG_SAFETY_FOR_BANDS and not self.lower_tail

    def safer(self, extra_log_safety: float) -> "Goal":
        """The same goal, with a larger factor by which to beat its error, up to exp(`MAX_LOG_SAFETY`)."""
        return self._replace(log_safety=min(self.log_safety + extra_log_safety, MAX_LOG_SAFETY))


class Window(NamedTuple):
    """One FFT of `size` points at an exponential tilt, for the outcomes with low < largest claim ≤ high."""

    low: float
    high: float
    tilt: float
    size: int


class LatticePlan(NamedTuple):
    """The layout of a lattice. A finer lattice of the same plan has half the step, and twice the points in each FFT."""

    threshold: float
    step: float
    floor: float
    """Claims below this are dropped."""
    cap: float
    """Claims above this are moved down to it."""
    least_claim: float
    """No claim at all lies below this, which is at most the floor."""
    windows: tuple[Window, ...]
    error_bounds: tuple[ExponentialBound, ...]
    """Bounds on the wrap-around, on bands too unlikely to need a window, and on what the cap changes."""
    claim_error: float
    """The relative error of the claims' fitted survival functions."""

    @property
    def size(self) -> int:
        """The number of points in all the plan's FFTs together."""
        return sum(window.size for window in self.windows)

    @property
    def points(self) -> int:
        """What sets the cost: the points in the FFTs, or those that one discretised claim spans if they are more."""
        return max(self.size, math.ceil((self.cap - self.floor) / self.step))
