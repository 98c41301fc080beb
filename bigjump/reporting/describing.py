"""A request's model in words, for the report."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bigjump.distributions.composite import SEVERITIES
from bigjump.distributions.dependence import DEPENDENCES
from bigjump.distributions.frequency import FREQUENCIES
from bigjump.distributions.terms import ClaimTerms
from bigjump.reporting import trade
from bigjump.reporting.wording import significant
from bigjump.schema.fit import Fit, FittedLaw, Parameter

_NAMES = {
    "gpd": "Generalised Pareto",
    "levy": "Lévy",
    "frechet": "Fréchet",
    "mbbefd": "MBBEFD",
    "pert": "PERT",
    "poisson_inverse_gaussian": "Poisson–inverse Gaussian",
    "t": "t copula",
    **{name: f"{name.capitalize()} copula" for name in ("gaussian", "clayton", "gumbel")},
}


@dataclass(frozen=True)
class Family:
    """A distribution, as the report describes it."""

    name: str
    formula: str
    parameters: str
    terms: str
    parts: list[tuple[str, "Family"]]


def _value(value: Any) -> str:
    """A parameter of an abridged request: a number, a short list, or what stands for a long one."""
    if isinstance(value, list | tuple):
        return "(" + "; ".join(map(_value, value)) + ")"
    if not isinstance(value, Mapping):
        return significant(value)
    if "rows" in value:
        return f"a matrix of {value['rows']} rows"
    return f"{value['count']:,} numbers from {significant(value['least'])} to {significant(value['greatest'])}"


def family_name(name: str) -> str:
    return _NAMES.get(name) or name.replace("_", " ").capitalize()


def family(fields: Mapping[str, Any]) -> Family:
    parts = [(f"Weight {_value(part['weight'])}", family(part["severity"])) for part in fields.get("components", [])]
    parts += [(side.capitalize(), family(fields[side])) for side in ("body", "tail") if side in fields]
    elsewhere = ("family", "components", "body", "tail", *ClaimTerms.model_fields)
    parameters = ", ".join(f"{name} = {_value(value)}" for name, value in fields.items() if name not in elsewhere)
    formula = " ".join((inspect.getdoc((SEVERITIES | FREQUENCIES | DEPENDENCES)[fields["family"]]) or "").split())
    formula += " P(N = 0) is then set to zero_probability, and the rest rescaled." * ("zero_probability" in fields)
    return Family(family_name(fields["family"]), formula, parameters, trade.on_each_claim(fields), parts)


def events(model: Mapping[str, Any]) -> dict[str, str]:
    """The facts of an event loss table, from an abridged request."""
    totals = model["totals"]
    return {
        "Events": f"{totals['events']:,}, of which {significant(totals['rate'], 4)} are expected in a year",
        "Mean losses": f"{significant(totals['least_mean'], 6)} to {significant(totals['greatest_mean'], 6)}",
        "Average annual loss, before terms": significant(totals["average_annual_loss"], 6),
    }


def simulated_years(model: Mapping[str, Any]) -> str:
    samples = model.get("samples", 1)
    return f"{model['years']:,}" + (f", each with {samples:,} samples of its events' losses" if samples > 1 else "")


def year_table(model: Mapping[str, Any]) -> dict[str, str]:
    """The facts of a year loss table, from an abridged request."""
    totals = model["totals"]
    least, greatest = significant(totals["least_loss"], 6), significant(totals["greatest_loss"], 6)
    return {
        "Simulated years": simulated_years(model),
        "Rows": f"{totals['events']:,}, with losses from {least} to {greatest}",
        "Average annual loss, before terms": significant(totals["average_annual_loss"], 6),
    }


def term(model: Mapping[str, Any]) -> str:
    """What a scenario counts."""
    if (
        model["kind"] == "portfolio"
        and model.get("dependence", {}).get("family", "shared_frequency") != "shared_frequency"
    ):
        return "paying line"
    return {"events": "event", "ruin": "ladder step", "queue": "ladder step", "surplus": "losing year"}.get(
        model["kind"], "claim"
    )


def _parameters(law: FittedLaw) -> str:
    def error(each: Parameter) -> str:
        return f" ± {significant(each.standard_error, 2)}" if each.standard_error else ""

    return ", ".join(f"{name} = {significant(each.estimate, 4)}{error(each)}" for name, each in law.parameters.items())


def fitted_laws(fit: Fit) -> dict[str, str]:
    """Each parameter has its standard error."""
    severity, name = fit.severity, family_name(fit.severity.family)
    if severity.threshold is not None:
        name = f"The claims themselves up to {significant(severity.threshold, 6)}, and a generalised Pareto law above"
    return {
        "Data": f"{fit.claims:,} claims in {significant(fit.years)} year{'s' * (fit.years != 1)}",
        "Claims in a year": f"{family_name(fit.frequency.family)}, with {_parameters(fit.frequency)}",
        "Size of a claim": f"{name}, with {_parameters(severity)}",
    }
