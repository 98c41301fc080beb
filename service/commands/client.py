"""Running a request on a service."""

import http.client
import json
import os
import secrets
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from bigjump.schema.reading import FieldError, InvalidRequestError
from bigjump.schema.request import Request

_PATIENCE_SECONDS = 60


class ServiceError(Exception):
    """The service could not be reached, or said no."""


def _call(url: str, body: bytes | None = None, headers: Mapping[str, str] | None = None, patience: float = 0) -> Any:
    """Try again for up to `patience` seconds while the service is down or busy."""
    request = urllib.request.Request(url, body, {"Prefer": "wait=1", **(headers or {})})
    if key := os.environ.get("BIGJUMP_API_KEY"):
        request.add_unredirected_header("Authorization", f"Bearer {key.strip()}")
    deadline = time.monotonic() + patience
    while True:
        try:
            with urllib.request.urlopen(request, timeout=30) as reply:
                return json.load(reply)
        except urllib.error.HTTPError as error:
            if error.code not in (502, 503, 504) or time.monotonic() >= deadline:
                raise _refusal(error) from None
        except (OSError, http.client.HTTPException) as error:
            if time.monotonic() >= deadline:
                raise ServiceError(f"Cannot reach {url}: {getattr(error, 'reason', error)}") from None
        except ValueError:
            raise ServiceError(f"{url} did not answer as a bigjump service does.") from None
        time.sleep(1)


def _refusal(error: urllib.error.HTTPError) -> Exception:
    with suppress(ValueError, KeyError, TypeError):
        problem = json.load(error)
        if problem["errors"]:
            return InvalidRequestError(FieldError(fault["pointer"], fault["detail"]) for fault in problem["errors"])
        hint = " Set BIGJUMP_API_KEY." if error.code == 401 else ""
        return ServiceError(f"The service answered {error.code}: {problem['detail']}{hint}")
    return ServiceError(f"The service answered {error.code} {error.reason}.")


def run_remotely(url: str, request: Request, on_progress: Callable[[float], None]) -> dict[str, Any]:
    """The job, once it has ended. Ctrl-C cancels it."""
    jobs = f"{url if '://' in url else 'http://' + url}".rstrip("/") + "/v1/jobs"
    body = request.model_dump(mode="json", exclude_none=True)
    if "max_cpu_seconds" not in request.model_fields_set:  # leave the default to the service, which may have a cap
        del body["max_cpu_seconds"]
    headers = {"Content-Type": "application/json", "Idempotency-Key": secrets.token_hex(16)}
    job: dict[str, Any] = _call(jobs, json.dumps(body, separators=(",", ":")).encode(), headers, patience=2)
    try:
        while job["status"] in ("queued", "running"):
            on_progress(job["progress"]["fraction"])
            job = _call(f"{jobs}/{job['id']}", patience=_PATIENCE_SECONDS)
    except KeyboardInterrupt:
        _call(f"{jobs}/{job['id']}/cancel", b"")
        raise
    return job
