"""The choice of the column that holds the losses, where a sheet has several columns of money."""

import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from bigjump.tables.grid import UNSAVED_FORMULA, in_full
from bigjump.tables.meaning.columns import Column
from bigjump.tables.meaning.names import Subject
from bigjump.tables.meaning.reading import Doubt, Reading

_PARTS_OF_A_CLAIM = (Subject.RESERVE, Subject.SIDE_AMOUNT)
_PAID = "paid|payment|settled|zahlung|bezahlt|betaald|betalt|regle|paye|paga[dt]o"
_ROUNDING = 1.0
"""Amounts that are each rounded to a whole unit may miss their total by this much."""
_NEARLY_ALL = 0.95
_MOST_CODES = 12


def _is_named_as_amount(column: Column) -> bool:
    """A word of time makes "Year paid" a date, but not "Current year paid". There the values decide."""
    if column.name.subject in (Subject.DATE, Subject.DURATION):
        is_small = column.is_whole and column.values.max() < 100
        return column.name.speaks_of_money and column.is_skewed and not (is_small or column.holds_dates)
    return column.name.subject is Subject.AMOUNT


def may_be_money(column: Column) -> bool:
    if column.kind != "numbers" or column.is_flags or column.is_running_count or column.is_event_id:
        return False
    return _is_named_as_amount(column) or column.name.subject in (*_PARTS_OF_A_CLAIM, Subject.UNKNOWN)


def _is_spoilt(column: Column) -> bool:
    """Whether it is named as an amount, but is mostly text with digits in it, such as 2.9k."""
    if column.kind != "text" or column.name.subject is not Subject.AMOUNT:
        return False
    with_digits = sum(bool(re.search(r"\d", str(cell))) for cell in column.cells)
    return with_digits > len(column.cells) / 4


def _is_codes(column: Column) -> bool:
    return column.name.subject is Subject.UNKNOWN and column.is_whole and column.values.max() <= _MOST_CODES


def _is_paid(column: Column) -> bool:
    return column.name.has(_PAID) and not column.name.has("incurred|reserve|outstanding")


def _is_reserve(column: Column) -> bool:
    """Whether it holds something that is still to be paid. A "Case" is a reserve if it is not a case's number."""
    if column.name.subject is Subject.RESERVE:
        return bool(column.values.any()) or UNSAVED_FORMULA in column.cells
    return column.name.is_one_of("case") and column.is_skewed


def _paid_plus_reserve(named: Sequence[Column], reserves: Sequence[Column]) -> Column | None:
    """Of two amounts, the one that the values show to be the other, which is paid, plus a reserve."""
    if len(named) != 2:
        return None
    for (whole, paid), reserve in product((named, named[::-1]), reserves):
        parts = np.nan_to_num(paid.values_by_row) + np.nan_to_num(reserve.values_by_row)
        if _is_paid(paid) and np.mean(np.abs(np.nan_to_num(whole.values_by_row) - parts) <= _ROUNDING) >= _NEARLY_ALL:
            return whole
    return None


def _likeliest(money: Sequence[Column]) -> list[Column]:
    """The columns that could be the losses. The choice is clear if there is just one."""
    named = [column for column in money if _is_named_as_amount(column)]
    unnamed = [column for column in money if column.name.subject is Subject.UNKNOWN]
    if not named:
        of_claims = [column for column in unnamed if column.name.speaks_of_claims]
        if len(of_claims) == 1 and of_claims[0].is_skewed:
            return of_claims
        return [column for column in money if not _is_codes(column)] or list(money)
    if whole := _paid_plus_reserve(named, [column for column in money if column.name.subject is Subject.RESERVE]):
        return [whole]
    if len(named) > 1 or named[0].name.is_plain_amount:
        return named
    # A name such as "Survey cost" may be a lesser amount, beside the real one under a name that we do not know.
    return named + [column for column in unnamed if column.is_skewed and column.values.sum() > named[0].values.sum()]


def choose_amounts(reading: Reading, field: str, what: str, columns: Sequence[Column]) -> None:
    """Give the reading the column of a field that holds money, or else a doubt. `columns` have no other use."""
    money = [column for column in columns if may_be_money(column)]
    candidates, spoilt = _likeliest(money), [column for column in columns if _is_spoilt(column)]
    if len(candidates) != 1 or spoilt:
        reading.ask_for(field, what, candidates + spoilt)
        return
    [chosen] = candidates
    if _is_paid(chosen) and (unpaid := [each.header for each in columns if each is not chosen and _is_reserve(each)]):
        detail = (
            f"{in_full(chosen.header)} leaves out what is still to be paid, in {in_full(*unpaid)}. "
            f"Name the column in '{field}', with the reserve as its 'plus' if that is to be added."
        )
        reading.doubts.append(Doubt(detail, field, (chosen.header, *unpaid)))
        return
    reading.use(field, chosen)
    others = (column for column in money if column is not chosen)
    reading.passed_over = [each.header for each in others if each.name.subject is not Subject.UNKNOWN or each.is_skewed]
