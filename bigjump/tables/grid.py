"""A sheet's cells before anything is made of them, and the limits on a file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

MAX_FILE_BYTES, MAX_UNPACKED_BYTES = 64 << 20, 512 << 20
MAX_TEXT_BYTES = 128 << 20
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 1_100_000, 1000, 12_000_000
FILE_TOO_LARGE = f"A file may be at most {MAX_FILE_BYTES >> 20} MiB. Compress it with gzip, or drop some columns."
TOO_MANY_CELLS = (
    f"A table may have at most {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. "
    "Keep only the columns that are needed."
)

Cell = str | float
"""A workbook's numbers are floats. All else is text, without outer spaces."""
Cells = NDArray[np.object_]


class TableError(ValueError):
    """A file that cannot be read. `index` is that of the cell at fault, among those that were given."""

    def __init__(self, detail: str, index: int | None = None) -> None:
        super().__init__(detail)
        self.index = index


def in_full(*names: str) -> str:
    """Names of columns, sheets or files for a message. They are never cut, so that each can be pasted back."""
    return ", ".join(map(repr, names))


@dataclass(frozen=True)
class Grid:
    name: str | None
    cells: Cells
    """By column and row."""
    separator: str | None = None
    has_row_names: bool = False
    """Whether a header that is one cell short may be R's, which names no first column."""


def by_column(rows: Iterable[Sequence[Cell]], *, strip: bool) -> Cells:
    """A few rows at a time, so that a table which is too large is refused before it fills the memory."""
    rows, chunks, height, width = iter(rows), list[Cells](), 0, 0
    while chunk := list(islice(rows, 2000)):
        height, width = height + len(chunk), max(width, *map(len, chunk))
        if height > MAX_ROWS or width > MAX_COLUMNS or height * width > MAX_CELLS:
            raise TableError(TOO_MANY_CELLS)
        columns = [list(map(str.strip, each)) if strip else each for each in zip_longest(*chunk, fillvalue="")]  # type: ignore[arg-type]
        chunks.append(np.array(columns, dtype=object).reshape(-1, len(chunk)))
    cells, start = np.full((width, height), "", dtype=object), 0
    for each in chunks:
        cells[: len(each), start : (start := start + each.shape[1])] = each
    return cells
