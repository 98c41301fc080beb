"""Loops on either side of the FFT: tilting before it, and tail sums and interpolation after it."""

import math

from bigjump.core.arrays import Complexes, Floats
from bigjump.core.jit import kernel

MAX_EXPONENT = 700.0
"""An exponent is held to this, so that its exponential does not overflow."""


@kernel
def tilt_and_wrap(masses: Floats, first_point: int, tilt_per_step: float, wrapped: Floats) -> tuple[float, float]:
    """Tilt signed masses exponentially, scale them to sum to 1, and add them into `wrapped` modulo its length.

    `masses[i]` lies at the point k = first_point + i, and is multiplied by exp(tilt_per_step · k) / m, where m is the
    moment generating function. `wrapped[0]` is then set to 0: it adds only a constant to the transform, and may be so
    large as to hide the other masses' digits. Returns ln m, and the sum of the absolute values left in `wrapped`.
    If every mass is 0, so is m, and ln m is -∞.
    """
    # The masses are tilted relative to the one that becomes the largest, so that none overflows.
    greatest_log, peak = -math.inf, 0
    for i in range(len(masses)):
        log_tilted = math.log(abs(masses[i])) + tilt_per_step * i
        if log_tilted > greatest_log:
            greatest_log, peak = log_tilted, i
    if greatest_log == -math.inf:
        return greatest_log, 0.0

    total, compensation = 0.0, 0.0
    place = first_point % len(wrapped)
    for i in range(len(masses)):
        # The factor is applied as two square roots, each of which stays within the floats.
        root = math.exp(min(tilt_per_step * (i - peak) / 2, MAX_EXPONENT))
        tilted = masses[i] * root / abs(masses[peak]) * root
        # Compensated summation (Kahan, 1965). Each of a million claims would pass on what a plain sum loses.
        before = total
        total = total + (tilted + compensation)
        compensation = (tilted + compensation) - (total - before)
        wrapped[place] += tilted
        place = place + 1 if place + 1 < len(wrapped) else 0

    wrapped[0] = 0.0
    absolute_sum = 0.0
    for i in range(len(wrapped)):
        wrapped[i] /= total
        absolute_sum += abs(wrapped[i])
    log_mgf = math.log(abs(masses[peak]) * total) + tilt_per_step * (first_point + peak)
    return log_mgf, absolute_sum


@kernel
def take_tail_sums(transform: Complexes, tilt_per_step: float, size: int) -> float:
    """Turn the real FFT of a tilted sequence into the FFT of the sequence's tail sums, in place.

    That divides term j by z - 1, where z = exp(tilt_per_step - 2πij/size). Returns the mean of |real part| +
    |imaginary part| over the new terms, which sets the scale of the inverse FFT's rounding error.
    """
    radius = math.exp(tilt_per_step)
    radius_less_one = math.expm1(tilt_per_step)
    total = 0.0
    for j in range(len(transform)):
        # Half-angle formulas keep the digits of z - 1 where z is near 1.
        sine, cosine = math.sin(math.pi * j / size), math.cos(math.pi * j / size)
        real = radius_less_one - 2 * radius * sine * sine
        imaginary = -2 * radius * sine * cosine
        transform[j] *= complex(real, -imaginary) * (1 / (real * real + imaginary * imaginary))
        total += abs(transform[j].real) + abs(transform[j].imag)
    return total / len(transform)


@kernel
def interpolate(
    tilted: Floats, log_scale: float, tilt_per_step: float, stencil: Floats, positions: Floats, out: Floats
) -> None:
    """Undo the tilt of some periodic sequences, interpolate each at its `positions` in steps, into `out`.

    `tilted` has shape (sequences, size), and the last two arguments (sequences, positions). The untilted value at
    point k is tilted[k mod size] · exp(log_scale - tilt_per_step · k). `stencil` has shape (points, powers), and gives
    each nearby point's weight as a polynomial in the position's fractional part.
    """
    points, size = len(stencil), tilted.shape[1]
    untilt_per_step = math.exp(-tilt_per_step)
    for row in range(len(tilted)):
        value = 0.0
        for i in range(positions.shape[1]):
            if not i or positions[row, i] != positions[row, i - 1]:
                cell = math.floor(positions[row, i])
                fraction = positions[row, i] - cell
                first_point = cell - points // 2
                place = first_point % size
                total, untilt = 0.0, 1.0
                for point in range(points):
                    weight = 0.0
                    for power in range(points - 1, -1, -1):
                        weight = weight * fraction + stencil[point, power]
                    total += weight * untilt * tilted[row, place]
                    untilt *= untilt_per_step
                    place = place + 1 if place + 1 < size else 0
                value = total * math.exp(log_scale - tilt_per_step * first_point)
            out[row, i] = value
