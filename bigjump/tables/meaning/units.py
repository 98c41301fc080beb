"""The units that a column's header, or a row under it, may state. No value is ever rescaled by them."""

import re

from bigjump.tables.grid import in_full
from bigjump.tables.meaning.columns import Column
from bigjump.tables.meaning.rows import Rows
from bigjump.tables.sheet import Sheet

_NOT_PER_YEAR = re.compile(r"%|‰|per ?(cent|mille|month|decade|century|\d)|\bpct\b|\bbps\b|1 in|/ ?\d\d", re.IGNORECASE)
_SCALES = {
    "thousands": re.compile(r"\b000s?\b|thousand|\bk\b|\b[kt](usd|eur|gbp|chf)\b|\btsd\b", re.IGNORECASE),
    "millions": re.compile(r"million|\b(m|mn|mio|mm)\b|\bm(usd|eur|gbp|chf)\b", re.IGNORECASE),
    "billions": re.compile(r"billion|\b(bn|mrd)\b", re.IGNORECASE),
}
_MONEY = ("amounts", "mean", "standard_deviation", "exposure", "loss")


def _stated(sheet: Sheet, header: str) -> str:
    return f"{header} {sheet.units.get(header, '')}".replace("_", " ")


def is_not_per_year(sheet: Sheet, rate: Column) -> bool:
    """Whether a rate is said to be in percent or the like. Cells that each have a % sign are read as shares."""
    has_signs = any("%" in str(cell) for cell in rate.cells)
    return bool(_NOT_PER_YEAR.search(_stated(sheet, rate.header))) and not has_signs


def _scale_of(sheet: Sheet, header: str) -> str | None:
    return next((scale for scale, pattern in _SCALES.items() if pattern.search(_stated(sheet, header))), None)


def note_units(rows: Rows) -> None:
    """Say if the money is in thousands or the like, and warn if its columns differ in that."""
    references = (rows.references[field] for field in _MONEY if field in rows.references)
    headers = [rows.sheet.name(name) for each in references for name in (each.column, each.plus) if name]
    scales = {header: _scale_of(rows.sheet, header) for header in headers}
    if len(set(scales.values())) > 1:
        each = ", ".join(f"{in_full(header)} in {scale or 'no stated unit'}" for header, scale in scales.items())
        rows.warnings["units_differ"] = (
            f"The columns were used as they stand, but seem to differ in their units: {each}. Put them all in one."
        )
    elif headers and (scale := scales[headers[0]]):
        rows.remarks.append(f"{in_full(headers[0])} seems to be in {scale}. If so, the results are too.")
