"""The rows of a sheet that a model is made from, and the record of what was done to them."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from bigjump.core.arrays import Flags, Floats, Ints
from bigjump.tables.grid import TableError, in_full, shown
from bigjump.tables.labels import BLANK, are_plain_numbers, label_of
from bigjump.tables.meaning.columns import Column, Columns
from bigjump.tables.source import ColumnReference, Source

_LABELS = ("year", "sample")
_MOST_ROWS_IN_A_GROUP = 60
"""On average. One claim or one event may have a row for each month or each state, but larger groups are categories."""
_LEAST_GROUPS = 5
_EXACT_WHOLE_NUMBERS = 1e15


class Groups(NamedTuple):
    """Rows that belong together. The groups are numbered in the order of their first rows."""

    of_row: Ints
    first_rows: Ints

    @classmethod
    def by(cls, *keys: Ints | Floats) -> Self:
        """The groups of rows that agree in every key."""
        combined = np.zeros(len(keys[0]), dtype=np.int64)
        for key in keys:
            distinct, codes = np.unique(key, return_inverse=True)
            _, first_rows, combined = np.unique(
                combined * len(distinct) + codes, return_index=True, return_inverse=True
            )
        in_order = np.argsort(first_rows)
        return cls(np.argsort(in_order)[combined], first_rows[in_order])

    @property
    def repeated_rows(self) -> int:
        """The number of rows that are not the first of their group."""
        return len(self.of_row) - len(self.first_rows)

    @property
    def repeated_groups(self) -> int:
        return int(np.count_nonzero(np.bincount(self.of_row) > 1))

    def sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.of_row, values), dtype=np.float64)

    def differing(self, key: Ints | Floats) -> Flags:
        """For each row, whether its key differs from that of its group's first row."""
        return np.asarray(key != key[self.first_rows][self.of_row])

    def last_rows(self, *order: Ints | Floats) -> Ints:
        """Each group's last row when they are sorted by some keys, the first key first. Ties keep the file's order."""
        rows = np.lexsort((*order[::-1], self.of_row))
        return rows[np.cumsum(np.bincount(self.of_row)) - 1]

    def identify(self, key: Ints | Floats) -> bool:
        """Whether these look like the groups of an id: many, small, and each with a value of the key to itself."""
        groups = len(self.first_rows)
        return bool(
            self.repeated_groups >= _LEAST_GROUPS
            and len(self.of_row) <= _MOST_ROWS_IN_A_GROUP * groups
            and not self.differing(key).any()
            and len(np.unique(key)) > groups / 2
        )


class Rows:
    """The rows in use, and the columns that a model's fields take from them."""

    def __init__(
        self,
        columns: Columns,
        references: Mapping[str, ColumnReference],
        source: Source,
        must_stay_in_step: bool = False,
    ) -> None:
        """`must_stay_in_step` says that the model has lists from elsewhere too, so no faulty row can be left out."""
        self.columns, self.sheet, self.references, self.source = columns, columns.sheet, dict(references), source
        self._must_stay_in_step = must_stay_in_step
        self.remarks = list[str]()
        """Sentences on how the rows were read."""
        self.warnings = dict[str, str]()
        """By code, what may make the answer wrong."""
        self.left_out = list[str]()
        """The rows that stay in the lists but that the model will leave out, in words."""
        self.events = set[tuple[str, float]]()
        """For an event loss table with ids: each event's id and rate, by which two lines may be seen to share it."""
        self.first_rows: Ints | None = None
        """If rows were joined: for each entry of the lists, the index of its first row."""

    def column(self, field: str) -> Column:
        return self.columns[self.references[field].column]

    @property
    def unused(self) -> list[Column]:
        """The columns that no field takes."""
        names = (name for each in self.references.values() for name in (each.column, each.plus) if name)
        used = {self.sheet.name(name) for name in names if self.sheet.has(name)}
        return [column for column in self.columns if column.header not in used]

    @property
    def are_modelled(self) -> bool:
        """Whether the rows are a catastrophe model's events, and not claims."""
        return "rate" in self.references or "year" in self.references

    def is_added_over(self, column: Column) -> bool:
        """Whether the request says that rows which differ in this column are to be used together."""
        return self.source.add_over is not None and column is self.columns[self.source.add_over]

    def leave_out(self, rows: Flags, reason: str) -> None:
        if rows.all():
            raise TableError(f"No row is left, since in each of them {reason}.")
        if rows.any():
            self.sheet = self.sheet.without(rows, reason)

    def codes(self, column: Column) -> Ints:
        """For each row, a number that it shares with the rows that have the same cell in a column."""
        return self.sheet.labels(column.header).codes

    def ids(self, column: Column) -> Ints:
        """As `codes`, but a row with a blank id shares its number with no other."""
        codes = self.codes(column)
        return np.where(codes == BLANK, -1 - np.arange(len(codes)), codes)

    def numbers(self, field: str) -> Floats:
        """A blank is NaN. Beside a number in the other of two columns that are added, it is 0."""
        reference = self.references[field]
        values = self.sheet.numbers(reference.column, reference.decimal)
        if not reference.plus:
            return values
        added = self.sheet.numbers(reference.plus, reference.decimal)
        return np.where(np.isnan(values) & np.isnan(added), np.nan, np.nansum([values, added], axis=0))

    def label_codes(self, field: str) -> Ints:
        """As `codes`, for a field of labels. With 'fill_down', a blank year is that of the row above."""
        codes = self.codes(self.column(field))
        if field != "year" or not self.source.fill_down:
            return codes
        last_written = np.maximum.accumulate(np.where(codes == BLANK, 0, np.arange(len(codes))))
        return np.asarray(codes[last_written])

    def labels(self, field: str) -> Any:
        """An array of each row's label, as it is first written. They are numbers if all are written as whole ones."""
        codes, cells = self.label_codes(field), self.sheet.labels(self.references[field].column).cells
        written = cells[1:] if are_plain_numbers(cells[1:]) else list(map(label_of, cells[1:]))
        if are_plain_numbers(written):
            numbers = np.array([0, *written], dtype=np.float64)
            if np.all((numbers % 1 == 0) & (np.abs(numbers) < _EXACT_WHOLE_NUMBERS)):
                return numbers.astype(np.int64)[codes]
        return np.array(list(map(shown, cells)), dtype=object)[codes]

    def values(self, field: str) -> Any:
        """The field's list, with one entry for each row."""
        reference = self.references[field]
        if field == "dates":
            return self.sheet.dates(reference.column, reference.date_order)
        if field == "censored":
            return self.sheet.flags(reference.column)
        return self.labels(field) if field in _LABELS else self.numbers(field)

    def require(self, *fields: str) -> None:
        """Refuse a blank cell in these fields, or with 'skip_unreadable' leave its row out."""
        for field in fields:
            column = self.column(field)
            is_blank = self.label_codes(field) == BLANK if field in _LABELS else np.isnan(self.numbers(field))
            if is_blank.all():
                raise TableError(f"Column {in_full(column.header)} has no value in any row, and '{field}' needs one.")
            if is_blank.any() and (self._must_stay_in_step or not self.source.skip_unreadable):
                others = f", as are {is_blank.sum() - 1:,} more below it" if is_blank.sum() > 1 else ""
                advice = "remove its row" if self._must_stay_in_step else "set 'skip_unreadable' to leave its row out"
                if field == "year":
                    advice = f"set 'fill_down' if it is the year above. Or {advice}"
                place = self.sheet.place(column.header, int(is_blank.argmax()))
                raise TableError(f"{place}: the cell is blank{others}. Fill it, or {advice}.")
            self.leave_out(is_blank, f"{in_full(column.header)} is blank")

    def place(self, field: str, entry: int) -> str | None:
        """Where an entry of a field's list stands in the sheet, in words."""
        rows = np.arange(len(self.sheet.rows)) if self.first_rows is None else self.first_rows
        return self.sheet.place(self.references[field].column, int(rows[entry])) if entry < len(rows) else None
