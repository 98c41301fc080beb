"""Rows that are alternatives to each other, such as the gross and the net loss of one event. They are never added."""

import json

import numpy as np

from bigjump.tables.currencies import is_currency
from bigjump.tables.grid import in_full, shown
from bigjump.tables.labels import label_of
from bigjump.tables.meaning.columns import Column
from bigjump.tables.meaning.rows import Rows
from bigjump.tables.meaning.spreads import Spreads

ADD_OVER = " If they are parts of one loss, as regions are, name the column in 'add_over'."

_VIEWS = (
    "summaryid perspcode perspective perspectivecode financialperspective anlsid analysisid outputsetid groupsetid "
    "groupmethod catalogtypecode"
)
_VIEWS_OF_A_MODEL = "analysis analysisname vendor"
"""A list of claims may have these as mere categories."""
_CURRENCIES = "currency ccy currencycode wahrung waehrung valuta devise"
_SAMPLES = r"^(sample|sidx|quantile|iter|reali[sz]ation|draw|replica|trial|sim(ulation)?( (id|no|number))?$)"
_SAMPLED = ("stoc", "conv", "2")
"""ORD's codes for losses that have their spread, in the order of preference. Type 1 is the analytical mean."""
_WORDS_OF_VIEWS = {
    *("gu", "gr", "rl", "gul", "il", "ri", "gross", "net", "ceded", "ground up", "ground-up", "groundup"),
    *("analytical", "analytic", "numerical", "sample", "sampled", "anlm", "stoc", "mean"),
}
_WORDS_OF_WHOLES = {"all", "total", "combined", "all perils", "all lines", "all regions"}
_PAYMENTS, _OTHER_ENTRIES = {"paid", "payment"}, {"reserve", "recovery", "incurred"}
_MOST_CATEGORIES = 100
_MOST_VALUES_SHOWN = 8


def _values_of(rows: Rows, column: Column) -> list[str]:
    return sorted(map(shown, rows.sheet.labels(column.header).cells[1:]))


def _labels_of(rows: Rows, column: Column) -> set[str]:
    return set(map(label_of, _values_of(rows, column)))


def _is_a_category(column: Column) -> bool:
    return column.kind == "text" and len(set(column.cells)) <= _MOST_CATEGORIES


def _has_equal_shares(rows: Rows, column: Column) -> bool:
    """Whether each value has as many rows as any other, as when the whole table is given once for each."""
    return len(set(np.bincount(rows.codes(column))[1:].tolist())) == 1


def cannot_be_added(rows: Rows, column: Column, further_advice: str = "") -> str:
    values = _values_of(rows, column)
    held = in_full(*(value[:50] for value in values[:_MOST_VALUES_SHOWN]))
    if len(values) > _MOST_VALUES_SHOWN:
        held += ", ..."
    example = json.dumps({column.header: values[-1][:50]}, ensure_ascii=False)
    return (
        f"Rows with different values of {in_full(column.header)} cannot be added up. It holds {held}. "
        f"Choose one by 'where' in the source, such as {example}.{further_advice}"
    )


def money_names_its_currency(rows: Rows) -> bool:
    """If it does, a column of currencies says only where each amount came from."""
    money = (rows.column(field) for field in ("amounts", "mean", "loss") if field in rows.references)
    return any(len(word) == 3 and is_currency(word) for column in money for word in column.name.words)


def _holds_currencies(rows: Rows, column: Column) -> bool:
    if column.name.is_one_of(_CURRENCIES):
        return True
    return _is_a_category(column) and all(len(label) != 2 and is_currency(label) for label in _labels_of(rows, column))


def _holds_views(rows: Rows, column: Column) -> bool:
    """Whether its values are such as Gross and Net, a whole beside its parts, or payments beside reserves."""
    if not _is_a_category(column):
        return False
    labels = _labels_of(rows, column)
    # IL and RI are states as well as Oasis's perspectives.
    are_views = labels <= _WORDS_OF_VIEWS and not column.name.has("state|country|location|region")
    if rows.are_modelled:
        return are_views or not labels.isdisjoint(_WORDS_OF_WHOLES)
    is_a_ledger = not labels.isdisjoint(_PAYMENTS) and not labels.isdisjoint(_OTHER_ENTRIES)
    return is_a_ledger or (are_views and _has_equal_shares(rows, column))


def _other_ways_out(rows: Rows, column: Column) -> str | None:
    """None if the column holds no alternatives. Otherwise the advice that there is besides choosing one of them."""
    is_of_events = rows.are_modelled or (rows.columns.event_id and column.name.is_one_of("sampleid sidx quantile"))
    if is_of_events and column.name.has(_SAMPLES) and not column.name.has("size|count|type|year"):
        return " To use all the samples of a year loss table, set 'kind' to 'year_table' and name 'sample'."
    if _holds_currencies(rows, column) and not money_names_its_currency(rows):
        return " If the amounts have all been converted to one currency, name the column in 'add_over'."
    if column.name.is_one_of("summaryid") or (rows.are_modelled and column.name.is_one_of(_VIEWS_OF_A_MODEL)):
        return ADD_OVER
    if column.name.is_one_of(_VIEWS):
        return ""
    return " If the rows do belong together, name the column in 'add_over'." if _holds_views(rows, column) else None


def views_left_open(rows: Rows) -> list[str]:
    """For each column that still holds several alternatives, the advice to choose one."""
    advice = ((column, _other_ways_out(rows, column)) for column in rows.unused if not rows.is_added_over(column))
    return [
        cannot_be_added(rows, column, further)
        for column, further in advice
        if further is not None and len(_values_of(rows, column)) > 1
    ]


def _sampled_by_name(rows: Rows) -> tuple[Column, str] | None:
    """Oasis's column of sample types, and its value for the sampled losses. Each version of Oasis has its own name."""
    for column in rows.unused:
        if not column.name.is_one_of("sampletype lossmethod type losstype"):
            continue
        labels = _labels_of(rows, column)
        is_of_a_summary = labels == {"1", "2"} and rows.columns.named("summaryid")
        if len(labels) > 1 and (column.name.is_one_of("sampletype") or is_of_a_summary or labels & {"stoc", "conv"}):
            return column, next((code for code in _SAMPLED if code in labels), max(labels))
    return None


def _sampled_by_values(rows: Rows) -> tuple[Column, str] | None:
    """A column that halves the table, where only one half has a spread; and its value for that half."""
    spread = Spreads.of(rows.columns).any
    if not (spread and rows.are_modelled):
        return None
    for column in rows.unused:
        if len(set(column.cells)) == 2 and _has_equal_shares(rows, column):
            with_spread = {cell for cell, value in zip(column.cells, spread.values_by_row, strict=True) if value > 0}
            if len(with_spread) == 1 and (column.name.has("type|method|calc|basis") or _holds_views(rows, column)):
                return column, label_of(with_spread.pop())
    return None


def keep_one_sample_type(rows: Rows) -> None:
    """Oasis gives each event twice: its analytical mean, and the mean of its samples. The second has the spread."""
    if found := _sampled_by_name(rows) or _sampled_by_values(rows):
        column, label = found
        kept = next(value for value in _values_of(rows, column) if label_of(value) == label)
        rows.sheet = rows.sheet.where(column.header, kept)
        rows.remarks.append(f"Only the rows whose {in_full(column.header)} is {in_full(kept)} were used.")
