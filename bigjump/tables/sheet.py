"""A sheet's columns by name, as numbers, dates or flags."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bigjump.core.arrays import Floats, Ints
from bigjump.core.hints import quoted
from bigjump.tables.dates import When, is_date, read_dates
from bigjump.tables.grid import Cell, Grid, TableError
from bigjump.tables.labels import Labels, label_of, read_labels
from bigjump.tables.labels import key_of as key_of
from bigjump.tables.layout import Layout
from bigjump.tables.numbers import is_blank, is_number, marks_allowed, read_numbers
from bigjump.tables.opening import open_file
from bigjump.tables.skipping import Body
from bigjump.tables.source import Source

_ANSWERS = {
    True: "1 1.0 true t yes y x ja j oui si sí wahr vrai sand open censored",
    False: "0 0.0 false f no n nein nej nee non falsch faux falsk closed uncensored",
}
FLAGS = {word: answer for answer, words in _ANSWERS.items() for word in words.split()}


def shown(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def rows_in_words(rows: Ints) -> str:
    """They count from 1, as in a spreadsheet."""
    more = f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(str(row + 1) for row in rows[:8])}{more}"


class Sheet:
    """A name matches whatever its letter case and spaces."""

    def __init__(self, grid: Grid, source: Source) -> None:
        layout, self._source, self._separator = Layout(grid), source, grid.separator
        self.title = grid.name
        body = Body(layout)
        self._skipped, self._cells = body.skipped(), layout.cells
        self.rows = body.rows[~np.isin(body.rows, np.concatenate(list(self._skipped.values())))]
        header = [""] * len(grid.cells) if layout.header is None else list(map(shown, grid.cells[:, layout.header]))
        used = [place for place, name in enumerate(header) if name or layout.filled[place, self.rows].any()]
        names = [" ".join(header[place].split())[:200] or f"Column {place + 1}" for place in used]
        keys = list(map(key_of, names))
        self._repeated = {key for key in keys if keys.count(key) > 1}
        self._places = {
            f"{name} ({keys[: n + 1].count(key)})" if key in self._repeated else name: place
            for n, (name, key, place) in enumerate(zip(names, keys, used, strict=True))
        }
        self._kinds, self._labels = dict[str, str](), dict[str, Labels]()
        self._numbers = dict[tuple[str, str | None], Floats]()
        self.units = dict[str, str]()
        """What a row under the header gives as each column's unit, such as "USD" or "%", by the column's name."""

    @property
    def blanked(self) -> str:
        """Which cells were taken as blank, in the columns that have been read."""
        return ""

    @property
    def names(self) -> list[str]:
        return list(self._places)

    def has(self, name: str) -> bool:
        return key_of(name) in {*map(key_of, self.names), *self._repeated}

    def in_words(self, skipped: dict[str, Ints]) -> str:
        return "; ".join(f"{rows_in_words(rows)} ({reason})" for reason, rows in skipped.items() if len(rows))

    @property
    def skipped(self) -> str:
        """Which rows were left out, and why. Blank ones are not named."""
        return self.in_words(self._skipped)

    def place(self, name: str, index: int) -> str:
        where = f"Sheet {quoted(self.title)}, row" if self.title else "Row"
        return f"{where} {self.rows[index] + 1}, column {quoted(self.name(name))}"

    def listed(self) -> str:
        return ", ".join(map(quoted, self.names[:40])) + ", ..." * (len(self.names) > 40)

    def name(self, name: str) -> str:
        if key_of(name) in self._repeated:
            raise TableError(f"Several columns are named {quoted(name)}. Choose one of: {self.listed()}.")
        if not self.has(name):
            raise TableError(f"There is no column {quoted(name)}. The columns are {self.listed()}.")
        return next(each for each in self.names if key_of(each) == key_of(name))

    def column(self, name: str, most: int | None = None) -> list[Cell]:
        return list(self._cells[self._places[self.name(name)], self.rows[:most]].tolist())

    def kind(self, name: str) -> str:
        """What a column's first cells mostly are: "dates", "numbers" or "text"."""
        if name not in self._kinds:
            self._kinds[name] = self._kind(name)
        return self._kinds[name]

    def labels(self, name: str) -> Labels:
        """The rows, grouped by their cells in a column."""
        if name not in self._labels:
            self._labels[name] = read_labels(self.column(name))
        return self._labels[name]

    def _kind(self, name: str) -> str:
        cells = [cell for cell in self.column(name, 300) if not is_blank(cell)]
        if sum(map(is_date, cells)) > len(cells) / 2:
            return "dates"
        return "numbers" if sum(map(is_number, cells)) > len(cells) / 2 else "text"

    @contextmanager
    def _naming_the_cell(self, name: str) -> Iterator[list[Cell]]:
        cells = self.column(name)
        try:
            yield cells
        except TableError as error:
            raise TableError(f"{self.place(name, error.index or 0)}: {error}") from None

    @cached_property
    def _usual_mark(self) -> str | None:
        allowed = set(".,").intersection(
            *(marks_allowed(self.column(name, 1000)) for name in self.names if self.kind(name) == "numbers")
        )
        return allowed.pop() if len(allowed) == 1 else None

    def numbers(self, name: str, decimal: str | None = None) -> Floats:
        if (name, decimal) not in self._numbers:
            self._numbers[name, decimal] = self._read_numbers(name, decimal)
        return self._numbers[name, decimal].copy()

    def _read_numbers(self, name: str, decimal: str | None) -> Floats:
        with self._naming_the_cell(name) as cells:
            # Where a comma parts the cells, or there is but one column, a point is a decimal point.
            is_plain = self._separator in (",", "\x1f", " ") and not any("," in str(cell) for cell in cells[:1000])
            return read_numbers(cells, decimal or self._source.decimal, self._usual_mark or ("." if is_plain else None))

    def dates(self, name: str, date_order: str | None = None) -> list[When]:
        with self._naming_the_cell(name) as cells:
            dates = read_dates(cells, date_order or self._source.date_order)
        for index in range(1, len(dates) if self._source.fill_down else 0):
            dates[index] = dates[index] or dates[index - 1]
        return dates

    def flags(self, name: str) -> list[bool]:
        with self._naming_the_cell(name) as cells:
            found = {cell: False if is_blank(cell) else FLAGS.get(shown(cell).lower()) for cell in dict.fromkeys(cells)}
            for cell in (cell for cell, flag in found.items() if flag is None):
                raise TableError(f"{quoted(cell)} is neither yes nor no. Write 1 or 0.", cells.index(cell))
            return [bool(found[cell]) for cell in cells]

    def distinct(self, name: str) -> list[str]:
        return sorted({shown(cell) for cell in set(self.column(name))})

    def without(self, dropped: NDArray[np.bool_], reason: str) -> Self:
        sheet = copy(self)
        sheet.rows, sheet._skipped = self.rows[~dropped], self._skipped | {reason: self.rows[dropped]}
        sheet._kinds, sheet._labels = {}, {}
        sheet._numbers = {key: values[~dropped] for key, values in self._numbers.items()}
        return sheet

    def where(self, name: str, value: Cell) -> Self:
        cells = self.column(name)
        wanted = {cell for cell in set(cells) if label_of(cell) == label_of(value)}
        if not wanted:
            known = ", ".join(map(quoted, self.distinct(name)[:10]))
            raise TableError(f"No row has {quoted(shown(value))} in column {quoted(name)}. It holds {known}.")
        return self.without(
            np.array([cell not in wanted for cell in cells]), f"{quoted(name)} is not {quoted(shown(value))}"
        )


def sheets_in(raw: bytes, source: Source) -> list[Sheet]:
    """Those that have data."""
    grids = [grid for grid in open_file(raw, source) if (grid.cells != "").any()]
    sheets = [sheet for grid in grids if len((sheet := Sheet(grid, source)).rows)]
    if not sheets:
        raise TableError("The file has no rows of numbers or dates.")
    return sheets
