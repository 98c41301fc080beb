"""The loops of a piecewise Chebyshev fit to a survival function sf. A *panel* is an interval with one polynomial."""

import math

from bigjump.core.arrays import EPSILON, TINY, Flags, Floats, Ints
from bigjump.core.jit import inline, kernel

OCTAVES_PER_PROBE = 4
"""A law's scale is found by reading sf at *probes*, which are powers of 2 this many octaves apart."""
MOST_EDGES_PER_PROBE = 2 * OCTAVES_PER_PROBE
_HALF_OCTAVE_FACTORS = tuple(2 ** (half_octaves / 2) for half_octaves in range(MOST_EDGES_PER_PROBE))
_MANY_PROBES = 32
"""A law that spans more probes than this starts with panels of at least an octave, which keeps their number down."""

_TOLERANCE = 3e-13
"""For a panel's estimated error, relative to sf at its start."""
_MAX_LOG_FALL = 4.0
"""How far ln sf may fall within a panel, so that its relative accuracy holds at both ends."""
_NARROWEST_PANEL = 1e-13
"""Relative to the panel's end. A narrower panel holds too few floats to split."""
_MAX_PARTS = 32
"""The most parts that one pass splits a panel into."""
_FAILED_FIT = 1e-3
"""A panel's relative error above this means that no polynomial fits, as on a sliver that holds a jump."""


@inline
def _panels_between_probes(cdf: float) -> int:
    """How many panels to start with between two probes, given P(Y ≤ x) at the higher one.

    They are narrow enough that most panels fit at once, since another pass costs more than some spare panels.
    """
    if cdf <= 1e-10:
        return 1
    if cdf <= 1e-6:
        return 2
    return 4 if cdf <= 1e-2 else MOST_EDGES_PER_PROBE


@kernel
def fill_geometric_grid(probes: Floats, tails: Floats, edges: Floats) -> int:
    """Fill `edges` with 0 and a geometric grid over the range in which a survival function falls. Returns their number.

    `tails` is the function at `probes`, which are rising powers of 16. The grid starts at the last probe where it is
    still 1, and ends at the first where it has underflowed, or else at the last probe.
    """
    first, last = 0, 0
    for probe in range(len(tails)):
        if tails[probe] >= 1 - EPSILON:
            first = probe
        if tails[probe] > TINY:
            last = min(probe + 1, len(tails) - 1)
    most_panels = OCTAVES_PER_PROBE if last - first > _MANY_PROBES else MOST_EDGES_PER_PROBE
    edges[0] = 0.0
    size = 1
    for probe in range(first, last):
        panels = min(_panels_between_probes(1 - tails[probe + 1]), most_panels)
        for half_octaves in range(0, MOST_EDGES_PER_PROBE, MOST_EDGES_PER_PROBE // panels):
            edges[size] = probes[probe] * _HALF_OCTAVE_FACTORS[half_octaves]
            size += 1
    edges[size] = probes[last]
    return size + 1


@kernel
def keep_distinct(edges: Floats, end: float) -> int:
    """Lower some rising `edges` to at most `end`, and move the distinct ones to the front. Returns their number."""
    size = 0
    for edge in edges:
        if not size or min(edge, end) > edges[size - 1]:
            edges[size] = min(edge, end)
            size += 1
    return size


@kernel
def place_nodes(starts: Floats, ends: Floats, panels: Ints, unit_nodes: Floats, nodes: Floats) -> None:
    """Set row i of `nodes` to `unit_nodes`, moved from the range -1 to 1 on to the interval of index `panels[i]`.

    A survival function may jump at an interval's end, and its fit needs the value before the jump. So no node is
    beyond the last float before the end.
    """
    for row in range(len(panels)):
        start, end = starts[panels[row]], ends[panels[row]]
        last_float = math.nextafter(end, 0.0)
        for node in range(len(unit_nodes)):
            nodes[row, node] = min(start + (end - start) * ((1 + unit_nodes[node]) / 2), last_float)


@inline
def _set_product(row: Floats, offset: float, matrix: Floats, out: Floats) -> None:
    """Set `out` to the matrix product (row - offset) @ matrix."""
    for column in range(len(out)):
        out[column] = 0.0
    for term in range(len(row)):
        factor = row[term] - offset
        for column in range(len(out)):
            out[column] += factor * matrix[term, column]


@kernel
def take_series(values: Floats, lows: Floats, panels: Ints, to_chebyshev: Floats, series: Floats) -> None:
    """Set row i of `series` to the Chebyshev coefficients of the polynomial through values[i] - lows[panels[i]].

    `values` has shape (rows, terms), at the Chebyshev nodes, and `to_chebyshev` takes such values to coefficients.
    """
    for row in range(len(panels)):
        _set_product(values[row], lows[panels[row]], to_chebyshev, series[row])


@kernel
def estimate_errors(
    starts: Floats, ends: Floats, highs: Floats, lows: Floats, panels: Ints, series: Floats, errors: Floats
) -> None:
    """Estimate the errors of Chebyshev fits to a survival function, each from its last two coefficients.

    Row i of `series` is the fit on the interval of index `panels[i]`, over which the function falls from its high to
    its low. `errors` comes with the absolute errors that splitting an interval cannot remove. It leaves with what is
    beyond those and beyond the rounding of the nodes, relative to the high, and with 0 where there is no fit.
    """
    row = 0
    for panel in range(len(errors)):
        if row == len(panels) or panels[row] != panel:
            errors[panel] = 0.0
            continue
        last_coefficients = abs(series[row, -1]) + abs(series[row, -2])
        from_rounding = 4 * EPSILON * (highs[panel] - lows[panel]) * (ends[panel] / (ends[panel] - starts[panel]))
        avoidable = last_coefficients - (from_rounding + errors[panel]) - TINY
        errors[panel] = max(avoidable, 0.0) / (highs[panel] + TINY)
        row += 1


@kernel
def count_parts(
    starts: Floats, ends: Floats, highs: Floats, lows: Floats, errors: Floats, parent_errors: Floats, parts: Ints
) -> int:
    """Set `parts` to the number of equal parts to split each interval of a survival function's fit into.

    That is 1 if its polynomial fits, or if its relative error is only rounding noise: a small error that is not under
    a quarter of `parent_errors`, that of the interval it was split from. The function falls from `highs` to `lows`.
    Returns the number of new intervals that the splits would make.
    """
    new_panels = 0
    for panel in range(len(parts)):
        error = errors[panel]
        log_fall = math.log((highs[panel] + TINY) / (lows[panel] + TINY))
        # Near the smallest floats a family's own arithmetic underflows, so there the noise may be as large as sf.
        greatest_noise = 1.0 if highs[panel] < 1e-250 else 1e-8
        is_noise = parent_errors[panel] / 4 < error < greatest_noise
        fits_badly = (error > _TOLERANCE and not is_noise) or log_fall > _MAX_LOG_FALL
        parts[panel] = 1
        if fits_badly and ends[panel] - starts[panel] > _NARROWEST_PANEL * ends[panel]:
            # Enough parts if the error falls as the eighth power of the width, and for half the greatest fall in each.
            enough = max((error / _TOLERANCE) ** (1 / 8), log_fall / (_MAX_LOG_FALL / 2))
            parts[panel] = int(min(max(enough, 2.0), _MAX_PARTS))
            new_panels += parts[panel]
    return new_panels


@kernel
def split_evenly(
    starts: Floats, ends: Floats, errors: Floats, parts: Ints, new_starts: Floats, new_ends: Floats, inherited: Floats
) -> None:
    """Split each interval that is to have several `parts` into equal ones, which inherit its entry of `errors`."""
    new = 0
    for panel in range(len(parts)):
        if parts[panel] == 1:
            continue
        width = (ends[panel] - starts[panel]) / parts[panel]
        start = starts[panel]
        for part in range(1, parts[panel] + 1):
            end = ends[panel] if part == parts[panel] else starts[panel] + part * width
            new_starts[new], new_ends[new], inherited[new] = start, end, errors[panel]
            start = end
            new += 1


@kernel
def take_powers(
    series: Floats, is_curved: Flags, falls: Floats, errors: Floats, to_powers: Floats, rows: Ints, powers: Floats
) -> None:
    """Turn the Chebyshev `series` of a fit's curved intervals into `powers`, the coefficients of 1, u, u² and so on.

    `rows` gets each interval's row of `powers`. Both start as zeros, and flat intervals share row 0. Where the relative
    error shows that the fit failed, the row is a straight line down by the interval's fall, which cannot overshoot.
    """
    row = 0
    for panel in range(len(rows)):
        if not is_curved[panel]:
            continue
        row += 1
        rows[panel] = row
        if errors[panel] > _FAILED_FIT:
            powers[row, 0] = falls[panel] / 2
            powers[row, 1] = -falls[panel] / 2
        else:
            _set_product(series[row - 1], 0.0, to_powers, powers[row])
