"""From a file's bytes to the grids of its sheets. A file is known by its content, and not by its name."""

from datetime import date
from itertools import chain
from typing import Any

import numpy as np

from bigjump.core.hints import quoted
from bigjump.tables import grid
from bigjump.tables.archives import ZIP_SIGNATURE, unpacked
from bigjump.tables.grid import Cells, Grid, TableError
from bigjump.tables.names import distinct_names
from bigjump.tables.readers.process import ReaderOutput, running
from bigjump.tables.source import Source
from bigjump.tables.text import read_text

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_PARQUET_SIGNATURES = (b"PAR1", b"PARE")
"""The second is that of an encrypted file."""

_WORKBOOK_TOO_LARGE = f"The workbook is too large, or has a stray cell far from its table. {grid.TOO_MANY_CELLS}"
_PARQUET_TOO_LARGE = "Unpacked, the Parquet file is too large to read. Keep only the columns that are needed."
_PARQUET_UNREADABLE = "The Parquet file is damaged, cut short or encrypted. Write it again, with no encryption."


def _read_workbook(raw: bytes) -> list[Grid]:
    titles: list[str] = []
    sheets: list[Cells] = []
    cell_count = 0
    with running(
        "workbook.py", raw, grid.UNSAVED_FORMULA, too_large=_WORKBOOK_TOO_LARGE, unreadable=grid.NOT_A_TABLE
    ) as output:
        named_day = output.message()["day_zero"]
        day_zero = date.fromisoformat(named_day) if named_day else grid.EXCEL_DAY_ZERO
        for title in iter(output.message, None):
            cells = grid.by_column(chain.from_iterable(iter(output.message, None)), strip=False)
            cell_count += cells.size
            if cell_count > grid.MAX_CELLS:
                raise TableError(grid.TOO_MANY_CELLS)
            titles.append(title)
            sheets.append(cells)
    return [Grid(title, cells, day_zero=day_zero) for title, cells in zip(distinct_names(titles), sheets, strict=True)]


def _distinct_cells(message: dict[str, Any], output: ReaderOutput) -> Cells:
    """The distinct cells of a Parquet column. NaN is a blank, and an infinity is text, as in a CSV file."""
    numbers = np.frombuffer(output.raw(8 * message["numbers"]), np.float64)
    cells = numbers.astype(object)
    cells[np.isnan(numbers)] = ""
    cells[np.isposinf(numbers)] = "inf"
    cells[np.isneginf(numbers)] = "-inf"
    return np.concatenate([np.array(message["texts"], dtype=object), cells])


def _read_parquet(raw: bytes) -> Grid:
    """The columns' names become the first row, so that rows have the numbers that they would have in a CSV file."""
    with running("parquet.py", raw, too_large=_PARQUET_TOO_LARGE, unreadable=_PARQUET_UNREADABLE) as output:
        size = output.message()
        grid.check_size(size["rows"], size["columns"])
        if size["bytes"] > grid.MAX_UNPACKED_BYTES:
            raise grid.too_large_unpacked(grid.MAX_UNPACKED_BYTES)
        cells = np.empty((size["columns"], 1 + size["rows"]), dtype=object)
        unread: list[str] = []
        width = text_length = 0
        for column in iter(output.message, None):
            if zone := column.get("unknown_time_zone"):
                raise TableError(f"The Parquet file's time zone {quoted(zone)} is not known. Write its times in UTC.")
            if "texts" not in column:
                unread.append(column["name"])
                continue
            distinct = _distinct_cells(column, output)
            indexes = np.frombuffer(output.raw(4 * size["rows"]), np.int32)
            lengths = np.fromiter(map(len, column["texts"]), np.int64)
            text_length += int(lengths[indexes[indexes < len(lengths)]].sum())
            if text_length > grid.MAX_TEXT_BYTES:
                raise grid.too_large_unpacked(grid.MAX_TEXT_BYTES)
            cells[width, 0] = column["name"].replace("\0", "").strip()
            cells[width, 1:] = distinct[indexes]
            width += 1
    if unread and not width:
        raise TableError("The Parquet file's columns all hold lists, records or bytes. Write it as a flat table.")
    return Grid(None, cells[:width], starts_with_header=True, unread_columns=tuple(unread))


def open_file(raw: bytes, source: Source) -> list[Grid]:
    if len(raw) > grid.MAX_FILE_BYTES:
        raise TableError(grid.FILE_TOO_LARGE)
    raw = unpacked(raw)
    if raw.startswith((ZIP_SIGNATURE, _XLS_SIGNATURE)):
        return _read_workbook(raw)
    if raw.startswith(_PARQUET_SIGNATURES) and b"\0" in raw:  # a text has no zero byte, but may start with "PARENT"
        return [_read_parquet(raw)]
    return [read_text(raw, source)]
