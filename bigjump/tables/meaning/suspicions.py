"""Signs that a table's rows are not all alike, though they could be read. Each is a warning."""

import re

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.tables.grid import in_full
from bigjump.tables.meaning.alternatives import money_names_its_currency
from bigjump.tables.meaning.rows import Rows
from bigjump.tables.sheet import rows_in_words

_LEAST_RUN = 5
"""A claim seldom equals the sum of this many others, and two claims in turn all but never do."""
_SUBTOTALS_SOUGHT = 3
_A_CENT = 0.011
_NINES = re.compile(r"9{6,}\.(00|99)")


def warn_of_subtotals(rows: Rows, amounts: Floats) -> None:
    """Rows that look like claims are kept. But if several are each the sum of the rows since the last, say so."""
    values = np.nan_to_num(amounts)
    found, start = list[int](), 0
    while len(found) < _SUBTOTALS_SOUGHT and start < len(values):
        with np.errstate(over="ignore", invalid="ignore"):
            sums_above = np.cumsum(values[start:]) - values[start:]
            is_sum = (np.abs(values[start:] - sums_above) <= _A_CENT) & (sums_above > 0)
        is_sum[:_LEAST_RUN] = False
        if not is_sum.any():
            break
        found.append(start + int(is_sum.argmax()))
        start = found[-1] + 1
    if len(found) > 1 or found == [len(values) - 1]:
        rows.warnings["possible_totals"] = (
            f"The amount in {rows_in_words(rows.sheet.rows[found])} is the sum of those above it, but was taken as a "
            "claim, since the row looks like any other. If such rows are totals, remove them."
        )


def warn_of_placeholder_amounts(rows: Rows, amounts: Floats) -> None:
    """A system that cannot leave an amount blank may fill it with nines, which would then be the largest claims."""
    largest = np.nan_to_num(amounts).max()
    if _NINES.fullmatch(f"{largest:.2f}"):
        rows.warnings["placeholder_amounts"] = (
            f"The largest amount is {largest:,.2f}, in {rows_in_words(rows.sheet.rows[amounts == largest])}. It was "
            "taken as a claim. If it stands for an amount that is not known, leave it blank."
        )


def warn_of_stacked_tables(rows: Rows) -> None:
    """Blocks under headings that differ only in a number, such as a page or a year, are parts of one table."""
    headings = {re.sub(r"\d+", "", heading.casefold()): heading for heading in rows.sheet.block_headings}
    if len(headings) > 1:
        rows.warnings["stacked_tables"] = (
            f"The header is repeated under different headings, such as {in_full(*list(headings.values())[:3])}, and "
            "all their rows were used together. If they are different tables, put each in a sheet of its own."
        )


def warn_of_local_currencies(rows: Rows) -> None:
    """An exchange rate that varies more than twofold is that of several currencies."""
    if money_names_its_currency(rows):
        return
    for column in rows.unused:
        rates = column.values[column.values > 0]
        if column.name.has(r"exchange|\bfx\b|\broe\b") and len(rates) and rates.max() > 2 * rates.min():
            rows.warnings["mixed_currencies"] = (
                f"{in_full(column.header)} runs from {rates.min():g} to {rates.max():g}, so the rows seem to be from "
                "several currencies. Nothing was converted. The amounts must all be in one."
            )
