"""Finding the table on a sheet: its header, and the columns that hold values."""

import re

import numpy as np

from bigjump.core.arrays import Flags
from bigjump.tables.dates import is_date
from bigjump.tables.grid import Cell, Grid, TableError
from bigjump.tables.numbers import is_blank, is_currency, is_number

SAMPLE = 300


def is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def _is_unit(cell: Cell) -> bool:
    return isinstance(cell, str) and (
        not cell or is_currency(cell) or cell[0] in "([" or cell.lower().startswith("in ")
    )


class Layout:
    """Rows count from 0. A value column is one that mostly holds numbers or dates."""

    def __init__(self, grid: Grid) -> None:
        self.cells, self.filled = grid.cells, np.asarray(grid.cells != "")
        self.rows = np.flatnonzero(self.filled.any(axis=0))
        sample = self.cells[:, self.rows[:SAMPLE]]
        values = np.vectorize(is_value, [bool])(sample)
        words = ~values & ~np.vectorize(is_blank, [bool])(sample)
        self.of_values = (values.sum(axis=1) >= words.sum(axis=1) - 2) & values.any(axis=1)
        self.header = self._find_header(values[self.of_values], words[self.of_values])
        self._check_width(grid)

    def _find_header(self, values: Flags, words: Flags) -> int | None:
        """The fullest row of words in the value columns, of those above the first run of data."""
        is_data = (values.sum(axis=0) >= np.median(values.sum(axis=0)) / 2) & values.any(axis=0) & ~words.any(axis=0)
        widths = self.filled[:, self.rows[: len(is_data)]].sum(axis=0)
        usual = np.median(widths[is_data]) if is_data.any() else 0
        is_full = is_data & (widths >= 0.6 * usual)
        runs = np.flatnonzero(is_full[:-2] & is_full[1:-1] & is_full[2:])
        above = runs[0] if len(runs) else int(is_full.argmax())
        candidates = np.flatnonzero(
            (words.sum(axis=0) > values.sum(axis=0) / 2)[:above] & (widths[:above] >= usual / 2)
        )
        if not len(candidates) and above and widths[above - 1] >= usual:  # such as Claim, 2019, 2020
            row = self.cells[:, self.rows[above - 1]]
            if all(re.fullmatch(r"(19|20)\d\d(\.0)?", str(cell)) for cell in row if is_value(cell)):
                candidates = np.array([above - 1])

        def likeness(index: int) -> tuple[bool, int, int, int, int]:
            """A row of units, or of data with a faulty cell, may lie under the header."""
            row = self.cells[:, self.rows[index]]
            with_digits = sum(bool(re.search(r"\d", str(cell))) for cell in row)
            return not all(map(_is_unit, row)), widths[index], words[:, index].sum(), -with_digits, index

        return int(self.rows[max(candidates.tolist(), key=likeness)]) if len(candidates) else None

    def _check_width(self, grid: Grid) -> None:
        """Cells past the header's last are the sign of an unquoted separator, which shifts or splits a row's values."""
        if grid.separator is None or self.header is None:
            return
        last, below = int(np.flatnonzero(self.filled[:, self.header])[-1]), self.rows[self.rows > self.header]
        beyond = self.filled[last + 1 :, below].any(axis=0)
        names = self.cells[0, below]
        if grid.has_row_names and beyond.mean() > 0.5 and len(self.cells) == last + 2 and len(set(names)) == len(names):
            self.cells[:, self.header] = np.roll(self.cells[:, self.header], 1)
        elif beyond.any() and (grid.separator in ", " or beyond.mean() <= 0.5):
            is_data = self.filled[: last + 1, below].any(axis=0) & np.array(
                [not str(each).startswith("#") for each in names]
            )
            for row in below[beyond & is_data]:
                if any(map(is_value, self.cells[:, row])):
                    shown = "a space" if grid.separator == " " else repr(grid.separator)
                    raise TableError(
                        f"Row {row + 1:,} has more cells than the header. Put quotes around a cell with {shown}."
                    )
