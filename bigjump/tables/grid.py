"""A sheet's cells before anything is made of them, and the limits on a file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from bigjump.core.arrays import Flags

MAX_FILE_BYTES = 64 << 20
MAX_TEXT_BYTES = 128 << 20
"""The limit on a file once it is out of its archive, and on the text in a Parquet file's cells."""
MAX_UNPACKED_BYTES = 512 << 20
"""The limit on the parts of a workbook or a Parquet file, which are compressed inside it."""
MAX_ROWS, MAX_COLUMNS = 1_100_000, 1000
MAX_CELLS = 12 * MAX_ROWS
"""An Oasis sample period loss table has twelve columns, and may have as many rows as any other table."""
MAX_NAME_LENGTH = 250
"""A longer name of a column, sheet or file loses its middle."""

FILE_TOO_LARGE = f"A file may be at most {MAX_FILE_BYTES >> 20} MiB. Compress it with gzip, or drop some columns."
TOO_MANY_CELLS = (
    f"A table may have at most {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. "
    "Keep only the columns that are needed."
)
NOT_A_TABLE = "The file is not a table that can be read. Save it as CSV, Parquet, XLSX, XLS or ODS, with no password."

EXCEL_DAY_ZERO = date(1899, 12, 30)
"""The date from which a spreadsheet counts days, unless it says otherwise."""
UNSAVED_FORMULA = "=(no saved value)"
"""The cell that stands for a formula whose result is not in the workbook."""

_ROWS_AT_A_TIME = 200
"""With many more rows alive at once, Python's garbage collector runs, and takes a quarter of a long file's time."""

Cell = str | float
"""The numbers of a workbook or a Parquet file are floats. All else is text, without outer spaces."""
Cells = NDArray[np.object_]


class TableError(ValueError):
    """A file that cannot be read. `index` is that of the cell at fault, among those that were given."""

    def __init__(self, detail: str, index: int | None = None) -> None:
        super().__init__(detail)
        self.index = index


def too_large_unpacked(limit: int) -> TableError:
    return TableError(
        f"Unpacked, the file is over {limit >> 20} MiB. Keep only the sheets and columns that are needed."
    )


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise TableError(TOO_MANY_CELLS)


def shortened(name: str, length: int = MAX_NAME_LENGTH) -> str:
    """A name of at most this length. Both ends are kept, since names that begin alike tend to differ at the end."""
    if len(name) <= length:
        return name
    end = length // 3
    return f"{name[: length - end - 3]}...{name[-end:]}"


def in_full(*names: str) -> str:
    """Names of columns, sheets or files for a message, so that each can be pasted back.

    Only a name over MAX_NAME_LENGTH is cut. A `Sheet` has no such name, for it has cut its own and kept them distinct.
    """
    return ", ".join(repr(shortened(name)) for name in names)


def shown(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


@dataclass(frozen=True)
class Grid:
    name: str | None
    """The title of a workbook's sheet."""
    cells: Cells
    """Shape (columns, rows): every cell of the sheet, with "" for an empty one."""
    separator: str | None = None
    """The character between the cells of a text file."""
    has_row_names: bool = False
    """Whether a header that is one cell short may be R's, which names no first column."""
    starts_with_header: bool = False
    """Whether the format says that the first row is the header, so that it need not be looked for."""
    day_zero: date = EXCEL_DAY_ZERO
    unread_columns: tuple[str, ...] = ()
    """The names of the columns that were left out because they hold lists, records or bytes."""

    @cached_property
    def filled(self) -> Flags:
        """Which cells have anything in them, by column and row."""
        return np.asarray(self.cells != "")


def _stripped(texts: Iterable[str]) -> list[str]:
    """The texts without outer spaces. Equal ones share one object, which halves the memory of a usual table."""
    stripped = list(map(str.strip, texts))
    shared: dict[str, str] = {}
    return list(map(shared.setdefault, stripped, stripped))


def by_column(rows: Iterable[Sequence[Cell]], *, strip: bool) -> Cells:
    """The cells of these rows, by column and row. Short rows are padded with empty cells.

    The rows are taken a few at a time, so that a table which is too large is refused before it fills the memory.
    """
    rows = iter(rows)
    blocks: list[Cells] = []
    height = width = 0
    while some_rows := list(islice(rows, _ROWS_AT_A_TIME)):
        height += len(some_rows)
        width = max(width, *map(len, some_rows))
        check_size(height, width)
        columns = zip_longest(*some_rows, fillvalue="")
        block = [_stripped(column) if strip else column for column in columns]  # type: ignore[arg-type]
        blocks.append(np.array(block, dtype=object).reshape(-1, len(some_rows)))
    cells = np.full((width, height), "", dtype=object)
    for number, each in enumerate(blocks):
        top = number * _ROWS_AT_A_TIME
        cells[: each.shape[0], top : top + each.shape[1]] = each
    return cells
