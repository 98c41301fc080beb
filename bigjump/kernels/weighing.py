"""From draws of the others to samples of a tail probability or a stop-loss premium."""

import math
from typing import NamedTuple

import numpy as np

from bigjump.arrays import Floats, Ints
from bigjump.kernels.jit import inline, kernel
from bigjump.kernels.lookup import Index, Piecewise, evaluate, integral_beyond, locate
from bigjump.kernels.tilted import TILTS

# Each tilt gives two controls, and the chance that the claim set aside is the largest gives one more.
CONTROLS = 2 * TILTS + 1


class Payoff(NamedTuple):
    """What is left of a measure once the largest claim has been integrated out."""

    survival: Piecewise
    quantile: Piecewise
    stop_loss: bool


class Blend(NamedTuple):
    """A mixture of tilts, as needed to weigh its draws."""

    bins: Index
    shares: Floats
    log_norms: Floats
    below: Floats
    """By bin edge and tilt, the tilted chance of a smaller tail probability."""
    any_claim: float
    """P(N ≥ 1)."""


@inline
def _payoff(payoff: Payoff, threshold: float, total: float, tail: float) -> float:
    if payoff.stop_loss:
        least = max(threshold - total, evaluate(payoff.quantile, tail))
        return integral_beyond(payoff.survival, least) + tail * max(least - (threshold - total), 0.0)
    return min(tail, evaluate(payoff.survival, max(threshold - total, 0.0)))


@kernel
def payoffs(payoff: Payoff, threshold: float, totals: Floats, tails: Floats, out: Floats) -> None:
    for row in range(len(totals)):
        out[row] = _payoff(payoff, threshold, totals[row], tails[row])


@kernel
def weigh(
    blend: Blend, coefficients: Floats, counts: Ints, tails: Floats, logs: Floats, weights: Floats, controls: Floats
) -> None:
    """Each row's likelihood ratio, and for each row of `coefficients` a control variate with mean 0."""
    for row in range(len(counts)):
        top = -math.inf
        for tilt in range(TILTS):
            top = max(top, logs[tilt, row] - blend.log_norms[tilt])
        mixed = 0.0
        for tilt in range(TILTS):
            logs[tilt, row] = math.exp(logs[tilt, row] - blend.log_norms[tilt] - top)
            mixed += blend.shares[tilt] * logs[tilt, row]
        weights[row] = math.exp(-top) / mixed
        piece = min(locate(blend.bins, tails[row]), np.uint64(len(blend.below) - 2))
        following = piece + np.uint64(1)
        within = (tails[row] - blend.bins.starts[piece]) / (blend.bins.starts[following] - blend.bins.starts[piece])
        for which in range(len(coefficients)):
            plain, ranked, expected = 0.0, 0.0, coefficients[which, 2 * TILTS]
            for tilt in range(TILTS):
                rank = blend.below[piece, tilt] + within * (blend.below[following, tilt] - blend.below[piece, tilt])
                plain += coefficients[which, tilt] * logs[tilt, row]
                ranked += coefficients[which, TILTS + tilt] * logs[tilt, row] * rank
                expected += coefficients[which, tilt] + coefficients[which, TILTS + tilt]
            largest = coefficients[which, 2 * TILTS] * tails[row] * (weights[row] / blend.any_claim)
            controls[which, row] = (plain + ranked * (counts[row] + 1)) / mixed + largest - expected


@kernel
def add_moments(
    payoff: Payoff,
    thresholds: Floats,
    unit: float,
    stops: int,
    totals: Floats,
    tails: Floats,
    weights: Floats,
    controls: Floats,
    moments: Floats,
) -> None:
    """For each threshold, add up the samples' distances from 1 and their squares, and keep the largest.

    A sample is the mean over the `stops` rows of one path, in multiples of `unit`.
    """
    for point in range(len(thresholds)):
        first, second, peak = 0.0, 0.0, moments[2, point]
        for path in range(len(totals) // stops):
            value = 0.0
            for row in range(path * stops, (path + 1) * stops):
                value += _payoff(payoff, thresholds[point], totals[row], tails[row]) * weights[row] / unit
                value -= controls[row]
            distance = value / stops - 1
            first, second, peak = first + distance, second + distance * distance, max(peak, abs(distance))
        moments[0, point] += first
        moments[1, point] += second
        moments[2, point] = peak
