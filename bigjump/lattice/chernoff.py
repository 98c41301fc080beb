"""Chernoff's bounds on the total, which say what tilt and window a lattice needs.

With K the total's cumulant generating function, P(S > x) ≤ exp(K(θ) - θx) for θ ≥ 0, and P(S ≤ x) has the same bound
for θ ≤ 0 (Chernoff, 1952). K(θ) - θx is called the *exponent* here. It has two uses:

- An FFT at tilt θ has a rounding error at x of about the machine epsilon times the bound at θ.
- In a window of length L, the probability at x ± L wraps on to x, times exp(±θL). By the bound at another tilt θ' on
  that side of θ, this adds at most exp(K(θ') - θ'x - |θ' - θ| L).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.lattice.kernels import bounds as kernels

_POWERS = 2.0 ** np.append(np.arange(-2, 11, 0.5), np.arange(11, 44))
TILT_GRID = np.concatenate([-_POWERS[::-1], [0], _POWERS])
"""Tilts of both signs and of every scale, in units of 1 over the threshold."""
NEGATIVE_TILTS = slice(len(_POWERS))
"""The part of `TILT_GRID` that is below 0."""
UNDERFLOW_EXPONENT = -720
"""A bound with a lower exponent is below the smallest normal float."""

_FINE_GRID = np.linspace(0, 1, 40)
_USEFUL_EXCESS = 70.0
"""A tilt whose exponent is further than this above the least is taken to be of no use in bounding wrap-around."""
_NEAR_LEAST = 8.0
"""A tilt whose exponent is within this of the least still says something about the total near the threshold."""
_ZOOM_BELOW = len(_FINE_GRID) // 3
"""A grid on which fewer tilts than this have small exponents is too coarse, and gets a finer one within it."""
_LOG_SLACK = 3.0
"""Added to each bound that goes into an error, since K comes from coarse claims and not from the lattice's own."""


class ExponentialBound(NamedTuple):
    """A bound on a probability that depends on an amount x, of the form exp(log_scale - tilt · x)."""

    tilt: float
    log_scale: float

    def at(self, x: Floats) -> Floats:
        """The bound at each amount."""
        return np.exp(self.log_scale - self.tilt * x)


class WindowChoice(NamedTuple):
    """A tilt for an FFT, and the length of window that the FFT then needs."""

    tilt: float
    length: float
    bounding_tilts: tuple[int, int]
    """The indices of the tilts whose Chernoff bounds limit the wrap-around from below and from above."""


class ChernoffBounds:
    """The exponents K(θ) - θx of Chernoff's bounds at one threshold x, on a grid of tilts θ.

    K is the cumulant generating function of the total S. The bound is on P(S > x) if θ > 0, and on P(S ≤ x) if θ < 0.
    """

    def __init__(self, threshold: float, tilts: Floats, exponents: Floats) -> None:
        self.threshold = threshold
        self.tilts = tilts
        self.exponents = exponents
        summary = kernels.least_exponents(tilts, exponents, _NEAR_LEAST)
        self._least_for_upper_tail, self._least_for_lower_tail, self._best_index, self._steepest_tilt = summary

    def least_exponent(self, lower_tail: bool = False) -> float:
        """The logarithm of the best bound on P(S > threshold), or on P(S ≤ threshold) for the lower tail."""
        return self._least_for_lower_tail if lower_tail else self._least_for_upper_tail

    def tightest(self) -> ExponentialBound:
        """The bound that is least at the threshold, on whichever tail is the rarer, as a function of the amount."""
        return self._as_function(self._best_index)

    def _as_function(self, index: int, log_reduction: float = 0.0) -> ExponentialBound:
        """Chernoff's bound exp(K(θ) - θx) at θ = `tilts[index]`, as a function of x, divided by exp(log_reduction).

        The cumulant generating function K is only approximate, so the bound is multiplied by exp(`_LOG_SLACK`).
        """
        tilt = float(self.tilts[index])
        cgf = float(self.exponents[index]) + tilt * self.threshold
        return ExponentialBound(tilt, cgf + _LOG_SLACK - log_reduction)

    def steepest_tilt(self) -> float:
        """The largest tilt |θ| whose Chernoff bound is near the best. The tail varies on a scale of about 1/|θ|."""
        return self._steepest_tilt

    def refined(self, exponents_at: Callable[[Floats], Floats], lower_tail: bool = False) -> "ChernoffBounds":
        """Chernoff's bounds on finer, even grids of tilts, which zoom in on the tilts at which these bounds are small.

        `exponents_at` gives the logarithms of the new bounds at any tilts. The first grid spans the tilts whose
        exponent is within `_USEFUL_EXCESS` of the least, and is denser where that is within `_NEAR_LEAST`. While few of
        the latest grid are within the first of these, up to two more are added, and a last one if few are within the
        second. Tilt 0 is always included.
        """
        best = self.least_exponent(lower_tail)
        spans = [
            kernels.span_of_small(self.tilts, self.exponents, best, each) for each in (_USEFUL_EXCESS, _NEAR_LEAST)
        ]
        grid = np.concatenate([low + (high - low) * _FINE_GRID for _, low, high in spans] + [[0.0]])
        grid.sort(kind="stable")
        grid_exponents = exponents_at(grid)
        bounds = ChernoffBounds(self.threshold, grid, grid_exponents)
        for excess in (_USEFUL_EXCESS, _USEFUL_EXCESS, _NEAR_LEAST):
            small, low, high = kernels.span_of_small(grid, grid_exponents, bounds.least_exponent(lower_tail), excess)
            if small < _ZOOM_BELOW:
                grid = low + (high - low) * _FINE_GRID
                grid_exponents = exponents_at(grid)
                all_tilts = np.concatenate([grid, bounds.tilts])
                bounds = ChernoffBounds(self.threshold, all_tilts, np.concatenate([grid_exponents, bounds.exponents]))
        return bounds

    def shortest_window(self, max_exponent: Floats | float, log_wrap: float, least_length: float) -> WindowChoice:
        """The tilt θ whose FFT is shortest, yet keeps what wraps around on to the threshold under exp(log_wrap).

        The window is the range of amounts that the FFT covers, of length L ≥ `least_length`. Chernoff's bound at
        another tilt θ' limits what wraps around from that side to exp(exponent(θ') - |θ' - θ| L). The FFT's rounding
        error grows with exponent(θ), which must be at most `max_exponent`, or else as near as it can be. Tilt 0 is
        never taken, since the tail's transform has a pole there.
        """
        excesses = self.exponents - max_exponent
        chosen, length, below, above = kernels.shortest_window(
            self.tilts, self.exponents, excesses, log_wrap, least_length
        )
        return WindowChoice(float(self.tilts[chosen]), length, (below, above))

    def wrap_around(self, choice: WindowChoice, length: float) -> list[ExponentialBound]:
        """Bounds on the probability that a tilted FFT over a range of this length wraps around from below and above.

        Each is Chernoff's bound at a tilt θ' on that side of the FFT's tilt θ, times exp(-|θ' - θ| · length).
        """
        return [
            self._as_function(index, log_reduction=abs(self.tilts[index] - choice.tilt) * length)
            for index in choice.bounding_tilts
        ]
