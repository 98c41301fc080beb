"""Finding the table on a sheet: its header, and the rows that are not data."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from bigjump.core.arrays import Flags, Floats, Ints
from bigjump.tables.dates import is_date
from bigjump.tables.grid import Cell, Grid, TableError
from bigjump.tables.numbers import is_blank, is_currency, is_number, read_numbers

_SAMPLE = 300
_WORDS = (
    r"(?:sub|grand)?[ -]?total[est]?|(?:sub)?totaal|sum|summe|somme|somma|summa|suma|gesamt\w*|insgesamt|"
    r"zwischensumme|ergebnis|i alt|sous-total|razem|yhteensä|celkem|итого|всего|合計|合计|总计|小計|小计|"
    r"average|mean|count|maximum|minimum"
)
_LABEL = re.compile(rf"(?<!\w)(?:{_WORDS})(?!\w)", re.IGNORECASE)
_BARE_LABEL = re.compile(rf"\W*(?:grand )?(?:{_WORDS})\W*", re.IGNORECASE)


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell)


def _is_unit(cell: Cell) -> bool:
    return isinstance(cell, str) and (
        not cell or is_currency(cell) or cell[0] in "([" or cell.lower().startswith("in ")
    )


class Layout:
    """Rows count from 0. A value column is one that mostly holds numbers or dates."""

    def __init__(self, grid: Grid) -> None:
        self.cells, self.filled = grid.cells, np.asarray(grid.cells != "")
        self._rows = np.flatnonzero(self.filled.any(axis=0))
        sample = self.cells[:, self._rows[:_SAMPLE]]
        values = np.vectorize(_is_value, [bool])(sample)
        words = ~values & ~np.vectorize(is_blank, [bool])(sample)
        self._of_values = (values.sum(axis=1) >= words.sum(axis=1) - 2) & values.any(axis=1)
        self.header = self._find_header(values[self._of_values], words[self._of_values])
        self._check_width(grid)

    def _find_header(self, values: Flags, words: Flags) -> int | None:
        """The fullest row of words in the value columns, of those above the first run of data."""
        is_data = (values.sum(axis=0) >= np.median(values.sum(axis=0)) / 2) & values.any(axis=0) & ~words.any(axis=0)
        widths = self.filled[:, self._rows[: len(is_data)]].sum(axis=0)
        usual = np.median(widths[is_data]) if is_data.any() else 0
        is_full = is_data & (widths >= 0.6 * usual)
        runs = np.flatnonzero(is_full[:-2] & is_full[1:-1] & is_full[2:])
        above = runs[0] if len(runs) else int(is_full.argmax())
        candidates = np.flatnonzero(
            (words.sum(axis=0) > values.sum(axis=0) / 2)[:above] & (widths[:above] >= usual / 2)
        )

        def likeness(index: int) -> tuple[bool, int, int, int, int]:
            """A row of units, or of data with a faulty cell, may lie under the header."""
            row = self.cells[:, self._rows[index]]
            with_digits = sum(bool(re.search(r"\d", str(cell))) for cell in row)
            return not all(map(_is_unit, row)), widths[index], words[:, index].sum(), -with_digits, index

        return int(self._rows[max(candidates.tolist(), key=likeness)]) if len(candidates) else None

    def _check_width(self, grid: Grid) -> None:
        """Cells past the header's last are the sign of an unquoted separator, which shifts or splits a row's values."""
        if grid.separator is None or self.header is None:
            return
        last, below = int(np.flatnonzero(self.filled[:, self.header])[-1]), self._rows[self._rows > self.header]
        beyond = self.filled[last + 1 :, below].any(axis=0)
        names = self.cells[0, below]
        if grid.has_row_names and beyond.mean() > 0.5 and len(self.cells) == last + 2 and len(set(names)) == len(names):
            self.cells[:, self.header] = np.roll(self.cells[:, self.header], 1)
        elif beyond.any() and (grid.separator in ", " or beyond.mean() <= 0.5):
            is_data = self.filled[: last + 1, below].any(axis=0) & np.array(
                [not str(each).startswith("#") for each in names]
            )
            for row in below[beyond & is_data]:
                if any(map(_is_value, self.cells[:, row])):
                    shown = "a space" if grid.separator == " " else repr(grid.separator)
                    raise TableError(
                        f"Row {row + 1:,} has more cells than the header. Put quotes around a cell with {shown}."
                    )

    @cached_property
    def _body(self) -> Ints:
        return self._rows[self._rows > (-1 if self.header is None else self.header)]

    def _numbers(self, column: int, rows: Ints) -> Iterator[Floats]:
        """Under each decimal mark that fits."""
        for mark in ".,":
            with suppress(TableError):
                yield read_numbers(self.cells[column, rows].tolist(), mark, strict=False)
                if "," not in "".join(map(str, self.cells[column, rows[:_SAMPLE]])):
                    return

    def _may_hold_a_sum(self, column: int, suspects: Flags) -> bool:
        """A quick look, to spare reading all of a long column."""
        if len(self._body) < 20 * _SAMPLE:
            return True
        probe = self._body[np.append(np.arange(_SAMPLE), np.flatnonzero(suspects)[-_SAMPLE:])]
        return any(np.any(each[_SAMPLE:] >= np.nansum(each[:5])) for each in self._numbers(column, probe))

    def _adding_up(self, suspects: Flags, sure: Flags, least: Ints) -> Flags:
        """Those with a value that is the sum of all the rows above, or of those since the last such row."""
        found, rows = np.zeros(len(suspects), dtype=bool), self._body
        columns = np.flatnonzero(self._of_values & self.filled[:, rows[suspects]].any(axis=1)).tolist()
        for values in (each for n in columns if self._may_hold_a_sum(n, suspects) for each in self._numbers(n, rows)):
            sums, since, dropped = np.append(0, np.nancumsum(values * ~sure)), 0, 0.0
            for index in np.flatnonzero(suspects | sure).tolist():
                value, runs = values[index], {index - since: sums[index] - sums[since], index: sums[index] - dropped}
                slack = 1e-9 * value + (0.5 if value % 1 == 0 and value > 1e4 else 0.005 * (value > 100))
                if sure[index]:
                    since = index + 1
                elif value > 0 and any(
                    abs(value - total) <= slack for size, total in runs.items() if size >= least[index]
                ):
                    found[index], since, dropped = True, index + 1, dropped + value
        return found

    def _notes(self, is_sparse: Flags) -> Flags:
        """Comments, and rows of words alone that lack cells or lie at an end. Any other is data, right or wrong."""
        places = np.arange(len(self._body))
        found = is_sparse | (places < 2) | (places >= len(places) - 5)
        for index in np.flatnonzero(found):
            cells = [cell for cell in self.cells[:, self._body[index]] if cell != ""]
            is_words = not any(_is_value(cell) or is_blank(cell) for cell in cells)
            has_digits = bool(re.search(r"\d", "".join(map(str, cells))))
            found[index] = str(cells[0]).startswith("# ") or (is_words and (is_sparse[index] or not has_digits))
        return found

    def skipped(self) -> dict[str, Ints]:
        """By the reason."""
        rows, filled = self._body, self.filled[:, self._body]
        columns, is_last = filled.argmax(axis=0), rows == self._rows[-1]
        firsts = self.cells[columns, rows]
        labels = {each for each in set(firsts) if isinstance(each, str) and _LABEL.search(each)}
        is_labelled = np.fromiter(map(labels.__contains__, firsts), bool, len(rows))
        usual = filled[:, ~is_labelled].sum(axis=1) / max(np.count_nonzero(~is_labelled), 1)
        is_sparse = ~filled[usual >= 0.9].all(axis=0) | (filled.sum(axis=0) <= np.count_nonzero(usual >= 0.5) / 2)

        is_header, is_note = np.zeros(len(rows), dtype=bool), self._notes(is_sparse)
        if self.header is not None:
            is_header = np.all(self.cells[:, rows] == self.cells[:, [self.header]], axis=0)
        is_total = is_labelled & (
            is_sparse | self._of_values[columns] | is_last & bool(_BARE_LABEL.fullmatch(str(firsts[-1])))
        )
        if (suspects := (is_labelled | is_sparse | is_last) & ~(is_total | is_note | is_header)).any():
            is_total |= self._adding_up(suspects, is_total, np.where(is_labelled, 1, np.where(is_sparse, 2, 5)))
        return {
            "above the header": self._rows[: len(self._rows) - len(rows) - (self.header is not None)],
            "the header again": rows[is_header],
            "a total": rows[is_total & ~is_header],
            "no number or date": rows[is_note & ~is_total & ~is_header],
        }

    def rows_without(self, skipped: dict[str, Ints]) -> Ints:
        return self._body[~np.isin(self._body, np.concatenate(list(skipped.values())))]
