"""A request without its long lists, which is all that a page needs of it. A service stores this beside the request."""

import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any

LONGEST_LIST = 12
_KEPT_WHOLE = ("reinstatements",)
_LEFT_OUT = ("amounts", "dates", "censored", "year", "loss", "sample")
"""The lists that have an entry for each claim of a fit, or for each row of a year loss table."""


def _abridged_list(values: Sequence[Any]) -> Any:
    if values and isinstance(values[0], Mapping):
        return [_abridged_part(part) for part in values]
    if len(values) <= LONGEST_LIST:
        return values
    if isinstance(values[0], Sequence):
        return {"rows": len(values)}
    return {"count": len(values), "least": min(values), "greatest": max(values)}


def _abridged_part(part: Mapping[str, Any]) -> dict[str, Any]:
    abridged: dict[str, Any] = {}
    for name, value in part.items():
        if isinstance(value, Mapping):
            abridged[name] = _abridged_part(value)
        elif not isinstance(value, list | tuple) or name in _KEPT_WHOLE:
            abridged[name] = value
        elif name not in _LEFT_OUT:
            abridged[name] = _abridged_list(value)
    if part.get("kind") == "events":
        rates, means = part["rate"], part["mean"]
        abridged["totals"] = {
            "events": len(rates),
            "rate": math.fsum(rates),
            "least_mean": min(means),
            "greatest_mean": max(means),
            "average_annual_loss": math.fsum(map(operator.mul, rates, means)),
        }
    if part.get("kind") == "year_table":
        losses = part["loss"]
        abridged["totals"] = {
            "events": len(losses),
            "least_loss": min(losses),
            "greatest_loss": max(losses),
            "average_annual_loss": math.fsum(losses) / (part["years"] * part.get("samples", 1)),
        }
    return abridged


def is_abridged(request: Mapping[str, Any]) -> bool:
    return "abridged" in request


def abridged(request: Mapping[str, Any]) -> Mapping[str, Any]:
    """From a request as plain data. One that is abridged already is returned as it is.

    A long list of numbers becomes its `count`, `least` and `greatest`, and a large matrix its number of `rows`.
    A fitted model loses its claims, and a year loss table its rows. An event or year loss table gains its `totals`.
    """
    if is_abridged(request):
        return request
    return {**request, "model": _abridged_part(request["model"]), "abridged": True}
