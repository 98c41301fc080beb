"""The densities of many scaled beta laws, summed on cells of the logarithm of the loss."""

import math
from typing import NamedTuple

from bigjump.core.arrays import Floats, Ints
from bigjump.core.exponential import exp
from bigjump.core.jit import inline, kernel

WEIGHT, MEAN, EXPOSURE, SHAPE1, SHAPE2, LOG_HEIGHT, MODE, WIDTH = range(8)
"""The columns of a row. LOG_HEIGHT is its weighted density at the mean. That, MODE and WIDTH are for ln Y."""
_SAFETY = 4.0


class Cells(NamedTuple):
    """By cell, and some by node too."""

    edges: Floats
    steps: Floats
    """From the cell's start to a node. Amounts themselves would be too coarse beside an exposure."""
    offsets: Floats
    """The same in the logarithm."""
    allowed: Floats
    """The error in its mass that any row may have and yet count as smooth."""
    smooth: Floats
    smooth_errors: Floats
    rough: Floats
    rough_errors: Floats


@inline
def _log_ratio(top: float, bottom: float, difference: float) -> float:
    return math.log1p(difference / bottom) if top > bottom / 2 else math.log(top / bottom)


@inline
def _densities(row: Floats, low: float, steps: Floats, offsets: Floats, out: Floats) -> None:
    mean, room = row[MEAN], row[EXPOSURE] - row[MEAN]
    first = row[LOG_HEIGHT] + row[SHAPE1] * _log_ratio(low, mean, low - mean)
    for node in range(len(out)):
        left, out[node] = (row[EXPOSURE] - low) - steps[node], -1e4
        if left > 0:
            falling = (row[SHAPE2] - 1) * _log_ratio(left, room, (mean - low) - steps[node])
            out[node] = first + row[SHAPE1] * offsets[node] + falling
    for node in range(len(out)):
        out[node] = exp(max(out[node], -1e4))


@inline
def _unseen_mass(row: Floats, low: float, high: float, width: float) -> float:
    """A bound on the row's mass in a cell, if nodes could miss that: a narrow peak, or a pole at the exposure."""
    if low <= row[MODE] <= high and width > 8 * row[WIDTH]:
        return float(row[WEIGHT])
    if high < row[EXPOSURE] or row[SHAPE2] >= 2:
        return 0.0
    room, power = row[EXPOSURE] - row[MEAN], row[SHAPE1] - 1
    log_bound = row[LOG_HEIGHT] + max(power * math.log(low / row[MEAN]), power * math.log(row[EXPOSURE] / row[MEAN]))
    log_bound += row[SHAPE2] * math.log((row[EXPOSURE] - low) / room) + math.log(room / row[MEAN] / row[SHAPE2])
    return float(min(math.exp(min(log_bound, 0.0)), row[WEIGHT]))


@kernel
def add_rows(
    rows: Floats, pairs: Ints, cells: Cells, last_terms: Floats, tolerance: float, values: Floats, is_rough: Floats
) -> None:
    """For each pair of a cell and a row, add the row's density and its error to the cell's smooth or rough sums.

    `last_terms` gives the last two terms of a Chebyshev series from values at the nodes.
    """
    for pair in range(len(pairs)):
        cell, row = pairs[pair, 0], rows[pairs[pair, 1]]
        low, width = cells.edges[cell], cells.offsets[cell, -1]
        error = _unseen_mass(row, low, cells.edges[cell + 1], width)
        if error:
            is_rough[pair] = error > cells.allowed[cell]
            (cells.rough_errors if is_rough[pair] else cells.smooth_errors)[cell] += error
            continue
        _densities(row, low, cells.steps[cell], cells.offsets[cell], values)
        last, before = 0.0, 0.0
        for node in range(len(values)):
            last, before = last + last_terms[0, node] * values[node], before + last_terms[1, node] * values[node]
        error = _SAFETY * width * (abs(last) + abs(before))
        is_rough[pair] = error > max(cells.allowed[cell], tolerance * width * values[-1])
        (cells.rough_errors if is_rough[pair] else cells.smooth_errors)[cell] += error
        sums = cells.rough[cell] if is_rough[pair] else cells.smooth[cell]
        for node in range(len(values)):
            sums[node] += values[node]
