"""The rows under a header that are not data: totals, notes, and the header again."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from bigjump.core.arrays import Flags, Floats, Ints
from bigjump.tables.grid import Cells, TableError
from bigjump.tables.layout import SAMPLE, Layout, is_value
from bigjump.tables.numbers import is_blank, read_numbers

_WORDS = (
    r"(?:sub|grand)?[ -]?total[est]?|(?:sub)?totaal|sum|summe|somme|somma|summa|suma|gesamt\w*|insgesamt|"
    r"zwischensumme|ergebnis|i alt|sous-total|razem|yhteensä|celkem|итого|всего|合計|合计|总计|小計|小计|"
    r"average|avg|mean|median|count|max|min|maximum|minimum|std\.? ?dev"
)
_LABEL = re.compile(rf"(?<!\w)(?:{_WORDS})(?!\w)", re.IGNORECASE)
_BARE_LABEL = re.compile(rf"\W*(?:{_WORDS})\W*", re.IGNORECASE)
_SURE_LABEL = re.compile(r"\W*(?:(?:sub|grand)[ -]?total|zwischensumme|sous-total)\W*", re.IGNORECASE)
_HINT = re.compile(rf"(?<!\w)(?:{_WORDS}|all|alle|null)(?!\w)", re.IGNORECASE)
_SUMMARY = re.compile(r"summary|recap|zusammenfassung|totals? (by|per)\b", re.IGNORECASE)
_LAST_ROWS = 8


def _matching(cells: Cells, find: re.Pattern[str], whole: bool = False) -> Flags:
    search = find.fullmatch if whole else find.search
    found = {each for each in set(cells) if isinstance(each, str) and len(each) < 80 and search(each)}
    return np.fromiter(map(found.__contains__, cells), bool, len(cells)) if found else np.zeros(len(cells), dtype=bool)


def _is_sum(value: float, total: float) -> bool:
    """But for rounding to a cent, or in a large one to a unit."""
    return value > 0 and abs(value - total) <= 1e-9 * value + (
        0.5 if value % 1 == 0 and value > 1e4 else 0.005 * (value > 100)
    )


def _counts_or_dates(values: Floats) -> bool:
    """In an index the third is the sum of the first two, and a year is often that of the one row above."""
    known = values[~np.isnan(values)]
    return bool(np.all((known >= 1900) & (known <= 2100)) or np.count_nonzero(np.diff(known) == 1) > 0.6 * len(known))


def _sums_of_rows_above(values: Floats, suspects: Flags, sure: Flags, least: Ints) -> list[int]:
    """Of all of them, or of those since the last total. Each must be of at least so many rows."""
    sums, since, dropped, found = np.append(0, np.nancumsum(values * ~sure)), 0, 0.0, []
    for index in np.flatnonzero(suspects | sure).tolist():
        runs = {index - since: sums[index] - sums[since], index: sums[index] - dropped}
        if sure[index]:
            since = index + 1
        elif any(_is_sum(values[index], total) for size, total in runs.items() if size >= least[index]):
            since, dropped = index + 1, dropped + values[index]
            found.append(index)
    return found


def _sums_of_rows_below(values: Floats, heads: Flags, sure: Flags) -> list[int]:
    """As in a pivot table, perhaps with a grand total at the end. One such row could be chance, so all must be."""
    starts = np.flatnonzero(heads).tolist()
    has_grand = (
        len(starts) > 2 and _is_sum(values[starts[-1]], values[starts[:-1]].sum()) and starts[-1] == len(values) - 1
    )
    sums, edges = np.append(0, np.nancumsum(values * ~sure)), starts + [len(values)] * (not has_grand)
    add_up = all(_is_sum(values[at], sums[end] - sums[at + 1]) for at, end in pairwise(edges))
    return starts if len(starts) > 1 and add_up else []


class Body:
    """The rows under the header, without the blank ones."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self.rows = layout, layout.rows[layout.rows > (-1 if layout.header is None else layout.header)]
        self._filled, self._from_the_end = layout.filled[:, self.rows], np.arange(len(self.rows))[::-1]
        self._first_columns = self._filled.argmax(axis=0)
        self._firsts = layout.cells[self._first_columns, self.rows]
        self._is_labelled = _matching(self._firsts, _LABEL)
        usual = self._filled[:, ~self._is_labelled].sum(axis=1) / max(np.count_nonzero(~self._is_labelled), 1)
        self._is_thin: Flags = np.asarray(~self._filled[usual > 0.5].all(axis=0))
        self._is_sparse = ~self._filled[usual >= 0.9].all(axis=0) | (
            self._filled.sum(axis=0) <= np.sum(usual >= 0.5) / 2
        )

    def _numbers(self, column: int, rows: Ints) -> Iterator[Floats]:
        """Under each decimal mark that fits."""
        cells = self._layout.cells[column, rows].tolist()
        for mark in ".," if "," in "".join(map(str, cells[:SAMPLE])) else ".":
            with suppress(TableError):
                yield read_numbers(cells, mark, strict=False)

    def _may_hold_a_sum(self, column: int, suspects: Flags) -> bool:
        """A quick look, to spare reading all of a long column."""
        if len(self.rows) < 20 * SAMPLE:
            return True
        probe = self.rows[np.append(np.arange(SAMPLE), np.flatnonzero(suspects)[-SAMPLE:])]
        return any(np.any(each[SAMPLE:] >= np.nansum(each[:5])) for each in self._numbers(column, probe))

    def _in_any_text(self, find: re.Pattern[str], whole: bool = False) -> Flags:
        columns = (self._layout.cells[column, self.rows] for column in np.flatnonzero(~self._layout.of_values))
        return np.asarray(
            np.any([np.zeros(len(self.rows), dtype=bool), *(_matching(each, find, whole) for each in columns)], axis=0)
        )

    def _totals(self, others: Flags) -> Flags:
        """A label such as "Total loss" may be data, so most rows must add up as well."""
        is_hinted, is_last = self._is_labelled | self._in_any_text(_HINT), self._from_the_end == 0
        sure = self._is_labelled & (self._is_sparse | self._layout.of_values[self._first_columns])
        for index in np.flatnonzero(_matching(self._firsts[-_LAST_ROWS:], _BARE_LABEL, whole=True)) - min(
            len(self.rows), _LAST_ROWS
        ):
            sure[index] |= index == -1 or np.count_nonzero(self._firsts == self._firsts[index]) == 1
        sure |= self._in_any_text(_SURE_LABEL, whole=True) if is_hinted.any() else False
        is_odd = (is_hinted | self._is_thin | self._is_sparse) & ~(sure | others)
        suspects = is_odd | (is_last & ~(sure | others))
        least, found = np.where(self._is_labelled, 1, np.where(is_odd, 2, 5)), sure.copy()
        least[self._in_any_text(_BARE_LABEL, whole=True) if is_hinted.any() else []] = 1
        for column in np.flatnonzero(self._layout.of_values & self._filled[:, suspects].any(axis=1)).tolist():
            for values in self._numbers(column, self.rows) if self._may_hold_a_sum(column, suspects) else ():
                if not _counts_or_dates(values):
                    found[
                        _sums_of_rows_below(values, is_odd, sure) or _sums_of_rows_above(values, suspects, sure, least)
                    ] = True
        return np.asarray(found)

    def _notes(self) -> Flags:
        """Comments, and rows of words alone that lack cells or lie at an end. Any other is data, right or wrong."""
        found = self._is_sparse | (self._from_the_end < 5) | (self._from_the_end[::-1] < 2)
        for index in np.flatnonzero(found):
            cells = [cell for cell in self._layout.cells[:, self.rows[index]] if cell != ""]
            is_words = not any(is_value(cell) or is_blank(cell) for cell in cells)
            has_digits = bool(re.search(r"\d", "".join(map(str, cells))))
            found[index] = str(cells[0]).startswith("# ") or (is_words and (self._is_sparse[index] or not has_digits))
        return np.asarray(found)

    def skipped(self) -> dict[str, Ints]:
        """By the reason."""
        layout, rows, is_note = self._layout, self.rows, self._notes()
        is_header = np.zeros(len(rows), dtype=bool)
        if layout.header is not None:
            is_header = np.all(layout.cells[:, rows] == layout.cells[:, [layout.header]], axis=0)
        is_heading = np.zeros(len(rows), dtype=bool)
        is_heading[is_note] = _matching(self._firsts[is_note], _SUMMARY)
        is_summary = np.logical_or.accumulate(is_heading & (self._from_the_end < len(rows) / 2))
        is_total = self._totals(is_note | is_header | is_summary) & ~(is_header | is_summary)
        return {
            "above the header": layout.rows[: len(layout.rows) - len(rows) - (layout.header is not None)],
            "the header again": rows[is_header & ~is_summary],
            "a total": rows[is_total],
            "no number or date": rows[is_note & ~(is_total | is_header | is_summary)],
            "a summary": rows[is_summary],
        }
