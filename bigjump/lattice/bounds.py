"""Chernoff's bounds on the total, which say what tilt and window a lattice needs.

With K the total's cumulant function, P(S > x) ≤ exp(K(θ) - θx) for θ ≥ 0, and P(S ≤ x) likewise for θ ≤ 0. That
exponent, "the bound" here, is the scale of an FFT's rounding at tilt θ. The bounds at other tilts limit what wraps
around from beyond its window.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bigjump.core.arrays import Floats

_POWERS = 2.0 ** np.append(np.arange(-2, 11, 0.5), np.arange(11, 44))
BOTH_WAYS = np.concatenate([-_POWERS[::-1], [0], _POWERS])
"""Tilts of every scale, in units of 1 over the focus."""
_ZOOM = np.linspace(0, 1, 40)
# The cells that the cumulants come from are coarse, so their bounds are not quite the lattice's.
_SLACK = 3.0


@dataclass(frozen=True)
class Bound:
    """exp(cumulant - tilt · x)."""

    tilt: float
    cumulant: float

    def at(self, x: Floats) -> Floats:
        return np.exp(self.cumulant - self.tilt * x)


@dataclass(frozen=True)
class Bounds:
    """The bounds at one amount, for some tilts."""

    focus: float
    tilts: Floats
    values: Floats

    def best(self, lower: bool = False) -> float:
        """On P(S > focus), or on P(S ≤ focus)."""
        return float(self.values[self.tilts <= 0 if lower else self.tilts >= 0].min())

    def bound(self, which: int, less: float = 0.0) -> Bound:
        tilt = float(self.tilts[which])
        return Bound(tilt, float(self.values[which]) + tilt * self.focus + _SLACK - less)

    def least(self) -> Bound:
        return self.bound(int(self.values.argmin()))

    def steepest(self) -> float:
        """The greatest tilt that says anything of the focus. Nothing there is much finer than 1 over it."""
        return float(np.abs(self.tilts[self.values <= self.values.min() + 8]).max())

    def zoomed(self, values_at: Callable[[Floats], Floats], lower: bool = False) -> "Bounds":
        """Bounds anew, over the range of tilts where these are of use, and more closely around their least."""
        tilts, values, best, seen = self.tilts, self.values, self.best(lower), None
        for height in (70, 70, 70, 8):
            near = np.flatnonzero(values <= max(best, values.min()) + height)
            if seen is None or len(near) < len(_ZOOM) // 3:
                low, high = tilts[max(near[0] - 1, 0)], tilts[min(near[-1] + 1, len(tilts) - 1)]
                tilts = low + (high - low) * _ZOOM
                every = np.concatenate([tilts, [0.0] if seen is None else seen.tilts])
                seen = Bounds(self.focus, every, values_at(every))
                values, best = seen.values[: len(tilts)], seen.best(lower)
        assert seen
        return seen

    def shortest_window(
        self, rounding: Floats | float, wrap: float, least: float
    ) -> tuple[float, float, tuple[int, int]]:
        """A tilt whose bound is at most `rounding`, a window that keeps what wraps under `wrap`, and who says so."""
        tilts, values = self.tilts, self.values
        able = np.flatnonzero((values <= rounding) & (tilts != 0))
        if not len(able):
            able = np.array([np.where(tilts != 0, values - rounding, np.inf).argmin()])
        gaps = tilts - tilts[able, None]
        needs = np.where(tilts * np.sign(tilts[able, None]) >= 0, np.maximum(values - wrap, 1) / np.abs(gaps), np.inf)
        below, above = np.where(gaps < 0, needs, np.inf), np.where(gaps > 0, needs, np.inf)
        windows = np.maximum(below.min(axis=1), above.min(axis=1))
        windows = np.maximum(windows, least)
        # Of those that fit the least window, the gentlest keeps its digits over the widest range.
        chosen = int(np.lexsort((np.abs(tilts[able]), windows))[0])
        witnesses = int(below[chosen].argmin()), int(above[chosen].argmin())
        return float(tilts[able[chosen]]), float(windows[chosen]), witnesses

    def wrapped(self, which: int, tilt: float, window: float) -> Bound:
        """What wraps on to an amount from one side, by the bound at another tilt on that side."""
        return self.bound(which, abs(self.tilts[which] - tilt) * window)
