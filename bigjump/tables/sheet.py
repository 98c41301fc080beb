"""A sheet's columns by name, as numbers, dates, flags or labels."""

from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bigjump.core.arrays import Flags, Floats, Ints
from bigjump.core.hints import quoted
from bigjump.tables.blanks import is_missing
from bigjump.tables.body import Body
from bigjump.tables.column import FLAGS, Column
from bigjump.tables.dates import When
from bigjump.tables.faults import blanked_in_words, rows_in_words, unreadable_cells
from bigjump.tables.grid import Cell, Grid, TableError, in_full, shown
from bigjump.tables.labels import Labels, key_of, label_of
from bigjump.tables.layout import Layout
from bigjump.tables.names import distinct_names, meanings
from bigjump.tables.numbers import marks_allowed
from bigjump.tables.opening import open_file
from bigjump.tables.parsed import Parsed, among
from bigjump.tables.skipping import HEADER_AGAIN, UNITS, skipped_rows
from bigjump.tables.source import Source
from bigjump.tables.text import NO_SEPARATOR

__all__ = ["FLAGS", "Sheet", "key_of", "rows_in_words", "sheets_in", "shown"]

_NAMES_LISTED, _VALUES_LISTED = 40, 10
_CELLS_FOR_THE_MARK = 1000
"""How many cells of each column are looked at to find the decimal mark that the file uses."""
_NOT_READ = "lists, records or bytes"


def _block_headings(body: Body, repeats: Ints, data: Ints) -> list[str]:
    layout = body.layout
    if layout.header is None or not len(repeats):
        return []
    places = np.searchsorted(layout.rows, np.append(layout.header, repeats))
    above = np.setdiff1d(layout.rows[places[places > 0] - 1], data)
    return [" ".join(filter(None, map(shown, layout.cells[:, row]))) for row in above[:_NAMES_LISTED]]


class Sheet:
    """The table on a sheet, without the rows that are not data. A name matches whatever its letter case and spaces."""

    def __init__(self, grid: Grid, source: Source) -> None:
        self._grid, self._source = grid, source
        self.title = grid.name
        body = Body(Layout(grid))
        self._skipped = skipped_rows(body)
        self.rows = body.rows[~np.isin(body.rows, np.concatenate(list(self._skipped.values())))]
        """The rows of data, counted from 0 on the sheet."""

        places = [each for each in range(len(grid.cells)) if body.name(each) or grid.filled[each, self.rows].any()]
        written = [body.name(place) or f"Column {place + 1}" for place in places]
        names = distinct_names(written)
        self._meanings = meanings(written, names)
        self._columns = {name: Column(grid, place, self.rows) for name, place in zip(names, places, strict=True)}
        self._whole_columns = self._columns
        """The columns before any row is dropped by `without` or `where`."""
        self._blanked: dict[str, Ints] = {}
        self.block_headings = _block_headings(body, self._skipped[HEADER_AGAIN], self.rows)
        """If the header is repeated, the words in any row that stands just above it, each time."""

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def has(self, name: str) -> bool:
        return key_of(name) in self._meanings

    def listed(self) -> str:
        names = in_full(*self.names[:_NAMES_LISTED])
        return f"{names}, ..." if len(self.names) > _NAMES_LISTED else names

    def name(self, name: str) -> str:
        """The sheet's own spelling of a name."""
        meant = self._meanings.get(key_of(name), [])
        if len(meant) > 1:
            choices = in_full(*meant[:_NAMES_LISTED])
            raise TableError(f"Several columns are named {in_full(name)}. Choose one of: {choices}.")
        if meant:
            return meant[0]
        if key_of(name) in map(key_of, self._grid.unread_columns):
            raise TableError(f"Column {in_full(name)} holds {_NOT_READ}. The other columns are {self.listed()}.")
        raise TableError(f"There is no column {in_full(name)}. The columns are {self.listed()}.")

    def place(self, name: str, index: int) -> str:
        """Words for a cell, by its column and its index among the rows of data."""
        where = f"Sheet {in_full(self.title)}, row" if self.title else "Row"
        return f"{where} {self.rows[index] + 1}, column {in_full(self.name(name))}"

    def in_words(self, skipped: dict[str, Ints]) -> str:
        return "; ".join(f"{rows_in_words(rows)} ({reason})" for reason, rows in skipped.items() if len(rows))

    @property
    def skipped(self) -> str:
        """Which rows were left out and why, and any columns that could not be read. Empty rows are not named."""
        columns = [f"column {in_full(name)} ({_NOT_READ})" for name in self._grid.unread_columns[:_NAMES_LISTED]]
        return "; ".join(filter(None, [self.in_words(self._skipped), *columns]))

    @property
    def blanked(self) -> str:
        """Which placeholders and unreadable cells were taken as blank, in the columns that have been read."""
        return self.blanked_in(*self._blanked)

    def blanked_in(self, *names: str) -> str:
        """The same words as `blanked`, for these columns alone."""
        phrases: list[str] = []
        for name in dict.fromkeys(map(self.name, names)):
            if name in self._blanked:
                rows = self._blanked[name][np.isin(self._blanked[name], self.rows)]
                phrases += blanked_in_words(name, rows, self._grid.cells[self._columns[name].place, rows])
        return "; ".join(phrases)

    @cached_property
    def units(self) -> dict[str, str]:
        """What a row under the header gives as each column's unit, such as "USD" or "%", by the column's name."""
        units = {}
        for name, column in self._columns.items():
            cells = [
                shown(cell) for cell in self._grid.cells[column.place, self._skipped[UNITS]] if not is_missing(cell)
            ]
            if cells:
                units[name] = " ".join(cells)
        return units

    def _column(self, name: str) -> Column:
        return self._columns[self.name(name)]

    def column(self, name: str, most: int | None = None) -> list[Cell]:
        """A column's cells as they are written: all of them, or the first few."""
        return self._column(name).cells(most)

    def kind(self, name: str) -> str:
        """What a column's first cells mostly are: "dates", "numbers" or "text"."""
        return self._column(name).kind

    def labels(self, name: str) -> Labels:
        """The rows, grouped by their cells in a column."""
        return self._column(name).labels

    def distinct(self, name: str) -> list[str]:
        return sorted({shown(cell) for cell in set(self.column(name))})

    def _accepted(self, name: str, parsed: Parsed, wanted: str) -> NDArray[Any]:
        """A column's values, or one refusal that names all its faults. The cells that are taken as blank are noted."""
        faults = list(parsed.doubts)
        if parsed.unreadable.any():
            refusal = unreadable_cells(parsed, self.column(name), self.rows, wanted, bool(self._source.skip_unreadable))
            faults = [refusal, *faults] if refusal else faults
        if faults:
            raise TableError(" ".join(f"{self.place(name, fault.index or 0)}: {fault}" for fault in faults))
        blanked = self.rows[parsed.placeholders | parsed.unreadable]
        if len(blanked):
            self._blanked[self.name(name)] = blanked
        return parsed.values

    @cached_property
    def _mark_of_the_file(self) -> str | None:
        """The decimal mark, if only one fits all the columns of numbers."""
        allowed = set(".,")
        for column in self._whole_columns.values():
            if column.kind == "numbers":
                allowed &= marks_allowed(column.cells(_CELLS_FOR_THE_MARK))
        return allowed.pop() if len(allowed) == 1 else None

    def numbers(self, name: str, decimal: str | None = None) -> Floats:
        """A blank is NaN."""
        hint = self._mark_of_the_file
        # Where commas or spaces part the cells, or there is but one column, a point is a decimal point.
        if hint is None and self._grid.separator in (",", " ", NO_SEPARATOR):
            has_commas = any("," in str(cell) for cell in self.column(name, _CELLS_FOR_THE_MARK))
            hint = None if has_commas else "."
        parsed = self._column(name).numbers(decimal or self._source.decimal, hint)
        return self._accepted(name, parsed, "a number").copy()

    def dates(self, name: str, date_order: str | None = None) -> list[When]:
        parsed = self._column(name).dates(date_order or self._source.date_order, bool(self._source.fill_down))
        return list(self._accepted(name, parsed, "a date or a year").tolist())

    def flags(self, name: str) -> list[bool]:
        """A blank is false."""
        return list(self._accepted(name, self._column(name).flags(), "yes, no, 1 or 0").tolist())

    def without(self, dropped: Flags, reason: str) -> Self:
        """The sheet with fewer rows. Its `skipped` names them, with the reason."""
        sheet, kept = copy(self), ~dropped
        sheet.rows = self.rows[kept]
        sheet._columns = {name: column.part(kept, sheet.rows) for name, column in self._columns.items()}
        sheet._blanked = dict(self._blanked)
        rows = np.concatenate([self._skipped.get(reason, self.rows[:0]), self.rows[dropped]])
        sheet._skipped = self._skipped | {reason: np.sort(rows)}
        return sheet

    def where(self, name: str, value: Cell) -> Self:
        """The sheet with only the rows that have this value in this column."""
        cells, label = self.column(name), label_of(value)
        wanted = {cell for cell in set(cells) if label_of(cell) == label}
        if not wanted:
            known = in_full(*self.distinct(name)[:_VALUES_LISTED])
            raise TableError(f"No row has {quoted(shown(value))} in column {in_full(name)}. It holds {known}.")
        return self.without(~among(cells, wanted), f"{in_full(name)} is not {in_full(shown(value))}")


def sheets_in(raw: bytes, source: Source) -> list[Sheet]:
    """A file's sheets that have data."""
    sheets = [Sheet(grid, source) for grid in open_file(raw, source) if grid.filled.any()]
    with_data = [sheet for sheet in sheets if len(sheet.rows)]
    if not with_data:
        raise TableError("The file has no rows of numbers or dates.")
    # A sheet of notes, such as a "Read me", has one column of text.
    tables = [sheet for sheet in with_data if [sheet.kind(name) for name in sheet.names[:2]] != ["text"]]
    return tables or with_data
