"""One column of a sheet, which keeps what has been made of its cells."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from bigjump.core.arrays import Flags, Ints
from bigjump.tables.blanks import is_blank, is_missing, is_placeholder
from bigjump.tables.dates import is_date, parse_dates
from bigjump.tables.grid import UNSAVED_FORMULA, Cell, Grid, shown
from bigjump.tables.labels import Labels, read_labels
from bigjump.tables.layout import SAMPLE
from bigjump.tables.numbers import is_number, parse_numbers
from bigjump.tables.parsed import Parsed, among

_ANSWERS = {
    True: "1 1.0 true t yes y x ja j oui si sí wahr vrai sand open censored",
    False: "0 0.0 false f no n nein nej nee non falsch faux falsk closed uncensored",
}
FLAGS = {word: answer for answer, words in _ANSWERS.items() for word in words.split()}


def _parse_flags(cells: Sequence[Cell]) -> Parsed:
    """A blank's value is false. "Pending" is no blank here, since it may say that a claim is still open."""
    answers = {cell: FLAGS.get(shown(cell).lower()) for cell in set(cells) if not is_missing(cell)}
    others = {cell for cell, answer in answers.items() if answer is None}
    placeholders = {cell for cell in others if is_placeholder(cell) and "pend" not in shown(cell).lower()}
    values = among(cells, {cell for cell, answer in answers.items() if answer})
    return Parsed(values, among(cells, placeholders), among(cells, others - placeholders))


class Column:
    """A column's cells in some rows of a grid.

    A column that is part of another takes its numbers and dates from that one. So the cells are parsed once, and all
    the rows help to settle the decimal mark or the order of a date. Only if they leave a doubt, as two currencies do,
    is the part read alone.
    """

    def __init__(self, grid: Grid, place: int, rows: Ints) -> None:
        self._grid, self.place, self.rows = grid, place, rows
        self._part_of: tuple[Column, Flags] | None = None
        self._parsed: dict[tuple[str | None, ...], Parsed] = {}

    def part(self, kept: Flags, rows: Ints) -> Self:
        """The column in the rows that are kept. `rows` lists them, and is shared by a sheet's columns."""
        part = type(self)(self._grid, self.place, rows)
        part._part_of = self, kept
        return part

    def cells(self, most: int | None = None) -> list[Cell]:
        return list(self._grid.cells[self.place, self.rows[:most]].tolist())

    @cached_property
    def kind(self) -> str:
        """What the first cells that are not empty mostly are: "dates", "numbers" or "text"."""
        filled_rows = self.rows[self._grid.filled[self.place, self.rows]]
        cells = [cell for cell in self._grid.cells[self.place, filled_rows[:SAMPLE]] if not is_blank(cell)]
        # A column of formulas with no saved value counts as numbers, so that it is not passed over for another.
        cells = [cell for cell in cells if cell != UNSAVED_FORMULA] or [0.0 for _ in cells]
        if sum(map(is_date, cells)) > len(cells) / 2:
            return "dates"
        return "numbers" if sum(map(is_number, cells)) > len(cells) / 2 else "text"

    @cached_property
    def labels(self) -> Labels:
        return read_labels(self.cells())

    def _parse(self, key: tuple[str | None, ...], parse: Callable[[list[Cell]], Parsed]) -> Parsed:
        if key not in self._parsed:
            whole = self._part_of[0]._parse(key, parse) if self._part_of else None
            if self._part_of and whole is not None and not whole.doubts:
                self._parsed[key] = whole.of_rows(self._part_of[1])
            else:
                self._parsed[key] = parse(self.cells())
        return self._parsed[key]

    def numbers(self, decimal: str | None, hint: str | None) -> Parsed:
        return self._parse(("numbers", decimal, hint), lambda cells: parse_numbers(cells, decimal, hint))

    def dates(self, date_order: str | None, fill_down: bool) -> Parsed:
        def parse(cells: list[Cell]) -> Parsed:
            parsed = parse_dates(cells, date_order, self._grid.day_zero)
            return _filled_down(parsed) if fill_down else parsed

        return self._parse(("dates", date_order), parse)

    def flags(self) -> Parsed:
        return self._parse(("flags",), _parse_flags)


def _filled_down(dates: Parsed) -> Parsed:
    """Each missing date becomes that of the row above. A placeholder means an unknown date, so it stays blank."""
    is_written = dates.values.astype(bool) | dates.placeholders | dates.unreadable
    last_written = np.maximum.accumulate(np.where(is_written, np.arange(len(is_written)), 0))
    return dates._replace(values=dates.values[last_written])
