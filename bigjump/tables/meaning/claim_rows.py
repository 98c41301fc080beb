"""From the rows of a list of claims to a fitted model's lists. Several rows may be of one claim."""

from typing import Any

import numpy as np

from bigjump.core.arrays import Floats, Ints
from bigjump.tables.dates import When
from bigjump.tables.grid import TableError, in_full
from bigjump.tables.meaning.columns import Column, Columns
from bigjump.tables.meaning.names import Subject
from bigjump.tables.meaning.rows import Groups, Rows
from bigjump.tables.meaning.suspicions import warn_of_placeholder_amounts, warn_of_subtotals

_OF_THE_LOSS = r"loss|accident|occur|event|incident|schad|skade|sinistr|surven|^(ay|dol)$"
_LATER_THAN_THE_LOSS = r"report|notif|advi[sc]|paid|pay|clos|settl|meld|transaction"
_VALUATION = r"\bdev|valuation|evaluat|as (at|of)|snapshot|maturity|version|age in months|age months|months of age"
"""A column with such a word says when a claim's amount was recorded."""
_BARE_NUMBERS = "claim ref reference id no nr number refno referencenumber"
_MANY_ROWS = 200_000
"""In a longer list, only a column that is named as a claim number is searched for repeats."""


def is_date_of_loss(column: Column) -> bool:
    return column.name.has(_OF_THE_LOSS) and not column.name.has(_LATER_THAN_THE_LOSS)


def claim_number_by_name(columns: Columns) -> Column | None:
    """A name that speaks of claims comes before a bare one, such as "Ref"."""
    labels = [column for column in columns if column.kind != "numbers" or column.is_whole]
    for column in labels:
        is_identifier = column.name.subject is Subject.IDENTIFIER and not column.name.has(
            "code|^(number|no) of|claimant"
        )
        if is_identifier and (column.name.speaks_of_claims or column.name.has("^loss")):
            return column
    is_bare = (column for column in labels if column.name.is_one_of(_BARE_NUMBERS) and not column.is_skewed)
    return next(is_bare, None)


def _in_time_order(whens: list[When]) -> Ints:
    """For each date or year, its rank among the distinct ones. A blank comes last."""
    ranks = {when: rank for rank, when in enumerate(sorted(set(whens), key=lambda when: (when is None, str(when))))}
    return np.fromiter(map(ranks.__getitem__, whens), np.int64, len(whens))


def _claim_number(rows: Rows, dates: Ints | None) -> Column | None:
    """Failing a name, a column whose repeated values each keep to a date of their own."""
    if rows.source.id_column:
        return rows.columns[rows.source.id_column]
    if (named := claim_number_by_name(rows.columns)) in rows.unused:
        return named
    if dates is None or len(dates) > _MANY_ROWS:
        return None
    for column in rows.unused:
        is_label = column.kind == "text" or (column.is_whole and not column.holds_dates)
        is_unknown = column.name.subject in (Subject.UNKNOWN, Subject.IDENTIFIER)
        is_shared = column.name.has(r"event|\bcat|storm|policy")  # different claims do share these
        if is_label and is_unknown and not is_shared and Groups.by(rows.ids(column)).identify(dates):
            return column
    return None


def _claims(rows: Rows, number: Column, dates: Ints | None) -> Groups:
    """The rows of each claim. If repeated numbers mostly have other dates of loss, the numbering starts afresh."""
    claims = Groups.by(rows.ids(number))
    if dates is None or not is_date_of_loss(rows.column("dates")):
        return claims
    starts_afresh = np.count_nonzero(claims.differing(dates)) > claims.repeated_rows / 2
    return Groups.by(claims.of_row, dates) if starts_afresh else claims


def _times(rows: Rows, column: Column) -> Floats:
    """Numbers that rise with the dates or the ages in a column. A blank comes first."""
    if column.kind == "numbers":
        return np.nan_to_num(rows.sheet.numbers(column.header), nan=-np.inf)
    whens = rows.sheet.dates(column.header)
    return np.where([when is None for when in whens], -np.inf, _in_time_order(whens))


def _order_of_snapshots(rows: Rows, claims: Groups) -> tuple[list[Floats], str]:
    """The keys that put each claim's rows in the order of time, and in words what they are."""
    valuations = [column for column in rows.columns if column.name.has(_VALUATION)]
    ages = [column for column in rows.unused if column.name.subject is Subject.DURATION]
    dates = [column for column in rows.columns if column.holds_dates]
    for column in (each for each in (*valuations, *dates, *ages) if each.kind != "text"):
        by_cell = Groups.by(claims.of_row, rows.codes(column))
        if by_cell.repeated_rows > claims.repeated_rows / 2:  # it does not tell a claim's rows apart
            continue
        times = _times(rows, column)
        # Dates whose days and months are in doubt have been read as their years alone.
        are_years = column.kind == "dates" and any(isinstance(when, int) for when in rows.sheet.dates(column.header))
        if are_years and Groups.by(claims.of_row, times).repeated_rows > by_cell.repeated_rows:
            raise TableError(
                f"The dates in {in_full(column.header)} do not show which of a claim's rows is the latest. "
                "Set 'date_order' to dmy or mdy, or write them as 2024-03-31."
            )
        return [times], f"the latest by {in_full(column.header)}"
    return [], "the last in the file"


def _joined(rows: Rows, lists: dict[str, Any], number: Column, claims: Groups) -> dict[str, Any]:
    """One entry for each claim: its earliest date, its latest flag, and its summed or its latest amount."""
    amounts = lists["amounts"]
    needs_order = rows.source.repeats == "last" or "censored" in lists
    order, which = _order_of_snapshots(rows, claims) if needs_order else ([], "")
    has_amount = np.where(np.isnan(amounts), 0, 1)
    latest = claims.last_rows(has_amount, *order)
    joined = {"amounts": amounts[latest]}
    if rows.source.repeats == "sum":
        joined["amounts"] = np.where(np.isnan(amounts[latest]), np.nan, claims.sums(np.nan_to_num(amounts)))
    if "dates" in lists:
        earliest = claims.last_rows(-_in_time_order(lists["dates"]))
        joined["dates"] = [lists["dates"][row] for row in earliest.tolist()]
    if "censored" in lists:
        joined["censored"] = np.asarray(lists["censored"])[latest].tolist()
    taken = "the sum of its rows" if rows.source.repeats == "sum" else f"the amount of its row that is {which}"
    rows.remarks.append(
        f"The {len(amounts):,} rows are {len(latest):,} claims, by {in_full(number.header)}. Each has {taken}."
    )
    rows.first_rows = claims.first_rows
    return joined


def _warn_of_repeats(rows: Rows, number: Column | None, claims: Groups | None) -> None:
    advice = "set 'repeats' to 'sum' if they are payments, or to 'last' if they are snapshots"
    if number and claims and claims.repeated_rows:
        first = int(np.argmax(np.bincount(claims.of_row)[claims.of_row] > 1))
        rows.warnings["repeated_claims"] = (
            f"The {len(claims.of_row):,} rows have only {len(claims.first_rows):,} different values of "
            f"{in_full(number.header)}; row {rows.sheet.rows[first] + 1:,} is the first that has a repeat. Each row "
            f"was taken as a claim of its own. To join a claim's rows, {advice}."
        )
    valuations = (column for column in rows.unused if column.name.has(_VALUATION) and len(set(column.cells)) > 1)
    if not number and (valuation := next(valuations, None)):
        rows.warnings["repeated_claims"] = (
            f"{in_full(valuation.header)} suggests that a claim may have several rows, but no column seems to hold "
            "claim numbers, so each row was taken as a claim. To join them, name that column in 'id_column', "
            f"and {advice}."
        )


def claim_fields(rows: Rows) -> dict[str, Any]:
    lists = {field: rows.values(field) for field in rows.references}
    warn_of_subtotals(rows, lists["amounts"])
    warn_of_placeholder_amounts(rows, lists["amounts"])
    dates = _in_time_order(lists["dates"]) if "dates" in lists else None
    number = _claim_number(rows, dates)
    claims = _claims(rows, number, dates) if number else None
    if not rows.source.repeats:
        _warn_of_repeats(rows, number, claims)
    elif number and claims:
        lists = _joined(rows, lists, number, claims)
    else:
        raise TableError(
            "'repeats' needs claim numbers, and no column seems to hold them. Name it in 'id_column'. "
            f"The columns are {rows.sheet.listed()}."
        )
    first_rows = rows.sheet.rows if rows.first_rows is None else rows.sheet.rows[rows.first_rows]
    rows.left_out.append(rows.sheet.in_words({"no amount above 0": first_rows[~(lists["amounts"] > 0)]}))
    return lists
