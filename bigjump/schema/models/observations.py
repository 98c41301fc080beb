"""The lists of a fitted model: amounts, dates and flags, any of which may be blank."""

import math
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema
from pydantic_core import PydanticCustomError

from bigjump.core.fields import NO_FILE, as_list, as_short_as_sent, read_number, refusal
from bigjump.core.hints import quoted
from bigjump.tables.dates import When, read_dates
from bigjump.tables.grid import MAX_ROWS, TableError
from bigjump.tables.sheet import FLAGS

_GREATEST = 1e50


def _listed(values: Any) -> list[Any] | tuple[Any, ...]:
    if isinstance(values, dict) and "column" in values:
        raise refusal(NO_FILE)
    if not isinstance(values := as_list(values), list | tuple):
        raise refusal(f"A list is needed here, not {quoted(values)}.")
    if not 1 <= len(values) <= MAX_ROWS:
        raise refusal(f"A list takes 1 to {MAX_ROWS:,} entries, not {len(values):,}.")
    return values


def _one_amount(index: int, value: Any) -> float | None:
    try:
        number = None if value is None or value == "" else read_number(value)
    except PydanticCustomError as error:
        raise refusal(error.message(), index) from None
    if not (number is None or isinstance(number, int | float | np.number)):
        raise refusal(f"A number or null is needed here, not {quoted(value)}.", index)
    return None if number is None else float(max(min(number, 1e300), -1e300))


def _read_amounts(values: Any) -> tuple[float | None, ...]:
    values = _listed(values)
    is_plain = set(map(type, values)) <= {float, int, type(None)} and not any(
        type(x) is int and abs(x) > 1e99 for x in values
    )
    amounts = np.array(values if is_plain else [_one_amount(*pair) for pair in enumerate(values)], dtype=np.float64)
    for index in np.flatnonzero((np.abs(amounts) > _GREATEST) | ((amounts > 0) & (amounts < 1 / _GREATEST)))[
        :1
    ].tolist():
        raise refusal(f"A claim must lie between {1 / _GREATEST:g} and {_GREATEST:g}, not {amounts[index]:g}.", index)
    return tuple(None if math.isnan(each) else each for each in amounts.tolist())


def _as_cell(value: Any) -> str | float:
    if value is None or value != value:
        return ""
    if isinstance(value, date):
        return value.isoformat()[:10]
    return float(min(max(value, -1), 1e18)) if type(value) in (int, float) else str(value).strip()


def _read_dates(values: Any) -> tuple[When, ...]:
    if hasattr(values, "__array__") and (array := np.asarray(values)).dtype.kind == "M":
        unit = "Y" if array.dtype == "datetime64[Y]" else "D"
        values = [None if each == "NaT" else each for each in np.datetime_as_string(array, unit).tolist()]  # type: ignore[call-overload]
    values = _listed(values)
    try:
        cells = values if set(map(type, values)) == {str} else list(map(_as_cell, values))
        # A list has no `rows_skipped` to name a placeholder in, so it must write a blank as null.
        return tuple(read_dates(cells, allow_placeholders=False))
    except TableError as error:
        raise refusal(
            str(error).replace("Set 'date_order' to dmy, mdy or ymd.", "Write it as 2024-03-31."), error.index or 0
        ) from None


def _read_flags(values: Any) -> tuple[int, ...]:
    flags = [0 if each is None or each != each else FLAGS.get(str(each).strip().lower()) for each in _listed(values)]
    if None in flags:
        raise refusal("true, false, 1 or 0 is needed here.", flags.index(None))
    return tuple(int(flag or 0) for flag in flags)


def _list_of(*types: str) -> WithJsonSchema:
    return WithJsonSchema({"type": "array", "minItems": 1, "items": {"anyOf": [{"type": each} for each in types]}})


ClaimAmounts = Annotated[
    tuple[float | None, ...],
    PlainValidator(_read_amounts),
    PlainSerializer(as_short_as_sent, when_used="json"),
    _list_of("number", "null"),
]
ClaimDates = Annotated[
    tuple[When, ...], PlainValidator(_read_dates), PlainSerializer(list), _list_of("integer", "string", "null")
]
ClaimFlags = Annotated[
    tuple[int, ...], PlainValidator(_read_flags), PlainSerializer(list), _list_of("integer", "boolean", "null")
]
