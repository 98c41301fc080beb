"""The names of a sheet's columns, or of a workbook's sheets: each short enough to show, and no two alike."""

from collections import Counter
from collections.abc import Sequence

from bigjump.tables.grid import MAX_NAME_LENGTH, shortened
from bigjump.tables.labels import key_of

_ROOM_FOR_A_NUMBER = 10


def _as_shown(name: str) -> str:
    """A name on one line, without the invisible characters that a message would have to escape."""
    spaced = " ".join(name.split())
    return shortened(spaced if spaced.isprintable() else " ".join("".join(filter(str.isprintable, spaced)).split()))


def distinct_names(written: Sequence[str]) -> list[str]:
    """The names as they are shown. Those that would be alike are numbered, as "Loss (1)" and "Loss (2)"."""
    names = list(map(_as_shown, written))
    counts = Counter(map(key_of, names))
    numbers = Counter[str]()
    for index, name in enumerate(names):
        key = key_of(name)
        if counts[key] == 1:
            continue
        while key_of(names[index]) in counts:  # a numbered name may be another column's as it stands
            numbers[key] += 1
            names[index] = f"{shortened(name, MAX_NAME_LENGTH - _ROOM_FOR_A_NUMBER)} ({numbers[key]})"
        counts[key_of(names[index])] = 1
    return names


def meanings(written: Sequence[str], names: Sequence[str]) -> dict[str, list[str]]:
    """The names that a caller's text may mean, by the text's key. A name may be given as written or as shown."""
    found: dict[str, list[str]] = {}
    for original, name in zip(written, names, strict=True):
        for key in {key_of(original), key_of(_as_shown(original)), key_of(name)}:
            found.setdefault(key, []).append(name)
    return found
