"""What a column's values say that it holds. They are judged from a sample, so that a long table costs no more."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from functools import cached_property

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.tables.grid import TableError
from bigjump.tables.meaning.names import Name, Subject
from bigjump.tables.numbers import is_blank, read_numbers
from bigjump.tables.sheet import Sheet

_FIRST_ROWS, _SPREAD_ROWS = 500, 1500
"""The sample is the first rows, which show a running count, and some that are evenly spread over the rest."""
_EARLIEST_YEAR = 1500
_YEARS_AHEAD = 10
"""A column of calendar years may reach this far past today, as a policy's expiry does."""
LONGEST_EXPERIENCE = 40
"""Claims seldom cover more years than this, and simulations seldom cover fewer."""
_NEARLY_ALL = 0.9
_SKEWED = 1.15
"""Losses have a mean above this multiple of their median. Ids, dates and ages do not."""
_EVENT_IDS = (
    "eventid event eventno eventnum eventnumber eventref eventcode eventname eventkey evtid evid stochasticid "
    "stormid storm"
)


class Column:
    """One column of a sheet, with what its name and its values suggest."""

    def __init__(self, sample: Sheet, header: str) -> None:
        self.header, self.name = header, Name(header)
        self.kind = sample.kind(header)
        """"numbers", "dates" or "text"."""
        self.cells = sample.column(header)

    @cached_property
    def values_by_row(self) -> Floats:
        """The sample's numbers, with NaN for any other cell. A doubt over the decimal mark is left for later."""
        for mark in (None, ".", ","):
            with suppress(TableError):
                return read_numbers(self.cells, mark, strict=False)
        return np.full(len(self.cells), np.nan)

    @cached_property
    def values(self) -> Floats:
        """The sample's numbers alone. It is empty unless most of the column is numbers."""
        return self.values_by_row[np.isfinite(self.values_by_row)] if self.kind == "numbers" else np.empty(0)

    @property
    def is_empty(self) -> bool:
        return all(map(is_blank, self.cells))

    @property
    def is_whole(self) -> bool:
        return bool(len(self.values) and np.all(self.values % 1 == 0))

    @property
    def could_be_labels(self) -> bool:
        """Whether its cells are text or whole numbers, as ids, categories and simulated years are."""
        return self.kind == "text" or self.is_whole

    @property
    def is_flags(self) -> bool:
        return bool(len(self.values) and np.isin(self.values, (0, 1)).all())

    @property
    def is_running_count(self) -> bool:
        first = self.values[:_FIRST_ROWS]
        return bool(len(first) > 2 and np.mean(np.diff(first) == 1) > 0.8)

    @property
    def is_skewed(self) -> bool:
        """Whether the values vary as losses do: mostly small, with a few that are large."""
        positive = self.values[self.values > 0]
        return bool(len(positive) > 2 and positive.mean() > _SKEWED * np.median(positive))

    @property
    def is_calendar_years(self) -> bool:
        """Whether nearly all values are four-digit years, and none lies far in the future as simulated years do."""
        years = self.values[self.values > 0]
        is_past = (years >= _EARLIEST_YEAR) & (years <= date.today().year + _YEARS_AHEAD)
        return bool(len(years) and np.mean(is_past) >= _NEARLY_ALL)

    @property
    def is_short_years(self) -> bool:
        """Whether the values could be years with two digits, or the years of a short record counted from 1."""
        if not self.is_whole or self.values.min() < 0 or self.values.max() > 99:
            return False
        years = np.unique(self.values)
        span = 101 - np.diff(np.append(years, years[0] + 100)).max()  # 95 to 99 may be followed by 0 to 5
        return bool(span <= LONGEST_EXPERIENCE or years[0] > 100 - 2 * LONGEST_EXPERIENCE)

    @property
    def is_coded_dates(self) -> bool:
        """Whether the values lie in a narrow band, as do Excel's day numbers and the likes of 20240331."""
        dates = self.values[self.values > 0]
        if not len(dates):
            return False
        low, high = np.quantile(dates, [0.05, 0.95])
        return bool(low > 10_000 and high < 3 * low)

    @cached_property
    def holds_dates(self) -> bool:
        """Whether it could place each row in a calendar year. Numbers need a name that agrees."""
        if self.kind != "numbers":
            return self.kind == "dates"
        if self.name.subject is Subject.DATE:
            return self.is_calendar_years or self.is_short_years or self.is_coded_dates
        if self.name.subject is Subject.DURATION:
            return self.name.has("year|month") and self.is_whole and self.is_coded_dates
        is_unnamed = self.name.subject is Subject.UNKNOWN
        return is_unnamed and self.is_whole and self.is_calendar_years and self.values.min() >= 1900

    @property
    def is_event_id(self) -> bool:
        return self.name.is_one_of(_EVENT_IDS)


class Columns:
    """A sheet's columns, in their order."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, rows = sheet, len(sheet.rows)
        is_sampled = np.arange(rows) < _FIRST_ROWS
        is_sampled[np.linspace(0, rows - 1, min(rows, _SPREAD_ROWS)).astype(int)] = True
        sample = sheet.without(~is_sampled, "not in the sample")
        self._columns = {header: Column(sample, header) for header in sheet.names}

    def __iter__(self) -> Iterator[Column]:
        return iter(self._columns.values())

    def __len__(self) -> int:
        return len(self._columns)

    def __getitem__(self, name: str) -> Column:
        """The column that a caller means by a name. Raises `TableError` if there is not exactly one."""
        return self._columns[self.sheet.name(name)]

    def named(self, names: str) -> Column | None:
        """The column with the first of some space-separated names that any has."""
        return next((column for name in names.split() for column in self if column.name.is_one_of(name)), None)

    @cached_property
    def event_id(self) -> Column | None:
        return self.named(_EVENT_IDS)
