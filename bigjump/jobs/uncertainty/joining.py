"""A fitted model's results with their uncertainty, which another strand works out."""

from collections.abc import Sequence

from bigjump.jobs.uncertainty.records import Spread
from bigjump.schema import outcomes
from bigjump.schema.result import Result


def _joined(result: Result, spread: Spread | None) -> Result:
    """Without its parameter interval a result would look certain, so until then it is not `reliable`."""
    update, shortfall = dict[str, object](), spread.shortfall if spread else outcomes.UNFINISHED_WARNING
    if spread:
        (low, high), estimate = spread.parameter_interval, result.estimate
        if estimate is not None:
            low, high = estimate if low is None else min(low, estimate), None if high is None else max(high, estimate)
        update = {"parameter_interval": (low, high), "predictive": spread.predictive}
    if shortfall:
        update["warnings"] = tuple(dict.fromkeys([*result.warnings, shortfall]))
        update["verdict"] = "imprecise" if result.verdict == "reliable" else result.verdict
    return result.model_copy(update=update)


def with_spreads(results: Sequence[Result], spreads: Sequence[Spread]) -> list[Result]:
    return [_joined(result, spreads[index] if spreads else None) for index, result in enumerate(results)]
