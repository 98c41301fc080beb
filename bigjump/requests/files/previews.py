"""A look at some files before a job is made of them. It gives the reading that the job would get."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from bigjump.requests.files.filling import is_read_from_a_table, picked_rows, references_in
from bigjump.requests.files.table_model import SheetReading, choose_reading, read_lists
from bigjump.requests.files.uploads import File, Location, Uploads
from bigjump.requests.reading import InvalidRequestError, validated
from bigjump.schema.output import Caution, Output
from bigjump.tables.grid import TableError
from bigjump.tables.meaning.reading import Doubt, ModelTable, Reading
from bigjump.tables.sheet import shown
from bigjump.tables.source import ColumnReference, Source

_FIRST_ROWS, _LONGEST_CELL, _MAX_SHEETS = 6, 100, 50


class Candidate(Output):
    """A kind of table that a sheet may be."""

    title: str
    """Such as "an event loss table"."""
    model: dict[str, Any] | None
    """Its kind and columns, as far as they can be told. Null for a table that no model can be made from."""
    reasons: str
    """The clues in the sheet that point to this kind of table."""


class OpenQuestion(Output):
    """Something that a request must settle before a job can use the sheet."""

    detail: str
    """What is in doubt, and how to settle it."""
    field: str | None
    """The model's field that it is about, if any."""
    columns: tuple[str, ...]
    """The columns that this field could be."""


class SheetPreview(Output):
    """The table on one sheet of a file, and how a job would read it."""

    file: str | None
    name: str | None
    """The sheet's name in its workbook. Null for a file that has no sheets."""
    columns: tuple[str, ...]
    rows: int
    first_rows: tuple[tuple[str, ...], ...]
    """The first few rows of data, with each cell as the file writes it."""
    skipped: str
    """Which rows are left out, and why."""
    model: dict[str, Any] | None
    """The model's kind and columns, as far as they can be told."""
    reading: str
    """In words: the kind and the columns that a job would take, and any rows that it would join."""
    candidates: tuple[Candidate, ...]
    """The kinds of table that it may be, the likeliest first. There is just one if the kind is clear."""
    doubts: tuple[OpenQuestion, ...]
    """What a request must settle first. A job on this sheet is refused while any is left."""
    warnings: tuple[Caution, ...]
    """The warnings that a job on this sheet would get for the way that it is read."""


class Preview(Output):
    """The sheets that have data, the largest first."""

    sheets: tuple[SheetPreview, ...]


def _model_of(reading: Reading, named: Mapping[str, ColumnReference]) -> dict[str, Any] | None:
    if not isinstance(reading.kind, ModelTable):
        return None
    own = {name: named[name].model_dump(exclude_none=True) for name in reading.kind.lists if name in named}
    return {"kind": reading.kind.model_kind, **reading.columns, **own}


def _named_in(model: Mapping[str, Any], location: Location) -> dict[str, ColumnReference] | None:
    """The columns that a model names, or None if the model is not about this sheet."""
    with suppress(InvalidRequestError):
        named = references_in(model, ("model",))
        if is_read_from_a_table(model, True) and all(location.sheet.has(each.column) for each in named.values()):
            return named
    return None


def _read(
    location: Location, model: Mapping[str, Any], named: dict[str, ColumnReference], source: Source
) -> SheetReading:
    try:
        reading = choose_reading(location.where(picked_rows(source, named)), model)
        read_lists(reading, model, named, source)
    except TableError as error:
        reading = choose_reading(location, {})
        reading.doubts.insert(0, Doubt(str(error)))
    return reading


def _of_sheet(location: Location, model: Mapping[str, Any], source: Source) -> SheetPreview:
    sheet, named = location.sheet, _named_in(model, location)
    reading = _read(location, {} if named is None else model, named or {}, source)
    columns = [[shown(cell)[:_LONGEST_CELL] for cell in sheet.column(name, _FIRST_ROWS)] for name in sheet.names]
    warnings = reading.rows.warnings if reading.rows else {}
    return SheetPreview(
        file=location.file,
        name=sheet.title,
        columns=tuple(sheet.names),
        rows=len(sheet.rows),
        first_rows=tuple(zip(*columns, strict=True)),
        skipped=sheet.skipped,
        model=_model_of(reading.choice.reading, named or {}) if reading.choice.reading else None,
        reading=reading.in_words,
        candidates=tuple(
            Candidate(title=each.kind.title, model=_model_of(each, named or {}), reasons=each.reasons)
            for each in reading.choice.candidates
        ),
        doubts=tuple(
            OpenQuestion(detail=each.detail, field=each.field, columns=each.candidates) for each in reading.doubts
        ),
        warnings=tuple(Caution(code=code, message=message) for code, message in warnings.items()),
    )


def preview(request: Mapping[str, Any], files: Sequence[File]) -> Preview:
    """Of the request, only its `source` counts, and its `model` if that is to be read from one table."""
    source, model = validated(Source, request.get("source") or {}, ("source",)), request.get("model")
    locations = [Location(file, sheet) for file, sheets in Uploads(files, source).sheets.items() for sheet in sheets]
    largest = sorted(locations, key=lambda location: -len(location.sheet.rows))[:_MAX_SHEETS]
    return Preview(sheets=tuple(_of_sheet(each, model if isinstance(model, dict) else {}, source) for each in largest))
