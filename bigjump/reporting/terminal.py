"""A job as tables for a terminal."""

from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bigjump.reporting import wording
from bigjump.reporting.describing import fitted_laws, simulated_years
from bigjump.reporting.origins import origins_of
from bigjump.reporting.trade import terms_of
from bigjump.reporting.wording import figures, measure_name
from bigjump.schema.fit import Fit
from bigjump.schema.result import Result

_COLOURS = {"reliable": "green", "imprecise": "yellow", "unreliable": "red"}


def _table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    return table


class _Screen:
    def __init__(self, confidence: float) -> None:
        self.console, self._interval = (
            Console(markup=False, emoji=False, highlight=False),
            f"{confidence * 100:g}% interval",
        )
        if not self.console.is_terminal:
            self.console.width = 200

    def safe(self, text: str) -> str:
        return wording.printable(text).encode(self.console.encoding, "backslashreplace").decode(self.console.encoding)

    def show_results(self, results: list[Result]) -> None:
        table = _table("Measure", "Estimate", self._interval, "Verdict", "Method", "Cross-check")
        for result in results:
            verdict, method = Text(result.verdict, _COLOURS[result.verdict]), self.safe(result.method)
            table.add_row(measure_name(result.measure), *figures(result), verdict, method, wording.checked_by(result))
        self.console.print(table)

    def show_fitted(self, results: list[Result], fit: Fit | None) -> None:
        for name, text in fitted_laws(fit).items() if fit else ():
            self.console.print(self.safe(f"{name}: {text}"))
        table = _table("Measure", self._interval.replace(" ", " parameter "), "Best fit", "Predictive", "Calculation")
        for result in results:
            interval, *others = wording.fitted_figures(result)
            verdict = Text(result.verdict, _COLOURS[result.verdict])
            table.add_row(measure_name(result.measure), Text(interval, "bold"), *others, verdict)
        self.console.print(table)

    def show_year_table(self, results: list[Result], model: Mapping[str, Any]) -> None:
        self.console.print(f"Simulated years: {simulated_years(model)}")
        table = _table("Measure", self._interval.replace(" ", " parameter "), "In the table", "Verdict")
        for result in results:
            interval, estimate = wording.counted_figures(result)
            verdict = Text(result.verdict, _COLOURS[result.verdict])
            table.add_row(measure_name(result.measure), Text(interval, "bold"), estimate, verdict)
        self.console.print(table)

    def show_allocation(self, result: Result) -> None:
        table = _table(measure_name(result.measure), "Contribution", self._interval, "Alone")
        for line in result.lines or ():
            table.add_row(self.safe(line.name), *figures(result, line.contribution), wording.roughly(line.standalone))
        self.console.print("", table, wording.diversification(result) or "", sep="")


def show(job: Mapping[str, Any]) -> None:
    request, results = job["request"], [Result.model_validate(result) for result in job["results"]]
    screen = _Screen(request["confidence"])
    if request.get("label"):
        screen.console.print(screen.safe(request["label"]), style="bold")
    for origin in origins_of(request):
        screen.console.print(screen.safe(f"Read from {origin}"))
    if terms := terms_of(request["model"]):
        screen.console.print(f"Terms: {terms}")
    fit = Fit.model_validate(job["fit"]) if job.get("fit") else None
    if request["model"]["kind"] == "fitted":
        screen.show_fitted(results, fit)
    elif request["model"]["kind"] == "year_table":
        screen.show_year_table(results, request["model"])
    else:
        screen.show_results(results)
    for result in results:
        if result.lines:
            screen.show_allocation(result)
    for name, message in wording.warnings_of(results, fit):
        screen.console.print(screen.safe(f"{name}: {message}"), style="yellow")
    screen.console.print(f"Seed {request['seed']}", style="dim")
