"""What a caller asks for in headers: to wait, to leave the request out, and not to make a job twice."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import Depends, Header, Query, Request
from pydantic.json_schema import SkipJsonSchema

MAX_WAIT_SECONDS = 60
Absent = SkipJsonSchema[None]
"""A header or a parameter may be left out, but it cannot be null, and a generated client must not think so."""
_PREFER = (
    f"`wait=N` waits up to N seconds, {MAX_WAIT_SECONDS} at most, for the job to end. "
    "`return=minimal` leaves the request out."
)


@dataclass(frozen=True)
class _Preferences:
    wait_seconds: float
    minimal: bool


def _stated(http: Request, name: str, pattern: str) -> str | None:
    lines = ",".join(http.headers.getlist("prefer"))
    found = re.search(rf'(?:^|[,;])\s*{name}\s*=\s*"?({pattern})', lines, re.IGNORECASE)
    return found[1].lower() if found else None


async def _preferences(
    http: Request,
    prefer: Annotated[str | Absent, Header(description=_PREFER)] = None,
    returning: Annotated[
        Literal["minimal", "representation"] | Absent,
        Query(alias="return", description="As in `Prefer`, for a client that cannot send headers."),
    ] = None,
) -> _Preferences:
    """`prefer` is here for the schema. It holds only the first of the header's lines."""
    seconds = float(_stated(http, "wait", r"[0-9]+(?:\.[0-9]+)?") or 0)
    return _Preferences(min(seconds, MAX_WAIT_SECONDS), (returning or _stated(http, "return", r"\w+")) == "minimal")


Preferences = Annotated[_Preferences, Depends(_preferences)]


def spellings(idempotency_key: str | None) -> tuple[str, ...]:
    """The key bare, and as the quoted string that the header's standard has. They are the same key."""
    bare = idempotency_key or ""
    if quoted := re.fullmatch(r'"((?:[^"\\]|\\["\\])*)"', bare):
        bare = re.sub(r"\\(.)", r"\1", quoted[1])
    return (bare, '"' + re.sub(r'(["\\])', r"\\\1", bare) + '"') if bare else ()
