"""`bigjump run`: one request, with a progress bar and a table."""

import json
import sys
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

import bigjump
from bigjump.schema.reading import MAX_BYTES, parse
from bigjump_service.commands.client import ServiceError, run_remotely
from bigjump_service.pages.report import render_report
from bigjump_service.pages.trade import terms_of
from bigjump_service.pages.wording import checked_by, figures, measure_name, printable, warnings_of

_COLOURS = {"reliable": "green", "imprecise": "yellow", "unreliable": "red"}


def _read(file: str) -> bytes:
    if file == "-":
        return sys.stdin.buffer.read(MAX_BYTES + 1)
    with open(file, "rb") as stream:
        return stream.read(MAX_BYTES + 1)


def _run_here(request: bigjump.Request, on_progress: Callable[[float], None]) -> dict[str, Any]:
    job = bigjump.estimate(request, on_progress=on_progress).model_dump(mode="json")
    return job | {"status": "succeeded", "version": bigjump.__version__, "finished_at": datetime.now(UTC).isoformat()}


def _show(job: dict[str, Any]) -> None:
    console, request = Console(markup=False, emoji=False, highlight=False), job["request"]
    results = [bigjump.Result.model_validate(result) for result in job["results"]]
    if not console.is_terminal:
        console.width = 200
    if request.get("label"):
        label = printable(request["label"]).encode(console.encoding, "backslashreplace").decode(console.encoding)
        console.print(label, style="bold")
    if terms := terms_of(request["model"]):
        console.print(f"Terms: {terms}")
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in (
        "Measure",
        "Estimate",
        f"{request['confidence'] * 100:g}% interval",
        "Verdict",
        "Method",
        "Cross-check",
    ):
        table.add_column(heading, overflow="fold")
    for result in results:
        verdict = Text(result.verdict, _COLOURS[result.verdict])
        table.add_row(
            measure_name(result.measure), *figures(result), verdict, printable(result.method), checked_by(result)
        )
    console.print(table)
    for name, message in warnings_of(results):
        console.print(f"{name}: {printable(message)}", style="yellow")
    console.print(f"Seed {request['seed']}", style="dim")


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
        _show(job)
    if report:
        report.write_text(render_report(job), encoding="utf-8")
    if job["status"] != "succeeded":
        raise ServiceError(f"The job ended as {job['status']}. {job['error'] or ''}".strip())
