"""Which methods can answer which questions, and why a measure may have no answer at all."""

import math

from bigjump.core.fields import refusal
from bigjump.models.base import BaseModel, Form
from bigjump.models.dependence import MAX_COPULA_LINES
from bigjump.models.portfolio import Portfolio
from bigjump.models.target import Target

_QUESTIONS = {"tail_probability", "stop_loss", "var", "tvar", "standard_deviation"}
_ALL = _QUESTIONS | {"recipe", "allocation"}
_BY_CHAINS = {"tail_probability", "stop_loss", "standard_deviation"}
_OF_RUIN, _OF_PATHS = {"tail_probability", "var"}, _ALL - {"standard_deviation"}
_SERVES: dict[Form, dict[str, set[str]]] = {
    "sum": {
        "auto": _ALL,
        "guided": _QUESTIONS,
        "lattice": _ALL,
        "gibbs": _BY_CHAINS,
        "importance": {"tail_probability"},
        "crude": {"tail_probability"},
    },
    "sums": {"auto": _ALL, "guided": _ALL, "lattice": _ALL, "gibbs": _BY_CHAINS},
    "deficit": {"auto": _OF_RUIN, "lattice": _OF_RUIN},
    "copula": {"auto": _ALL, "guided": _ALL, "gibbs": {"tail_probability"}},
    "paths": {"auto": _OF_PATHS, "guided": _OF_PATHS, "gibbs": {"tail_probability"}},
}
_OF_FORM = {
    "sum": "",
    "sums": " of independent lines",
    "deficit": " within a horizon",
    "copula": " under a copula",
    "paths": " of a surplus",
}


def can_sample_lines(model: BaseModel) -> bool:
    return not isinstance(model, Portfolio) or model.form == "sum" or len(model.lines) <= MAX_COPULA_LINES


def can_be_sampled(target: Target) -> bool:
    """Whether `auto` may sample where the lattice falls short."""
    return (
        "guided" in _SERVES[target.form]
        and not (target.recipe_at or target.allocate)
        and can_sample_lines(target.model)
    )


def check_exists(kind: str, target: Target, tail_index: float, *at: str | int) -> None:
    model = target.model
    if target.of_largest and not model.has_largest_claim():
        cause = "a copula joins totals and not claims" if isinstance(model, Portfolio) else "it has no year of claims"
        raise refusal(f"This {model.kind} model has no largest claim: {cause}.", *at, "of")
    if target.allocate and (target.of_largest or not isinstance(model, Portfolio)):
        raise refusal("Only the total of a portfolio can be allocated.", *at, "allocate")
    if target.allocate and not model.on_total.is_proportional:
        detail = "Terms on the portfolio's own total, other than a share, belong to no line, so it cannot be allocated."
        raise refusal(detail, *at, "allocate")
    if target.of_largest and isinstance(model, Portfolio):
        tail_index = min(line.tail_index() for line in model.lines)
    if target.order and tail_index <= target.order:
        detail = (
            f"{kind} does not exist here: {'a claim' if target.of_largest else 'S'} has tail index "
            f"{tail_index:.6g}, so its {'mean' if tail_index <= 1 else 'variance'} is infinite. "
            "Use a lighter tail or a limit, or ask for var or tail_probability."
        )
        raise refusal(detail, *at)


def check_is_served(
    method: str, has_batches: bool, kind: str, target: Target, tail_index: float, *at: str | int
) -> None:
    asked, what, form = target.question.kind, kind, target.form
    if target.allocate or target.recipe_at:
        asked, what = (
            ("allocation", f"an allocated {kind}")
            if target.allocate
            else ("recipe", f"{kind} under these limits or terms")
        )
    able = [name for name, kinds in _SERVES[form].items() if asked in kinds]
    if not able:
        raise refusal(f"No method can estimate {what}{_OF_FORM[form]}. Ask for var or tail_probability.", *at)
    if method not in able:
        raise refusal(f"{method} cannot estimate {what}{_OF_FORM[form]}. These can: {', '.join(able)}.", "method")
    if has_batches and method == "auto" and "guided" not in able:
        raise refusal(
            f"Only the lattice can estimate {what}{_OF_FORM[form]}. Give relative_error, and no batches.", "batches"
        )
    if method == "importance" and math.isinf(tail_index):
        raise refusal("importance needs a tail that falls like a power, with no limit. Use guided or auto.", "method")
