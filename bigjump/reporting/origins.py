"""Which file, sheet and columns a job's results came from, in words."""

from collections.abc import Mapping
from typing import Any

from bigjump.tables.grid import in_full, shown

_MOST_ORIGINS = 50


def _in_words(origin: Mapping[str, Any]) -> str:
    place = [f"{part} {in_full(origin[part])}" for part in ("file", "sheet") if origin.get(part)] or ["a file"]
    place += [f"where {in_full(name)} is {in_full(shown(value))}" for name, value in origin.get("where", {}).items()]
    columns = (f"{field} from {' plus '.join(map(in_full, names))}" for field, names in origin["columns"].items())
    if origin.get("line"):
        place.append(f"for line {in_full(origin['line'])}")
    return f"{', '.join(place)}: {', '.join(columns)}"


def origins_of(request: Mapping[str, Any]) -> list[str]:
    """A phrase to follow "Read from" for each table. A job of an earlier release recorded only the file and sheet."""
    source = request.get("source") or {}
    if not (origins := source.get("origins")):
        place = [f"{part} {in_full(source[part])}" for part in ("file", "sheet") if source.get(part)]
        return [", ".join(place)] if source.get("file") else []
    more = [f"{len(origins) - _MOST_ORIGINS:,} more tables, which the request lists"] if origins[_MOST_ORIGINS:] else []
    return [*map(_in_words, origins[:_MOST_ORIGINS]), *more]
