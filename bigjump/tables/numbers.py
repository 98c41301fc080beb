"""A column of numbers in any of the usual spellings. Cells are judged by their shape, with every digit made a 9."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.core.hints import quoted
from bigjump.tables.grid import Cell, TableError

BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "none", "nil", "-", "--", "–", "—", ".", "?", "\\n"}
_NINES = str.maketrans("012345678", "9" * 9)
_PARTS = re.compile(r"([^9]*?)((?:(?<![^\W\d])[.,])?9(?:[9.,'\u2019 ]*9)?(?:[eE][+-]?9+)?)([^9]*)")
_CODES = re.compile(
    "aed|ars|aud|bgn|brl|cad|chf|clp|cny|cop|czk|dem|dkk|dm|egp|eur|euros?|frf|ft|s?fr|gbp|hkd|huf|idr|ils|inr|isk|jpy|"
    "kč|kes|kr|krw|lei|mxn|myr|ngn|nok|nzd|pen|php|pln|r[mps]?|rmb|ron|rub|sar|sek|sgd|thb|tl|try|twd|uah|usd|vnd|zar|"
    "zł|円|元"
)
_BODIES = {
    mark: re.compile(rf"(9*|9{{1,3}}([{other} '\u2019])(9{{2,3}}\2)*999)(\{mark}9+)?([eE][+-]?9+)?")
    for mark, other in (".,", ",.")
}
_CLEANERS = {mark: str.maketrans(mark, ".", other + " '\u2019") for mark, other in (".,", ",.")}


class _Shape(NamedTuple):
    digits: slice
    factor: float
    currency: str
    marks: str
    """The decimal marks under which it is a number."""
    has_mark: bool


def is_currency(text: str) -> bool:
    """A sign such as € or US$, or a code. Not a word such as Mio, which changes the number."""
    signs = [letter for letter in text if unicodedata.category(letter) == "Sc"]
    return bool(_CODES.fullmatch(text.lower().rstrip("."))) or (
        len(signs) == 1 and text.endswith(signs[0]) and len(text) <= 4
    )


@lru_cache(maxsize=4096)
def _shape_of(shape: str) -> _Shape | None:
    if len(shape) > 60 or not (parts := _PARTS.fullmatch(shape)):
        return None
    before, body, after = parts.groups()
    around = (before + re.sub(r"^[.,](-+|–|$)", "", after)).replace("−", "-").replace("–", "-")
    currency = re.sub(r"[-+()%\s='\"]", "", around)
    minuses = around.count("-") + around.count("(")
    marks = "".join(mark for mark, pattern in _BODIES.items() if pattern.fullmatch(body))
    if not marks or (currency and not is_currency(currency)) or minuses > 1 or around.count("(") != around.count(")"):
        return None
    factor = (-1 if minuses else 1) * (0.01 if "%" in around else 1)
    return _Shape(slice(*parts.span(2)), factor, currency.lower().rstrip("."), marks, "." in body or "," in body)


def _plainly(texts: Sequence[str]) -> str:
    """All in one text, which is much quicker to work on."""
    joined = "\0".join(texts)
    return joined if joined.isascii() else unicodedata.normalize("NFKC", joined)


def is_blank(cell: Cell) -> bool:
    """An accountant's dash counts too, with or without a currency."""
    return isinstance(cell, str) and (cell.lower() in BLANKS or ("-" in cell and is_currency(cell.strip(" -"))))


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or _shape_of(_plainly([cell]).translate(_NINES)) is not None


def marks_allowed(cells: Sequence[Cell]) -> set[str]:
    """The decimal marks under which all those that are numbers can be read."""
    shapes = _plainly([cell for cell in cells if isinstance(cell, str)]).translate(_NINES).split("\0")
    return set(".,").intersection(*(found.marks for found in map(_shape_of, set(shapes)) if found))


def _likelier_mark(joined: str, shapes: dict[str, _Shape], hint: str | None) -> str | None:
    """For a column in which every mark has three digits after it."""
    marks = {mark for shape in shapes for mark in ".," if mark in shape[shapes[shape].digits]}
    if len(marks) != 1:
        return None
    [mark] = marks
    if re.search(r"(?<![0-9])0[.,][0-9]{3}", joined):
        return mark
    # What drops the decimals of a whole number drops a last 0 too.
    if not all(each.has_mark for each in shapes.values()) and re.search(r"[.,][0-9]{2}0", joined):
        return ".,".replace(mark, "")
    return "." if mark == "," and {each.currency for each in shapes.values()} & {"$", "£"} else hint


def _mark_of(
    texts: list[str], order: list[str], shapes: dict[str, _Shape], decimal: str | None, hint: str | None
) -> str:
    counts = {mark: sum(mark in shape.marks for shape in shapes.values()) for mark in ".,"}
    if not decimal and min(counts.values()) == len(shapes):
        if not (marked := [order.index(shape) for shape, found in shapes.items() if found.has_mark]):
            return "."
        if not (decimal := _likelier_mark("\0".join(texts), shapes, hint)):
            cause = "its mark could set off decimals or thousands"
            raise TableError(
                f'{quoted(texts[min(marked)])} is ambiguous: {cause}. Set \'decimal\' to "." or ",".', min(marked)
            )
    mark = decimal or max(counts, key=counts.__getitem__)
    if misfits := [order.index(shape) for shape, found in shapes.items() if mark not in found.marks]:
        whose = "the one given" if decimal else "as in the column's other cells"
        raise TableError(
            f"{quoted(texts[min(misfits)])} is no number if the decimal mark is '{mark}', {whose}.", min(misfits)
        )
    return mark


def _from_texts(texts: list[str], decimal: str | None, hint: str | None, strict: bool) -> Floats:
    joined = _plainly(texts)
    texts, order = joined.split("\0"), joined.translate(_NINES).split("\0")
    found = {shape: _shape_of(shape) for shape in dict.fromkeys(order)}
    shapes = {shape: each for shape, each in found.items() if each}
    if strict and (bad := next((shape for shape in found if shape not in shapes and not is_blank(shape)), None)):
        raise TableError(
            f"{quoted(texts[order.index(bad)])} is not a number. Correct it, or leave it blank.", order.index(bad)
        )
    currencies = list({each.currency: shape for shape, each in shapes.items() if each.currency}.items())
    if strict and len(currencies) > 1:
        index = order.index(currencies[1][1])
        other = quoted(texts[order.index(currencies[0][1])])
        raise TableError(f"{quoted(texts[index])} and {other} are in different currencies. Put them all in one.", index)
    mark = _mark_of(texts, order, shapes, decimal, hint)
    if mark == "." and not "".join(found).strip("9.").replace("9", "").replace(".", "") and len(shapes) == len(found):
        return np.fromiter(map(float, texts), np.float64, len(texts))
    cleaner, pairs = _CLEANERS[mark], zip(texts, map(found.__getitem__, order), strict=True)
    return np.array([float(text[its.digits].translate(cleaner)) * its.factor if its else np.nan for text, its in pairs])


def read_numbers(
    cells: Sequence[Cell], decimal: str | None = None, hint: str | None = None, *, strict: bool = True
) -> Floats:
    """A blank is NaN, and so is any other text unless `strict`. `hint` is the decimal mark of the rest of the file."""
    is_text = np.fromiter((type(cell) is str for cell in cells), bool, len(cells))
    values, every = np.empty(len(cells)), np.asarray(cells, dtype=object)
    values[~is_text] = every[~is_text]
    try:
        values[is_text] = _from_texts(every[is_text].tolist(), decimal, hint, strict) if is_text.any() else ()
    except TableError as error:
        raise TableError(str(error), int(np.flatnonzero(is_text)[error.index or 0])) from None
    return values
