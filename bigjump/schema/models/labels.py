"""Lists of labels, such as the simulated year of each event, and the numbering of those labels."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema

from bigjump.core.arrays import Ints
from bigjump.core.fields import NO_FILE, as_list, refusal
from bigjump.core.hints import quoted

Label = int | float | str
_MAX_LABEL_LENGTH = 200
_LARGEST_NUMBER = 1e18
"""A whole number below this fits in 64 bits."""
_WHOLE_NUMBER = re.compile(r"[+-]?[0-9]{1,18}(\.0*)?")


def _fault_of(label: object) -> str | None:
    """Why a value cannot be a label, or None if it can."""
    if label is None or (isinstance(label, float) and math.isnan(label)):
        return "This label is missing. Each event needs one."
    if isinstance(label, bool) or not isinstance(label, Label):
        return f"A label must be text or a number, not {quoted(label)}."
    if not isinstance(label, str):
        return None if abs(label) < _LARGEST_NUMBER else "A number that is a label may have at most 18 digits."
    if not label.strip():
        return "This label is blank. Each event needs one."
    if len(label) > _MAX_LABEL_LENGTH:
        return f"A label may have at most {_MAX_LABEL_LENGTH} characters, not {len(label):,}."
    return None if label.strip().isprintable() else f"A label must be one line of plain text, not {quoted(label)}."


def _plain_numbers(values: Any) -> tuple[Label, ...] | None:
    """An array of numbers as labels, whole where they all are, so that the echo is short. None if any is no label."""
    numbers = np.asarray(values)
    if numbers.ndim != 1 or numbers.dtype.kind not in "iuf" or not np.all(np.abs(numbers) < _LARGEST_NUMBER):
        return None
    whole = numbers.astype(np.int64)
    return tuple((whole if np.array_equal(whole, numbers) else numbers).tolist())


def _are_plain(labels: Sequence[Any]) -> bool:
    """A quick test that passes a list of sound labels that are all whole numbers, or all text."""
    types = set(map(type, labels))
    if types == {int}:
        return bool(min(labels) > -_LARGEST_NUMBER and max(labels) < _LARGEST_NUMBER)
    if types == {str}:
        is_plain_text = all(map(str.strip, labels)) and "".join(labels).isprintable()
        return is_plain_text and max(map(len, labels)) <= _MAX_LABEL_LENGTH
    return False


def _read_labels(values: Any) -> tuple[Label, ...]:
    """A table may have a million labels, so they are looked at one by one only if they are mixed or at fault."""
    if hasattr(values, "__array__") and (numbers := _plain_numbers(values)):
        return numbers
    values = as_list(values)
    if isinstance(values, dict) and "column" in values:
        raise refusal(NO_FILE)
    if not isinstance(values, list | tuple):
        raise refusal(f"A list is needed here, with a label for each event, not {quoted(values)}.")
    if not values:
        raise refusal("The list is empty. Give a label for each event.")
    if set(map(type, values)) == {float} and (numbers := _plain_numbers(values)):
        return numbers
    if _are_plain(values):
        return tuple(values)
    labels = tuple(value.item() if isinstance(value, np.generic) else value for value in values)
    for row, label in enumerate(labels):
        if fault := _fault_of(label):
            raise refusal(fault, row)
    return labels


Labels = Annotated[
    tuple[Any, ...],
    BeforeValidator(_read_labels),
    WithJsonSchema({"type": "array", "minItems": 1, "items": {"anyOf": [{"type": "number"}, {"type": "string"}]}}),
]


def _meaning(label: Label) -> Label:
    """What a label is compared by. Text loses its outer spaces, and the text of a whole number is that number."""
    if not isinstance(label, str):
        return label
    text = label.strip()
    return int(text.partition(".")[0]) if _WHOLE_NUMBER.fullmatch(text) else text


class Numbering(NamedTuple):
    """Some labels, with the distinct ones numbered from 0."""

    numbers: Ints
    """Shape (rows,): the number of each row's label."""
    distinct: int
    span: int = 0
    """How many whole numbers there are from the least label to the greatest. It is 0 unless all are whole numbers."""

    def first_rows(self) -> Ints:
        """The rows at which a label appears for the first time, in order."""
        return np.sort(np.unique(self.numbers, return_index=True)[1])


def _numbered_by_equality(labels: Sequence[Label]) -> tuple[Ints, list[Label]]:
    """Each label's number, and the label that each number stands for."""
    numbers = defaultdict[Label, int](count().__next__)
    return np.fromiter(map(numbers.__getitem__, labels), np.int64, len(labels)), list(numbers)


def numbered(labels: Sequence[Label]) -> Numbering:
    """Number some labels, of which 1, 1.0 and "1" are the same."""
    if set(map(type, labels)) == {int}:
        wholes, numbers = np.unique(np.fromiter(labels, np.int64, len(labels)), return_inverse=True)
        return Numbering(numbers, len(wholes), span=int(wholes[-1] - wholes[0]) + 1)
    numbers, as_written = _numbered_by_equality(labels)
    meanings = list(map(_meaning, as_written))
    if meanings == as_written:
        return Numbering(numbers, len(as_written))
    by_meaning = numbered(meanings)
    return by_meaning._replace(numbers=by_meaning.numbers[numbers])
