"""A column of dates or years in any of the usual spellings."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import date, timedelta

from bigjump.core.hints import quoted
from bigjump.tables.grid import Cell, TableError
from bigjump.tables.numbers import is_blank

When = int | str | None
"""A year, or a date as 2024-03-31, or a blank."""

FIRST_YEAR, LAST_YEAR = 1000, 2400
_ORDERS = ("dmy", "mdy", "ymd")
_TIME = re.compile(
    r"(?:[ T:]\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?|(?<=\d) \d\d\.\d\d\.\d\d(?:\.\d+)?(?: [AP]M)?)"
    r"(?: ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?))?"
)
_ISO_DATE = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})")
_TOKENS = re.compile(r"[0-9]+|[^\W\d_]+")
_MONTHS = (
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
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLERS = re.compile(
    r"st|nd|rd|th|er|of|de|[qhm]|[fauc]y|[年月日]|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?"
)


def _whole_year(digits: str, pivot: int) -> int:
    year = int(digits)
    return year + (1900 if year > pivot else 2000) if len(digits) <= 2 else year


def _as_date(year: int, month: int, day: int) -> When:
    try:
        return date(year, month, day).isoformat() if FIRST_YEAR <= year <= LAST_YEAR else None
    except (ValueError, OverflowError):
        return None


def _of_number(number: float, pivot: int) -> When:
    """A year; Excel's count of days; 202403 or 20240331; or the seconds since 1970."""
    whole = int(number) if 0 <= number < 5e9 else -1
    if 3000 <= number < 100_000:
        return (date(1899, 12, 30) + timedelta(whole)).isoformat()
    if whole > 1e8:
        return (date(1970, 1, 1) + timedelta(seconds=whole)).isoformat()
    if whole != number:  # a year and a part of it
        return whole if FIRST_YEAR <= whole <= LAST_YEAR else None
    if whole > 1e7:
        return _as_date(whole // 10_000, whole // 100 % 100, whole % 100)
    year = whole // 100 if whole > 1e5 and 1 <= whole % 100 <= 12 else _whole_year(str(whole), pivot)
    return year if FIRST_YEAR <= year <= LAST_YEAR else None


def _of_text(text: str, order: str, pivot: int) -> When:
    """None if it is no date in that order. A month's name or a year in full overrides the order."""
    if iso := _ISO_DATE.fullmatch(text):  # by far the most common spelling, so it is spared the search below
        return _as_date(*map(int, iso.groups()))
    if re.fullmatch(r"[0-9]{1,10}([.,]0*)?|[0-9]{4,5}[.,][0-9]+", text):
        return _of_number(float(text.replace(",", ".")), pivot)
    if season := re.fullmatch(
        r"(?:[FAUC]Y ?)?((?:19|20)?[0-9]{2})(?: ?[-/] ?((?:19|20)?[0-9]{2}))?", text
    ):  # FY15 or 2015/16
        first, second = season.groups()
        if second is None or (len(first) == 4 and (int(second) - int(first)) % 100 == 1):
            return _of_number(int(first), pivot)
    plain = "".join(each for each in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(each))
    tokens = [token for token in _TOKENS.findall(plain) if not _FILLERS.fullmatch(token)]
    months = [_MONTH_OF.get(token) for token in tokens if token.isalpha()]
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    if not all(months) or len(months) > 1 or not numbers or len(tokens) not in (2, 3) or max(map(len, numbers)) > 4:
        return None
    is_year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[-1]) < 4)
    year = _whole_year(numbers.pop(0 if is_year_first else -1), pivot)
    if len(tokens) == 2:  # a month or a quarter
        is_sure = months or (str(year) in tokens and int(numbers[0]) <= 12 and not re.fullmatch(r"\d+[.,]\d+", text))
        return year if is_sure and FIRST_YEAR <= year <= LAST_YEAR else None
    month, day = (months[0] or 0, numbers[0]) if months else numbers[:: 1 if is_year_first or order == "mdy" else -1]
    return _as_date(year, int(month), int(day))


def _read(cell: Cell, order: str, pivot: int) -> When:
    return _of_text(cell, order, pivot) if isinstance(cell, str) else _of_number(cell, pivot)


def year_of(when: int | str) -> int:
    return when if isinstance(when, int) else int(when[:4])


def _span(found: Iterable[When]) -> int:
    years = {year_of(each) for each in found if each}
    return max(years, default=0) - min(years, default=0)


def is_date(cell: Cell) -> bool:
    """Written as one, and not as a bare number."""
    if not isinstance(cell, str) or len(cell) > 60 or not re.search(r"\d\D+\d|\d.*[^\W\d]|[^\W\d].*\d", cell):
        return False
    text = _TIME.sub("", cell)
    return not re.fullmatch(r"[0-9]+[.,][0-9]*", text) and any(_of_text(text, order, 50) for order in _ORDERS)


def _in_order(cells: list[Cell], order: str) -> list[When]:
    """Two-digit years are of the last hundred years, unless they make a shorter run as they stand."""
    recent = [_read(cell, order, (date.today().year + 1) % 100) for cell in cells]
    return min(recent, [_read(cell, order, 99) for cell in cells], key=_span) if _span(recent) > 90 else recent


def _settled(cells: list[Cell], date_order: str | None) -> list[When]:
    """Where only the days and months are in doubt, the years alone are given."""
    readings = {order: _in_order(cells, order) for order in ([date_order] if date_order else _ORDERS)}
    whole = {order: found for order, found in readings.items() if all(found)}
    if not whole:
        best = max(readings.values(), key=lambda found: sum(map(bool, found)))
        index = best.index(None)
        cause = "in the order of the others" if any(found[index] for found in readings.values()) else "or a year"
        raise TableError(f"{quoted(cells[index])} is not a date {cause}. Correct it, or leave it blank.", index)
    # A day that is read as a year spreads the dates over thirty years.
    if len(whole) > 1 and "ymd" in whole:
        names_months = any(re.search(r"[^\W\d]{3}", str(cell)) for cell in cells)
        if names_months or _span(whole["ymd"]) > _span(next(iter(whole.values()))):
            del whole["ymd"]
    first, *others = whole.values()
    for other in others:
        for index, (one, two) in enumerate(zip(first, other, strict=True)):
            if one and two and year_of(one) != year_of(two):
                detail = f"{quoted(cells[index])} is ambiguous: it could be {one} or {two}."
                raise TableError(f"{detail} Set 'date_order' to dmy, mdy or ymd.", index)
    return first if all(other == first for other in others) else [each and year_of(each) for each in first]


def read_dates(cells: Sequence[Cell], date_order: str | None = None) -> list[When]:
    distinct = list(dict.fromkeys(cells))
    plain = {cell: _TIME.sub("", cell) if isinstance(cell, str) else cell for cell in distinct}
    written = [cell for cell in dict.fromkeys(plain.values()) if cell == cell and not is_blank(cell)]
    try:
        if len(written) > 200_000:
            _settled(written[:1000], date_order)  # so that a column of something else is refused at once
        found = dict(zip(written, _settled(written, date_order), strict=True)) if written else {}
    except TableError as error:
        cell = next(cell for cell in distinct if plain[cell] == written[error.index or 0])
        raise TableError(str(error), list(cells).index(cell)) from None
    return list(map(found.get, map(plain.__getitem__, cells)))
