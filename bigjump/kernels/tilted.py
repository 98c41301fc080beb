"""Drawing "the others", all claims but the largest, from a tilted law."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigjump.arrays import Floats, Ints
from bigjump.kernels.jit import inline, kernel
from bigjump.kernels.lookup import Index, Piecewise, evaluate
from bigjump.kernels.stream import State, Stream, load, save, uniform

# A mixture has this many tilts, so that their running log weights fit in registers.
TILTS = 8


class Source(NamedTuple):
    """Draws a bin of tail probabilities under any of some tilts, and a claim evenly within the bin."""

    quantile: Piecewise
    bins: Index
    keep: Floats
    """By tilt and slot, the chance of taking the slot's own bin (Walker's alias method)."""
    alias: NDArray[np.uint32]
    """By tilt and slot, the bin to take otherwise."""


@kernel
def fill_aliases(keep: Floats, alias: NDArray[np.uint32], stack: Ints) -> None:
    """Turn each row of `keep`, which holds probabilities times their number, into an alias table."""
    size = keep.shape[1]
    for tilt in range(len(keep)):
        small, large = 0, size
        for slot in range(size):
            alias[tilt, slot] = slot
            if keep[tilt, slot] < 1:
                stack[small], small = slot, small + 1
            else:
                stack[large - 1], large = slot, large - 1
        while small > 0 and large < size:
            small -= 1
            taker, giver = stack[small], stack[large]
            alias[tilt, taker] = giver
            keep[tilt, giver] -= 1 - keep[tilt, taker]
            if keep[tilt, giver] < 1:
                stack[small], small, large = giver, small + 1, large + 1


@inline
def _draw(state: State, source: Source, tilt: np.uint64) -> tuple[State, np.uint64, float]:
    """A bin, and a tail probability in it."""
    state, u = uniform(state)
    spot = u * source.keep.shape[1]
    slot = np.uint64(np.int64(spot))
    other = np.uint64(source.alias[tilt, slot])
    # Arithmetic, because a branch here would be mispredicted half the time.
    chosen = other + (slot - other) * np.uint64(spot - np.int64(slot) < source.keep[tilt, slot])
    state, u = uniform(state)
    low = source.bins.starts[chosen]
    return state, chosen, low + u * (source.bins.starts[chosen + np.uint64(1)] - low)


@kernel
def draw_binned(
    stream: Stream, source: Source, tilts: Ints, counts: Ints, totals: Floats, tails: Floats, visits: NDArray[np.uint32]
) -> None:
    """Draw a path of claims for each tilt, and give a row for each of that path's rising `counts`.

    A row has the total so far, the least tail probability so far, and the number of claims in each bin.
    """
    state, row = load(stream), 0
    for path in range(len(tilts)):
        drawn, total, least = 0, 0.0, 1.0
        for stop in range(counts.shape[1]):
            for column in range(visits.shape[1] if stop else 0):
                visits[row, column] = visits[row - 1, column]
            for _ in range(counts[path, stop] - drawn):
                state, chosen, u = _draw(state, source, np.uint64(tilts[path]))
                total, least = total + evaluate(source.quantile, u), min(least, u)
                visits[row, chosen] += 1
            drawn, totals[row], tails[row], row = counts[path, stop], total, least, row + 1
    save(stream, state)


@kernel
def draw_weighted(
    stream: Stream,
    source: Source,
    tilts: Ints,
    counts: Ints,
    totals: Floats,
    tails: Floats,
    log_weights: Floats,
    logs: Floats,
) -> None:
    """As `draw_binned`, but a row has the sum of `log_weights` (by bin and tilt) in a column of `logs`."""
    state, row = load(stream), 0
    for path in range(len(tilts)):
        drawn, total, least, tilt = 0, 0.0, 1.0, np.uint64(tilts[path])
        a = b = c = d = e = f = g = h = 0.0
        for stop in range(counts.shape[1]):
            for _ in range(counts[path, stop] - drawn):
                state, chosen, u = _draw(state, source, tilt)
                total, least = total + evaluate(source.quantile, u), min(least, u)
                w = log_weights[chosen]
                a, b, c, d, e, f, g, h = a + w[0], b + w[1], c + w[2], d + w[3], e + w[4], f + w[5], g + w[6], h + w[7]
            drawn, totals[row], tails[row] = counts[path, stop], total, least
            logs[0, row], logs[1, row], logs[2, row], logs[3, row] = a, b, c, d
            logs[4, row], logs[5, row], logs[6, row], logs[7, row] = e, f, g, h
            row += 1
    save(stream, state)
