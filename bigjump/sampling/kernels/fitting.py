"""The sums behind fitting a mixture of tilts.

They are loops rather than matrix products, whose last digits can depend on the number of BLAS threads.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bigjump.core.arrays import Floats
from bigjump.core.exponential import exp
from bigjump.core.jit import kernel


@kernel
def tilted_moments(log_chances: Floats, values: Floats, rates: Floats, caps: Floats, out: Floats) -> None:
    """For each weight w = exp(rate · min(y, cap)): ln E[w], and the tilted means of y and of min(y, cap)."""
    for tilt in range(len(rates)):
        rate, cap, top = rates[tilt], caps[tilt], -math.inf
        for b in range(len(values)):
            top = max(top, log_chances[b] + rate * min(values[b], cap))
        mass, mean, capped = 0.0, 0.0, 0.0
        for b in range(len(values)):
            exponent = log_chances[b] + rate * min(values[b], cap) - top
            if exponent > -50:
                chance = exp(exponent)
                mass, mean, capped = mass + chance, mean + chance * values[b], capped + chance * min(values[b], cap)
        out[0, tilt], out[1, tilt], out[2, tilt] = top + math.log(mass), mean / mass, capped / mass


@kernel
def add_log_weights(visits: NDArray[np.uint32], log_weights: Floats, out: Floats) -> None:
    """out += visits @ log_weights, where most visits are 0."""
    for row in range(len(visits)):
        for b in range(visits.shape[1]):
            times = visits[row, b]
            if times:
                for tilt in range(log_weights.shape[1]):
                    out[row, tilt] += times * log_weights[b, tilt]


@kernel
def add_visits(visits: NDArray[np.uint32], weights: Floats, out: Floats) -> None:
    """out += weights @ visits."""
    for row in range(len(visits)):
        weight = weights[row]
        if weight > 0:
            for b in range(visits.shape[1]):
                out[b] += weight * np.int32(visits[row, b])


@kernel
def add_second_moments(
    densities: Floats, shares: Floats, mixed: Floats, errors: Floats, ceiling: float, out: Floats
) -> None:
    """For each tilt, the samples' second moment if its share of them came from it. No sample counts above `ceiling`."""
    for row in range(len(densities)):
        error, rest = errors[row], mixed[row]
        for tilt in range(densities.shape[1]):
            sample = error / ((1 - shares[tilt]) * rest + shares[tilt] * densities[row, tilt])
            out[tilt] += error * (sample if sample < ceiling else ceiling)


@kernel
def exponentiate_rows(logs: Floats, tops: Floats) -> None:
    """Replace each row by exp(row - top), and note its top, which is its greatest entry."""
    for row in range(len(logs)):
        own, top = logs[row], -math.inf
        for column in range(len(own)):
            top = own[column] if own[column] > top else top
        for column in range(len(own)):
            own[column] = exp(own[column] - top)
        tops[row] = top
