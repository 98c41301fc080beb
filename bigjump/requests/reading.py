"""From bytes or a dict to a valid request, or to errors that point at their fields."""

import codecs
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from bigjump.core.descriptions import description_of
from bigjump.core.fields import NO_FILE, Part
from bigjump.core.hints import quoted, unknown
from bigjump.distributions.composite import SEVERITIES, Component
from bigjump.distributions.dependence import DEPENDENCES
from bigjump.distributions.frequency import FREQUENCIES
from bigjump.distributions.terms import Layer, Truncation
from bigjump.requests.request import Request
from bigjump.schema.measures import MEASURES
from bigjump.schema.models.annual import Aggregate
from bigjump.schema.models.kinds import MODELS
from bigjump.schema.models.surplus import Returns
from bigjump.tables.source import Origin, Source

MAX_BYTES = 32 * 2**20
TOO_LARGE = f"A request may be at most {MAX_BYTES >> 20} MiB."
_PartT = TypeVar("_PartT", bound=Part)
_MAX_ERRORS = 20
_MAX_FIELDS = 50
_CLASSES = SEVERITIES | FREQUENCIES | MEASURES | MODELS | DEPENDENCES
_TAGGED_FIELDS = {"model", "frequency", "severity", "service_time", "body", "tail", "dependence", "losses"}
_UNTAGGED: dict[str | int, type[Part]] = {
    "components": Component,
    "truncation": Truncation,
    "net_of": Layer,
    "aggregate": Aggregate,
    "source": Source,
    "origins": Origin,
    "returns": Returns,
}
_BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than": "below",
    "less_than_equal": "at most",
}
_NEEDED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "string_type": "text",
    "string_unicode": "valid Unicode text",
    "tuple_type": "a list",
    "model_type": "an object",
}


@dataclass(frozen=True)
class FieldError:
    """One fault in a request."""

    pointer: str
    """Where it is, as a JSON Pointer. Empty for the request as a whole."""
    detail: str
    """What is wrong, and what is allowed."""


class InvalidRequestError(ValueError):
    """A request that cannot be run. `errors` lists its faults."""

    def __init__(self, errors: Iterable[FieldError]) -> None:
        self.errors = tuple(errors)
        super().__init__("\n".join(f"{json.dumps(e.pointer)[1:-1] or 'request'}: {e.detail}" for e in self.errors))


def invalid(detail: str, pointer: str = "") -> InvalidRequestError:
    return InvalidRequestError([FieldError(pointer, detail)])


def pointer_to(path: Iterable[str | int]) -> str:
    return "".join("/" + str(step)[:100].replace("~", "~0").replace("/", "~1") for step in path)


def _locate(location: tuple[str | int, ...], holder: type[Part]) -> tuple[list[str | int], type[Part]]:
    """The path without the union tags that pydantic adds to it, and the class that holds its last field."""
    path: list[str | int] = []
    tag_is_next = False
    for step in location:
        if tag_is_next and step in _CLASSES:
            holder, tag_is_next = _CLASSES[str(step)], False
            continue
        holder = _UNTAGGED.get(path[-1], holder) if path else holder
        tag_is_next = step in _TAGGED_FIELDS or path[-1:] in (["measures"], ["lines"])
        path.append(step)
    return path, holder


def _explain(error: ErrorDetails, root: type[Part], at: tuple[str | int, ...]) -> FieldError:
    path, holder = _locate(error["loc"], root)
    path = [*at, *path]
    context, kind, name = error.get("ctx", {}), error["type"], path[-1] if path else "request"
    subject = f"'{name}'" if isinstance(name, str) else "Each entry"
    if kind == "refused":
        return FieldError(pointer_to([*path, *context["at"]]), context["detail"])
    if kind == "extra_forbidden":
        tag = holder.model_fields.get("family") or holder.model_fields.get("kind")
        detail = unknown("field", name, holder.model_fields, tag.default if tag else None)
    elif kind == "missing":
        detail = f"{subject} is required. {description_of(holder, str(name)) or ''}".strip()
    elif kind in _BOUNDS:
        bound = next(iter(context.values()))
        shown = f"{bound:g}" if isinstance(bound, float) else f"{bound:,}"
        detail = f"{subject} must be {_BOUNDS[kind]} {shown}, not {quoted(error['input'])}."
    elif kind == "tuple_type" and isinstance(error["input"], dict) and "column" in error["input"]:
        detail = NO_FILE
    elif kind in _NEEDED:
        detail = f"{subject} must be {_NEEDED[kind]}, not {quoted(error['input'])}."
    else:
        detail = error["msg"].replace("Tuple", "The list").replace(" after validation", "") + "."
    return FieldError(pointer_to(path), detail)


def _is_echo(error: ErrorDetails) -> bool:
    """A list counts as too short when its entries were refused, which says nothing new."""
    return error["type"] == "too_short" and bool(error["input"])


def validated(part: type[_PartT], data: Any, at: tuple[str | int, ...] = ()) -> _PartT:
    try:
        return part.model_validate(data)
    except ValidationError as failure:
        errors = [error for error in failure.errors(include_url=False)[:_MAX_ERRORS] if not _is_echo(error)]
        raise InvalidRequestError(_explain(error, part, at) for error in errors) from None


def validate(data: Request | Mapping[str, Any]) -> Request:
    """A request from a dict, whose parts may be typed objects."""
    return validated(Request, data)


class _Repeating(dict[str, Any]):
    """A JSON object that gave one of its keys twice."""

    key: str


def _repeats(node: Any, path: tuple[str | int, ...] = ()) -> Iterator[FieldError]:
    if isinstance(node, _Repeating):
        yield FieldError(pointer_to([*path, node.key]), f"Duplicate key {quoted(node.key)}: give it once.")
    for step, child in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(child, dict | list):
            yield from _repeats(child, (*path, step))


def _decode(raw: bytes) -> str:
    encoding = json.detect_encoding(raw)
    try:
        return codecs.decode(raw, encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        detail = f"Byte {error.start} is not valid {encoding.removesuffix('-sig').upper()}. Save the request as UTF-8."
        raise invalid(detail) from None


def read_json(raw: bytes) -> Any:
    """From UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    repeated = []

    def build(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(pairs) > _MAX_FIELDS:  # an error for each would take seconds to write
            raise invalid(f"An object has {len(pairs):,} fields, but no part of a request has over {_MAX_FIELDS}.")
        built = dict(pairs)
        if len(built) < len(pairs):
            built = _Repeating(built)
            built.key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            repeated.append(built)
        return built

    if len(raw) > MAX_BYTES:
        raise invalid(TOO_LARGE)
    text = _decode(raw)
    if not text.strip():
        raise invalid("The request is empty. Send a JSON object with 'model' and 'measures'.")
    try:
        # Python refuses to read a very long integer, but reads the same digits as a float.
        data = json.loads(text, object_pairs_hook=build, parse_int=lambda s: int(s) if len(s) < 30 else float(s))
        if repeated:
            raise InvalidRequestError([next(_repeats(data))])
    except json.JSONDecodeError as error:
        where = (
            f"line {error.lineno}, column {error.colno}, near {quoted(text[max(0, error.pos - 8) : error.pos + 12])}"
        )
        raise invalid(f"Not valid JSON: {error.msg} ({where}).") from None
    except RecursionError:
        raise invalid("The JSON is nested too deeply. Severities may be nested at most 4 deep.") from None
    return data


def parse(raw: bytes) -> Request:
    return validate(read_json(raw))
