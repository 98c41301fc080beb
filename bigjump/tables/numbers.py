"""A column of numbers in any of the usual spellings.

A text is judged by its *shape*, in which every digit is a 9: the shape of "€ 1.250,00" is "€ 9.999,99". A million cells
have only a few shapes, so each shape is examined once. The *mark* is the decimal mark, a point or a comma. It is
settled for the whole column, since one cell such as 1,234 may not show it.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Flags, Floats
from bigjump.core.hints import quoted
from bigjump.tables.blanks import is_blank as is_blank
from bigjump.tables.blanks import is_missing, is_placeholder
from bigjump.tables.currencies import is_currency
from bigjump.tables.grid import Cell, TableError
from bigjump.tables.parsed import Parsed, among

_MARKS = ".,"
_OTHER_MARK = {".": ",", ",": "."}
_GROUPERS = " '\u2019"
"""What may set off thousands, besides the mark that is not the decimal one."""
_LONGEST_NUMBER = 60

_TO_NINES = str.maketrans("012345678", "9" * 9)
_EXPONENT = r"(?:[eE][+-]?9+)?"
# A number may start with its mark, as .5 does, but the point in kr.5 belongs to the currency.
_PARTS = re.compile(
    rf"(?P<before>[^9]*?)(?P<digits>(?:(?<![^\W\d])[.,])?9(?:[9.,{_GROUPERS}]*9)?{_EXPONENT})(?P<after>[^9]*)"
)
# Groups of two digits are India's lakhs and crores.
_DIGITS_WITH_MARK = {
    mark: re.compile(rf"(9*|9{{1,3}}([{other}{_GROUPERS}])(9{{2,3}}\2)*999)(\{mark}9+)?{_EXPONENT}")
    for mark, other in _OTHER_MARK.items()
}
_NO_CENTS = re.compile(r"^[.,](-+|–|$)")
"""The ending of 1.234,- and its like, whose dash is no minus sign."""
_AS_PYTHON_WRITES_IT = re.compile(rf"-?9*\.?9+{_EXPONENT}")
_TO_PYTHON = {mark: str.maketrans(mark, ".", other + _GROUPERS) for mark, other in _OTHER_MARK.items()}


class _Spelling(NamedTuple):
    """How to read the texts of one shape."""

    digits: slice
    factor: float
    """For a minus sign, brackets or a percent sign."""
    currency: str
    marks: str
    """The decimal marks under which such a text is a number."""
    has_mark: bool


@lru_cache(maxsize=4096)
def _spelling_of(shape: str) -> _Spelling | None:
    """None if a text of this shape is no number."""
    parts = _PARTS.fullmatch(shape) if len(shape) <= _LONGEST_NUMBER else None
    if not parts:
        return None
    digits = parts["digits"]
    marks = "".join(mark for mark, pattern in _DIGITS_WITH_MARK.items() if pattern.fullmatch(digits))
    signs = (parts["before"] + _NO_CENTS.sub("", parts["after"])).replace("−", "-").replace("–", "-")
    currency = re.sub(r"[-+()%\s='\"]", "", signs)
    minuses = signs.count("-") + signs.count("(")
    if not marks or (currency and not is_currency(currency)) or minuses > 1 or signs.count("(") != signs.count(")"):
        return None
    factor = -1.0 if minuses else 1.0
    if "%" in signs:
        factor *= 0.01
    has_mark = any(mark in digits for mark in _MARKS)
    return _Spelling(slice(*parts.span("digits")), factor, currency.lower().rstrip("."), marks, has_mark)


def _joined(texts: Sequence[str]) -> str:
    """The texts as one, which is much quicker to work on. Wide digits and special spaces become the plain ones."""
    joined = "\0".join(texts)
    return joined if joined.isascii() else unicodedata.normalize("NFKC", joined)


def shapes_of(cells: Sequence[Cell]) -> list[str]:
    """Each cell's shape. That of a float is "9"."""
    texts = [cell if isinstance(cell, str) else "9" for cell in cells]
    return _joined(texts).translate(_TO_NINES).split("\0") if texts else []


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or _spelling_of(_joined([cell]).translate(_TO_NINES)) is not None


def are_numbers(cells: Sequence[Cell]) -> Flags:
    shapes = shapes_of(cells)
    return among(shapes, set(filter(_spelling_of, set(shapes))))


def marks_allowed(cells: Sequence[Cell]) -> set[str]:
    """The decimal marks under which all the cells that are numbers can be read."""
    spellings = filter(None, map(_spelling_of, set(shapes_of(cells))))
    return set(_MARKS).intersection(*(spelling.marks for spelling in spellings))


class _Texts:
    """A column's cells, to be read as numbers by their shapes. A cell that is already a float is given as ""."""

    def __init__(self, texts: list[str]) -> None:
        self._joined = _joined(texts)
        self._texts = texts if all(map(str.isascii, texts)) else self._joined.split("\0")
        self._shapes = self._joined.translate(_TO_NINES).split("\0")
        spellings = {shape: _spelling_of(shape) for shape in dict.fromkeys(self._shapes)}
        self._spellings = {shape: spelling for shape, spelling in spellings.items() if spelling}
        """For the shapes of numbers, in order of appearance."""
        self._other_shapes = {shape for shape in spellings if shape not in self._spellings and not is_missing(shape)}

    def _at_first(self, shape: str, fault: str) -> TableError:
        index = self._shapes.index(shape)
        return TableError(f"{quoted(self._texts[index])} {fault}", index)

    def not_numbers(self) -> Flags:
        """The cells that are neither numbers nor missing."""
        return among(self._shapes, self._other_shapes)

    def check_currency(self) -> None:
        shape_in: dict[str, str] = {}
        for shape, spelling in self._spellings.items():
            if spelling.currency:
                shape_in.setdefault(spelling.currency, shape)
        if len(shape_in) > 1:
            first, second, *_ = shape_in.values()
            other = quoted(self._texts[self._shapes.index(first)])
            raise self._at_first(second, f"and {other} are in different currencies. Put them all in one.")

    def _likelier_mark(self, hint: str | None) -> str | None:
        """The decimal mark of a column in which every point or comma has three digits after it, if anything tells."""
        written = {mark for shape, each in self._spellings.items() for mark in _MARKS if mark in shape[each.digits]}
        if len(written) != 1:
            return None
        [mark] = written
        if re.search(r"(?<![0-9])0[.,][0-9]{3}", self._joined):  # nobody writes 0 thousands
            return mark
        # A program that drops the decimals of a whole number also drops a last 0, so 75 beside 1,230 shows thousands.
        has_whole_numbers = not all(each.has_mark for each in self._spellings.values())
        if has_whole_numbers and re.search(r"[.,][0-9]{2}0", self._joined):
            return _OTHER_MARK[mark]
        if mark == "," and any(each.currency in ("$", "£") for each in self._spellings.values()):
            return "."
        return hint

    def decimal_mark(self, given: str | None, hint: str | None) -> str:
        fitting = {mark: sum(mark in each.marks for each in self._spellings.values()) for mark in _MARKS}
        if not given and min(fitting.values()) == len(self._spellings):
            marked = [shape for shape, each in self._spellings.items() if each.has_mark]
            likelier = self._likelier_mark(hint) if marked else "."
            if not likelier:
                cause = "its mark could set off decimals or thousands"
                raise self._at_first(marked[0], f"""is ambiguous: {cause}. Set 'decimal' to "." or ",".""")
            return likelier
        mark = given or max(fitting, key=fitting.__getitem__)
        for shape, spelling in self._spellings.items():
            if mark not in spelling.marks:
                whose = "the one given" if given else "as in the column's other cells"
                raise self._at_first(shape, f"is no number if the decimal mark is '{mark}', {whose}.")
        return mark

    def values(self, mark: str) -> Floats:
        """NaN for a text that is no number."""
        pairs = zip(self._texts, map(self._spellings.get, self._shapes), strict=True)
        if mark == "." and all(map(_AS_PYTHON_WRITES_IT.fullmatch, self._spellings)):  # usual, and much quicker
            numbers = (float(text) if spelling else np.nan for text, spelling in pairs)
        else:
            to_python = _TO_PYTHON[mark]
            numbers = (
                float(text[spelling.digits].translate(to_python)) * spelling.factor if spelling else np.nan
                for text, spelling in pairs
            )
        return np.fromiter(numbers, np.float64, len(self._texts))


def parse_numbers(
    cells: Sequence[Cell], decimal: str | None = None, hint: str | None = None, *, any_currency: bool = False
) -> Parsed:
    """A blank's value is NaN. `decimal` is the mark that the caller gave, and `hint` that of the rest of the file."""
    placeholders, unreadable = np.zeros((2, len(cells)), dtype=bool)
    if str not in set(map(type, cells)):
        return Parsed(np.array(cells, dtype=np.float64), placeholders, unreadable)
    texts = _Texts([cell if isinstance(cell, str) else "" for cell in cells])
    for index in np.flatnonzero(texts.not_numbers()).tolist():
        faults = placeholders if is_placeholder(cells[index]) else unreadable
        faults[index] = True
    values = np.array([np.nan if isinstance(cell, str) else cell for cell in cells], dtype=np.float64)
    doubts = []
    try:
        if not any_currency:
            texts.check_currency()
    except TableError as doubt:
        doubts.append(doubt.with_traceback(None))
    try:
        values = np.where(np.isnan(values), texts.values(texts.decimal_mark(decimal, hint)), values)
    except TableError as doubt:
        doubts.append(doubt.with_traceback(None))
    return Parsed(values, placeholders, unreadable, tuple(doubts))


def read_numbers(
    cells: Sequence[Cell], decimal: str | None = None, hint: str | None = None, *, strict: bool = True
) -> Floats:
    """The cells' values, or a TableError for the first fault. A blank is NaN.

    Unless `strict`, any other text is NaN too, and currencies may differ.
    """
    parsed = parse_numbers(cells, decimal, hint, any_currency=not strict)
    if strict and parsed.unreadable.any():
        index = int(parsed.unreadable.argmax())
        raise TableError(f"{quoted(cells[index])} is not a number. Correct it, or leave it blank.", index)
    if parsed.doubts:
        raise parsed.doubts[0]
    return parsed.values
