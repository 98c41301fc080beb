"""The files that come with a request, and finding a column's sheet among them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from bigjump.requests.reading import invalid, pointer_to
from bigjump.tables.grid import FILE_TOO_LARGE, MAX_CELLS, MAX_FILE_BYTES, Cell, TableError, in_full
from bigjump.tables.labels import key_of
from bigjump.tables.sheet import Sheet, sheets_in
from bigjump.tables.source import ColumnReference, Source

MAX_FILES = 50
TOO_MANY_FILES = f"A request takes at most {MAX_FILES} files. Put several lines in one file, and pick each by 'where'."
_LONGEST_NAME = 200
_MOST_NAMES_SHOWN = 40

Path = tuple[str | int, ...]
"""Leads to a field of a request."""


class File(NamedTuple):
    content: bytes
    name: str | None = None


class Location(NamedTuple):
    """A sheet, with the name of its file."""

    file: str | None
    sheet: Sheet

    def where(self, values: Mapping[str, Cell]) -> "Location":
        sheet = self.sheet
        for name, value in values.items():
            sheet = sheet.where(name, value)
        return Location(self.file, sheet)


@contextmanager
def at_fault(*path: str | int, prefix: str = "") -> Iterator[None]:
    """Turn a fault of a table into a fault of the request, at the field that the path leads to."""
    try:
        yield
    except TableError as error:
        raise invalid(f"{prefix}{error}", pointer_to(path)) from None


def titles_of(sheets: Sequence[Sheet]) -> str:
    return in_full(*(sheet.title or "" for sheet in sheets[:_MOST_NAMES_SHOWN]))


def sheets_titled(sheets: Sequence[Sheet], title: str | None) -> Sequence[Sheet]:
    """The sheet with a title, or all of them if none is given. A text file has one sheet, whatever the title."""
    if title is None or sheets[0].title is None:
        return sheets
    if not (named := [sheet for sheet in sheets if key_of(sheet.title or "") == key_of(title)]):
        raise TableError(
            f"There is no visible sheet {in_full(title[:_LONGEST_NAME])} with data. There are {titles_of(sheets)}."
        )
    return named[:1]


def only_sheet(sheets: Sequence[Sheet]) -> Sheet:
    if len(sheets) > 1:
        raise TableError(f"Several sheets have such a table. Set 'sheet' to one of {titles_of(sheets)}.")
    return sheets[0]


def _check_names(names: Sequence[str | None]) -> None:
    keys = [key_of(name or "") for name in names]
    if "" in keys:
        raise TableError("Each of several files needs a name, by which a column can say that it is from there.")
    for name, key in zip(names, keys, strict=True):
        if keys.count(key) > 1:
            raise TableError(f"Two files are named {in_full(name or '')}. Give each a name of its own.")


class Uploads:
    """Some files, opened. Together they have the limits of one."""

    def __init__(self, files: Sequence[File], source: Source) -> None:
        self.source = source
        self.sheets: dict[str | None, list[Sheet]] = {}
        """By the name of their file."""
        names = [file.name and file.name[:_LONGEST_NAME] for file in files]
        with at_fault("file"):
            if len(files) > MAX_FILES:
                raise TableError(TOO_MANY_FILES)
            if sum(len(file.content) for file in files) > MAX_FILE_BYTES:
                raise TableError(FILE_TOO_LARGE)
            if len(files) > 1:
                _check_names(names)
        self._are_several, cells = len(files) > 1, 0
        for name, file in zip(names, files, strict=True):
            with at_fault("file", prefix=self.prefix(name)):
                self.sheets[name] = sheets_in(file.content, source)
            cells += sum(len(sheet.rows) * len(sheet.names) for sheet in self.sheets[name])
            if cells > MAX_CELLS:
                raise invalid(f"Together the files have over {MAX_CELLS:,} cells. Drop some columns.", "/file")

    def prefix(self, file: str | None) -> str:
        """Starts a message about a file, if there are others that it could be about."""
        return f"File {in_full(file or '')}: " if self._are_several else ""

    @property
    def listed(self) -> str:
        return in_full(*(name or "" for name in self.sheets))

    def _files_for(self, reference: ColumnReference) -> list[str | None]:
        if reference.file is None or None in self.sheets:
            return list(self.sheets)
        # A part of a form has a bare name, though a request may give the path that the file was sent from.
        spellings = {key_of(reference.file), key_of(reference.file.replace("\\", "/").rpartition("/")[2])}
        if not (named := [name for name in self.sheets if key_of(name or "") in spellings]):
            raise TableError(f"No file {in_full(reference.file[:_LONGEST_NAME])} was sent. There is {self.listed}.")
        return named[:1]

    def _file_of(self, reference: ColumnReference) -> str | None:
        files = self._files_for(reference)
        having = [name for name in files if any(sheet.has(reference.column) for sheet in self.sheets[name])]
        if len(files) > 1 and len(having) != 1:
            which = "Several files have" if having else "No file has"
            raise TableError(
                f"{which} a column {in_full(reference.column[:_LONGEST_NAME])}. Beside 'column', give its 'file': "
                f"one of {self.listed}."
            )
        return (having or files)[0]

    def locate(self, reference: ColumnReference, beside: Location | None = None) -> Location:
        """A column's sheet. Unless it says otherwise, that is the sheet that holds a column of the same model."""
        if beside and beside.sheet.has(reference.column) and beside.file in self._files_for(reference):
            title = reference.sheet or self.source.sheet
            if beside.sheet in sheets_titled(self.sheets[beside.file], title):
                return beside
        file = self._file_of(reference)
        sheets = sheets_titled(self.sheets[file], reference.sheet or self.source.sheet)
        having = [sheet for sheet in sheets if sheet.has(reference.column)]
        sheet = only_sheet(having) if having else max(sheets, key=lambda sheet: len(sheet.rows))
        try:
            sheet.name(reference.column)
        except TableError as error:
            raise TableError(f"{self.prefix(file)}{error}") from None
        return Location(file, sheet)
