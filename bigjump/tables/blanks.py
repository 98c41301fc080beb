"""Cells that hold no value.

A *missing* cell is empty, or has a sign that programs write for nothing, such as NA. A *placeholder* stands for a value
that somebody has yet to fill in, such as TBD or 00/00/00. Both are *blank*, but a result names the placeholders.
"""

import re

from bigjump.tables.currencies import is_currency
from bigjump.tables.grid import Cell

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "none", "nil", "-", "--", "–", "—", ".", "?", "\\n"}

_PLACEHOLDER_WORDS = (
    r"t\.?b\.?[acd]|to be (?:advised|agreed|announced|assessed|confirmed|decided|determined)|pending|awaited|"
    r"unknown|unk|n/k|n/d|n\.?a|n\.d|k\.a|not (?:yet )?(?:known|available|applicable|recorded|reported|stated|set)|"
    r"missing|no data|no date|undated|undetermined|unspecified|blank|empty|nat|"
    r"unbekannt|inconnue?|desconocid[oa]|pendiente|sconosciuto|onbekend|ukendt|ukjent|okänd|未定|不明|"
    r"\?+|-{3,}|x{3,}"
)
_PLACEHOLDER_WORD = re.compile(rf"[(\[<]?(?:{_PLACEHOLDER_WORDS})[.?]?[)\]>]?", re.IGNORECASE)

_FIRST, _LAST_MONTH = r"(?:0?1|jan)", r"(?:12|dec)"
_FAR_YEAR = r"(?:9999|2999|4712)"
_IMPOSSIBLE_DATES = rf"""
    0{{1,4}}/00?/0{{1,4}} | 00?/00?/1900 | 1900/00?/00? | 99/99/(?:99)?99 | 9999/99/99
    | 1900/0?1/00? | 00?/{_FIRST}/(?:19)?00 | 0?1/00?/(?:19)?00                    # Excel's day 0
    | 0001/0?1/0?1 | 0?1/{_FIRST}/0001                                             # the least date of a database
    | {_FAR_YEAR}/(?:12/31|0?1/0?1) | (?:31/{_LAST_MONTH}|12/31|0?1/{_FIRST}|0?9/0?9)/{_FAR_YEAR}  # and the greatest
"""
_PLACEHOLDER_DATE = re.compile(
    rf"(?:{_IMPOSSIBLE_DATES.replace('/', '[-/.]')})(?:[ T]\d\d?:.*)?", re.IGNORECASE | re.VERBOSE
)


def is_missing(cell: Cell) -> bool:
    """An accountant's dash counts too, with or without a currency."""
    if not isinstance(cell, str):
        return False
    return cell.lower() in _MISSING or ("-" in cell and is_currency(cell.strip(" -")))


def is_placeholder(cell: Cell) -> bool:
    if not isinstance(cell, str) or cell.lower() in _MISSING:
        return False
    pattern = _PLACEHOLDER_DATE if cell[0].isdigit() else _PLACEHOLDER_WORD
    return pattern.fullmatch(cell) is not None


def is_blank(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return False
    if cell[-1:].isdigit():  # as most ids do, and no blank does but a date
        return _PLACEHOLDER_DATE.fullmatch(cell) is not None
    return is_missing(cell) or is_placeholder(cell)
