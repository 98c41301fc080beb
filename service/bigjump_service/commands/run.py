"""`bigjump run` and `bigjump fit`: one request, with a progress bar and a table."""

import json
import sys
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

import bigjump
from bigjump.jobs.tasks.exhibits import exhibits_of
from bigjump.reporting.answers import document_of
from bigjump.reporting.terminal import show
from bigjump.requests.files import with_file
from bigjump.requests.reading import MAX_BYTES, read_json, validate
from bigjump.tables.grid import MAX_FILE_BYTES
from bigjump_service.commands.client import ServiceError, run_remotely


def _read(file: str, most: int) -> bytes:
    if file == "-":
        return sys.stdin.buffer.read(most + 1)
    with open(file, "rb") as stream:
        return stream.read(most + 1)


def request_of_file(request: Any, file: str) -> bigjump.Request:
    return with_file(
        request, _read(file, MAX_FILE_BYTES), None if file == "-" else Path(file).name.encode(errors="replace").decode()
    )


def read_request(file: str, data: str | None) -> bigjump.Request:
    request = read_json(_read(file, MAX_BYTES))
    return validate(request) if data is None else request_of_file(request, data)


def run(request: bigjump.Request, as_json: bool, url: str | None, report: Path | None) -> None:
    if report:
        report.touch()  # find out now, not after the work, if it cannot be written
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Working", total=1)

        def on_progress(fraction: float) -> None:
            bar.update(task, completed=fraction)

        if url is None:
            job = document_of(bigjump.estimate(request, on_progress=on_progress))
        else:
            job = run_remotely(url, request, on_progress)
    if as_json:
        shown = ["request", "results", *["curve"] * bool(request.curve), *["fit"] * bool(job.get("fit"))]
        print(json.dumps({name: job[name] for name in shown}, indent=2))
    else:
        show(job)
    if report:
        from bigjump.reporting.report import render_report  # Jinja and the charts serve nothing else

        report.write_text(render_report(job, exhibits_of(request)), encoding="utf-8")
    if job["status"] != "succeeded":
        raise ServiceError(f"The job ended as {job['status']}. {job['error'] or ''}".strip())
