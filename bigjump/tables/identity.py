"""Telling a claim or an event from a total by what identifies it: its reference, its date or its year.

A total belongs to no one claim, so it lacks such a cell, or repeats that of the rows which it adds up.
"""

import re
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Flags, Floats, Ints
from bigjump.tables.blanks import is_blank
from bigjump.tables.body import Body, numbers_in
from bigjump.tables.dates import is_date
from bigjump.tables.grid import Cells
from bigjump.tables.labels import key_of
from bigjump.tables.layout import SAMPLE
from bigjump.tables.numbers import are_numbers, shapes_of
from bigjump.tables.parsed import among

_REFERENCE_NAME = re.compile(r"(\b|event|claim|loss|policy)(id|no|nr|num|number|ref|reference)\W*$|^event$|nummer$")
_PERIOD_NAME = re.compile(r"(\b|sim|accident|loss)(year|yr|period|sim|simulation|trial|date)\W*$|^date\b")
_ROW_NUMBER_NAME = re.compile(r"|#|n[or]?\.?|row|index|obs|unnamed.*")
_NEARLY_ALL = 0.8
"""The share of the ordinary rows that must have a reference or a date for their column to count as one of them."""


class _Role(Enum):
    DATE = auto()
    CODE = auto()
    """A reference with letters, such as CL-0042."""
    NUMBER = auto()
    """A reference that is a whole number."""
    PERIOD = auto()
    """A year or a simulated period, or a date that is written as a number."""


class Identities(NamedTuple):
    """Each array has an entry for each row of the body, and is false for those that were not asked about."""

    columns: list[int]
    """The columns that identify a row, and so hold no amounts."""
    is_placed: Flags
    """Whether the row has a fitting cell in every one of those columns."""
    is_dated: Flags
    """Whether it is placed, and one of those cells is a full date."""
    has_own_code: Flags
    """Whether it has a reference with letters, which the rows next to it do not share."""
    has_own_number: Flags
    """Whether it is placed, and has a reference number which the rows next to it do not share."""


def are_years(numbers: Floats) -> bool:
    return bool(np.all((numbers >= 1900) & (numbers <= 2100)))


def count_upwards(numbers: Floats) -> bool:
    return bool(np.count_nonzero(np.diff(numbers) == 1) > 0.6 * len(numbers))


def _words_of(name: str) -> str:
    return key_of(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name))


def _numbers(cells: Cells) -> Floats:
    return next(numbers_in(cells), np.full(len(cells), np.nan))


def _role(name: str, sample: Cells) -> _Role | None:
    """How a column identifies its rows, if it does, by its name and its cells in some ordinary rows."""
    written = sample[[not is_blank(cell) for cell in sample]]
    if len(written) < _NEARLY_ALL * len(sample):
        return None
    nearly_all = _NEARLY_ALL * len(written)
    if sum(map(is_date, written)) >= nearly_all:
        return _Role.DATE
    is_named_a_reference = bool(_REFERENCE_NAME.search(name))
    if np.count_nonzero(are_numbers(written.tolist())) < nearly_all:
        have_digits = sum("9" in shape for shape in shapes_of(written.tolist())) >= nearly_all
        are_various = len(set(written)) > len(written) / 2
        return _Role.CODE if have_digits and (are_various or is_named_a_reference) else None
    numbers = _numbers(written)
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers) or np.any(numbers % 1):
        return None
    if _PERIOD_NAME.search(name) or are_years(numbers):
        return _Role.PERIOD
    if _ROW_NUMBER_NAME.fullmatch(name):  # a program that numbers the rows numbers a total too
        return None
    return _Role.NUMBER if is_named_a_reference or count_upwards(numbers) else None


def _outline(shape: str) -> str:
    """A reference without the length of its numbers: CL-9 for both CL-7 and CL-0042."""
    return re.sub("9+", "9", shape)


def _fit_codes(cells: Cells, sample: Cells) -> Flags:
    """Which cells have the letters of a reference in the sample, or its length if the letters vary as in a hash."""
    known, shapes = shapes_of(sample.tolist()), shapes_of(cells.tolist())
    outlines = set(map(_outline, known))
    fitting = {shape for shape in set(shapes) if _outline(shape) in outlines}
    if len(outlines) > len(known) / 2:
        lengths = set(map(len, known))
        fitting |= {shape for shape in set(shapes) if len(shape) in lengths and " " not in shape}
    return among(shapes, {shape for shape in fitting if "9" in shape})


def _fit(cells: Cells, role: _Role, sample: Cells) -> Flags:
    """Which cells are like those that the column has in its ordinary rows."""
    if role is _Role.DATE:
        return among(cells.tolist(), set(filter(is_date, set(cells))))
    if role is _Role.CODE:
        return _fit_codes(cells, sample)
    # A program that adds up every column adds up the ids and the years too, which gives one far above the others.
    return np.asarray(_numbers(cells) < 2 * np.nanmax(_numbers(sample), initial=0) + 1)


def _differ_from_neighbours(body: Body, column: int, indexes: Ints) -> Flags:
    cells = body.cells(column, indexes)
    above = (indexes > 0) & (body.cells(column, indexes - 1) == cells)
    below = (indexes < len(body) - 1) & (body.cells(column, (indexes + 1) % len(body)) == cells)
    return np.asarray(~above & ~below)


def identities(body: Body, asked: Flags, ordinary: Flags) -> Identities:
    """What identifies the rows that are asked about. The ordinary rows show what each column holds."""
    examples = np.flatnonzero(ordinary) if np.count_nonzero(ordinary) > 1 else np.arange(len(body))
    if len(examples) > 2 * SAMPLE:
        examples = np.concatenate([examples[:SAMPLE], examples[-SAMPLE:]])
    indexes = np.flatnonzero(asked)
    roles: dict[int, _Role] = {}
    is_placed = asked.copy()
    has_own = {role: np.zeros(len(body), dtype=bool) for role in (_Role.CODE, _Role.NUMBER)}
    for column in range(len(body.filled)):
        sample = body.cells(column, examples)
        role = _role(_words_of(body.name(column)), sample)
        if role is None:
            continue
        roles[column] = role
        fits = _fit(body.cells(column, indexes), role, sample)
        is_placed[indexes] &= fits
        if role in has_own:
            has_own[role][indexes] |= fits & _differ_from_neighbours(body, column, indexes)
    is_placed &= bool(roles)
    is_dated = is_placed & (_Role.DATE in roles.values())
    return Identities(list(roles), is_placed, is_dated, has_own[_Role.CODE], has_own[_Role.NUMBER] & is_placed)
