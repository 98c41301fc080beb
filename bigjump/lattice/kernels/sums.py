"""Loops on either side of the FFT."""

import math

from bigjump.core.arrays import Complexes, Floats
from bigjump.core.jit import kernel


@kernel
def tilt_and_fold(masses: Floats, first: int, rate: float, folded: Floats) -> tuple[float, float]:
    """Wrap the masses, which start at point `first`, around `folded`, each times exp(rate · point) over their sum m.

    Point 0 is left out: its transform is a constant, and it may be nearly everything. Returns ln m, and the
    absolute sum of what was kept.
    """
    top, peak = -math.inf, 0
    for i in range(len(masses)):
        height = math.log(abs(masses[i])) + rate * i
        if height > top:
            top, peak = height, i
    total, lost, place = 0.0, 0.0, first % len(folded)
    for i in range(len(masses)):
        # In two halves, each of which stays within the floats.
        half = math.exp(min(rate * (i - peak) / 2, 700.0))
        tilted = masses[i] * half / abs(masses[peak]) * half
        # Kahan's sum. A million claims would each pass on what a plain one loses.
        before, total = total, total + (tilted + lost)
        lost = (tilted + lost) - (total - before)
        folded[place] += tilted
        place = place + 1 if place + 1 < len(folded) else 0
    folded[0], kept = 0.0, 0.0
    for i in range(len(folded)):
        folded[i] /= total
        kept += abs(folded[i])
    return math.log(abs(masses[peak]) * total) + rate * (first + peak), kept


@kernel
def take_tail_sums(spectrum: Complexes, rate: float, size: int) -> float:
    """Divide by z - 1, where z = exp(rate - 2πij/size). Returns the mean modulus."""
    radius, rise, total = math.exp(rate), math.expm1(rate), 0.0
    for j in range(len(spectrum)):
        sine, cosine = math.sin(math.pi * j / size), math.cos(math.pi * j / size)
        real, imaginary = rise - 2 * radius * sine * sine, -2 * radius * sine * cosine
        spectrum[j] *= complex(real, -imaginary) * (1 / (real * real + imaginary * imaginary))
        total += abs(spectrum[j].real) + abs(spectrum[j].imag)
    return total / len(spectrum)


@kernel
def read(tilted: Floats, log_scale: float, rate: float, stencil: Floats, positions: Floats, out: Floats) -> None:
    """Interpolate the sequence tilted[k] · exp(log_scale - rate · k), where `tilted` wraps around."""
    points, fall = len(stencil), math.exp(-rate)
    for i in range(len(positions)):
        if i and positions[i] == positions[i - 1]:
            out[i] = out[i - 1]
            continue
        cell = math.floor(positions[i])
        t, place, total, factor = positions[i] - cell, (cell - points // 2) % len(tilted), 0.0, 1.0
        for point in range(points):
            weight = 0.0
            for power in range(points - 1, -1, -1):
                weight = weight * t + stencil[point, power]
            total, factor = total + weight * factor * tilted[place], factor * fall
            place = place + 1 if place + 1 < len(tilted) else 0
        out[i] = total * math.exp(log_scale - rate * (cell - points // 2))
