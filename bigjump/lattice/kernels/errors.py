"""Loops that work out the errors of tails or premiums that have been read off a lattice."""

import math

from bigjump.core.arrays import Floats
from bigjump.core.jit import kernel

_SAFETY_FACTOR = 5.0
"""Beside a jump two lattices differ by a fifth of it at their worst, and the finer errs by at most half of it."""


@kernel
def compare_lattices(fine: Floats, coarse: Floats, errors: Floats) -> None:
    """Set `errors` to a lattice's discretisation errors: a multiple of its greatest difference from a coarser lattice.

    `fine` and `coarse` are the values of two lattices, of which the second has twice the step. They have shape
    (amounts, points around each amount).
    """
    for amount in range(len(errors)):
        greatest = 0.0
        for point in range(fine.shape[1]):
            difference = abs(fine[amount, point] - coarse[amount, point])
            if difference > greatest or math.isnan(difference):
                greatest = difference
        errors[amount] = _SAFETY_FACTOR * greatest


@kernel
def sum_error_terms(
    x: Floats,
    values: Floats,
    fall_rates: Floats,
    bounds: Floats,
    relative: float,
    relative_per_amount: float,
    shift: float,
    out: Floats,
) -> None:
    """Set `out` to the sum of three kinds of error in some `values` at amounts x, which fall at the given rates.

    - Each row (tilt, log_scale) of `bounds` adds exp(log_scale - tilt · x).
    - A relative error adds (relative + relative_per_amount · x) |value|.
    - A relative `shift` of all the amounts adds shift · x · |fall rate|.
    """
    for i in range(len(x)):
        out[i] = (relative + relative_per_amount * x[i]) * abs(values[i]) + shift * x[i] * abs(fall_rates[i])
        for bound in range(len(bounds)):
            out[i] += math.exp(bounds[bound, 1] - bounds[bound, 0] * x[i])
