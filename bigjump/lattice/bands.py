"""Splitting the total by the size of its largest claim, where no one tilt keeps the digits.

A million ordinary claims need a steep tilt, and one huge claim a gentle one. When the event needs both, Chernoff's
bound at every single tilt is many powers of ten above its probability, and so is the FFT's rounding error. The outcomes
are then split into bands of the largest claim, and each band gets a tilt of its own.
"""

from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats, log_sum
from bigjump.lattice.chernoff import TILT_GRID, ChernoffBounds
from bigjump.lattice.prepared import PreparedSum

_MAX_SPLITS = 10
"""The most bisections that the search tries. Each costs two sets of Chernoff's bounds."""
_LOG_COST_OF_A_BAND = 0.7
"""Each band costs an FFT, so each further band must about halve the sum of the bounds."""
_LEAST_STEPS_IN_A_BAND = 4


class Band(NamedTuple):
    """The outcomes whose largest claim is above `low` and at most `high`, with Chernoff's bounds on their total."""

    low: float
    high: float
    bounds: ChernoffBounds


def _band(prepared: PreparedSum, threshold: float, cap: float, low: float, high: float) -> Band:
    """The outcomes with low < largest claim ≤ high, and Chernoff's bounds on P(S > threshold, and such an outcome).

    S is the total of the claims, each capped at `cap`.
    """

    def exponents_at(tilts: Floats) -> Floats:
        """ln E[exp(θ (S - threshold)); the largest claim is in the band] at each tilt θ, or a bound on it."""
        up_to_high = prepared.log_mgfs(tilts, cap, high=high)
        if not low:
            return prepared.cgf(up_to_high) - tilts * threshold
        # Let m be the mgf of claims up to `high`, d = E[exp(θY); Y in the band] for a capped claim Y, and g the count's
        # generating function. The total's mgf in the band is g(m) - g(m - d), which by convexity is at most d g'(m).
        in_band = np.array(prepared.log_mgfs(tilts, cap, low, high))
        by_part = in_band + prepared.log_mgf_derivatives(up_to_high)
        return np.asarray(np.logaddexp.reduce(by_part, axis=0) - tilts * threshold)

    tilts = TILT_GRID[TILT_GRID >= 0] / threshold
    return Band(low, high, ChernoffBounds(threshold, tilts, exponents_at(tilts)).refined(exponents_at))


def _penalised_log_bound(bands: list[Band]) -> float:
    """The cost of splitting the outcomes into `bands` by the size of their largest claim. Lower is better.

    It is ln Σ B + `_LOG_COST_OF_A_BAND` · (number of bands), where B is a band's least Chernoff bound on P(total >
    threshold, largest claim in the band). Each band gets its own tilted FFT, whose rounding error is in proportion to
    B. So the first term measures the rounding error, and the second charges for the time of each FFT.
    """
    exponents = np.array([band.bounds.least_exponent() for band in bands])
    return float(log_sum(exponents)) + _LOG_COST_OF_A_BAND * len(bands)


def split_by_largest_claim(prepared: PreparedSum, threshold: float, cap: float, step: float) -> list[Band]:
    """Bands of the largest claim whose Chernoff bounds on P(S > threshold) have a small sum. There may be just one.

    The search is greedy: it bisects the band with the highest bound again and again, and keeps the best partition seen.
    """
    bands = [_band(prepared, threshold, cap, 0.0, np.inf)]
    partitions = [bands]
    for _ in range(_MAX_SPLITS):
        worst = max(bands, key=lambda band: band.bounds.least_exponent())
        low, high = max(worst.low, prepared.claims_start), min(worst.high, cap)
        middle = (low + high) / 2
        if min(middle - low, high - middle) < _LEAST_STEPS_IN_A_BAND * step:
            break
        lower_half = _band(prepared, threshold, cap, worst.low, middle)
        upper_half = _band(prepared, threshold, cap, middle, worst.high)
        bands = [*(band for band in bands if band is not worst), lower_half, upper_half]
        partitions.append(bands)
    return min(partitions, key=_penalised_log_bound)
