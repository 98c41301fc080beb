"""One cell as a date or a year, in any of the usual spellings. `dates.py` settles what only a whole column shows."""

import re
import unicodedata
from datetime import date, timedelta
from typing import NamedTuple

from bigjump.tables.grid import EXCEL_DAY_ZERO, Cell

When = int | str | None
"""A year, or a date as 2024-03-31, or a blank."""

FIRST_YEAR, LAST_YEAR = 1000, 2400
ORDERS = ("dmy", "mdy", "ymd")

_LONGEST_DATE = 60
_FEWEST_DAYS, _MOST_DAYS = 3000, 100_000
"""The numbers that are taken for a spreadsheet's count of days: from 1908 to 2173. A smaller one is a year."""
_FEWEST_SECONDS, _MOST_SECONDS = 10**8, 5 * 10**9
"""The numbers that are taken for the seconds since 1970: from 1973 to 2128."""

_TIME = re.compile(
    r"""
    (?: [ T:] \d\d?:\d\d (?: :\d\d (?:[.,]\d+)? )? (?:\ ?[AaPp][Mm])?    # 9:30, T09:30:00.000, or SAS's :09:30:00
      | (?<=\d) \ \d\d\.\d\d\.\d\d (?:\.\d+)? (?:\ [AP]M)?               # Oracle's 09.30.00.000000 AM
    )
    (?: \ ? (?: Z | UTC | GMT | [+-]\d\d (?::?\d\d)? ) )?                # the time zone
    """,
    re.VERBOSE,
)
_ISO_DATE = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})")
_BARE_NUMBER = re.compile(r"[0-9]{1,10}([.,]0*)?|[0-9]{4,5}[.,][0-9]+")
_SEASON = re.compile(r"(?:[FAUC]Y ?)?((?:19|20)?[0-9]{2})(?: ?[-/] ?((?:19|20)?[0-9]{2}))?")
"""A financial, accident, underwriting or calendar year, such as FY15 or 2015/16."""
_HAS_PARTS = re.compile(r"\d\D+\d|\d.*[^\W\d]|[^\W\d].*\d")
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
_FILLER = re.compile(
    r"st|nd|rd|th|er|of|de|[qhm]|[fauc]y|[年月日]|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?"
)
"""The words in a date that do not bear on it, or that only say what its numbers count."""

_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro janner",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marts marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maj maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre desember dezembro",
)
_MONTH_OF = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
"""A month by its name without accents, which may be cut to three letters."""


class Convention(NamedTuple):
    """What a cell alone does not say of how to read it."""

    order: str
    """One of ORDERS. A month's name or a year in full overrides it."""
    pivot: int
    """The last two-digit year that is in the 2000s."""
    day_zero: date = EXCEL_DAY_ZERO


def _whole_year(digits: str, pivot: int) -> int:
    year = int(digits)
    if len(digits) > 2:
        return year
    return year + (1900 if year > pivot else 2000)


def _as_year(year: int) -> When:
    return year if FIRST_YEAR <= year <= LAST_YEAR else None


def _as_date(year: int, month: int, day: int) -> When:
    try:
        return date(year, month, day).isoformat() if _as_year(year) else None
    except ValueError:
        return None


def _of_number(number: float, convention: Convention) -> When:
    if not 0 <= number < _MOST_SECONDS:
        return None
    whole = int(number)
    if _FEWEST_DAYS <= whole < _MOST_DAYS:
        return (convention.day_zero + timedelta(whole)).isoformat()
    if whole > _FEWEST_SECONDS:
        return (date(1970, 1, 1) + timedelta(seconds=whole)).isoformat()
    if whole != number:  # 2024.25
        return _as_year(whole)
    if whole > 10**7:  # 20240331
        return _as_date(whole // 10_000, whole // 100 % 100, whole % 100)
    if whole > 10**5 and 1 <= whole % 100 <= 12:  # 202403
        return _as_year(whole // 100)
    return _as_year(_whole_year(str(whole), convention.pivot))


def _tokens(text: str) -> list[str]:
    """A date's numbers and words, in small letters without accents."""
    plain = "".join(each for each in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(each))
    return [token for token in _TOKEN.findall(plain) if not _FILLER.fullmatch(token)]


def _of_parts(text: str, convention: Convention) -> When:
    """The date of a text with a day, a month and a year, or the year of one with a year and a month or a quarter."""
    tokens = _tokens(text)
    named_months = [_MONTH_OF.get(token, 0) for token in tokens if token.isalpha()]
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    if len(tokens) not in (2, 3) or len(named_months) + len(numbers) < len(tokens):
        return None
    if 0 in named_months or len(named_months) > 1 or max(map(len, numbers)) > 4:
        return None
    is_year_first = len(numbers[0]) == 4 or (convention.order == "ymd" and len(numbers[-1]) < 4)
    year = _whole_year(numbers.pop(0 if is_year_first else -1), convention.pivot)
    if len(tokens) == 2:
        if named_months:
            return _as_year(year)
        is_decimal_number = re.fullmatch(r"\d+[.,]\d+", text)
        return _as_year(year) if str(year) in tokens and int(numbers[0]) <= 12 and not is_decimal_number else None
    if named_months:
        return _as_date(year, named_months[0], int(numbers[0]))
    first, second = map(int, numbers)
    is_month_first = is_year_first or convention.order == "mdy"
    return _as_date(year, first, second) if is_month_first else _as_date(year, second, first)


def read_date(cell: Cell, convention: Convention) -> When:
    """The date or the year in a cell that has no time of day. None if there is neither under this convention."""
    if not isinstance(cell, str):
        return _of_number(cell, convention)
    if iso := _ISO_DATE.fullmatch(cell):  # by far the most common spelling, so it is spared the search below
        return _as_date(*map(int, iso.groups()))
    if _BARE_NUMBER.fullmatch(cell):
        return _of_number(float(cell.replace(",", ".")), convention)
    if season := _SEASON.fullmatch(cell):
        first, second = season.groups()
        if second is None or (len(first) == 4 and (int(second) - int(first)) % 100 == 1):
            return _of_number(int(first), convention)
    return _of_parts(cell, convention)


def without_time(cell: Cell) -> Cell:
    return _TIME.sub("", cell) if isinstance(cell, str) else cell


def is_date(cell: Cell) -> bool:
    """Whether a cell is written as a date. A bare number is not, although a column of dates may hold one."""
    if not isinstance(cell, str) or len(cell) > _LONGEST_DATE or not _HAS_PARTS.search(cell):
        return False
    text = _TIME.sub("", cell)
    if re.fullmatch(r"[0-9]+[.,][0-9]*", text):
        return False
    return any(read_date(text, Convention(order, pivot=50)) for order in ORDERS)
