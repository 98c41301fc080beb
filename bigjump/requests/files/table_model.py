"""One model from one sheet: its kind, its columns and its lists, or else every doubt that stands in their way."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from pydantic_core import PydanticCustomError

from bigjump.core.fields import read_name
from bigjump.requests.files.uploads import Location, only_sheet, titles_of
from bigjump.tables.grid import TableError, in_full
from bigjump.tables.meaning.alternatives import keep_one_sample_type, views_left_open
from bigjump.tables.meaning.choosing import MODEL_TABLES, Choice, choose
from bigjump.tables.meaning.columns import Columns
from bigjump.tables.meaning.reading import Doubt, Given, ModelTable
from bigjump.tables.meaning.rows import Rows
from bigjump.tables.meaning.suspicions import warn_of_local_currencies, warn_of_stacked_tables
from bigjump.tables.meaning.units import note_units
from bigjump.tables.source import ColumnReference, Source

_ONLY_OF_A_FIT = ("period", "reported_above", "severity_family", "tail_threshold", "frequency_family")
_MOST_CANDIDATES_READ = 3


def asked_kind(given: Given) -> ModelTable | None:
    """The kind of table that a model names, or that its fields imply."""
    if given.get("kind") is not None:
        with suppress(PydanticCustomError):
            return MODEL_TABLES[read_name("kind", given["kind"], MODEL_TABLES)]
        return None
    if any(name in given for name in _ONLY_OF_A_FIT):
        return MODEL_TABLES["fitted"]
    return next((kind for kind in MODEL_TABLES.values() if any(name in given for name in kind.lists)), None)


@dataclass
class SheetReading:
    """What a request makes of a sheet. Its lists can be used only if there are no doubts."""

    location: Location
    choice: Choice
    columns: Columns
    doubts: list[Doubt]
    fields: dict[str, Any] = field(default_factory=dict)
    """Those that the sheet gives to the model. One that is None is to be left out."""
    rows: Rows | None = None

    @property
    def guessed(self) -> Mapping[str, Mapping[str, str]]:
        """The columns that the request did not name."""
        return self.choice.reading.columns if self.choice.reading else {}

    @property
    def in_words(self) -> str:
        """What was chosen and what was joined. It is empty if the request left nothing to choose."""
        sentences = self.rows.remarks if self.rows else []
        if (reading := self.choice.reading) and reading.columns:
            columns = (
                f"{name} from {' plus '.join(map(in_full, column.values()))}"
                for name, column in reading.columns.items()
            )
            title = self.location.sheet.title
            place = f"Sheet {in_full(title)}" if title else "The file"
            unused = [f"It also has {in_full(*reading.passed_over[:10])}, which was not used."]
            sentences = [
                f"{place} was read as {reading.kind.title}, with {' and '.join(columns)}.",
                *(unused if reading.passed_over else []),
                *sentences,
            ]
        return " ".join(sentences)


@contextmanager
def _as_doubt(doubts: list[Doubt], field: str | None = None) -> Iterator[None]:
    try:
        yield
    except TableError as error:
        if str(error) not in [doubt.detail for doubt in doubts]:
            doubts.append(Doubt(str(error), field))


def choose_reading(location: Location, given: Given) -> SheetReading:
    """The kind and the columns, before any column is read in full."""
    columns = Columns(location.sheet)
    choice = choose(columns, asked_kind(given), given)
    doubts = list(choice.doubts)
    if asking := [index for index, doubt in enumerate(doubts) if doubt.field not in (None, "kind", "years")]:
        last = doubts[asking[-1]]
        doubts[asking[-1]] = last._replace(detail=f"{last.detail} The columns are {location.sheet.listed()}.")
    return SheetReading(location, choice, columns, doubts)


def choose_sheet(locations: Sequence[Location], given: Given, source: Source) -> SheetReading:
    """The one sheet of a file that holds a table. A small one is not taken while a larger one is in doubt."""
    readings, faults = [], []
    for location in sorted(locations, key=lambda each: -len(each.sheet.rows)):
        try:
            readings.append(choose_reading(location.where(source.where or {}), given))
        except TableError as error:
            faults.append(error)
    if not readings:
        raise faults[0]
    largest, *others = readings
    clear = [reading for reading in readings if not reading.doubts]
    if clear and len(clear[0].location.sheet.rows) >= len(largest.location.sheet.rows):
        only_sheet([reading.location.sheet for reading in clear])
        return clear[0]
    if others:
        titles = titles_of([reading.location.sheet for reading in others])
        detail = (
            f"That is in sheet {titles_of([largest.location.sheet])}. To read another, set 'sheet' to one of {titles}."
        )
        largest.doubts.append(Doubt(detail))
    return largest


def _doubts_of_cells(reading: SheetReading, rows: Rows) -> list[Doubt]:
    """What is wrong with the cells of each column that is in use, or that may be once a doubt is settled."""
    doubts = list[Doubt]()
    for name in rows.references:
        with _as_doubt(doubts, name):
            rows.values(name)
    for doubt in reading.doubts:
        for header in doubt.candidates[:_MOST_CANDIDATES_READ]:
            with _as_doubt(doubts, doubt.field):
                name = doubt.field or ""
                Rows(reading.columns, {name: ColumnReference(column=header)}, rows.source).values(name)
    return doubts


def read_lists(reading: SheetReading, given: Given, named: Mapping[str, ColumnReference], source: Source) -> None:
    """Give the reading its fields, or add the doubts that its rows and cells raise. The request gave `named`."""
    likeliest = reading.choice.candidates[0]
    if not isinstance(likeliest.kind, ModelTable):
        return
    guessed = {name: ColumnReference.model_validate(column) for name, column in likeliest.columns.items()}
    rows = reading.rows = Rows(reading.columns, {**guessed, **named}, source)
    rows.references = {name: rows.references[name] for name in likeliest.kind.lists if name in rows.references}
    with _as_doubt(reading.doubts):
        keep_one_sample_type(rows)
        reading.doubts += [*map(Doubt, views_left_open(rows)), *_doubts_of_cells(reading, rows)]
    if reading.doubts:
        return
    with _as_doubt(reading.doubts):
        reading.fields = likeliest.kind.fields(rows, given) | {"kind": likeliest.kind.model_kind}
    for check in (note_units, warn_of_stacked_tables, warn_of_local_currencies):
        check(rows)
    if reading.choice.warning:
        rows.warnings["table_in_doubt"] = reading.choice.warning
