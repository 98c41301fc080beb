"""A request in the form in which the ledger stores it."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any, Self

from bigjump.requests.abridging import abridged
from bigjump.requests.request import Request

_BRIEF: dict[str, Any] = dict.fromkeys(("measures", "method", "batches", "confidence", "max_cpu_seconds"), True)
_BRIEF["model"] = {"kind"}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True)
class Submission:
    """Writing a large request takes seconds, so it is done before the store is called, and not against its deadline."""

    request: str
    """As JSON, with its seed and its defaults filled in."""
    fields: dict[str, str]
    """The job's other fields that never change."""
    key_digests: tuple[str, ...]
    """Of the idempotency key, and of any other spelling of it that an earlier release may have stored."""
    fingerprint: str
    """Of the request as it was sent, by which a repeat is told from another request with the same key."""

    @classmethod
    def of(cls, request: Request, *idempotency_keys: str | None) -> Self:
        completed = request.completed()
        fields = {
            "brief": completed.model_dump_json(include=_BRIEF, exclude_none=True),
            "abridged": json.dumps(abridged(completed.model_dump(exclude_none=True))),
            "label": json.dumps(request.label),
            "description": request.model.summary(),
        }
        key_digests = tuple(_digest(key) for key in idempotency_keys if key)
        # Earlier releases recorded no origins, and a file that is sent again after an upgrade must match its job.
        as_sent = request.model_dump_json(exclude={"source": {"origins"}}, exclude_none=True) if key_digests else None
        fingerprint = _digest(as_sent) if as_sent else ""
        return cls(completed.model_dump_json(exclude_none=True), fields, key_digests, fingerprint)
