"""Putting the values of files' columns in the place of their names."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from bigjump.core.hints import quoted
from bigjump.requests.files.recording import Use, as_read
from bigjump.requests.files.table_model import asked_kind, choose_reading, choose_sheet, read_lists
from bigjump.requests.files.uploads import File, Location, Path, Uploads, at_fault, sheets_titled
from bigjump.requests.reading import FieldError, InvalidRequestError, invalid, pointer_to, validate, validated
from bigjump.requests.request import Request
from bigjump.tables.grid import MAX_NAME_LENGTH, Cell, TableError, in_full
from bigjump.tables.meaning.alternatives import keep_one_sample_type, views_left_open
from bigjump.tables.meaning.columns import Columns
from bigjump.tables.meaning.rows import Rows
from bigjump.tables.source import MAX_ORIGINS, ColumnReference, Origin, Source

_DEEPEST = 30
"""No valid model nests this deep, so what lies deeper is left for validation to refuse."""
_MOST_FIELDS, _LONGEST_FIELD = 10, 100
_MOST_VALUES = 5_000_000
"""In all the lists of a request. Many lines could otherwise each take a copy of one long column."""
_MOST_ROWS_READ = 50_000_000
"""Each model that names a column goes through all the rows of its sheet, whichever of them it keeps."""
_NOT_NUMBERS = ("dates", "censored", "year", "sample")
_MAY_BE_BLANK = ("amounts", "dates", "censored")
_AEP, _OEP = (
    [{"kind": "var", "return_period": period} | of for period in (10, 100, 200)] for of in ({}, {"of": "largest_claim"})
)
_OF_A_CATASTROPHE_MODEL = [{"kind": "mean"}, *_AEP, *_OEP, {"kind": "tvar", "return_period": 200}]
_USUAL_MEASURES: dict[str, list[Any]] = {
    "fitted": [{"kind": "var", "return_period": period} for period in (200, 50, 10)],
    "events": _OF_A_CATASTROPHE_MODEL,
    "year_table": _OF_A_CATASTROPHE_MODEL,
}


def _names_a_column(value: Any) -> bool:
    return isinstance(value, dict) and "column" in value


def references_in(node: Mapping[str, Any], path: Path) -> dict[str, ColumnReference]:
    """The fields of a part of a request that name a column."""
    references = {
        name: validated(ColumnReference, child, (*path, name)) for name, child in node.items() if _names_a_column(child)
    }
    for name, reference in references.items():
        if len(references) > _MOST_FIELDS or len(name) > _LONGEST_FIELD:
            raise invalid("No part of a model has such lists. Check the names of its fields.", pointer_to(path))
        if reference.plus is not None and name in _NOT_NUMBERS:
            raise invalid(f"'plus' adds numbers, so '{name}' cannot have one.", pointer_to((*path, name, "plus")))
    return references


def picked_rows(source: Source, references: Mapping[str, ColumnReference]) -> dict[str, Cell]:
    """The `where` of the source and of a model's columns. It holds for all of them, so that their rows match."""
    wheres = [source.where, *(reference.where for reference in references.values())]
    picked: dict[str, Cell] = {}
    for name, value in (pair for where in wheres for pair in (where or {}).items()):
        if picked.setdefault(name, value) != value:
            raise TableError(f"'where' is given two values for {in_full(name)}. Give the model's columns one.")
    return picked


def is_read_from_a_table(node: Mapping[str, Any], is_whole_model: bool) -> bool:
    """Whether a part of a request is a model whose lists, as far as it has any, are all columns."""
    if not is_whole_model and node.get("kind") is None:
        return False
    if kind := asked_kind(node):
        given = (name for name in kind.lists if name in node and (node[name] is not None or name in kind.main_lists))
        return all(_names_a_column(node[name]) for name in given)
    return node.get("kind") is None and "severity" not in node and "frequency" not in node


def _refuse_bare_names(node: Mapping[str, Any], path: Path) -> None:
    kind = asked_kind(node)
    for name in kind.lists if kind else ():
        if isinstance(node.get(name), str):
            written = json.dumps({"column": node[name][:MAX_NAME_LENGTH]})
            raise invalid(f"To name a column, write {written}.", pointer_to((*path, name)))


class _Filling:
    def __init__(self, uploads: Uploads) -> None:
        self._uploads, self._source = uploads, uploads.source
        self.uses = list[Use]()
        self._values = self._rows_read = 0

    def _locations(self, references: Mapping[str, ColumnReference], path: Path) -> dict[str, Location]:
        """Each column's sheet. Those that name a file or a sheet go first, so that the others can follow them."""
        locations, errors = dict[str, Location](), list[FieldError]()
        for name in sorted(references, key=lambda name: not (references[name].file or references[name].sheet)):
            try:
                locations[name] = self._uploads.locate(references[name], next(iter(locations.values()), None))
            except TableError as error:
                errors.append(FieldError(pointer_to((*path, name)), str(error)))
        if errors:
            raise InvalidRequestError(errors)
        return locations

    def _record(self, path: Path, line: str | None, location: Location, rows: Rows, chosen: str) -> None:
        columns = {
            name: tuple(rows.sheet.name(header) for header in (reference.column, reference.plus) if header)
            for name, reference in rows.references.items()
        }
        where = picked_rows(self._source, rows.references) or None
        origin = Origin(line=line, file=location.file, sheet=location.sheet.title, columns=columns, where=where)
        self.uses.append(Use(path, origin, rows, chosen))
        self._values += len(columns) * len(rows.sheet.rows if rows.first_rows is None else rows.first_rows)
        if len(self.uses) > MAX_ORIGINS:
            raise invalid(f"At most {MAX_ORIGINS:,} parts of a model may name columns.", pointer_to(path))
        if self._values > _MOST_VALUES:
            detail = f"A request may take at most {_MOST_VALUES:,} values from its files. Use fewer lines or rows."
            raise invalid(detail, pointer_to(path))

    def _sheets_of_the_only_file(self) -> list[Location]:
        if len(self._uploads.sheets) > 1:
            raise TableError(
                "With several files, each model must name a column and its file, such as "
                f'{{"column": "Loss", "file": "motor.csv"}}. The files are {self._uploads.listed}.'
            )
        [(file, sheets)] = self._uploads.sheets.items()
        return [Location(file, sheet) for sheet in sheets_titled(sheets, self._source.sheet)]

    def _table_model(
        self, node: dict[str, Any], path: Path, line: str | None, location: Location | None
    ) -> dict[str, Any]:
        """A model that is one table, with the columns that it lacks chosen, and each claim's or event's rows joined."""
        references = references_in(node, path)
        prefix = self._uploads.prefix(location.file) if location else ""
        with at_fault("file", prefix=prefix):
            if location:
                reading = choose_reading(location.where(picked_rows(self._source, references)), node)
            else:
                reading = choose_sheet(self._sheets_of_the_only_file(), node, self._source)
            read_lists(reading, node, references, self._source)
        if reading.doubts:
            raise InvalidRequestError(
                FieldError(pointer_to((*path, doubt.field) if doubt.field else ("file",)), prefix + doubt.detail)
                for doubt in reading.doubts
            )
        assert reading.rows
        self._record(path, line, reading.location, reading.rows, reading.in_words)
        kept = {name: value for name, value in node.items() if name not in reading.fields}
        return kept | {name: value for name, value in reading.fields.items() if value is not None}

    def _plain_lists(
        self, node: dict[str, Any], path: Path, line: str | None, locations: Mapping[str, Location], chosen: str
    ) -> dict[str, Any]:
        """Columns as they stand, with one entry for each row. They may be from several sheets, or beside lists."""
        references, lists = references_in(node, path), dict[str, Any]()
        has_typed_lists = any(isinstance(child, list | tuple) for child in node.values())
        for location in dict.fromkeys(locations.values()):
            own = {name: reference for name, reference in references.items() if locations[name] == location}
            prefix = self._uploads.prefix(location.file)
            with at_fault(*path, next(iter(own)), prefix=prefix):
                columns = Columns(location.where(picked_rows(self._source, own)).sheet)
                rows = Rows(columns, own, self._source, must_stay_in_step=has_typed_lists or own != references)
                keep_one_sample_type(rows)
                if doubts := views_left_open(rows):
                    raise TableError(" ".join(doubts))
                rows.require(*(name for name in own if name not in _MAY_BE_BLANK))
            for name in own:
                with at_fault(*path, name, prefix=prefix):
                    lists[name] = rows.values(name)
            self._record(path, line, location, rows, " ".join([chosen, *rows.remarks]).strip())
        return node | lists

    def _with_guessed_columns(self, node: dict[str, Any]) -> tuple[dict[str, Any], str]:
        """For a model with some of its lists typed in: that model with any column that it lacks, and this in words."""
        lacks_dates = node.get("dates") is None and node.get("years") is None
        kind = asked_kind(node)
        if not kind or (all(name in node for name in kind.main_lists) and not ("dates" in kind.lists and lacks_dates)):
            return node, ""
        with at_fault("file"):
            reading = choose_sheet(self._sheets_of_the_only_file(), node, self._source)
            if reading.doubts:
                raise TableError(" ".join(doubt.detail for doubt in reading.doubts))
        sheet = {"sheet": reading.location.sheet.title}
        return node | {name: {**column, **sheet} for name, column in reading.guessed.items()}, reading.in_words

    def filled(self, node: Any, path: Path, line: str | None = None) -> Any:
        """A part of a request, with values in the place of each column that it or a part within it names."""
        if isinstance(node, list) and node and isinstance(node[0], dict):
            return [self.filled(child, (*path, index), line) for index, child in enumerate(node)]
        if not isinstance(node, dict) or len(path) > _DEEPEST:
            return node
        is_whole_model = len(path) == 1
        if not is_whole_model and isinstance(node.get("name"), str):
            line = node["name"][:200]
        if is_whole_model or "kind" in node:
            _refuse_bare_names(node, path)
        is_a_table, chosen = is_read_from_a_table(node, is_whole_model), ""
        if is_whole_model and not is_a_table:
            node, chosen = self._with_guessed_columns(node)
        locations = self._locations(references_in(node, path), path)
        places = list(dict.fromkeys(locations.values()))
        self._rows_read += sum(len(place.sheet.rows) for place in places)
        if self._rows_read > _MOST_ROWS_READ:
            detail = (
                f"Between them, the lines go through over {_MOST_ROWS_READ:,} rows. Give each a file of its own rows."
            )
            raise invalid(detail, pointer_to(path))
        if is_a_table and len(places) <= 1:
            node = self._table_model(node, path, line, places[0] if places else None)
        elif locations:
            node = self._plain_lists(node, path, line, locations, chosen)
        nested = {name: child for name, child in node.items() if name not in locations}
        return node | {name: self.filled(child, (*path, name), line) for name, child in nested.items()}

    def located(self, error: FieldError) -> FieldError:
        """A fault in one entry of a list is given its row."""
        whole, _, entry = error.pointer.rpartition("/")
        for use in self.uses if entry.isdigit() else ():
            for name in use.rows.references:
                if pointer_to((*use.path, name)) == whole and (place := use.rows.place(name, int(entry))):
                    return FieldError(whole, f"{self._uploads.prefix(use.origin.file)}{place}: {error.detail}")
        return error


def _usual_measures(model: Any, source: Source) -> dict[str, Any]:
    kind = asked_kind(model) if isinstance(model, dict) else None
    measures = _USUAL_MEASURES[kind.model_kind] if kind else []
    if "yearly_totals" in (source.warnings or {}):
        measures = [measure for measure in measures if measure not in _OEP]
    return {"measures": measures} if measures else {}


def with_files(data: Any, files: Sequence[File]) -> Request:
    """`data` is the request as far as it is given. The kind, the columns and the measures that it lacks are chosen."""
    if not isinstance(data, dict):
        raise invalid(f"The request must be an object, not {quoted(data)}.")
    uploads = Uploads(files, validated(Source, data.get("source") or {}, ("source",)))
    filling = _Filling(uploads)
    model = filling.filled(data.get("model", {}), ("model",))
    source = as_read(uploads, filling.uses)
    try:
        return validate(_usual_measures(model, source) | data | {"model": model, "source": source})
    except InvalidRequestError as error:
        raise InvalidRequestError(map(filling.located, error.errors)) from None


def with_file(data: Any, content: bytes, name: str | None = None) -> Request:
    return with_files(data, [File(content, name)])
