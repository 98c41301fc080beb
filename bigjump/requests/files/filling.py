"""Putting the values of files' columns in the place of their names, and recording where they came from."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bigjump.core.hints import quoted
from bigjump.requests.files.table_model import asked_kind, choose_reading, choose_sheet, read_lists
from bigjump.requests.files.uploads import File, Location, Path, Uploads, at_fault, sheets_titled
from bigjump.requests.reading import FieldError, InvalidRequestError, invalid, pointer_to, validate, validated
from bigjump.requests.request import Request
from bigjump.tables.grid import Cell, TableError, in_full
from bigjump.tables.meaning.alternatives import keep_one_sample_type, views_left_open
from bigjump.tables.meaning.columns import Columns
from bigjump.tables.meaning.rows import Rows
from bigjump.tables.source import MAX_NOTE, MAX_ORIGINS, ColumnReference, Origin, Source

_DEEPEST = 30
"""No valid model nests this deep, so what lies deeper is left for validation to refuse."""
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


class _Use(NamedTuple):
    """The columns that one part of a model took from one sheet."""

    path: Path
    origin: Origin
    rows: Rows
    chosen: str


def references_in(node: Mapping[str, Any], path: Path) -> dict[str, ColumnReference]:
    """The fields of a part of a request that name a column."""
    columns = ((name, child) for name, child in node.items() if isinstance(child, dict) and "column" in child)
    return {name: validated(ColumnReference, child, (*path, name)) for name, child in columns}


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
        return not any(isinstance(node.get(name), list | tuple) for name in kind.lists)
    return node.get("kind") is None and "severity" not in node and "frequency" not in node


class _Filling:
    def __init__(self, uploads: Uploads) -> None:
        self._uploads, self._source = uploads, uploads.source
        self.uses = list[_Use]()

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
        self.uses.append(_Use(path, origin, rows, chosen))
        if len(self.uses) > MAX_ORIGINS:
            raise invalid(f"At most {MAX_ORIGINS:,} parts of a model may name columns.", pointer_to(path))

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
        self, node: dict[str, Any], path: Path, line: str | None, locations: Mapping[str, Location]
    ) -> dict[str, Any]:
        """Columns as they stand, with one entry for each row. They may be from several sheets, or beside lists."""
        references, lists = references_in(node, path), dict[str, Any]()
        for location in dict.fromkeys(locations.values()):
            own = {name: reference for name, reference in references.items() if locations[name] == location}
            prefix = self._uploads.prefix(location.file)
            with at_fault(*path, next(iter(own)), prefix=prefix):
                columns = Columns(location.where(picked_rows(self._source, own)).sheet)
                is_alone = len(own) == sum(isinstance(child, list | tuple) for child in node.values()) + len(references)
                rows = Rows(columns, own, self._source, must_stay_in_step=not is_alone)
                keep_one_sample_type(rows)
                if doubts := views_left_open(rows):
                    raise TableError(" ".join(doubts))
                rows.require(*(name for name in own if name not in _MAY_BE_BLANK))
            for name in own:
                with at_fault(*path, name, prefix=prefix):
                    lists[name] = rows.values(name)
            self._record(path, line, location, rows, " ".join(rows.remarks))
        return node | lists

    def _with_guessed_columns(self, node: dict[str, Any]) -> dict[str, Any]:
        """For a model that has some of its lists typed in, and lacks one that it needs."""
        lacks_dates = node.get("dates") is None and node.get("years") is None
        kind = asked_kind(node)
        if not kind or (all(name in node for name in kind.main_lists) and not ("dates" in kind.lists and lacks_dates)):
            return node
        with at_fault("file"):
            reading = choose_sheet(self._sheets_of_the_only_file(), node, self._source)
            if reading.doubts:
                raise TableError(" ".join(doubt.detail for doubt in reading.doubts))
        sheet = {"sheet": reading.location.sheet.title}
        return node | {name: {**column, **sheet} for name, column in reading.guessed.items()}

    def filled(self, node: Any, path: Path, line: str | None = None) -> Any:
        """A part of a request, with values in the place of each column that it or a part within it names."""
        if isinstance(node, list) and node and isinstance(node[0], dict):
            return [self.filled(child, (*path, index), line) for index, child in enumerate(node)]
        if not isinstance(node, dict) or len(path) > _DEEPEST:
            return node
        is_whole_model = len(path) == 1
        if not is_whole_model and isinstance(node.get("name"), str):
            line = node["name"][:200]
        is_a_table = is_read_from_a_table(node, is_whole_model)
        if is_whole_model and not is_a_table:
            node = self._with_guessed_columns(node)
        locations = self._locations(references_in(node, path), path)
        places = list(dict.fromkeys(locations.values()))
        if is_a_table and len(places) <= 1:
            node = self._table_model(node, path, line, places[0] if places else None)
        elif locations:
            node = self._plain_lists(node, path, line, locations)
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


def _note(uses: Sequence[_Use], texts: Sequence[str]) -> str | None:
    """One note from a text for each use. Where they differ, each says whose it is."""
    told = {text: use.origin for use, text in zip(uses, texts, strict=True) if text}
    is_shared = len(set(texts)) == 1
    whose = {text: origin.line or origin.file or origin.sheet for text, origin in told.items()}
    note = " ".join(
        text if is_shared or not whose[text] else f"For {in_full(whose[text] or '')}: {text}" for text in told
    )
    return note[:MAX_NOTE] or None


def _left_out(rows: Rows) -> str:
    blanked = rows.sheet.blanked_in(*(column.header for column in rows.columns if column not in rows.unused))
    reasons = "; ".join(filter(None, [rows.sheet.skipped, blanked, *rows.left_out]))
    return f"Left out of the file: {reasons}." if reasons else ""


def _as_read(uploads: Uploads, uses: Sequence[_Use]) -> Source:
    """The request's source, with what was made of the files."""
    if not uses:
        raise invalid('The request uses no column of the file. Write a list as {"column": "Loss"}.', "/model")
    if unused := [name or "" for name in uploads.sheets if name not in {use.origin.file for use in uses}]:
        detail = f"The request uses no column of {in_full(*unused)}. Give a column that 'file', or do not send it."
        raise invalid(detail, "/model")
    codes = dict.fromkeys(code for use in uses for code in use.rows.warnings)
    warnings = {code: _note(uses, [use.rows.warnings.get(code, "") for use in uses]) for code in codes}
    found = {
        "file": uses[0].origin.file if len(uploads.sheets) == 1 else None,
        "origins": tuple(use.origin for use in uses),
        "chosen": _note(uses, [use.chosen for use in uses]),
        "skipped": _note(uses, [_left_out(use.rows) for use in uses]),
        "warnings": warnings or None,
    }
    if len(uses) == 1 and uses[0].chosen:
        found["sheet"] = uses[0].origin.sheet
    return uploads.source.model_copy(update=found)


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
    source = _as_read(uploads, filling.uses)
    try:
        return validate(_usual_measures(model, source) | data | {"model": model, "source": source})
    except InvalidRequestError as error:
        raise InvalidRequestError(map(filling.located, error.errors)) from None


def with_file(data: Any, content: bytes, name: str | None = None) -> Request:
    return with_files(data, [File(content, name)])
