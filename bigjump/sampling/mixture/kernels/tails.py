"""Cutoffs for a standard normal variable, and its weighted tails beyond them."""

import math

from bigjump.core.arrays import DEEPEST_SCORE, Floats
from bigjump.core.exponential import exp
from bigjump.core.jit import kernel
from bigjump.core.normal import scaled_upper_tail

_MAX_LOG_RATIO = 200.0
"""The log of an estimate over its unit is capped about here, so that the estimate's square does not overflow."""


@kernel
def mark_infinite(cutoffs: Floats, scores: Floats, infinity: float, marked: Floats) -> None:
    """Copy the cutoffs to `marked`, but write ±infinity where a cutoff's normal score is ±`DEEPEST_SCORE` or beyond."""
    for i in range(len(cutoffs)):
        cutoff, score = cutoffs[i], scores[i]
        marked[i] = cutoff if abs(score) < DEEPEST_SCORE else math.copysign(infinity, score)


@kernel
def standardise(values: Floats, means: Floats, deviations: Floats) -> None:
    """Replace each of the values, (rows, columns), by (value - its row's mean) / its row's standard deviation."""
    for row in range(len(values)):
        mean, deviation = means[row], deviations[row]
        for column in range(values.shape[1]):
            values[row, column] = (values[row, column] - mean) / deviation


@kernel
def weigh_tails(cutoffs: Floats, values: Floats) -> None:
    """Replace each log weight in `values` by weight × P(Z > cutoff), for a standard normal Z.

    The factors are multiplied as logarithms, so the product keeps its digits though either one would underflow.
    """
    for i in range(len(cutoffs)):
        cutoff = cutoffs[i]
        exponent = -cutoff * cutoff / 2
        scaled_tail = scaled_upper_tail(abs(cutoff))
        # P(Z > cutoff) is exp(exponent) × scaled_tail for a positive cutoff, and 1 less that for a negative one.
        factor = 1 - exp(exponent) * scaled_tail if cutoff < 0 else scaled_tail
        log_ratio = values[i] + (0.0 if cutoff < 0 else exponent)
        values[i] = factor * exp(min(log_ratio, _MAX_LOG_RATIO))
