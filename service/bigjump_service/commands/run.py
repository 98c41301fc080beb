"""`bigjump run`: one request, with a progress bar and a table."""

import json
import sys
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

import bigjump
from bigjump.schema.reading import MAX_BYTES, parse
from bigjump_service.commands.client import ServiceError, run_remotely
from bigjump_service.commands.printing import show
from bigjump_service.pages.report import render_report


def _read(file: str) -> bytes:
    if file == "-":
        return sys.stdin.buffer.read(MAX_BYTES + 1)
    with open(file, "rb") as stream:
        return stream.read(MAX_BYTES + 1)


def _run_here(request: bigjump.Request, on_progress: Callable[[float], None]) -> dict[str, Any]:
    job = bigjump.estimate(request, on_progress=on_progress).model_dump(mode="json")
    return job | {"status": "succeeded", "version": bigjump.__version__, "finished_at": datetime.now(UTC).isoformat()}


def run(file: str, as_json: bool, url: str | None, report: Path | None) -> None:
    request = parse(_read(file))
    if report:
        report.touch()  # find out now, not after the work, if it cannot be written
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Working", total=1)

        def on_progress(fraction: float) -> None:
            bar.update(task, completed=fraction)

        job = run_remotely(url, request, on_progress) if url is not None else _run_here(request, on_progress)
    if as_json:
        shown = ("request", "results", "curve") if request.curve else ("request", "results")
        print(json.dumps({name: job[name] for name in shown}, indent=2))
    else:
        show(job)
    if report:
        report.write_text(render_report(job), encoding="utf-8")
    if job["status"] != "succeeded":
        raise ServiceError(f"The job ended as {job['status']}. {job['error'] or ''}".strip())
