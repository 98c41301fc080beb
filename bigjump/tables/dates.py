"""A column of dates or years: the order of day, month and year, the century, and the dates that stand for none."""

import re
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from bigjump.core.hints import quoted
from bigjump.tables.blanks import is_missing, is_placeholder
from bigjump.tables.date_spellings import (
    FIRST_YEAR,
    LAST_YEAR,
    ORDERS,
    Convention,
    When,
    is_date,
    read_date,
    without_time,
)
from bigjump.tables.grid import EXCEL_DAY_ZERO, Cell, TableError, shown
from bigjump.tables.parsed import Parsed, among

__all__ = ["FIRST_YEAR", "LAST_YEAR", "When", "is_date", "parse_dates", "read_dates", "year_of"]

_Reading = dict[Cell, When]
"""What each distinct cell is in one order of day, month and year."""

_MANY_CELLS, _FIRST_CELLS = 200_000, 1000
"""With so many distinct cells, the first are tried alone, so that a column of something else is refused at once."""
_LONGEST_RUN = 90
"""Two-digit years that would cover more years than this are more likely to run into the future."""

_NUMBERS_FOR_NO_DATE = re.compile(r"9{4,8}|-(1|9+)|99991231|29991231|0*10101|19000100|19000000|2958465")
_ZERO = re.compile(r"0+([.,]0+)?")
_DEFAULT_DATES = {
    *("1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01", 1900, "1901-01-01", "1904-01-01"),
    *("1960-01-01", "1969-12-31", "1970-01-01", "2099-01-01", "2099-12-31", 2099, "2100-01-01", "2199-12-31"),
}
"""Real dates that programs also write for no date: the day 0 of Excel, SAS or Unix, and the ends of time."""
_ISOLATION_YEARS = 10
"""Such a date is a placeholder if it lies more than this many years outside the column's other dates."""


def year_of(when: int | str) -> int:
    return when if isinstance(when, int) else int(when[:4])


def _span(dates: Iterable[When]) -> int:
    years = {year_of(each) for each in dates if each}
    return max(years, default=0) - min(years, default=0)


def _in_order(cells: list[Cell], order: str, day_zero: date) -> _Reading:
    """Two-digit years are of the last hundred years, unless they make a shorter run if all are in the 2000s."""

    def with_pivot(pivot: int) -> _Reading:
        convention = Convention(order, pivot, day_zero)
        return {cell: read_date(cell, convention) for cell in cells}

    recent = with_pivot((date.today().year + 1) % 100)
    if _span(recent.values()) <= _LONGEST_RUN:
        return recent
    return min(recent, with_pivot(99), key=lambda reading: _span(reading.values()))


class _DoubtError(Exception):
    """A cell that leaves the order of the column's dates in doubt."""

    def __init__(self, cell: Cell, fault: str) -> None:
        super().__init__(f"{quoted(cell)} {fault}")
        self.cell = cell


class _Orders:
    """A column's distinct cells, read in each order that may be the right one."""

    def __init__(self, cells: list[Cell], given: str | None, day_zero: date) -> None:
        self._given = given
        # Among dates in a given order, one that needs its day and month swapped is a doubt, and no slip to be skipped.
        orders: Sequence[str] = ORDERS
        if given:
            orders = ["ymd"] if given == "ymd" else ["dmy", "mdy"]
        self._readings = {order: _in_order(cells, order, day_zero) for order in orders}
        self.unreadable = {cell for cell in cells if not any(each[cell] for each in self._readings.values())}
        self._cells = [cell for cell in cells if cell not in self.unreadable]

    def _misfits(self, order: str) -> list[Cell]:
        return [cell for cell in self._cells if not self._readings[order][cell]]

    def _years_spanned(self, order: str) -> int:
        return _span(self._readings[order].values())

    def _misfit_in(self, order: str) -> _DoubtError:
        cell = self._misfits(order)[0]
        if self._given:
            return _DoubtError(cell, f"is not a date in the order {order}. Correct it, or change 'date_order'.")
        return _DoubtError(cell, "is not a date in the order of the others. Correct it, or leave it blank.")

    def _possible(self) -> list[str]:
        """The orders that read every cell. A day that is read as a year spreads the dates over thirty years."""
        misfits = {order: len(self._misfits(order)) for order in ([self._given] if self._given else ORDERS)}
        possible = [order for order, count in misfits.items() if not count]
        if not possible:
            raise self._misfit_in(min(misfits, key=misfits.__getitem__))
        if self._given or "ymd" not in possible:
            return possible
        if possible == ["ymd"]:
            # One slip, such as 31/02/20, must not turn every day into a year.
            rival = min(("dmy", "mdy"), key=misfits.__getitem__)
            if misfits[rival] <= len(self._cells) / 10 and self._years_spanned(rival) < self._years_spanned("ymd"):
                raise self._misfit_in(rival)
            return possible
        names_months = any(re.search(r"[^\W\d]{3}", str(cell)) for cell in self._cells)
        if names_months or self._years_spanned("ymd") > self._years_spanned(possible[0]):
            possible.remove("ymd")
        return possible

    def settled(self) -> _Reading:
        """Each cell's date. Where only the days and months are in doubt, the years alone are given."""
        first, *others = (self._readings[order] for order in self._possible())
        differing = [(cell, other[cell]) for other in others for cell in self._cells if other[cell] != first[cell]]
        for cell, other in differing:
            one = first[cell]
            if one and other and year_of(one) != year_of(other):
                raise _DoubtError(
                    cell, f"is ambiguous: it could be {one} or {other}. Set 'date_order' to dmy, mdy or ymd."
                )
        if not differing:
            return {cell: first[cell] for cell in self._cells}
        return {cell: year_of(when) for cell in self._cells if (when := first[cell])}

    def isolated_defaults(self, dates: _Reading) -> set[Cell]:
        """The cells such as 1900-01-01 that lie far from all the others, and so would stretch the period."""
        defaults = {cell for each in self._readings.values() for cell, when in each.items() if when in _DEFAULT_DATES}
        years = {cell: year_of(when) for cell, when in dates.items() if when}
        others = [cell for cell in years if cell not in defaults]
        if not defaults or not others:
            return set()
        first, last = min(map(years.__getitem__, others)), max(map(years.__getitem__, others))
        margin = _ISOLATION_YEARS
        # Among years, or the first days of years, 1900 is like any other, so only its distance tells against it.
        as_written = self._readings[self._possible()[0]]
        if all(isinstance(as_written[cell], int) or str(as_written[cell]).endswith("-01-01") for cell in others):
            margin = max(margin, last - first)
        return {cell for cell in defaults if not first - margin <= years[cell] <= last + margin}


def _written_placeholders(cells: list[Cell]) -> set[Cell]:
    """The cells that stand for no date by their spelling. A 0 is the year 2000 among years of two digits."""
    texts = {cell: shown(cell) for cell in cells}
    zeros = {cell for cell, text in texts.items() if _ZERO.fullmatch(text)}
    if zeros and any(len(text) <= 2 and text.isdigit() for cell, text in texts.items() if cell not in zeros):
        zeros = set()
    return zeros | {
        cell for cell, text in texts.items() if is_placeholder(text) or _NUMBERS_FOR_NO_DATE.fullmatch(text)
    }


def parse_dates(
    cells: Sequence[Cell],
    date_order: str | None = None,
    day_zero: date = EXCEL_DAY_ZERO,
    *,
    allow_placeholders: bool = True,
) -> Parsed:
    """Each value is a `When`. `day_zero` is the date from which a number counts days."""
    timeless = {cell: without_time(cell) for cell in dict.fromkeys(cells)}
    days = list(map(timeless.__getitem__, cells))
    written = [day for day in dict.fromkeys(timeless.values()) if day == day and not is_missing(day)]
    placeholders = _written_placeholders(written) if allow_placeholders else set()
    written = [day for day in written if day not in placeholders]

    if len(written) > _MANY_CELLS:
        unreadable = _Orders(written[:_FIRST_CELLS], date_order, day_zero).unreadable
        if len(unreadable) > _FIRST_CELLS / 2:
            index = int(among(days, unreadable).argmax())
            refusal = TableError(f"{quoted(cells[index])} is not a date or a year, nor are most cells after it.", index)
            nothing = np.zeros(len(cells), dtype=bool)
            return Parsed(np.full(len(cells), None), nothing, nothing, (refusal,))

    orders = _Orders(written, date_order, day_zero)
    dates: _Reading = {}
    doubts = []
    try:
        dates = orders.settled()
    except _DoubtError as doubt:
        doubts.append(TableError(str(doubt), days.index(doubt.cell)))
    for day in orders.isolated_defaults(dates) if allow_placeholders else ():
        placeholders.add(day)
        del dates[day]
    values = np.fromiter(map(dates.get, days), object, len(days))
    return Parsed(values, among(days, placeholders), among(days, orders.unreadable), tuple(doubts))


def read_dates(cells: Sequence[Cell], date_order: str | None = None, *, allow_placeholders: bool = True) -> list[When]:
    """The cells' dates, or a TableError for the first fault. A blank is None."""
    parsed = parse_dates(cells, date_order, allow_placeholders=allow_placeholders)
    if parsed.unreadable.any():
        index = int(parsed.unreadable.argmax())
        raise TableError(f"{quoted(cells[index])} is not a date or a year. Correct it, or leave it blank.", index)
    if parsed.doubts:
        raise parsed.doubts[0]
    return list(parsed.values.tolist())
