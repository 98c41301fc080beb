"""Rows that are alternatives to each other, such as the gross and the net loss of one event. They are never added."""

import json
from collections.abc import Iterable, Sequence

from bigjump.tables.currencies import is_currency
from bigjump.tables.grid import TableError, in_full
from bigjump.tables.labels import label_of
from bigjump.tables.meaning.columns import Column
from bigjump.tables.meaning.rows import Groups, Rows
from bigjump.tables.sheet import shown

_VIEWS = (
    "summaryid perspcode perspective perspectivecode financialperspective anlsid analysisid outputsetid groupsetid "
    "groupmethod catalogtypecode"
)
_CURRENCIES = "currency ccy currencycode wahrung waehrung valuta devise"
_OF_ONE_EVENT = "sampleid sidx quantile"
"""In a table of events, each value of these is another view of the same event."""
_SAMPLE_TYPES = "sampletype lossmethod"
_SAMPLED = ("stoc", "conv", "2")
"""ORD's codes for losses that have their spread, in the order of preference. Type 1 is the analytical mean."""
_WORDS_OF_VIEWS = {
    *("gu", "gr", "rl", "gul", "il", "ri", "gross", "net", "ceded", "ground up", "ground-up", "groundup"),
    *("analytical", "analytic", "sample", "sampled", "anlm", "stoc", "mean"),
}
_WORDS_OF_WHOLES = {"all", "total", "combined", "all perils", "all lines", "all regions"}
_MOST_CATEGORIES = 100
_MOST_VALUES_SHOWN = 8


def _values_of(rows: Rows, column: Column) -> list[str]:
    return sorted(map(shown, rows.sheet.labels(column.header).cells[1:]))


def _cannot_be_added(rows: Rows, column: Column, further_advice: str = "") -> str:
    values = _values_of(rows, column)
    held = in_full(*(value[:50] for value in values[:_MOST_VALUES_SHOWN]))
    if len(values) > _MOST_VALUES_SHOWN:
        held += ", ..."
    example = json.dumps({column.header: values[0][:50]}, ensure_ascii=False)
    return (
        f"Rows with different values of {in_full(column.header)} cannot be added up. It holds {held}. "
        f"Choose one by 'where' in the source, such as {example}.{further_advice}"
    )


def _is_in_one_currency(rows: Rows) -> bool:
    """Whether the column of money names its currency, so that a column of currencies is only where each came from."""
    money = (rows.column(field) for field in ("amounts", "mean", "loss") if field in rows.references)
    return any(len(word) == 3 and is_currency(word) for column in money for word in column.name.words)


def _holds_views(rows: Rows, column: Column) -> bool:
    """Whether its values are all such as Gross and Net; or in a catastrophe model's table, a whole beside its parts."""
    if column.kind != "text" or len(set(column.cells)) > _MOST_CATEGORIES:
        return False
    values = {label_of(value) for value in _values_of(rows, column)}
    is_modelled = "rate" in rows.references or "year" in rows.references
    # IL and RI are states as well as Oasis's perspectives.
    are_views = values <= _WORDS_OF_VIEWS and not column.name.has("state|country")
    return are_views or (is_modelled and not values.isdisjoint(_WORDS_OF_WHOLES))


def views_left_open(rows: Rows) -> list[str]:
    """For each column that still holds several alternatives, the advice to choose one."""
    doubts = []
    for column in rows.unused:
        is_of_one_event = column.name.is_one_of(_OF_ONE_EVENT) and rows.columns.event_id
        is_named = column.name.is_one_of(_VIEWS) or (
            column.name.is_one_of(_CURRENCIES) and not _is_in_one_currency(rows)
        )
        if (is_named or is_of_one_event or _holds_views(rows, column)) and len(_values_of(rows, column)) > 1:
            advice = " For a period loss table, set 'kind' to 'year_table'." if is_of_one_event else ""
            doubts.append(_cannot_be_added(rows, column, advice))
    return doubts


def _older_sample_type(rows: Rows) -> Column | None:
    """Oasis's older reports have a `type`, and its grouped ones a `LossType`, of 1 and 2 beside a summary's id."""
    column = rows.columns.named("type losstype")
    if not column or {label_of(value) for value in _values_of(rows, column)} != {"1", "2"}:
        return None
    spread = rows.columns.named("standarddeviation sdloss")
    type_1_has_no_spread = spread and spread.values.any() and not spread.values_by_row[column.values_by_row == 1].any()
    return column if rows.columns.named("summaryid") or type_1_has_no_spread else None


def keep_one_sample_type(rows: Rows) -> None:
    """Oasis gives each event twice: its analytical mean, and the mean of its samples. The second has the spread."""
    column = rows.columns.named(_SAMPLE_TYPES) or _older_sample_type(rows)
    if column and len(types := _values_of(rows, column)) > 1:
        by_label = {label_of(each): each for each in types}
        kept = next((by_label[code] for code in _SAMPLED if code in by_label), types[-1])
        rows.sheet = rows.sheet.where(column.header, kept)
        rows.remarks.append(f"Only the rows whose {in_full(column.header)} is {in_full(kept)} were used.")


def splitting_columns(rows: Rows, groups: Groups, columns: Iterable[Column]) -> list[Column]:
    """Of some columns, those that tell the rows of one event apart: categories, and not figures or row numbers."""
    labels = (column for column in columns if column.kind == "text" or column.is_whole)
    categories = (column for column in labels if len(set(column.cells)) <= max(len(column.cells) / 2, 2))
    return [column for column in categories if groups.differing(rows.codes(column)).any()]


def refuse_unless_parts(rows: Rows, groups: Groups, splitting: Sequence[Column]) -> None:
    """Refuse to add an event's rows if a column's name says that they are types or versions of it."""
    for column in splitting:
        is_type = column.name.has(r"^(loss )?type$|view|basis|version|scenario|perspective|sample|quantile|percentile")
        # A type that only repeats another column, such as a state's type, splits nothing by itself.
        others = [rows.codes(other) for other in splitting if other is not column]
        splits_alone = Groups.by(groups.of_row, *others).differing(rows.codes(column)).any()
        if is_type and splits_alone:
            advice = " If they are parts of one loss, as regions are, rename the column."
            raise TableError(_cannot_be_added(rows, column, advice))


def by_what(splitting: Sequence[Column]) -> str:
    """The columns that split an event's rows, for a message."""
    return in_full(*(column.header for column in splitting[:_MOST_VALUES_SHOWN]))
