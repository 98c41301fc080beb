"""The flags of `bigjump fit` as a request, and a message's advice as those flags.

Each flag has the name of the field that it sets, so advice that names a field can be followed on the command line.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bigjump.core.hints import quoted
from bigjump.requests.reading import invalid
from bigjump.tables.meaning.choosing import MODEL_TABLES

_COLUMNS = tuple(field for kind in MODEL_TABLES.values() for field in kind.lists)
_OF_THE_MODEL = (
    *("kind", "years", "samples", "period"),
    *("reported_above", "severity_family", "tail_threshold", "frequency_family"),
)
_OF_THE_SOURCE = (
    *("sheet", "where", "add_over", "repeats", "id_column"),
    *("decimal", "date_order", "separator", "encoding", "fill_down", "skip_unreadable"),
)
_OF_THE_REQUEST = ("seed", "relative_error", "max_cpu_seconds")
_FIELDS = (*_COLUMNS, "plus", *_OF_THE_MODEL, *_OF_THE_SOURCE, *_OF_THE_REQUEST)
_ARGUMENTS = {"where": " COLUMN=VALUE", "period": " FIRST LAST"}
"""For the flags whose form a reader could not guess from the field's."""


def _where(conditions: Sequence[str]) -> dict[str, str]:
    where: dict[str, str] = {}
    for condition in conditions:
        column, equals, value = condition.partition("=")
        if not equals or column in where:
            fault = "names its column a second time" if equals else "has no ="
            raise invalid(f"--where takes COLUMN=VALUE, once for a column, and {quoted(condition)} {fault}.")
        where[column] = value
    return where


def request_of_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """`flags` are by their fields' names. One that was not given is None, or False for a switch."""
    given = {name: value for name, value in flags.items() if value is not None and value is not False}
    model = {name: {"column": given[name]} for name in _COLUMNS if name in given}
    if "plus" in given:
        added_to = next((name for name in ("amounts", "standard_deviation", "loss", "mean") if name in model), None)
        if added_to is None:
            raise invalid("--plus needs a column to be added to. Give --amounts too, or --standard-deviation.")
        model[added_to]["plus"] = given["plus"]
    if "where" in given:
        given["where"] = _where(given["where"]) or None

    def those(names: Sequence[str]) -> dict[str, Any]:
        return {name: given[name] for name in names if name in given}

    return {"model": model | those(_OF_THE_MODEL), "source": those(_OF_THE_SOURCE), **those(_OF_THE_REQUEST)}


def advice_as_flags(messages: Iterable[str]) -> str | None:
    """A line that gives the flag for each field that some messages name. A field that is a plain word is in quotes."""
    text = " ".join(messages)
    named = [field for field in _FIELDS if re.search(rf"\b{field}\b" if "_" in field else f"'{field}'", text)]
    flags = [f"--{field.replace('_', '-')}{_ARGUMENTS.get(field, '')}" for field in named]
    return f"As flags of bigjump fit: {', '.join(flags)}." if flags else None
