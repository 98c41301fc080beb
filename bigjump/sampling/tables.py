"""Tabulating a monotone function, so that one kernel serves every family."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from bigjump.core.arrays import TINY, Floats
from bigjump.sampling.kernels import lookup
from bigjump.sampling.kernels.lookup import CELL_SHIFT, CELLS, Index, Piecewise

_TOLERANCE = 3e-11
_MAX_PASSES = 16
_MAX_NEW_PIECES = 200_000

# Nodes that all but touch both ends: a monotone function cannot hide a step from them.
_NODES = 0.5 - (0.5 - 1e-7) * np.cos(np.pi * np.arange(8) / 7)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, 7))
_TO_POWERS = np.array(
    [np.pad(Chebyshev.basis(k, [0, 1]).convert(kind=Polynomial).coef, (0, 5 - k)) for k in range(6)]
).T
_FIT = np.vstack([_TO_POWERS @ _TO_CHEBYSHEV[:6], _TO_CHEBYSHEV[6:]])


def make_index(starts: Floats) -> Index:
    """An index of the pieces with these starts, which rise from 0."""
    first_cells = (starts.view(np.int64) + (1 << CELL_SHIFT) - 1) >> CELL_SHIFT
    guide = np.repeat(np.arange(len(starts), dtype=np.uint32), np.diff(first_cells, append=CELLS + 1))
    return Index(np.append(starts, np.inf), guide)


def _fit(function: Callable[[Floats], Floats], starts: Floats, widths: Floats, slack: float) -> tuple[Floats, Floats]:
    """Each piece's coefficients, and its error over the error allowed."""
    values = function((starts + widths * _NODES[:, None]).ravel()).reshape(8, -1)
    # Fitting the difference from one value keeps a constant piece, which is an atom, exact.
    fitted = np.einsum("kn,np->kp", _FIT, values - values[3])
    error, fall = np.abs(fitted[6]) + np.abs(fitted[7]), np.abs(values[0] - values[7])
    allowed = _TOLERANCE * np.minimum(values[0], values[7]) + slack * fall * (starts / widths) + TINY
    fitted[:6, error > 1e-3 * fall] = 0  # a sliver that holds a jump is kept flat, so that it cannot overshoot
    fitted[0] += values[3]
    return fitted[:6], error / allowed


def tabulate(function: Callable[[Floats], Floats], edges: Floats, slack: float, ends: tuple[float, float]) -> Piecewise:
    """A table that is right to 3e-11 relative, or to a relative change of `slack` in the argument.

    Pieces start at the positive `edges` and are split until they fit. `ends` are the values before the first edge
    and from the last on.
    """
    starts, widths = edges[:-1], np.diff(edges)
    kept_starts, kept = [np.array([0, edges[-1]])], [np.pad([ends], ((0, 5), (0, 0)))]
    for passes_left in reversed(range(_MAX_PASSES)):
        coefficients, misfit = _fit(function, starts, widths, slack)
        parts = 2 ** np.clip(np.ceil(np.log2(np.maximum(misfit, 1)) / 6 + 0.1), 1, 4).astype(np.int64)
        split = (misfit > 1) & (widths > 1e-13 * starts)
        if not passes_left or parts[split].sum() > _MAX_NEW_PIECES:
            split[:] = False  # what is left is the function's own rounding noise
        kept_starts.append(starts[~split])
        kept.append(coefficients[:, ~split])
        if not split.any():
            break
        parts = parts[split]
        widths = np.repeat(widths[split] / parts, parts)
        position = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
        starts = np.repeat(starts[split], parts) + position * widths
    order = np.argsort(np.concatenate(kept_starts))
    pieces = make_index(np.concatenate(kept_starts)[order])
    rows = np.zeros((len(order), 8))
    rows[:, 0] = 1 / np.maximum(np.diff(pieces.starts), TINY)
    rows[:, 1:7] = np.concatenate(kept, axis=1).T[order]
    return Piecewise(pieces, rows)


def add_integrals(table: Piecewise, remainder: float) -> None:
    """Fill in the integral beyond each piece, given that beyond the last edge."""
    areas = np.diff(table.pieces.starts[:-1]) * np.einsum("pk,k->p", table.rows[:-1, 1:7], 1 / np.arange(1, 7))
    from_start = np.cumsum(np.append(areas, remainder)[::-1])[::-1]
    table.rows[:, 7] = np.append(from_start[1:], remainder)


def _apply(kernel: Callable[[Piecewise, Floats, Floats], None], table: Piecewise, x: Floats) -> Floats:
    out = np.empty(np.shape(x))
    kernel(table, np.maximum(x, 0.0).ravel(), out.reshape(-1))
    return out


def evaluate(table: Piecewise, x: Floats) -> Floats:
    return _apply(lookup.evaluate_all, table, x)


def integral_beyond(table: Piecewise, x: Floats) -> Floats:
    return _apply(lookup.integrate_all, table, x)


def invert(table: Piecewise, values: Floats) -> Floats:
    """The smallest x at which a function that falls to 0 is at most each positive value."""
    at_starts = np.minimum.accumulate(table.rows[:, 1])
    values = np.minimum(values, at_starts[0])  # a node may round to just past the end
    pieces = np.maximum(np.searchsorted(-at_starts, -values) - 1, 0).astype(np.uint64)
    out = np.empty(len(values))
    lookup.invert_all(table, pieces, values, out)
    return out
