"""The report: one self-contained page for someone who did not post the request."""

import base64
import hashlib
import inspect
import json
from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup

from bigjump.reporting import describing, trade, wording
from bigjump.reporting.charts import fit as fit_charts
from bigjump.reporting.charts import results as charts
from bigjump.reporting.charts import years as year_charts
from bigjump.reporting.charts.frame import data_url
from bigjump.reporting.origins import origins_of
from bigjump.reporting.templating import STYLE_SHEET, templates_of
from bigjump.requests.abridging import abridged, is_abridged
from bigjump.schema.exhibits import Exhibits, FitPlots
from bigjump.schema.fit import Fit
from bigjump.schema.measures import MEASURES
from bigjump.schema.result import CurvePoint, Result

_MAX_CHARTS = 12
LONGEST_REQUEST = 2_000_000
"""A request with more characters is not shown."""
_TEMPLATES = templates_of("bigjump.reporting")
_STYLE = STYLE_SHEET.read_text(encoding="utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
REPORT_POLICY = f"default-src 'none'; img-src data:; style-src 'sha256-{_STYLE_HASH}'; base-uri 'none'"


def _return_period(result: Result) -> str:
    period = wording.return_period(result.measure, result.estimate)
    if period is None:
        return "–"
    digits = 3 if (result.relative_error or 0) < 0.01 else 2
    return f"1 in {wording.significant(period, digits if result.measure.kind == 'tail_probability' else 6)}"


def _request_text(request: Mapping[str, Any]) -> str | None:
    """The request as JSON, with a line for each field and for each measure. None if it is too long to show."""
    if is_abridged(request):
        return None
    fields = {name: json.dumps(value, ensure_ascii=False) for name, value in request.items()}
    fields["measures"] = "[\n    " + ",\n    ".join(map(json.dumps, request["measures"])) + "\n  ]"
    fields["model"] = (
        "{\n    " + ",\n    ".join(f'"{k}": {json.dumps(v)}' for k, v in request["model"].items()) + "\n  }"
    )
    whole = "{\n  " + ",\n  ".join(f'"{name}": {text}' for name, text in fields.items()) + "\n}"
    return whole if len(whole) <= LONGEST_REQUEST else None


def _fit_of(job: Mapping[str, Any]) -> Fit | None:
    return Fit.model_validate(job["fit"]) if job.get("fit") else None


def _fit_charts(fit: Fit, plots: FitPlots, results: Sequence[Result]) -> dict[str, str]:
    """By caption."""
    first_measure = wording.measure_name(results[0].measure) if results else "First measure"
    found = {
        "The share of the claims above each amount, and the fitted law's.": fit_charts.tail(
            plots, fit.severity.threshold
        ),
        "Each claim against where the fit expects it. A good fit follows the line.": fit_charts.quantiles(plots),
        "The claims in each year, and their mean.": fit_charts.counts(plots),
        "The first measure against the tail's threshold.": fit_charts.thresholds(fit, first_measure),
    }
    return {caption: image for caption, image in found.items() if image}


def needs_exhibits(job: Mapping[str, Any]) -> bool:
    """Whether the job's charts need anything that its document lacks."""
    has_largest = any(measure.get("of") == "largest_claim" for measure in job["request"]["measures"])
    is_year_table = job["request"]["model"]["kind"] == "year_table"
    return bool(job.get("fit") or (job["results"] and (has_largest or is_year_table or not job.get("curve"))))


def exceedance_chart(job: Mapping[str, Any], exhibits: Exhibits | None) -> bytes | None:
    """The job's own curve as SVG, or else that of its exhibits. None if there is no curve or no result.

    A year loss table is drawn by return period instead, once it has its exhibits.
    """
    if not job["results"]:
        return None
    exhibits = exhibits or Exhibits()
    curve = tuple(map(CurvePoint.model_validate, job.get("curve") or ())) or exhibits.curve
    results, fit = [Result.model_validate(result) for result in job["results"]], _fit_of(job)
    if exhibits.aep and exhibits.oep:
        return year_charts.together(exhibits.aep.curve, exhibits.oep.curve, results)
    return charts.exceedance(curve, exhibits.largest_claim_curve, results, fit.band if fit else ())


def render_report(job: Mapping[str, Any], exhibits: Exhibits | None) -> str:
    """The report of a job's document, whose request may be abridged. Without exhibits, it says what it lacks."""
    request = abridged(job["request"])
    model, results = request["model"], [Result.model_validate(result) for result in job["results"]]
    traced = [index for index, result in enumerate(results) if charts.is_traced(result)]
    allocated = [result for result in results if result.lines]
    has_return_periods = bool(exhibits and exhibits.aep)
    curve, fit = None if has_return_periods else exceedance_chart(job, exhibits), _fit_of(job)
    fit_plots = exhibits.fit_plots if exhibits else None
    kinds = {measure["kind"] for measure in request["measures"]}
    return _TEMPLATES.get_template("report.html").render(
        job=job,
        request=request,
        model=model,
        results=results,
        origins=origins_of(request),
        terms=trade.terms_of(model),
        allocations=[(each, charts.allocation(each) if n < _MAX_CHARTS else None) for n, each in enumerate(allocated)],
        fit=fit,
        fit_charts=_fit_charts(fit, fit_plots, results) if fit and fit_plots else {},
        ruins=[each for each in results if each.scenario and each.scenario.ruin][: _MAX_CHARTS // 4],
        exhibits=exhibits,
        has_return_periods=has_return_periods,
        charts=charts,
        year_charts=year_charts,
        describe=describing,
        trade=trade,
        has_largest=any(result.measure.of_largest for result in results),
        definitions={kind: inspect.getdoc(measure) for kind, measure in MEASURES.items() if kind in kinds},
        exceedance=curve and data_url(curve),
        convergence={index: charts.convergence(results[index]) for index in traced[:_MAX_CHARTS]},
        charts_left_out=len(traced) > _MAX_CHARTS,
        request_text=_request_text(job["request"]),
        return_period=_return_period,
        say=wording,
        style=Markup(_STYLE),
        policy=REPORT_POLICY,
    )
