"""From draws of the others to samples of a tail probability or a stop-loss premium."""

import math
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats, Ints
from bigjump.core.exponential import exp
from bigjump.core.jit import inline, kernel
from bigjump.sampling.kernels.lookup import Index, Piecewise, evaluate, integral_beyond, locate
from bigjump.sampling.kernels.tilted import TILTS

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
    ranks: Floats
    """For each bin: by tilt the chance of an earlier bin, then by tilt the chance of this one, then 1/width."""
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
def weigh(blend: Blend, logs: Floats, weights: Floats, mixed: Floats) -> None:
    """Each row's likelihood ratio. `logs` becomes each tilt's density over the mixture's. `mixed` is scratch room."""
    rows = len(weights)
    for row in range(rows):
        weights[row], mixed[row] = -math.inf, 0.0
    for tilt in range(TILTS):
        own, norm = logs[tilt], blend.log_norms[tilt]
        for row in range(rows):
            weights[row] = own[row] - norm if own[row] - norm > weights[row] else weights[row]
    for tilt in range(TILTS):
        own, norm, share = logs[tilt], blend.log_norms[tilt], blend.shares[tilt]
        for row in range(rows):
            own[row] = exp(own[row] - norm - weights[row])
            mixed[row] += share * own[row]
    for row in range(rows):
        mixed[row] = 1 / mixed[row]
        weights[row] = exp(-weights[row]) * mixed[row]
    for tilt in range(TILTS):
        own = logs[tilt]
        for row in range(rows):
            own[row] *= mixed[row]


@kernel
def correct(
    blend: Blend, coefficients: Floats, counts: Ints, tails: Floats, ratios: Floats, weights: Floats, controls: Floats
) -> None:
    """Each row's control variate: the coefficients times the controls, each of which has mean 1, less their sum."""
    ranks, expected = blend.ranks, 0.0
    for control in range(CONTROLS):
        expected += coefficients[control]
    for row in range(len(counts)):
        piece = min(locate(blend.bins, tails[row]), np.uint64(len(ranks) - 1))
        rank, low, rise = ranks[piece], 0.0, 0.0
        for tilt in range(TILTS):
            term = coefficients[TILTS + tilt] * ratios[tilt, row]
            low, rise = low + term * rank[tilt], rise + term * rank[TILTS + tilt]
        controls[row] = (low + rise * ((tails[row] - blend.bins.starts[piece]) * rank[2 * TILTS])) * (counts[row] + 1)
    for row in range(len(counts)):
        controls[row] += coefficients[2 * TILTS] * tails[row] * (weights[row] / blend.any_claim) - expected
    for tilt in range(TILTS):
        own, coefficient = ratios[tilt], coefficients[tilt]
        for row in range(len(counts)):
            controls[row] += coefficient * own[row]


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
    per_unit, per_stop = 1 / unit, 1 / stops
    for point in range(len(thresholds)):
        first, second, peak = 0.0, 0.0, moments[2, point]
        for path in range(len(totals) // stops):
            value = 0.0
            for row in range(path * stops, (path + 1) * stops):
                value += _payoff(payoff, thresholds[point], totals[row], tails[row]) * weights[row] * per_unit
                value -= controls[row]
            distance = value * per_stop - 1
            first, second, peak = first + distance, second + distance * distance, max(peak, abs(distance))
        moments[0, point] += first
        moments[1, point] += second
        moments[2, point] = peak
