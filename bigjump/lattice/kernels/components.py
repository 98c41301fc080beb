"""Loops that cut a claim's density horizontally into uniform components, for the bound on aliasing.

The density is taken as a histogram, whose bars are the intervals on which its survival function was fitted. A bar's
*top slab* spans the run of bars that are at least as high, and rests on the higher of the two bars that end the run.
"""

import math
from typing import NamedTuple

from bigjump.core.arrays import Floats, Ints
from bigjump.core.jit import inline, kernel

_NOISE = 1e-10
"""A probability under this share of the survival function is taken for rounding."""
_MAX_PHASE = 1e3
"""Frequency times width is held to this, at which nothing is kept anyway, so that its square cannot overflow."""


class TopSlabs(NamedTuple):
    """The top slab of each bar of a histogram. Each field has shape (bars,)."""

    widths: Floats
    shares: Floats
    """The share of the bar's height that belongs to the slab."""
    rests_on: Ints
    """The bar whose height is the slab's base, or -1 if its base is 0."""


@kernel
def density_rises(edges: Floats, highs: Floats, lows: Floats) -> bool:
    """Whether a density ever rises, given that its survival function falls from `highs` to `lows` between `edges`."""
    for bar in range(1, len(highs)):
        width_ratio = (edges[bar + 1] - edges[bar]) / (edges[bar] - edges[bar - 1])
        at_previous_density = (highs[bar - 1] - lows[bar - 1]) * width_ratio
        if highs[bar] - lows[bar] - at_previous_density > _NOISE * highs[bar]:
            return True
    return False


@inline
def _find_nearest_lower(heights: Floats, before: Ints, after: Ints) -> None:
    """For each height, find the index of the nearest strictly lower height on each side, in linear time.

    Where there is none, `before` gets -1 and `after` gets the number of heights.
    """
    size = len(heights)
    for i in range(size):
        other = i - 1
        while other >= 0 and heights[other] >= heights[i]:
            other = before[other]
        before[i] = other
    for i in range(size - 1, -1, -1):
        other = i + 1
        while other < size and heights[other] >= heights[i]:
            other = after[other]
        after[i] = other


@kernel
def cut_into_slabs(
    edges: Floats, highs: Floats, masses: Floats, log_heights: Floats, before: Ints, after: Ints, slabs: TopSlabs
) -> float:
    """Cut a histogram horizontally, and fill in the top slab of each bar. Returns the end of its last peak, or 0.

    The bars lie between `edges`, with the given masses and heights, and `highs` is the survival function at their
    starts. A peak is a slab that is more than rounding, and is further from 0 than half its width. `before` and `after`
    are scratch space, with an entry for each bar.
    """
    _find_nearest_lower(log_heights, before, after)
    last_peak_end = 0.0
    for bar in range(len(masses)):
        # The density is 0 beyond either end.
        height_before = log_heights[before[bar]] if before[bar] >= 0 else -math.inf
        height_after = log_heights[after[bar]] if after[bar] < len(masses) else -math.inf
        base = max(height_before, height_after)
        slabs.rests_on[bar] = before[bar] if height_before >= height_after else after[bar]
        if base == -math.inf:
            slabs.rests_on[bar] = -1
        slabs.shares[bar] = -math.expm1(base - log_heights[bar]) if masses[bar] else 0.0
        start, end = edges[before[bar] + 1], edges[after[bar]]
        slabs.widths[bar] = end - start
        if start > (end - start) / 2 and slabs.shares[bar] * masses[bar] > _NOISE * highs[bar]:
            last_peak_end = max(last_peak_end, end)
    return last_peak_end


@kernel
def damp_slabs(slabs: TopSlabs, rising_bars: Ints, frequency: float, kept_shares: Floats) -> None:
    """Set `kept_shares` to the share of each bar of a histogram that is left when its horizontal slabs are damped.

    A slab of width w is a uniform distribution, and keeps exp(-(frequency · w)²/24) of itself. A bar is its top slab,
    above those of the bar that it rests on. `rising_bars` orders the bars by height, so that the lower comes first.
    """
    for bar in rising_bars:
        phase = min(frequency * slabs.widths[bar], _MAX_PHASE)
        kept_shares[bar] = slabs.shares[bar] * math.exp(-phase * phase / 24)
        if slabs.rests_on[bar] >= 0:
            kept_shares[bar] += (1 - slabs.shares[bar]) * kept_shares[slabs.rests_on[bar]]
