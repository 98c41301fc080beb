"""Field types that take what people type, and refuse what is ambiguous."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from typing import Annotated, Any, Self, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)
from pydantic_core import PydanticCustomError

from bigjump.core.descriptions import describe_fields
from bigjump.core.hints import quoted, unknown

LARGEST_AMOUNT = 1e100
SMALLEST_AMOUNT = 1e-100
NO_FILE = "This names a column, but no file was sent. Post the request and the file as the parts of a form."
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def _complete_schema(schema: dict[str, Any], model: type) -> None:
    """Describe the fields in a class's JSON schema, and require its `family` or `kind`.

    A class has a default for that field, but JSON must say which class it means.
    """
    describe_fields(schema, model)
    for tag in ("family", "kind"):
        if schema["properties"].get(tag, {}).get("default", "compound") != "compound":
            schema["required"] = [tag, *schema.get("required", [])]


class Part(BaseModel):
    """A part of a request: immutable, and with no unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, json_schema_extra=_complete_schema)

    def _fields(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self.__pydantic_fields__}

    def __eq__(self, other: object) -> bool:
        """By the fields alone. What is cached beside them may be arrays."""
        return isinstance(other, Part) and type(other) is type(self) and self._fields() == other._fields()

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Without what has been worked out from the fields and cached, which an update would make wrong."""
        copy = super().model_copy(update=update, deep=deep)
        object.__setattr__(copy, "__dict__", copy._fields())
        return copy

    def __getstate__(self) -> dict[Any, Any]:
        return super().__getstate__() | {"__dict__": self._fields()}

    def _require_one_of(self, *choices: Sequence[str]) -> None:
        """Of some sets of fields, exactly one must be given, and given whole."""
        names = dict.fromkeys(name for choice in choices for name in choice)
        given = [name for name in names if getattr(self, name) is not None]
        if set(given) not in map(set, choices):
            wanted = ", or ".join(" and ".join(choice) for choice in choices)
            raise refusal(f"Give {wanted}; found {', '.join(given) or 'none of them'}.")


def absent(value: object) -> bool:
    return value is None


def refusal(detail: str, *at: str | int) -> PydanticCustomError:
    """An error for a validator to raise. `at` leads from the value being checked to the field at fault."""
    return PydanticCustomError("refused", "{detail}", {"at": at, "detail": detail})


def read_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise refusal(f"A number is needed here, not {str(value).lower()}.")
    if isinstance(value, str):
        text = value.strip()
        if len(text) > 100 or not _DECIMAL.fullmatch(text):
            cause = "a comma could mark decimals or thousands" if "," in text else "it is not a plain finite number"
            form = "a share, like 0.995 for 99.5%" if "%" in text else "1500, 1.5 or 1e6"
            raise refusal(f"Cannot read {quoted(value)}: {cause}. Write it as {form}.")
        return int(text) if text.isdigit() else float(text)
    return value


def _read_whole_number(value: Any) -> Any:
    number = read_number(value)
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _read_flag(value: Any) -> bool:
    text = value.strip().lower() if isinstance(value, str) else None
    if not isinstance(value, bool) and text not in ("true", "false"):
        raise refusal(f"true or false is needed here, not {quoted(value)}.")
    return value is True or text == "true"


def read_name(what: str, value: Any, known: Collection[str]) -> str:
    """A family, kind or method name, in any letter case and with any stray spaces."""
    if type(value) is str and value in known:
        return value
    name = re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", value).lower()) if isinstance(value, str) else None
    for choice in known:
        if name == choice.replace("_", ""):
            return choice
    raise refusal(unknown(what, value, known))


def tags(union: Any, field: str) -> dict[str, type[Part]]:
    """The classes of a union, by the value of their `family` or `kind`."""
    return {member.model_fields[field].default: member for member in get_args(union)}


def read_tag(value: Any, field: str, known: Collection[str], default: str | None = None) -> Any:
    """Spell out the field that says which class of a union a value is."""
    if isinstance(value, Part):
        return value
    if not isinstance(value, dict):
        raise refusal(f"An object with a '{field}' is needed here, not {quoted(value)}.")
    if value.get(field, default) is None:
        raise refusal(f"'{field}' is required. Allowed: {', '.join(known)}.", field)
    try:
        return value | {field: read_name(field, value.get(field, default), known)}
    except PydanticCustomError as error:
        raise refusal(error.message(), field) from None


def tag_reader(union: Any, field: str, default: str | None = None) -> BeforeValidator:
    """For an `Annotated` union whose classes are told apart by a field: reads that field in any spelling."""
    known = tags(union, field)
    return BeforeValidator(lambda value: read_tag(value, field, known, default))


# These go last in an Annotated, so that the bounds before them reach the JSON schema.
NUMBER = BeforeValidator(read_number)
WHOLE = BeforeValidator(_read_whole_number)
TRUE_OR_FALSE = BeforeValidator(_read_flag)

Amount = Annotated[float, Field(ge=0, le=LARGEST_AMOUNT), NUMBER]
Scale = Annotated[float, Field(ge=SMALLEST_AMOUNT, le=LARGEST_AMOUNT), NUMBER]
Shape = Annotated[float, Field(ge=1e-3, le=1e6), NUMBER]
Probability = Annotated[float, Field(ge=0, le=1), NUMBER]


def check_share(share: float, what: str = "share", most: float = 1) -> float:
    if share == 0 or 1e-12 <= share <= most:
        return share
    hint = f" For {share:.15g}%, write {Decimal(repr(share)) / 100}." if most < share <= 100 * most else ""
    raise refusal(f"A {what} must be 0, or lie between 1e-12 and {most:g}.{hint}")


Share = Annotated[
    float, NUMBER, AfterValidator(check_share), WithJsonSchema({"type": "number", "minimum": 0, "maximum": 1})
]


def as_list(values: Any) -> Any:
    """An array or a series as plain values."""
    return np.asarray(values).tolist() if hasattr(values, "__array__") else values


def _read_amounts(values: Any, read_each: ValidatorFunctionWrapHandler) -> Any:
    """Plain numbers that are all in range are checked at once, since a table may have a million."""
    is_float_array = isinstance(values, np.ndarray) and values.dtype == np.float64 and values.ndim == 1
    if not is_float_array:
        values = as_list(values)
    is_plain = is_float_array or (isinstance(values, list | tuple) and set(map(type, values)) <= {int, float})
    if is_plain and len(values):
        array = np.asarray(values)
        if array.dtype != object and 0 <= array.min() <= array.max() <= LARGEST_AMOUNT:
            return tuple(array.astype(np.float64).tolist())
    return read_each(as_list(values))


def as_short_as_sent(values: tuple[float | None, ...]) -> list[Any]:
    """With ".0" after each whole number, the echo of a large request could be too large to send back."""
    numbers, written = np.array(values, dtype=np.float64), np.array(values, dtype=object)
    is_whole = (numbers == np.floor(numbers)) & (np.abs(numbers) < 1e15)
    written[is_whole] = numbers[is_whole].astype(np.int64).tolist()
    return list(written.tolist())


Amounts = Annotated[
    tuple[Amount, ...],
    Field(min_length=1, fail_fast=True),
    WrapValidator(_read_amounts),
    PlainSerializer(as_short_as_sent, when_used="json"),
    WithJsonSchema({"type": "array", "minItems": 1, "items": {"type": "number", "minimum": 0}}),
]


def check_same_length(**lists: Sequence[object] | None) -> None:
    """Points to the first row that one list has and another lacks."""
    (first, rows), *others = ((name, len(values)) for name, values in lists.items() if values is not None)
    for name, length in others:
        if length != rows:
            detail = f"'{name}' has {length:,} entries and '{first}' has {rows:,}. Give each row one of both."
            raise refusal(detail, name, min(length, rows))


def check_sums_to_one(total: float, what: str, field: str) -> None:
    """Allow for rounding in typed probabilities, but not for a missing entry."""
    if abs(total - 1) > 1e-6:
        raise refusal(f"The {what} must add up to 1, but add up to {total:.9g}.", field)
