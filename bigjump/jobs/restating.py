"""From what an engine found of T, the loss before the terms on the year, to the result for the measure of S."""

import math
from typing import Any

from bigjump.distributions.payout import IDENTITY
from bigjump.losses.target import Figures, Target
from bigjump.requests.request import Request
from bigjump.schema.models.fitted import Fitted
from bigjump.schema.result import Allotment, Caution, CrossCheck, Figure, Quantiles, Result, TracePoint


def _restated_figures(target: Target, found: Result | CrossCheck | TracePoint) -> dict[str, Any]:
    """New values for the estimate, the interval and any standard error, which is scaled as the interval is."""
    assert found.estimate is not None and found.interval
    estimate, low, high = target.restated(Figures(found.estimate, *found.interval))
    update: dict[str, Any] = {"estimate": estimate, "interval": (low, high)}
    if not isinstance(found, TracePoint) and found.standard_error:
        update["standard_error"] = found.standard_error * ((high - low) / (found.interval[1] - found.interval[0]))
    return update


def _restated_line(target: Target, line: Allotment) -> Allotment:
    """A portfolio that is allocated has no terms but a share, which applies to each line's figures alike."""

    def share_of(figure: Figure) -> Figure:
        if figure.estimate is None or figure.interval is None:
            return figure
        estimate, low, high = target.outward.of([figure.estimate, *figure.interval]).tolist()
        return Figure(estimate=estimate, interval=(low, high))

    return line.model_copy(
        update={"contribution": share_of(line.contribution), "standalone": share_of(line.standalone)}
    )


def _after_terms(target: Target, result: Result) -> Result:
    """The result with `target.outward` applied to each of its figures."""
    update, diagnostics = _restated_figures(target, result), result.diagnostics
    figures = Figures(update["estimate"], *update["interval"])
    if figures.low == figures.high and result.method != "exact":  # the terms pay the same all across the interval
        if result.method == "lattice":
            update["method"] = "exact"
        else:
            update["interval"] = figures.low, math.nextafter(figures.high, math.inf)
    update["relative_error"] = figures.relative_error if math.isfinite(figures.relative_error) else None
    if result.lines:
        update["lines"] = tuple(_restated_line(target, line) for line in result.lines)

    check = diagnostics.cross_check
    error_ratio = update["standard_error"] / result.standard_error if result.standard_error else 1.0
    of_diagnostics = {
        "trace": tuple(point.model_copy(update=_restated_figures(target, point)) for point in diagnostics.trace),
        "cross_check": check and check.model_copy(update=_restated_figures(target, check)),
        "batch_std": diagnostics.batch_std and diagnostics.batch_std * error_ratio,
    }
    return result.model_copy(update=update | {"diagnostics": diagnostics.model_copy(update=of_diagnostics)})


def notices_of(request: Request) -> tuple[Caution, ...]:
    """The warnings that every result of the request has: of how its model and its file were read."""
    notices: list[tuple[str, str]] = [*request.model.notices()]
    if source := request.source:
        # A fit has a list of its own for its file, so its results repeat only the doubts.
        notices += ((source.warnings or {}) if isinstance(request.model, Fitted) else source.cautions()).items()
    return tuple(Caution(code=code, message=message) for code, message in notices)


def restated(target: Target, result: Result) -> Result:
    """An engine's result after the terms on the year."""
    is_underflow = any(warning.code == "underflow" for warning in result.warnings)
    if target.outward != IDENTITY and result.estimate is not None and result.interval and not is_underflow:
        result = _after_terms(target, result)
    if target.payout != IDENTITY and result.scenario:
        total = Quantiles(**{name: target.payout(amount) for name, amount in result.scenario.total})
        result = result.model_copy(update={"scenario": result.scenario.model_copy(update={"total": total})})
    return result
