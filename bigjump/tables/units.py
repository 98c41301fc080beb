"""The row that gives the columns' units, such as "1/yr", "USD" or "(000s)", under the header."""

import re
from collections.abc import Iterable

from bigjump.tables.blanks import is_blank, is_missing
from bigjump.tables.currencies import is_currency
from bigjump.tables.dates import is_date
from bigjump.tables.grid import Cell
from bigjump.tables.numbers import is_number

_SCALES = (
    r"thousands?|millions?|billions?|millionen|tausend|milliers|lakhs?|crores?|mi[ol]|mill|mrd|mln|tsd|m[mn]|bn|[km]"
)
_RATES = r"per ?cent|pct|bps?|(?:per|pro|par) [a-z]+|p\.? ?a|annual|yearly|years|yrs?|days|months|events"
_MONEY = r"(?:us )?dollars|pounds|currency|units?"
_UNIT_WORD = re.compile(
    rf"(?<![a-z])(?:{_SCALES}|{_RATES}|{_MONEY})(?![a-z])"
    r"|(?:1 ?)?/ ?(?:years?|yr|y|annum|a|jahr|an)(?![a-z])"
    r"|\^?[-⁻][1¹]$"
    r"|[%‰]"
    r"|(?:[x×] ?)?(?<![0-9.,])(?:1[,.']?)?000(?:[,.']?000)?'?s?(?![0-9])"
    r"|\b(?:yyyy|(?:dd|mm|yyyy)[-/.](?:dd|mm)[-/.](?:dd|yyyy|yy))\b"
)
_ZEROS_WITH_A_SIGN = re.compile(r"(?!0+$)[^0-9]*000(?:[,.']?000)?[^0-9]*")
"""$000 and its like, which could be read as numbers but never are."""
_NO_UNIT = re.compile(r"#|id|no\.?|number|count|int(eger)?|text|string|name|code", re.IGNORECASE)
"""What a row of units says of a column that has none."""


def is_unit(cell: Cell) -> bool:
    if not isinstance(cell, str) or is_blank(cell) or is_date(cell):
        return False
    if is_number(cell):
        return bool(_ZEROS_WITH_A_SIGN.fullmatch(cell))
    text = cell.lower()
    if text.startswith(("(", "[", "in ")):
        return True
    rest = re.sub(r"[\s.,'\u2019/]", "", _UNIT_WORD.sub("", text))
    if not rest:
        return bool(_UNIT_WORD.search(text))
    # A letter for thousands or millions may be joined to a currency, as in TEUR or USDm.
    return any(map(is_currency, (rest, re.sub("^[kmt](?=...)", "", rest), re.sub("(?<=...)[km]$", "", rest))))


def has_only_units(row: Iterable[Cell]) -> bool:
    """Whether a row holds units and nothing that could be a column's name."""
    said = [cell for cell in row if not is_missing(cell) and not _NO_UNIT.fullmatch(str(cell))]
    return bool(said) and all(map(is_unit, said))


def gives_units(cells_over_values: Iterable[Cell]) -> bool:
    """Whether a row under the header gives units, by the cells that it has in the columns of numbers and dates."""
    cells = list(cells_over_values)
    others = [cell for cell in cells if not is_unit(cell)]
    return len(others) < len(cells) and not any(is_number(cell) or is_date(cell) for cell in others)


def has_only_dashes(row: Iterable[Cell]) -> bool:
    """Whether a row says of several columns that they have no unit, and says nothing else."""
    cells = [cell for cell in row if cell != ""]
    return len(cells) > 1 and all(cell in ("-", "--", "–", "—") for cell in cells)
