"""Telling from a sheet's columns whether it lists claims or events, and which column is which."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from bigjump.core.hints import quoted
from bigjump.tables.grid import TableError
from bigjump.tables.numbers import read_numbers
from bigjump.tables.sheet import Sheet, key_of

_EVENTS = {
    "rate": "rate eventrate annualrate",
    "mean": "perspvalue meanloss mean loss expectedloss",
    "standard_deviation": "sdloss stddevi sdevi sdi stddevindependent standarddeviation stddev stdev sd",
    "exposure": "expvalue maxloss exposure exposurevalue exposedvalue exp",
}
_CORRELATED = "stddevc sdevc sdc stddevcorrelated"
_SPREAD = re.compile(r"\bs[td]|deviation|sigma|\bcv\b|variance")
_KEYS = "summaryid perspcode anlsid currency ccy currencycode währung waehrung valuta"
"""Rows that differ in one of these must not be added up."""
_AMOUNT = re.compile(
    r"amount|amt|loss|paid|incurred|ultimate|reserve|outstanding|total|\b(net|fgu|os)\b|cost|\bdam|size|severity|gross|"
    r"bel[øo][bp]|betrag|bedrag|montant|import[eo]|kwota|schaden"
)
_NOT_AN_AMOUNT = re.compile(
    r"\b(id|no|nr|num|number|ref|reference|index|obs|row|code|zip|policy|count|month|day|quarter|age|tiv|rate)\b|"
    r"limit|deductible|insured|premium|exposure|(nr|nummer)\b|^#|^unnamed"
)
_YEAR = re.compile(r"year|\b(yr|[au]w?y|yoa|år|aar|ann[ée]e|a[ñn]n?o|rok)\b|jahr|jaar|dat[eoau]|fecha")
_OF_THE_LOSS = re.compile(r"loss|accident|occur|event|incident|schad|skade|sinistr|surven")


def _words(name: str) -> str:
    return key_of(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.]", " ", name))


def _named(sheet: Sheet, names: str) -> str | None:
    plain = {_words(name).replace(" ", ""): name for name in sheet.names}
    return next((plain[name] for name in names.split() if name in plain), None)


def _events(sheet: Sheet) -> dict[str, Any] | None:
    found = {field: {"column": name} for field, names in _EVENTS.items() if (name := _named(sheet, names))}
    if not {"rate", "mean"} <= set(found) or any(sheet.kind(name) == "dates" for name in sheet.names):
        return None
    if "standard_deviation" in found and (other := _named(sheet, _CORRELATED)):
        found["standard_deviation"]["plus"] = other
    if "standard_deviation" not in found:
        found.pop("exposure", None)
        for name in (name for name in sheet.names if _SPREAD.search(_words(name)) and sheet.kind(name) == "numbers"):
            detail = f"This seems to be an event loss table, and {quoted(name)} its spread. Name each of its columns."
            raise TableError(f"{detail} They are {sheet.listed()}.")
    return {"kind": "events", **found}


def _first_values(sheet: Sheet, name: str) -> np.ndarray:
    for mark in ".,":
        with suppress(TableError):
            values = read_numbers(sheet.column(name, 1000), mark, strict=False)
            return np.asarray(values[~np.isnan(values)])
    return np.array([0.5, 1.5, 0.7])


def _is_dates(sheet: Sheet, name: str) -> bool:
    if sheet.kind(name) != "numbers":
        return sheet.kind(name) == "dates"
    values = _first_values(sheet, name)
    are_years = len(sheet.names) > 1 and np.all((values % 1 == 0) & (values >= 1900) & (values <= 2100))
    return bool(_YEAR.search(_words(name)) or (are_years and not _NOT_AN_AMOUNT.search(_words(name))))


def _may_be_amounts(sheet: Sheet, name: str) -> bool:
    if sheet.kind(name) != "numbers" or _NOT_AN_AMOUNT.search(_words(name)):
        return False
    values = _first_values(sheet, name)
    return not (np.isin(values, (0, 1)).all() or (len(values) > 2 and np.mean(np.diff(values) == 1) > 0.8))


def _only(sheet: Sheet, names: list[str], likelier: re.Pattern[str], field: str) -> dict[str, str]:
    chosen = names if len(names) == 1 else [name for name in names if likelier.search(_words(name))]
    chosen = chosen or [name for name in names if "claim" in _words(name)]
    if len(chosen) != 1:
        what = (
            f"Any of {', '.join(map(quoted, (chosen or names)[:10]))} could be" if names else "No column seems to hold"
        )
        other = ", or the length of the period as 'years'" * (field == "dates")
        raise TableError(
            f"{what} the claims' {field}. Name the column in '{field}'{other}. The columns are {sheet.listed()}."
        )
    return {"column": chosen[0]}


def _dates(sheet: Sheet, names: list[str]) -> dict[str, str]:
    """Several will do if they agree on every claim's year."""
    with suppress(TableError):
        if len(names) > 1 and len({tuple(str(each)[:4] for each in sheet.dates(name)) for name in names}) == 1:
            names = sorted(names, key=sheet.kind)[:1]
    return _only(sheet, names, _OF_THE_LOSS, "dates")


def guess_model(sheet: Sheet, given: dict[str, Any]) -> dict[str, Any]:
    """What a model lacks of its columns."""
    kind = key_of(str(given.get("kind", "")))
    if kind != "fitted" and "amounts" not in given and (events := _events(sheet)):
        return events
    if kind == "events":
        raise TableError(f"Name the columns of 'rate' and 'mean'. The columns are {sheet.listed()}.")
    dates, found = [name for name in sheet.names if _is_dates(sheet, name)], dict[str, Any](kind="fitted")
    if "amounts" not in given:
        amounts = [name for name in sheet.names if name not in dates and _may_be_amounts(sheet, name)]
        found["amounts"] = _only(sheet, amounts, _AMOUNT, "amounts")
        if "censored" not in given and (name := _named(sheet, "censored iscensored")):
            found["censored"] = {"column": name}
    if given.get("dates") is None and given.get("years") is None:
        dates = dates or [name for name in sheet.names if _YEAR.search(_words(name))]  # whose fault is then named
        found["dates"] = _dates(sheet, dates)
    return found


def one_table_of(sheet: Sheet) -> Sheet:
    """Of an Oasis file's SampleTypes, 2 is the sampled one, with its spread."""
    if (name := _named(sheet, "sampletype")) and len(kinds := sheet.distinct(name)) > 1:
        sheet = sheet.where(name, kinds[-1])
    for name in filter(None, (_named(sheet, key) for key in _KEYS.split())):
        if len(kinds := [kind for kind in sheet.distinct(name) if kind]) > 1:
            example = json.dumps({"where": {name: kinds[0][:50]}})
            raise TableError(
                f"Rows with different values of {quoted(name)} cannot be added up. Choose one by the source {example}."
            )
    return sheet
