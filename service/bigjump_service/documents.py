"""The JSON documents that the service sends, and how they are made from the ledger's records."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from pydantic import TypeAdapter

from bigjump.sampling.results import unstarted_result
from bigjump.schema.measures import Measure
from bigjump.schema.request import Request
from bigjump.schema.result import Output, Result
from bigjump_worker.ledger import Status

_MEASURE: TypeAdapter[Measure] = TypeAdapter(Measure)


class Progress(Output):
    """How far a job has come."""

    fraction: float
    """A guess at the share of the work that is done. It never falls, and is 1 on success."""
    batches_done: int


class JobSummary(Output):
    """A job without its request and results."""

    id: str
    status: Status
    label: str | None
    """The request's label."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    progress: Progress
    version: str
    """The release of bigjump that ran it."""


class Job(JobSummary):
    """A request, and what has come of it."""

    request: Request
    """With defaults and seed filled in. Posting it again reproduces the results."""
    results: tuple[Result, ...]
    """In the order of the measures; empty until work starts. Before the job succeeds, the estimates so far."""
    error: str | None
    """Why the job failed."""


class JobList(Output):
    """A page of jobs, newest first."""

    jobs: tuple[JobSummary, ...]
    next_cursor: str | None
    """Pass this as `cursor` for the next page. Null on the last."""


def _time(seconds: str | None) -> str | None:
    return seconds and datetime.fromtimestamp(float(seconds), UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def summary_document(record: Mapping[str, str]) -> dict[str, Any]:
    return {
        "id": record["id"],
        "status": record["status"],
        "label": json.loads(record["label"]),
        **{name: _time(record.get(name)) for name in ("created_at", "started_at", "finished_at")},
        "progress": {"fraction": min(float(record["fraction"]), 1.0), "batches_done": int(record["batches_done"])},
        "version": record["version"],
    }


def job_document(record: Mapping[str, str]) -> dict[str, Any]:
    """Stored JSON is passed on without validation, so a job reads the same in every later release."""
    request = json.loads(record["request"])
    stored = [record.get(f"result:{index}") for index in range(len(request["measures"]))]
    results = [
        json.loads(text or unstarted_result(_MEASURE.validate_python(measure), request["method"]).model_dump_json())
        for text, measure in zip(stored, request["measures"], strict=True)
        if any(stored)
    ]
    return summary_document(record) | {"request": request, "results": results, "error": record.get("error")}
