"""The report: one self-contained page for someone who did not post the request."""

import base64
import hashlib
import inspect
import json
import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from bigjump.distributions.composite import SEVERITIES
from bigjump.distributions.frequency import FREQUENCIES
from bigjump.distributions.terms import ClaimTerms
from bigjump.jobs.convolved import curve_of
from bigjump.schema.measures import MEASURES
from bigjump.schema.request import Request
from bigjump.schema.result import CurvePoint, Result
from bigjump_service.pages import charts, trade, wording
from bigjump_service.pages.templating import STATIC, template

_MAX_CHARTS = 12
_CURVE_SECONDS = 2.0
_NAMES = {
    "gpd": "Generalised Pareto",
    "levy": "Lévy",
    "frechet": "Fréchet",
    "mbbefd": "MBBEFD",
    "pert": "PERT",
    "poisson_inverse_gaussian": "Poisson–inverse Gaussian",
}
_STYLE = (STATIC / "style.css").read_text(encoding="utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
REPORT_POLICY = f"default-src 'none'; img-src data:; style-src 'sha256-{_STYLE_HASH}'; base-uri 'none'"


@dataclass(frozen=True)
class Family:
    """A distribution, as the report describes it."""

    name: str
    formula: str
    parameters: str
    terms: str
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
    elsewhere = ("family", "components", "body", "tail", *ClaimTerms.model_fields)
    parameters = ", ".join(f"{name} = {_value(value)}" for name, value in fields.items() if name not in elsewhere)
    formula = " ".join((inspect.getdoc((SEVERITIES | FREQUENCIES)[fields["family"]]) or "").split())
    formula += " P(N = 0) is then set to zero_probability, and the rest rescaled." * ("zero_probability" in fields)
    name = _NAMES.get(fields["family"]) or fields["family"].replace("_", " ").capitalize()
    return Family(name, formula, parameters, trade.on_each_claim(fields), parts)


def _events(model: Mapping[str, Any]) -> dict[str, str]:
    rates, means = model["rate"], model["mean"]
    return {
        "Events": f"{len(rates):,}, of which {wording.significant(math.fsum(rates), 4)} are expected in a year",
        "Mean losses": f"{wording.significant(min(means), 6)} to {wording.significant(max(means), 6)}",
        "Average annual loss, before terms": wording.significant(math.fsum(map(operator.mul, rates, means)), 6),
    }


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
    request = Request.model_validate(job["request"]).model_copy(update={"relative_error": None})
    curve = tuple(map(CurvePoint.model_validate, job.get("curve") or ())) or curve_of(request, _CURVE_SECONDS)
    has_largest = any(measure.of_largest for measure in request.measures)
    of_largest = curve_of(request, _CURVE_SECONDS, of_largest=True) if has_largest else ()
    return charts.exceedance(curve, of_largest, [Result.model_validate(result) for result in job["results"]])


def render_report(job: Mapping[str, Any]) -> str:
    """The report of a job's document. A run outside the service has no `id`."""
    request, model = job["request"], job["request"]["model"]
    results = [Result.model_validate(result) for result in job["results"]]
    traced = [index for index, result in enumerate(results) if charts.is_traced(result)]
    claim = trade.claim_of(model)
    curve = exceedance_chart(job)
    kinds = {measure["kind"] for measure in request["measures"]}
    return template("report.html").render(
        job=job,
        request=request,
        model=model,
        results=results,
        frequency=_family(model["frequency"]) if "frequency" in model else None,
        severity=_family(claim) if "family" in claim else None,
        events=_events(model) if model["kind"] == "events" else None,
        terms=trade.terms_of(model),
        on_each_claim=trade.on_each_claim(claim),
        on_the_year=trade.on_the_year(model.get("aggregate", {})),
        has_largest=any(result.measure.of_largest for result in results),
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
