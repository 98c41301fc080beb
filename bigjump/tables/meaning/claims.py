"""Reading a sheet as a list of past claims."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from bigjump.tables.dates import year_of
from bigjump.tables.grid import TableError, in_full
from bigjump.tables.meaning.amounts import choose_amounts, may_be_money
from bigjump.tables.meaning.claim_rows import claim_fields, claim_number_by_name, is_date_of_loss
from bigjump.tables.meaning.columns import Column, Columns
from bigjump.tables.meaning.names import Subject
from bigjump.tables.meaning.reading import FAIR, STRONG, WEAK, Doubt, Given, ModelTable, Reading
from bigjump.tables.meaning.rows import Rows

_NOT_OF_THE_CLAIM = r"birth|built|construct|valuation|evaluat|as (at|of)|extract|snapshot|\bdev"
"""A date with such a word is no guide to when a claim happened, even if the sheet has no other."""
_COUNTS = "frequency freq count claimcount claimscount numberofclaims noofclaims nclaims numclaims numberoflosses"


def _agree_on_years(columns: Columns, dates: Sequence[Column]) -> bool:
    with suppress(TableError):
        years = {tuple(when and year_of(when) for when in columns.sheet.dates(column.header)) for column in dates}
        return len(years) == 1
    return False


def _likeliest_dates(columns: Columns, dates: Sequence[Column]) -> Sequence[Column]:
    """The columns that could be the claims' dates. The choice is clear if there is just one."""
    if len(dates) < 2:
        return dates
    of_losses = [column for column in dates if is_date_of_loss(column)]
    of_claims = [column for column in dates if column.name.speaks_of_claims]
    for rivals in (dates, of_losses or of_claims):
        if len(rivals) == 1 or (rivals and _agree_on_years(columns, rivals)):
            # Full dates tell more than years do.
            return [min(rivals, key=lambda column: (column.kind != "dates", column not in of_losses))]
    return of_losses or dates


def _choose_dates(reading: Reading, columns: Columns, dates: Sequence[Column]) -> None:
    # If only a name points to a column, it is taken so that its first bad cell is named.
    dates = dates or [column for column in columns if column.name.subject is Subject.DATE and not may_be_money(column)]
    of_claims = [column for column in dates if not column.name.has(_NOT_OF_THE_CLAIM)]
    candidates = _likeliest_dates(columns, of_claims)
    if len(candidates) == 1:
        reading.use("dates", candidates[0])
    else:
        reading.ask_for("dates", "the claims' dates", candidates or dates, ", or the length of the period as 'years'")


def _doubt_grouped_claims(reading: Reading, columns: Columns) -> None:
    counts = columns.named(_COUNTS)
    if counts and counts.is_whole and counts.values.max() > 1 and not counts.is_running_count:
        detail = (
            f"Each row seems to stand for several claims, which {in_full(counts.header)} counts. A fit needs a row "
            "for each claim. If the rows are single claims, name the column in 'amounts'."
        )
        reading.doubts.append(Doubt(detail, "amounts"))


def _note_clues(reading: Reading, money: Sequence[Column], dates: Sequence[Column], columns: Columns) -> None:
    if money:
        reading.note(WEAK, "it has amounts")
    if dates:
        reading.note(STRONG, f"{in_full(dates[0].header)} has dates or calendar years")
    if (number := claim_number_by_name(columns)) and number.name.speaks_of_claims:
        reading.note(FAIR, f"{in_full(number.header)} has claim numbers")
    if of_claims := [column for column in money if column.name.has("claim|paid|incurred|reserve|outstanding")]:
        reading.note(FAIR, f"{in_full(of_claims[0].header)} is a term of claims handling")


class ClaimList(ModelTable):
    title = "a list of claims"
    model_kind = "fitted"
    lists = ("amounts", "dates", "censored")
    main_lists = ("amounts",)

    def reading(self, columns: Columns, given: Given) -> Reading:
        reading = Reading(self)
        # A lone column of four-digit numbers is amounts.
        dates = [column for column in columns if column.holds_dates and (len(columns) > 1 or column.kind == "dates")]
        others = [column for column in columns if column not in dates]
        _note_clues(reading, [column for column in others if may_be_money(column)], dates, columns)
        if "amounts" not in given:
            choose_amounts(reading, "amounts", "the claims' amounts", others)
            _doubt_grouped_claims(reading, columns)
            if "censored" not in given and (censored := columns.named("censored iscensored")):
                reading.use("censored", censored)
        if given.get("dates") is None and given.get("years") is None:
            _choose_dates(reading, columns, dates)
            if not dates:
                reading.note(-WEAK, "it has no dates")
        return reading

    def fields(self, rows: Rows, given: Given) -> dict[str, Any]:
        return claim_fields(rows)
