"""Field types that take what people type, and refuse what is ambiguous."""

import difflib
import json
import re
import reprlib
import unicodedata
from collections.abc import Iterable
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic_core import PydanticCustomError

LARGEST_AMOUNT = 1e100
SMALLEST_AMOUNT = 1e-100
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def _require_tag(schema: dict[str, Any]) -> None:
    """A class has a default for its `family` or `kind`, but JSON must say which class it means."""
    for tag in ("family", "kind"):
        if schema["properties"].get(tag, {}).get("default", "compound") != "compound":
            schema["required"] = [tag, *schema.get("required", [])]


class Part(BaseModel):
    """A part of a request: immutable, and with no unknown fields."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, json_schema_extra=_require_tag
    )


def refusal(detail: str, *at: str | int) -> PydanticCustomError:
    """An error for a validator to raise. `at` leads from the value being checked to the field at fault."""
    return PydanticCustomError("refused", "{detail}", {"at": at, "detail": detail})


def quoted(value: object) -> str:
    """A caller's value for use in a message: short, and with control characters escaped."""
    return json.dumps(value) if value is None or isinstance(value, bool) else reprlib.repr(value)


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not known, with the nearest that is."""
    choices = list(known)
    nearest = difflib.get_close_matches(name[:50].lower(), choices, n=1, cutoff=0) if isinstance(name, str) else []
    hint = f"; the nearest is '{nearest[0]}'" if nearest else ""
    return f"Unknown {what} {quoted(name)}{hint}. Allowed: {', '.join(choices)}."


def _read_number(value: Any) -> Any:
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
    number = _read_number(value)
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _read_flag(value: Any) -> bool:
    text = value.strip().lower() if isinstance(value, str) else None
    if not isinstance(value, bool) and text not in ("true", "false"):
        raise refusal(f"true or false is needed here, not {quoted(value)}.")
    return value is True or text == "true"


def read_name(what: str, value: Any, known: Iterable[str]) -> str:
    """A family, kind or method name, in any letter case and with any stray spaces."""
    name = re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", value).lower()) if isinstance(value, str) else None
    for choice in known:
        if name == choice.replace("_", ""):
            return choice
    raise refusal(unknown(what, value, known))


def tags(union: Any, field: str) -> dict[str, type[Part]]:
    """The classes of a union, by the value of their `family` or `kind`."""
    return {member.model_fields[field].default: member for member in get_args(union)}


def read_tag(value: Any, field: str, known: Iterable[str], default: str | None = None) -> Any:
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


# These go last in an Annotated, so that the bounds before them reach the JSON schema.
NUMBER = BeforeValidator(_read_number)
WHOLE = BeforeValidator(_read_whole_number)
TRUE_OR_FALSE = BeforeValidator(_read_flag)

Amount = Annotated[float, Field(ge=0, le=LARGEST_AMOUNT), NUMBER]
Scale = Annotated[float, Field(ge=SMALLEST_AMOUNT, le=LARGEST_AMOUNT), NUMBER]
Shape = Annotated[float, Field(ge=1e-3, le=1e6), NUMBER]
Probability = Annotated[float, Field(ge=0, le=1), NUMBER]


def check_sums_to_one(total: float, what: str, field: str) -> None:
    """Allow for rounding in typed probabilities, but not for a missing entry."""
    if abs(total - 1) > 1e-6:
        raise refusal(f"The {what} must add up to 1, but add up to {total:.9g}.", field)
