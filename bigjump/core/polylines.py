"""Nondecreasing functions as piecewise linear tables, which can be interpolated in either direction.

A *polyline* is a list of points (x, y) in which neither coordinate falls. A jump is two points with the same x, and a
flat stretch is two points with the same y, so both are exact in the function and in its inverse. `tabulate` chooses
the points, `pack` joins several tables for the kernels, and `interpolate` and `interpolate_one` look values up.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigjump.core.arrays import Floats, Ints
from bigjump.core.clock import pause_point
from bigjump.core.jit import inline, kernel

X_AXIS, Y_AXIS = 0, 1

BoundedFunction = Callable[[Floats], Floats]
"""Maps x of shape (n,) to shape (3, n): the function's computed value, and lower and upper bounds on its true value."""

_NARROWEST_SEGMENT = 1e-9
"""A segment no wider than this in x is taken for a jump, and is never split."""
_MAX_PASSES, _MAX_PARTS, _MAX_POINTS = 14, 16, 200_000
"""Limits on the work of one table: the passes, a segment's parts in one pass, and the points."""
_TEST_POSITIONS = np.array([[0.35], [0.7]])
"""Shares of a segment's width. There are two, so that no bend that is symmetric about the middle can hide."""
_ERROR_MARGIN = 1.3
"""Allows for an error elsewhere in a segment that is greater than at the test positions."""

_CELLS = 2048
"""A guide table cuts each axis of each polyline into this many equal cells."""
_TICK_BITS = 16
"""A position along an axis is a whole number of ticks, of which a cell has 2 to this power."""


class BoundedTable(NamedTuple):
    """A nondecreasing function at some points, with bounds that also hold between the points if interpolated.

    Each field has shape (points,).
    """

    x: Floats
    y: Floats
    lower_y: Floats
    upper_y: Floats


class Polylines(NamedTuple):
    """Several polylines, stored end to end so that a kernel can take them. Each is constant beyond its ends.

    Each axis of each line has a guide table (Chen and Asau, 1974), which spares nearly all of the search for a value's
    segment. Points crowd where a function bends, so the table has two levels: equal *cells*, each of which is cut into
    one more equal *slot* than it has points. So few slots hold two points.
    """

    points: Floats
    """Shape (2, points): x and y."""
    starts: Ints
    """Shape (lines + 1,): the index of each line's first point, and last the number of points."""
    origins: Floats
    """Shape (2, lines): where the first cell starts."""
    ticks_per_unit: Floats
    """Shape (2, lines)."""
    first_slots: NDArray[np.uint32]
    """Shape (2, lines, cells + 1): the index in `guide` of each cell's first slot, and last the end of the slots."""
    guide: NDArray[np.uint32]
    """Shape (slots,): the index of the first point that lies in each slot, or in a later one of its line and axis."""


class _Cells(NamedTuple):
    """The first level of the guide table for one axis of one polyline. The fields are as in `Polylines`."""

    origin: float
    ticks_per_unit: float
    first_slots: NDArray[np.uint32]


@inline
def _cells_of(lines: Polylines, line: int | np.uint32, axis: int | np.uint32) -> _Cells:
    return _Cells(lines.origins[axis, line], lines.ticks_per_unit[axis, line], lines.first_slots[axis, line])


@inline
def _ticks(cells: _Cells, value: float) -> np.uint64:
    """A value's distance from the start of the first cell. A value outside the cells is put in the nearest."""
    ticks = min(max((value - cells.origin) * cells.ticks_per_unit, 0.0), (_CELLS << _TICK_BITS) - 1.0)
    # Unsigned indices spare Numba's test for negative ones.
    return np.uint64(np.int64(ticks))


@inline
def _slot(cells: _Cells, value: float) -> np.uint64:
    """The index of the guide table's slot for a value. It never falls as the value rises."""
    ticks, bits = _ticks(cells, value), np.uint64(_TICK_BITS)
    cell = ticks >> bits
    ticks_into_cell = ticks - (cell << bits)
    first = np.uint64(cells.first_slots[cell])
    slots_in_cell = np.uint64(cells.first_slots[cell + np.uint64(1)]) - first
    return first + ((ticks_into_cell * slots_in_cell) >> bits)


@kernel
def _fill_guide_tables(lines: Polylines) -> None:
    """Fill in `first_slots`, which must start as zeros, and `guide`. A line's slots are followed by one spare."""
    slot = 0
    for axis in range(2):
        for line in range(len(lines.starts) - 1):
            start, end = lines.starts[line], lines.starts[line + 1]
            cells, known = _cells_of(lines, line, axis), lines.points[axis]
            first_slots = cells.first_slots
            for point in range(start, end):  # this counts each cell's points, in the next cell's entry
                first_slots[(np.int64(_ticks(cells, known[point])) >> _TICK_BITS) + 1] += 1
            first_slots[0] = slot
            for cell in range(_CELLS):
                first_slots[cell + 1] += first_slots[cell] + 1

            for point in range(start, end + 1):
                last_slot = _slot(cells, known[point]) if point < end else first_slots[_CELLS]
                while slot <= last_slot:
                    lines.guide[slot] = point
                    slot += 1


def pack(tables: Sequence[BoundedTable]) -> Polylines:
    """Join the polylines (x, y) of some tables end to end, and build their guide tables."""
    points = np.hstack([np.array([table.x, table.y]) for table in tables])
    starts = np.cumsum([0, *(len(table.x) for table in tables)])
    # The cells span all but a line's two end points, which may stand for infinity.
    second, last_but_one = np.minimum(starts[:-1] + 1, starts[1:] - 1), np.maximum(starts[1:] - 2, starts[:-1])
    origins = points.take(second, axis=1)
    spans = np.maximum(points.take(last_but_one, axis=1) - origins, _NARROWEST_SEGMENT)
    first_slots = np.zeros((2, len(tables), _CELLS + 1), dtype=np.uint32)
    guide = np.empty(first_slots.size + points.size, dtype=np.uint32)
    lines = Polylines(points, starts, origins, (_CELLS << _TICK_BITS) / spans, first_slots, guide)
    _fill_guide_tables(lines)
    return lines


@inline
def _interpolate_inside(lines: Polylines, axis: int, cells: _Cells, value: float) -> float:
    """The other coordinate where the one on `axis` equals a value, from a line's first point to just short of its last.

    The value's segment ends at the first point above it, which is in the value's slot or is the next after that slot.
    """
    known, wanted = lines.points[axis], lines.points[1 - axis]
    slot, one = _slot(cells, value), np.uint64(1)
    end, latest_end = np.uint64(lines.guide[slot]), np.uint64(lines.guide[slot + one])
    while latest_end - end > one:
        middle = (end + latest_end) >> one
        is_past_middle = value >= known[middle]
        end = middle if is_past_middle else end
        latest_end = latest_end if is_past_middle else middle
    end += np.uint64(value >= known[end])
    start = end - one
    share_of_segment = (value - known[start]) / (known[end] - known[start])
    return float(wanted[start] + (wanted[end] - wanted[start]) * share_of_segment)


@inline
def interpolate_one(lines: Polylines, line: int, axis: int, value: float) -> float:
    """Interpolate one polyline: y at x = value for X_AXIS, or x at y = value for Y_AXIS. A jump gives its top."""
    known, wanted = lines.points[axis], lines.points[1 - axis]
    first, last = np.uint64(lines.starts[line]), np.uint64(lines.starts[line + 1] - 1)
    if known[first] <= value < known[last]:
        return _interpolate_inside(lines, axis, _cells_of(lines, line, axis), value)
    return float(wanted[last] if value >= known[last] else wanted[first])


@kernel
def _interpolate_rows(lines: Polylines, line_of_row: Ints, axis: int, values: Floats, out: Floats) -> None:
    """Set out[i, j] to the other coordinate of the polyline line_of_row[i], where the one on `axis` is values[i, j].

    It is `interpolate_one` with the line's particulars read once for each row, and a repeated value looked up once.
    """
    known, wanted = lines.points[axis], lines.points[1 - axis]
    for row in range(len(values)):
        line = np.uint32(line_of_row[row])
        cells = _cells_of(lines, line, np.uint32(axis))
        first, last = np.uint64(lines.starts[line]), np.uint64(lines.starts[line + 1] - 1)
        least, greatest = known[first], known[last]
        previous, result = math.nan, math.nan
        for column in range(values.shape[1]):
            value = values[row, column]
            if value != previous:
                if least <= value < greatest:
                    result = _interpolate_inside(lines, axis, cells, value)
                else:
                    result = wanted[last] if value >= greatest else wanted[first]
            out[row, column], previous = result, value


def interpolate(lines: Polylines, axis: int, values: Floats, line_indices: Ints | int = 0) -> Floats:
    """Interpolate polylines: y at each x in `values` for X_AXIS, or x at each y for Y_AXIS.

    `line_indices` says which polyline each value is for. It is broadcast to the values' shape, which the result has.
    """
    pause_point()
    out = np.empty(values.shape)
    if not out.size:
        return out
    # A row is a run of values that share a line: all of them, those along the last axis, or else each one alone.
    last_axis = np.shape(line_indices)[-1:]
    line_of_row = np.empty(values.shape[:-1] + last_axis if last_axis else (), dtype=np.int64)
    line_of_row[...] = line_indices
    # A read-only array would have the kernel compiled a second time.
    by_row = np.array(values, np.float64, order="C", copy=None if values.flags.writeable else True)
    by_row = by_row.reshape(line_of_row.size, -1)
    _interpolate_rows(lines, line_of_row.reshape(-1), axis, by_row, out.reshape(by_row.shape))
    return out


def as_own_bounds(values: Floats) -> Floats:
    """Values of shape (n,) that have no error, in the form that a `BoundedFunction` returns: shape (3, n)."""
    return np.tile(values, (3, 1))


def _test_segments(
    function: BoundedFunction, x: Floats, y: Floats, segments: Ints, tolerance: float
) -> tuple[Floats, Ints]:
    """Estimate the error of linear interpolation on some segments, and the equal parts that each should be split into.

    Segment i joins point i to point i + 1. A segment needs one part if its error is within the tolerance plus the
    width of the function's own bounds. Both results have the shape of `segments`.
    """
    widths = x[segments + 1] - x[segments]
    rises = y[segments + 1] - y[segments]
    test_x = x[segments] + _TEST_POSITIONS * widths
    values, lower, upper = function(test_x.ravel()).reshape(3, len(_TEST_POSITIONS), -1)
    errors = _ERROR_MARGIN * np.abs(values - y[segments] - _TEST_POSITIONS * rises).max(axis=0, initial=0)
    allowed = tolerance + np.abs(upper - lower).min(axis=0, initial=np.inf)
    excess = errors / allowed
    # The error falls as the square of the width. A tenth more parts mostly saves another pass.
    parts = np.minimum(np.ceil(1.1 * np.sqrt(excess)), _MAX_PARTS)
    return errors, np.where(excess > 1, parts, 1).astype(np.int64)


def _dividing_points(x: Floats, segments: Ints, parts: Ints) -> tuple[Floats, Ints]:
    """The x that divide each of some segments into its number of equal parts, and the segment that each x lies in."""
    added = parts - 1
    segment_of_each = np.repeat(segments, added)
    added_before = np.cumsum(added) - added
    number_in_segment = np.arange(len(segment_of_each)) - np.repeat(added_before, added) + 1
    shares = number_in_segment / np.repeat(parts, added)
    starts, ends = x[segment_of_each], x[segment_of_each + 1]
    return starts + shares * (ends - starts), segment_of_each


def _with_interpolation_errors(x: Floats, values: Floats, segment_errors: Floats) -> BoundedTable:
    """Make a table of a function's values and bounds, widening the bounds by the error of interpolation.

    `values` has shape (3, points), as from a `BoundedFunction`. `segment_errors[i]` is for the segment after point i.
    """
    y, lower, upper = values
    point_errors = np.maximum(segment_errors, np.append(0, segment_errors[:-1]))
    lower = np.minimum.accumulate(lower[::-1])[::-1]
    upper = np.maximum.accumulate(upper)
    # However badly a segment fits, the function stays between its values at the points on either side.
    lower = np.maximum(lower - point_errors, np.append(lower[0], lower[:-1]))
    upper = np.minimum(upper + point_errors, np.append(upper[1:], upper[-1]))
    return BoundedTable(x, np.maximum.accumulate(y), np.maximum.accumulate(lower), np.maximum.accumulate(upper))


def tabulate(function: BoundedFunction, x: Floats, values: Floats, tolerance: float) -> BoundedTable:
    """Tabulate a nondecreasing function, splitting segments until linear interpolation is within the tolerance.

    The table starts from the rising points `x`, at which the function has `values`, of shape (3, len(x)). Where the
    function jumps, x must be given twice, with the values on each side. If a limit on the work is reached first, the
    table's bounds are wider than the tolerance.
    """
    segment_errors = np.zeros(len(x))
    untested = np.flatnonzero(np.diff(x) > _NARROWEST_SEGMENT)
    for passes_left in reversed(range(_MAX_PASSES)):
        errors, parts = _test_segments(function, x, values[0], untested, tolerance)
        if not passes_left or len(x) + parts.sum() > _MAX_POINTS:
            parts[:] = 1
        segment_errors[untested] = np.where(parts == 1, errors, 0)
        if (parts == 1).all():
            break
        is_split = np.zeros(len(x), dtype=bool)
        is_split[untested[parts > 1]] = True
        new_x, segments = _dividing_points(x, untested, parts)
        x = np.insert(x, segments + 1, new_x)
        values = np.insert(values, segments + 1, function(new_x), axis=1)
        segment_errors = np.insert(segment_errors, segments + 1, 0)
        is_split = np.insert(is_split, segments + 1, True)
        untested = np.flatnonzero(is_split[:-1] & (np.diff(x) > _NARROWEST_SEGMENT))
    return _with_interpolation_errors(x, values, segment_errors)
