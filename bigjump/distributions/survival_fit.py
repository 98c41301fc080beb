"""Fitting polynomials to a survival function, by Chebyshev interpolation on panels that are split until they fit."""

from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import TINY, Flags, Floats, Ints
from bigjump.distributions.kernels import survival_fit as kernels
from bigjump.distributions.law import Law
from bigjump.distributions.panels import NODES, TERMS, TO_CHEBYSHEV

PROBES = np.ldexp(1.0, np.arange(-1000, 961, kernels.OCTAVES_PER_PROBE))
"""Powers of 16 at which sf is read to find a law's scale. They stop at 2^960, so that no sum of claims overflows."""

_MAX_PASSES, _MAX_NEW_PANELS = 16, 100_000
"""Limits on the work of one fit: the passes, and the panels made in one pass."""
_PANELS_AT_ONCE = 2048
"""Bounds the size of the arrays that a law's sf is given."""


class FittedPanels(NamedTuple):
    """Polynomials that interpolate a survival function. All fields but the last have shape (panels,)."""

    starts: Floats
    ends: Floats
    highs: Floats
    """sf at the panel's start."""
    lows: Floats
    """sf just before the panel's end."""
    errors: Floats
    """The polynomial's estimated error, relative to `highs`."""
    is_curved: Flags
    """False where sf is constant, so that no polynomial is needed."""
    series: Floats
    """Shape (curved panels, TERMS): the Chebyshev coefficients of sf minus `lows`."""

    def take(self, panels: Flags | Ints, series_rows: Flags | Ints) -> "FittedPanels":
        """Some of the panels, given an index into all the panels and the matching index into the curved ones."""
        return FittedPanels(
            self.starts[panels],
            self.ends[panels],
            self.highs[panels],
            self.lows[panels],
            self.errors[panels],
            self.is_curved[panels],
            self.series[series_rows],
        )


class _NewPanels(NamedTuple):
    """Panels that have been split off and not yet fitted, with the error of the panel that each came from."""

    starts: Floats
    ends: Floats
    parent_errors: Floats


def _first_edges(law: Law, top: float) -> Floats:
    """The edges of the panels that a fit starts from: 0, the law's breaks, and a geometric grid where sf falls.

    They end at `top`, at the greatest claim, or where sf underflows, whichever comes first.
    """
    probes = PROBES[: PROBES.searchsorted(top) + 1]
    grid = np.empty(kernels.MOST_EDGES_PER_PROBE * len(probes) + 1)
    size = kernels.fill_geometric_grid(probes, law.sf(probes), grid)
    end = float(min(grid[size - 1], law.support()[1], top))
    edges = np.concatenate([grid[:size], law.breaks()])
    edges.sort(kind="stable")  # which is quick on runs that are already in order
    return edges[: kernels.keep_distinct(edges, end)]


def _chebyshev_series(law: Law, starts: Floats, ends: Floats, lows: Floats, chosen: Ints) -> Floats:
    """Shape (chosen, TERMS): on each chosen panel, the Chebyshev series of the polynomial through sf - low."""
    series = np.empty((len(chosen), TERMS))
    for first in range(0, len(chosen), _PANELS_AT_ONCE):
        block = slice(first, first + _PANELS_AT_ONCE)
        panels = chosen[block]
        nodes = np.empty((len(panels), TERMS))
        kernels.place_nodes(starts, ends, panels, NODES, nodes)
        kernels.take_series(law.sf(nodes), lows, panels, TO_CHEBYSHEV, series[block])
    return series


def _interpolate(law: Law, starts: Floats, ends: Floats) -> FittedPanels:
    """Interpolate sf on each of some panels, and estimate each error from the last two Chebyshev coefficients."""
    at_ends = law.sf(np.concatenate([starts, np.nextafter(ends, 0)]))
    highs, lows = at_ends[: len(starts)], at_ends[len(starts) :]
    is_curved = (highs != lows) & (highs > TINY)
    [curved] = is_curved.nonzero()
    series = _chebyshev_series(law, starts, ends, lows, curved)
    # Splitting cannot remove the error of a law which is itself a table, so a quarter of that is let pass.
    errors = np.empty(len(starts))
    errors[:] = law.error_bound((starts + ends) / 2) / 4
    kernels.estimate_errors(starts, ends, highs, lows, curved, series, errors)
    return FittedPanels(starts, ends, highs, lows, errors, is_curved, series)


def _parts_needed(panels: FittedPanels, parent_errors: Floats) -> Ints | None:
    """The number of equal parts to split each panel into, or None if all the panels fit or the parts are too many.

    `parent_errors` has the error of the panel that each was split from, by which rounding noise is told from a bad fit.
    """
    parts = np.empty(len(parent_errors), dtype=np.int64)
    new_panels = kernels.count_parts(
        panels.starts, panels.ends, panels.highs, panels.lows, panels.errors, parent_errors, parts
    )
    return parts if 0 < new_panels <= _MAX_NEW_PANELS else None


def _split_evenly(panels: FittedPanels, parts: Ints) -> _NewPanels:
    """The panels that come of splitting each given one into its number of equal parts, if that is more than 1."""
    size = int(parts[parts > 1].sum())
    new = _NewPanels(np.empty(size), np.empty(size), np.empty(size))
    kernels.split_evenly(panels.starts, panels.ends, panels.errors, parts, *new)
    return new


def _merge_in_order(groups: list[FittedPanels]) -> FittedPanels:
    """The panels of several groups as one group, sorted by their starts."""
    merged = FittedPanels(*(np.concatenate(field) for field in zip(*groups, strict=True)))
    return merged.take(merged.starts.argsort(kind="stable"), merged.starts[merged.is_curved].argsort(kind="stable"))


def fit_survival(law: Law, top: float) -> FittedPanels:
    """Fit polynomials to a law's survival function from 0 up to `top`, on panels that are returned in order.

    Each pass keeps the panels that fit, and splits the others and interpolates their parts.
    """
    edges = _first_edges(law, top)
    panels = _interpolate(law, edges[:-1], edges[1:])
    parent_errors = np.full(len(edges) - 1, np.inf)
    finished: list[FittedPanels] = []
    for _ in range(_MAX_PASSES):
        parts = _parts_needed(panels, parent_errors)
        if parts is None:
            break
        is_kept = parts == 1
        finished.append(panels.take(is_kept, is_kept[panels.is_curved]))
        starts, ends, parent_errors = _split_evenly(panels, parts)
        panels = _interpolate(law, starts, ends)
    return _merge_in_order([*finished, panels]) if finished else panels
