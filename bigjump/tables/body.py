"""The rows under a header, and what each looks like beside the others."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import compress

import numpy as np

from bigjump.core.arrays import Flags, Floats, Ints
from bigjump.tables.grid import Cells, TableError, shown
from bigjump.tables.layout import SAMPLE, Layout
from bigjump.tables.numbers import read_numbers, shapes_of
from bigjump.tables.parsed import among

TOTAL_WORDS = (
    r"(?:sub|grand)?[ -]?total[est]?|(?:sub)?totaal|sum|summe|somme|somma|summa|suma|gesamt\w*|insgesamt|"
    r"zwischensumme|ergebnis|i alt|sous-total|razem|yhteensä|celkem|итого|всего|合計|合计|总计|小計|小计|"
    r"average|avg|mean|median|count|max|min|maximum|minimum|std\.? ?dev"
)
"""The words that label a total, or another statistic of the rows."""
_HAS_TOTAL_WORD = re.compile(rf"(?<!\w)(?:{TOTAL_WORDS})(?!\w)", re.IGNORECASE)
_LONGEST_LABEL = 80


def matching(cells: Cells, pattern: re.Pattern[str]) -> Flags:
    """The short texts in which a pattern is found. It is tried once on each shape, so it cannot tell digits apart."""
    every_cell = cells.tolist()
    texts = [cell for cell in dict.fromkeys(every_cell) if isinstance(cell, str) and len(cell) < _LONGEST_LABEL]
    shapes = shapes_of(texts)
    found = set(filter(pattern.search, set(shapes)))
    return among(every_cell, set(compress(texts, among(shapes, found))))


def numbers_in(cells: Cells) -> Iterator[Floats]:
    """The cells' values under each decimal mark that fits them all. Any other cell is NaN."""
    has_commas = any("," in str(cell) for cell in cells[:SAMPLE])
    for mark in ".," if has_commas else ".":
        with suppress(TableError):
            yield read_numbers(cells.tolist(), mark, strict=False)


class Body:
    """The rows under the header that have anything in them. Each array has an entry for each of these rows."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.rows = layout.rows if layout.header is None else layout.rows[layout.rows > layout.header]
        self.filled: Flags = layout.filled[:, self.rows]
        """Shape (columns, rows): which cells have anything in them."""
        self.first_columns = self.filled.argmax(axis=0)
        self.first_cells = layout.cells[self.first_columns, self.rows]
        """Each row's first cell that is not empty."""
        self.is_labelled = matching(self.first_cells, _HAS_TOTAL_WORD)
        """Whether that cell has a word such as "total" in it."""

        unlabelled = self.filled[:, ~self.is_labelled]
        share_filled = unlabelled.sum(axis=1) / max(unlabelled.shape[1], 1)
        self.lacks_a_cell: Flags = np.asarray(~self.filled[share_filled > 0.5].all(axis=0))
        """Whether the row lacks a cell that most rows have."""
        is_half_empty = self.filled.sum(axis=0) <= np.sum(share_filled >= 0.5) / 2
        self.is_sparse: Flags = ~self.filled[share_filled >= 0.9].all(axis=0) | is_half_empty
        """Whether the row lacks a cell that nearly all rows have, or half of those that most have."""

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self, column: int, indexes: Ints | Flags | slice = slice(None)) -> Cells:
        """A column's cells, in all the rows or in some."""
        return np.asarray(self.layout.cells[column, self.rows[indexes]])

    def name(self, column: int) -> str:
        header = self.layout.header
        return "" if header is None else shown(self.layout.cells[column, header])
