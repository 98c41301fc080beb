"""A file's columns as arrays, for the library's users."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigjump.requests.files.uploads import Location, at_fault, only_sheet, sheets_titled
from bigjump.requests.reading import invalid, validated
from bigjump.tables.grid import MAX_FILE_BYTES
from bigjump.tables.sheet import Sheet, sheets_in, shown
from bigjump.tables.source import Source


class Columns(Mapping[str, NDArray[Any]]):
    """A file's columns by name: arrays of numbers, of dates or of text. A blank is NaN or NaT."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet

    @property
    def skipped(self) -> str:
        """Which rows were left out and why, and which cells of the columns read so far were taken as blank."""
        return "; ".join(filter(None, [self._sheet.skipped, self._sheet.blanked]))

    def __iter__(self) -> Iterator[str]:
        return iter(self._sheet.names)

    def __len__(self) -> int:
        return len(self._sheet.names)

    def __getitem__(self, name: str) -> NDArray[Any]:
        sheet = self._sheet
        if not sheet.has(name):
            raise KeyError(f"{name!r} is not one of {sheet.listed()}")
        with at_fault("file"):
            if sheet.kind(name) == "numbers":
                return sheet.numbers(name)
            if sheet.kind(name) == "text":
                return np.array(list(map(shown, sheet.column(name))))
            dates = [str(each or "NaT") for each in sheet.dates(name)]
            are_years = all(len(each) <= 4 for each in dates)
            return np.array(dates, dtype="datetime64[Y]" if are_years else "datetime64[D]")


def read_table(path: str | os.PathLike[str], **settings: Any) -> Columns:
    """The columns of a CSV, Parquet, XLSX, XLS or ODS file, row for row. The settings are a request's `source`'s.

    Raises `InvalidRequestError` if the file, or later a column, cannot be read or is ambiguous.
    """
    source = validated(Source, settings, ("source",))
    if source.repeats:
        detail = "read_table gives the rows as they stand. To join them, use bigjump fit --repeats, or post the file."
        raise invalid(detail, "/source/repeats")
    with open(path, "rb") as stream, at_fault("file"):
        sheet = only_sheet(sheets_titled(sheets_in(stream.read(MAX_FILE_BYTES + 1), source), source.sheet))
        return Columns(Location(None, sheet).where(source.where or {}).sheet)
