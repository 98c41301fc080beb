"""The report: one self-contained page for someone who did not post the request."""

import base64
import hashlib
import inspect
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from bigjump.distributions.composite import SEVERITIES
from bigjump.distributions.frequency import FREQUENCIES
from bigjump.jobs.convolved import curve_of
from bigjump.schema.measures import MEASURES
from bigjump.schema.request import Request
from bigjump.schema.result import CurvePoint, Result
from bigjump_service.pages import charts, wording
from bigjump_service.pages.templating import STATIC, template

_MAX_CHARTS = 12
_CURVE_SECONDS = 2.0
_NAMES = {"gpd": "Generalised Pareto", "negative_binomial": "Negative binomial", "levy": "Lévy"}
_STYLE = (STATIC / "style.css").read_text(encoding="utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
REPORT_POLICY = f"default-src 'none'; img-src data:; style-src 'sha256-{_STYLE_HASH}'; base-uri 'none'"


@dataclass(frozen=True)
class Family:
    """A distribution, as the report describes it."""

    name: str
    formula: str
    parameters: str
    parts: list[tuple[str, "Family"]]


def _value(value: float | list[float]) -> str:
    if not isinstance(value, list):
        return wording.significant(value)
    if len(value) <= 12:
        return "(" + "; ".join(map(wording.significant, value)) + ")"
    return f"{len(value):,} numbers from {wording.significant(min(value))} to {wording.significant(max(value))}"


def _family(fields: Mapping[str, Any]) -> Family:
    parts = [(f"Weight {_value(part['weight'])}", _family(part["severity"])) for part in fields.get("components", [])]
    parts += [(side.capitalize(), _family(fields[side])) for side in ("body", "tail") if side in fields]
    elsewhere = ("family", "components", "body", "tail", "deductible", "limit")
    parameters = ", ".join(f"{name} = {_value(value)}" for name, value in fields.items() if name not in elsewhere)
    formula = inspect.getdoc((SEVERITIES | FREQUENCIES)[fields["family"]]) or ""
    formula = formula.splitlines()[0] + (" Here sigma² = ln(1 + cv²), and mu = ln(mean) - sigma²/2." * ("cv" in fields))
    return Family(_NAMES.get(fields["family"]) or fields["family"].capitalize(), formula, parameters, parts)


def _return_period(result: Result) -> str:
    period = wording.return_period(result.measure, result.estimate)
    if period is None:
        return "–"
    digits = 3 if (result.relative_error or 0) < 0.01 else 2
    return f"1 in {wording.significant(period, digits if result.measure.kind == 'tail_probability' else 6)}"


def _request_text(request: Mapping[str, Any]) -> str:
    """A line for each field and for each measure."""
    fields = {name: json.dumps(value, ensure_ascii=False) for name, value in request.items()}
    fields["measures"] = "[\n    " + ",\n    ".join(map(json.dumps, request["measures"])) + "\n  ]"
    fields["model"] = (
        "{\n    " + ",\n    ".join(f'"{k}": {json.dumps(v)}' for k, v in request["model"].items()) + "\n  }"
    )
    return "{\n  " + ",\n  ".join(f'"{name}": {text}' for name, text in fields.items()) + "\n}"


def exceedance_chart(job: Mapping[str, Any]) -> bytes | None:
    """Of the job's own curve, or else of one worked out now, to the digits that an eye can see."""
    if not job["results"]:
        return None
    if job.get("curve"):
        curve = tuple(map(CurvePoint.model_validate, job["curve"]))
    else:
        curve = curve_of(
            Request.model_validate(job["request"]).model_copy(update={"relative_error": None}), _CURVE_SECONDS
        )
    return charts.exceedance(curve, [Result.model_validate(result) for result in job["results"]])


def render_report(job: Mapping[str, Any]) -> str:
    """The report of a job's document. A run outside the service has no `id`."""
    request, model = job["request"], job["request"]["model"]
    results = [Result.model_validate(result) for result in job["results"]]
    traced = [index for index, result in enumerate(results) if charts.is_traced(result)]
    severity = model.get("severity") or model["service_time"]
    curve = exceedance_chart(job)
    kinds = {measure["kind"] for measure in request["measures"]}
    return template("report.html").render(
        job=job,
        request=request,
        model=model,
        results=results,
        frequency=_family(model["frequency"]) if "frequency" in model else None,
        severity=_family(severity),
        terms={term: severity[term] for term in ("deductible", "limit") if severity.get(term)},
        definitions={kind: inspect.getdoc(measure) for kind, measure in MEASURES.items() if kind in kinds},
        exceedance=curve and charts.data_url(curve),
        convergence={index: charts.convergence(results[index]) for index in traced[:_MAX_CHARTS]},
        charts_left_out=len(traced) > _MAX_CHARTS,
        request_text=_request_text(request),
        return_period=_return_period,
        say=wording,
        style=Markup(_STYLE),
        policy=REPORT_POLICY,
    )
