"""Finding the totals among a table's rows.

A total that is kept counts its claims twice, and a claim that is taken for a total is lost. So there are three steps.

1. A row with a reference of its own is data, whatever it says and whatever it adds up to: see `identity.py`.
2. A row is *surely* a total if its label says so, and it is unlike a row of data.
3. A *suspect* is a row that lacks a cell, has a word such as "total" or "all", or comes last. It is a total if it is
   the sum of the rows above or below it, and that is unlikely to be chance.
"""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Flags, Floats, Ints
from bigjump.tables.body import TOTAL_WORDS, Body, matching, numbers_in
from bigjump.tables.identity import are_years, count_upwards, identities
from bigjump.tables.layout import SAMPLE

_HINT = re.compile(rf"(?<!\w)(?:{TOTAL_WORDS}|all|alle|null)(?!\w)", re.IGNORECASE)
_BARE_LABEL = re.compile(rf"^\W*(?:{TOTAL_WORDS})\W*$", re.IGNORECASE)
"""A word such as "Total" alone. A phrase such as "Total loss" may well be data."""
_SURE_LABEL = re.compile(r"^\W*(?:(?:sub|grand)[ -]?total|zwischensumme|sous-total)\W*$", re.IGNORECASE)

_LAST_ROWS = 8
"""Statistics such as "Average" and "Max" are looked for in this many rows at the table's end."""
_LONG_RUN = 5
"""A claim seldom equals the sum of this many others."""
_ENOUGH_SIGNS = 2
"""How many of the signs in `_Totals._is_believed` a sum needs."""
_LONG_TABLE = 20 * SAMPLE


class _Sum(NamedTuple):
    """A row that is the sum of a run of rows above it."""

    row: int
    run: int


def _is_sum(value: float, total: float) -> bool:
    """Whether a value equals a total, but for rounding to a cent, or in a large one to a unit."""
    rounding = 0.0
    if value > 10_000 and value.is_integer():
        rounding = 0.5
    elif value > 100:
        rounding = 0.005
    return value > 0 and abs(value - total) <= rounding + 1e-9 * value


def _running_sums(values: Floats, left_out: Flags) -> Floats:
    """For each row, and for the end, the sum of the values before it."""
    return np.append(0, np.cumsum(np.where(left_out | np.isnan(values), 0, values)))


def _sums_of_rows_above(values: Floats, suspects: Flags, sure: Flags, shortest_runs: Ints) -> list[_Sum]:
    """The suspects that are the sum of all the rows above, or of those since the last total."""
    sums_before = _running_sums(values, sure)
    found: list[_Sum] = []
    start, subtotals = 0, 0.0
    for row in np.flatnonzero(suspects | sure).tolist():
        if sure[row]:
            start = row + 1
            continue
        runs = {row - start: sums_before[row] - sums_before[start], row: sums_before[row] - subtotals}
        equal = [run for run, total in runs.items() if run >= shortest_runs[row] and _is_sum(values[row], total)]
        if equal:
            found.append(_Sum(row, min(equal)))
            start = row + 1
            subtotals += values[row]
    return found


def _sums_of_rows_below(values: Floats, heads: Flags, sure: Flags) -> list[int]:
    """The rows that each head a group with its sum, as in a pivot table, and perhaps a grand total at the end.

    One such row could be chance, so all must add up, and their groups must take in most of the table.
    """
    rows = np.flatnonzero(heads).tolist()
    if len(rows) < 2 or rows[0] > len(values) / 2:
        return []
    has_grand_total = len(rows) > 2 and rows[-1] == len(values) - 1 and _is_sum(values[-1], values[rows[:-1]].sum())
    edges = rows if has_grand_total else [*rows, len(values)]
    sums_before = _running_sums(values, sure)
    all_add_up = all(_is_sum(values[head], sums_before[end] - sums_before[head + 1]) for head, end in pairwise(edges))
    return rows if all_add_up else []


class _Totals:
    """Each array has an entry for each row of the body."""

    def __init__(self, body: Body, not_data: Flags) -> None:
        self._body = body
        self._text_columns = np.flatnonzero(~body.layout.of_values).tolist()
        self._is_hinted = body.is_labelled | self._in_any_text(_HINT, np.ones(len(body), dtype=bool))
        self._has_bare_label = self._in_any_text(_BARE_LABEL, self._is_hinted)
        sure = self._surely_labelled()
        is_odd = self._is_hinted | body.lacks_a_cell | body.is_sparse
        is_last = np.arange(len(body)) == len(body) - 1

        identity = identities(body, asked=is_odd | is_last, ordinary=~(is_odd | is_last | not_data))
        is_data = identity.has_own_code | (identity.is_placed & ~is_odd)
        # Rows may be numbered down to the total, so a number alone does not outweigh a label.
        is_data |= identity.has_own_number & (~self._is_hinted | (len(identity.columns) > 1))
        is_dated_phrase = identity.is_dated & ~self._has_bare_label
        self._is_placed = identity.is_placed
        self._amount_columns = np.setdiff1d(np.flatnonzero(body.layout.of_values), identity.columns).tolist()

        self._sure = sure & ~is_data & ~is_dated_phrase
        undecided = ~(self._sure | is_data | not_data)
        self._is_odd = is_odd & undecided
        self._suspects = (is_odd | is_last) & undecided
        self._shortest_runs = np.select([body.is_labelled | self._has_bare_label, is_odd], [1, 2], _LONG_RUN)

    def _in_any_text(self, pattern: re.Pattern[str], among: Flags) -> Flags:
        """Which of some rows have a cell with this pattern, in any column of text."""
        found = np.zeros(len(self._body), dtype=bool)
        for column in self._text_columns:
            rows = among & self._body.filled[column]
            found[rows] |= matching(self._body.cells(column, rows), pattern)
        return found

    def _surely_labelled(self) -> Flags:
        body = self._body
        stands_among_values = body.layout.of_values[body.first_columns]
        sure = body.is_labelled & (body.is_sparse | stands_among_values)
        near_the_end = np.arange(len(body))[-_LAST_ROWS:]
        for row in near_the_end[matching(body.first_cells[near_the_end], _BARE_LABEL)]:
            is_only_one = np.count_nonzero(body.first_cells == body.first_cells[row]) == 1
            sure[row] |= is_only_one or row == len(body) - 1
        return np.asarray(sure | self._in_any_text(_SURE_LABEL, self._is_hinted))

    def _may_hold_a_sum(self, column: int) -> bool:
        """A quick look, to spare reading all of a long column: a total is at least as large as a few first rows."""
        if not self._body.filled[column, self._suspects].any():
            return False
        if len(self._body) < _LONG_TABLE:
            return True
        probe = np.append(np.arange(SAMPLE), np.flatnonzero(self._suspects)[-SAMPLE:])
        readings = numbers_in(self._body.cells(column, probe))
        return any(np.any(values[SAMPLE:] >= np.nansum(values[:_LONG_RUN])) for values in readings)

    def _is_believed(self, found: _Sum, is_widespread: bool, has_company: bool) -> bool:
        """Whether a sum has enough signs of being meant. Chance gives a lone one near the top, where sums are small."""
        signs = [
            self._is_hinted[found.row],
            self._has_bare_label[found.row],
            not self._is_placed[found.row],
            found.run >= _LONG_RUN,
            is_widespread,
            is_widespread and has_company,
        ]
        return bool(np.count_nonzero(signs) >= _ENOUGH_SIGNS)

    def _believed(self, sums: list[_Sum]) -> list[int]:
        sure_subtotals = np.flatnonzero(self._sure[:-1] & ~self._sure[1:]).tolist()
        subtotals = [*sure_subtotals, *(each.row for each in sums)]
        is_widespread = max(subtotals, default=0) >= len(self._body) / 2
        return [each.row for each in sums if self._is_believed(each, is_widespread, len(subtotals) > 1)]

    def _sums_in(self, values: Floats) -> list[int]:
        """The suspects that one column shows to be totals."""
        if heads := _sums_of_rows_below(values, self._is_odd, self._sure):
            return heads
        # A group of one row has a subtotal too. That is believed only if every odd row is a total.
        sums = _sums_of_rows_above(values, self._suspects, self._sure, np.where(self._is_odd, 1, _LONG_RUN))
        all_add_up = {each.row for each in sums}.issuperset(np.flatnonzero(self._is_odd).tolist())
        if not (all_add_up and len(sums) > 1 and max(each.run for each in sums) > 1):
            sums = _sums_of_rows_above(values, self._suspects, self._sure, self._shortest_runs)
        believed = self._believed(sums)
        if len(believed) == len(sums):
            return believed
        # A sum by chance has put the later runs out, so they are added up again with it as data.
        suspects = self._suspects.copy()
        suspects[list({each.row for each in sums}.difference(believed))] = False
        return self._believed(_sums_of_rows_above(values, suspects, self._sure, self._shortest_runs))

    def _totals_by(self, column: int) -> list[int] | None:
        """The suspects that one column shows to be totals, or None if the column proves to hold no amounts."""
        rows: list[int] = []
        for values in numbers_in(self._body.cells(column)) if self._may_hold_a_sum(column) else ():
            values[np.isinf(values)] = np.nan
            known = values[~np.isnan(values)]
            # Among row numbers the third is the sum of the first two, and a year is often that of the row above.
            if are_years(known) or count_upwards(known) or not known.any():
                return None
            rows += self._sums_in(values)
        return rows

    def find(self) -> Flags:
        verdicts = [rows for rows in map(self._totals_by, self._amount_columns) if rows is not None]
        columns_adding_up = np.zeros(len(self._body), dtype=int)
        for rows in verdicts:
            columns_adding_up[rows] += 1
        # A last row that looks like any other must add up in most columns, since doubling rates add up by themselves.
        columns_needed = np.where(self._is_odd, 1, len(verdicts) // 2 + 1)
        return np.asarray(self._sure | (columns_adding_up >= columns_needed))


def find_totals(body: Body, not_data: Flags) -> Flags:
    """Which rows are totals. `not_data` marks the rows that are already known to be something else, such as notes."""
    with np.errstate(over="ignore", invalid="ignore"):  # a file may hold numbers whose sum is beyond a float
        return _Totals(body, not_data).find() if len(body) else np.zeros(0, dtype=bool)
