"""Finding the table on a sheet: its header, and the columns that hold values.

A *value* is a number or a date. Any other cell that is not blank is a *word*. Rows count from 0.
"""

import re

import numpy as np

from bigjump.core.arrays import Flags
from bigjump.tables.blanks import is_blank, is_missing
from bigjump.tables.dates import is_date
from bigjump.tables.grid import UNSAVED_FORMULA, Cell, Grid, TableError
from bigjump.tables.numbers import is_number
from bigjump.tables.units import has_only_units, is_unit

SAMPLE = 300
"""How many rows are looked at to tell what a column holds."""

_WORDS_OVER_VALUES = 2
"""A column of values may have this many more words than values, since a title and a header are words."""
_FULL_ROW = 0.6
"""A row of data is full if it has this share of the usual number of cells."""
_YEAR = re.compile(r"(19|20)\d\d(\.0)?")


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell) or cell == UNSAVED_FORMULA


class Layout:
    def __init__(self, grid: Grid) -> None:
        self.cells, self.filled = grid.cells, grid.filled
        self.rows = np.flatnonzero(self.filled.any(axis=0))
        """The rows that have anything in them."""
        sample = self.cells[:, self.rows[:SAMPLE]]
        values = np.vectorize(is_value, [bool])(sample)
        words = ~values & ~np.vectorize(is_blank, [bool])(sample)
        # In a row with no value, "Pending" or "Unknown" is more likely a column's name than a placeholder.
        top = sample[:, : values.any(axis=0).argmax()]
        words[:, : top.shape[1]] = ~np.vectorize(is_missing, [bool])(top)
        self.of_values: Flags = values.any(axis=1) & (words.sum(axis=1) <= values.sum(axis=1) + _WORDS_OVER_VALUES)
        """Which columns mostly hold values."""
        self.header = 0 if grid.starts_with_header else self._find_header(values[self.of_values], words[self.of_values])
        """The header's row, if there is one."""
        if grid.separator is not None and self.header is not None:
            self._fit_header_to_rows(self.header, grid.separator, grid.has_row_names)

    def _find_header(self, values: Flags, words: Flags) -> int | None:
        """The likeliest of the rows above the data that have words over the columns of values.

        `values` and `words` are by column and row, for the columns of values and the sample's rows.
        """
        value_counts, word_counts = values.sum(axis=0), words.sum(axis=0)
        widths = self.filled[:, self.rows[:SAMPLE]].sum(axis=0)
        is_data = (value_counts > 0) & (value_counts >= np.median(value_counts) / 2) & (word_counts == 0)
        usual_width = np.median(widths[is_data]) if is_data.any() else 0
        # The data starts with three full rows together, since a title such as "As at, 31.12.2024" may look like one.
        is_full = is_data & (widths >= _FULL_ROW * usual_width)
        starts_three = is_full[:-2] & is_full[1:-1] & is_full[2:]
        start = int(starts_three.argmax() if starts_three.any() else is_full.argmax())

        could_be_header = (word_counts > value_counts / 2) & (widths >= usual_width / 2)
        candidates = np.flatnonzero(could_be_header[:start]).tolist()
        if not candidates:
            is_wide_above = start > 0 and widths[start - 1] >= usual_width
            return int(self.rows[start - 1]) if is_wide_above and self._names_years(self.rows[start - 1]) else None

        def likeness(index: int) -> tuple[bool, int, int, bool, int, int]:
            """A row of units, or of data with a faulty cell, may lie under the header. A title may lie above it."""
            row = self.cells[:, self.rows[index]]
            with_digits = sum(bool(re.search(r"\d", str(cell))) for cell in row)
            has_few_units = sum(map(is_unit, row)) < 2
            return not has_only_units(row), widths[index], word_counts[index], has_few_units, -with_digits, index

        return int(self.rows[max(candidates, key=likeness)])

    def _names_years(self, row: int) -> bool:
        """Whether a row's only values are years, as in the header "Claim, 2019, 2020"."""
        return all(_YEAR.fullmatch(str(cell)) for cell in self.cells[:, row] if is_value(cell))

    def _fit_header_to_rows(self, header: int, separator: str, may_have_row_names: bool) -> None:
        """Deals with a text file's rows that have cells past the header's last.

        R names no first column, so its header is moved one to the right. Otherwise such cells are the sign of a
        separator inside a cell that has no quotes, which shifts or splits the row's values.
        """
        header_width = int(np.flatnonzero(self.filled[:, header])[-1]) + 1
        below = self.rows[self.rows > header]
        is_longer = self.filled[header_width:, below].any(axis=0)
        if not is_longer.any():
            return
        are_most_longer = is_longer.mean() > 0.5
        is_one_short = len(self.cells) == header_width + 1
        if may_have_row_names and are_most_longer and is_one_short and len(set(self.cells[0, below])) == len(below):
            self.cells[:, header] = np.roll(self.cells[:, header], 1)
            return
        if are_most_longer and separator not in ", ":  # a rare separator is in few cells, so a column lacks its name
            return
        for row in below[is_longer & self.filled[:header_width, below].any(axis=0)]:
            is_comment = str(self.cells[0, row]).startswith("#")
            if not is_comment and any(map(is_value, self.cells[:, row])):
                named = "a space" if separator == " " else repr(separator)
                raise TableError(
                    f"Row {row + 1:,} has more cells than the header. Put quotes around a cell with {named}."
                )
