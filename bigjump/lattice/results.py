"""From the lattice's estimates to results: verdicts, warnings and diagnostics."""

import math
from collections.abc import Callable
from functools import partial

from bigjump.lattice.records import LatticeEstimate
from bigjump.lattice.solver import MAX_POINTS, SIX_DIGITS
from bigjump.losses.target import Figures, Target
from bigjump.schema import outcomes
from bigjump.schema.budget import MeasureRequest
from bigjump.schema.result import Caution, Diagnostics, Lattice, Result, TracePoint

_OVERFLOW = 1e240
"""A VaR or a TVaR above this is reported as an overflow."""
_AVERAGED = Caution(
    code="averaged_contributions",
    message="The possible totals near the VaR are separate amounts, each with its own mix of lines. The contributions "
    "and their intervals are for the average. A TVaR has no such difficulty.",
)


def lattice_result(
    asked: MeasureRequest, found: LatticeEstimate, p_max: float, cpu_seconds: float, auto_would_sample: bool
) -> Result:
    """The result to report for the lattice's estimate of a measure, with its verdict, warnings and diagnostics.

    `p_max` is P(the largest claim exceeds the estimate's amount). `auto_would_sample` says that method auto, which this
    request did not use, could sample if the lattice falls short.
    """
    limit_warning = partial(_limit_warning, asked.target, found, auto_would_sample)
    result = _result_for_total(asked, found, p_max, cpu_seconds, limit_warning)
    if found.contributions and result.estimate is not None:
        return _with_allocation(asked.target, found, result, limit_warning)
    return result


def _limit_warning(target: Target, found: LatticeEstimate, auto_would_sample: bool) -> Caution:
    """The warning to give if the lattice fell short: the relative error reached, what stopped it, and what to do."""
    reached = target.restated(found.figures).relative_error
    if found.contributions and found.estimate:
        reached = max(reached, *((high - low) / 2 / found.estimate for _, low, high in found.contributions))
    where = f"at a relative error of {reached:.2g}" if 0 < reached < outcomes.NO_DIGIT else "with no sure digit"
    advice = "Ask for less, or use method auto, which can sample" if auto_would_sample else "Ask for less"
    if found.limit == "time":
        message = f"The lattice stopped {where}: a finer one would take more than max_cpu_seconds."
        return Caution(code="time_limit", message=f"{message} Ask for less, or raise that if the service allows.")
    if found.limit == "memory":
        message = f"The lattice stopped {where}: a finer one would have over {MAX_POINTS:,} points. {advice}."
        return Caution(code="memory_limit", message=message)
    return Caution(code="rounding_limit", message=f"The lattice stopped {where}: the rest is rounding. {advice}.")


def _result_for_total(
    asked: MeasureRequest,
    found: LatticeEstimate,
    p_max: float,
    cpu_seconds: float,
    limit_warning: Callable[[], Caution],
) -> Result:
    """Report an estimate as an overflow, a failure, an underflow, an exact value, or a value with a numerical error.

    `p_max` is P(the largest claim exceeds the estimate's amount). `limit_warning` makes the warning for a lattice
    that missed the error asked for, which `found.limit` records.
    """
    measure, target = asked.measure, asked.target
    if _quantile_overflows(target, found):
        return outcomes.no_estimate(measure, "lattice", outcomes.OVERFLOW_WARNING, Diagnostics(cpu_seconds=cpu_seconds))
    if found.estimate is None:
        return outcomes.no_estimate(measure, "lattice", limit_warning(), Diagnostics(cpu_seconds=cpu_seconds))
    # The total exceeds a threshold at least as often as its largest claim does.
    least, greatest = (p_max, 1.0) if measure.kind == "tail_probability" else (0.0, math.inf)
    figures = _clipped(found.figures, least, greatest)
    is_exact = figures.low == figures.high
    if target.question.is_var_or_tvar and figures.low < figures.high:
        figures = _widened_for_binary_level(asked, found, figures)
    diagnostics = _diagnostics(target, found, figures, p_max, cpu_seconds)
    if found.underflows:
        return outcomes.underflow(measure, "lattice", diagnostics)
    if is_exact:
        return outcomes.exact(measure, figures.estimate, diagnostics)
    warning = limit_warning() if found.limit or not figures.estimate else None
    result = outcomes.worked_out(measure, figures, asked.budget.confidence, warning, diagnostics)
    # Clipping may have narrowed an interval in which the lattice itself had no sure digit.
    has_no_sure_digit = found.limit and not found.figures.relative_error < outcomes.NO_DIGIT
    return result.model_copy(update={"verdict": "unreliable"}) if has_no_sure_digit else result


def _quantile_overflows(target: Target, found: LatticeEstimate) -> bool:
    """Whether the measure is a VaR or a TVaR too large to work with.

    With no estimate, it is so if the largest claim alone exceeds `_OVERFLOW` with a probability above 1 - level.
    """
    if not target.question.is_var_or_tvar:
        return False
    if found.estimate is None:
        return target.total.p_max(_OVERFLOW) > target.question.tail
    return found.estimate > _OVERFLOW


def _clipped(figures: Figures, least: float, greatest: float) -> Figures:
    """An estimate and its interval, clipped to the range in which the true value must lie.

    An interval that had any width keeps at least one float's width, so that it is not taken for an exact value.
    """
    estimate, low, high = figures
    if low < high:
        high = min(max(high, math.nextafter(least, 1)), greatest)
        low = min(max(low, least), math.nextafter(high, 0))
    return Figures(min(max(estimate, low), high), low, high)


def _widened_for_binary_level(asked: MeasureRequest, found: LatticeEstimate, figures: Figures) -> Figures:
    """Widen the interval of a VaR or a TVaR to hold the answer at the level's binary value too.

    A level is read as it is written, in decimal, but a caller who works out 1 - 0.999999999 in floats is off by 3e-8 of
    it. To the first order, an extra tail probability d moves a VaR by -d / density, and a TVaR by -d (TVaR - VaR) / (1
    - level). The shift is left out if it would cost one of six digits, or the precision asked for.
    """
    target = asked.target
    question = target.question
    estimate, low, high = figures
    extra_tail = (1 - question.level) - question.tail
    if question.kind == "tvar" or target.moment_function_at:
        value_at_risk = target.payout(found.amount) if target.moment_function_at else found.amount
        shift = -extra_tail / question.tail * (estimate - value_at_risk)
    else:
        shift = -extra_tail / found.density if found.density > 0 else 0.0
    wider = Figures(estimate, low + min(shift, 0), high + max(shift, 0))
    allowed_error = min(asked.budget.relative_error or 1, SIX_DIGITS)
    return wider if target.restated(wider).relative_error <= allowed_error else figures


def _diagnostics(
    target: Target, found: LatticeEstimate, figures: Figures, p_max: float, cpu_seconds: float
) -> Diagnostics:
    """The largest claim's share of the tail, the finest lattice, and how the estimate moved as lattices grew.

    `p_max` is P(the largest claim exceeds the estimate's amount), and the share is that over the total's own tail
    there.
    """
    tail = target.question.tail if target.question.is_var_or_tvar else found.tail
    history = [*found.coarser, (found.points, *figures)]
    return Diagnostics(
        cpu_seconds=cpu_seconds,
        p_max=p_max,
        big_jump_fraction=min(p_max / tail, 1) if tail > 0 else None,
        lattice=Lattice(step=found.step, points=found.points) if found.points else None,
        trace=tuple(
            TracePoint(samples=points, estimate=estimate, interval=(low, high))
            for points, estimate, low, high in history
        ),
    )


def _with_allocation(
    target: Target, found: LatticeEstimate, result: Result, limit_warning: Callable[[], Caution]
) -> Result:
    """Add the lines' contributions to a portfolio's result, and lower its verdict if they are less sure than it is.

    It becomes imprecise if they missed the error asked for, or are averages over the totals near the VaR. It becomes
    unreliable if a line's interval is as wide as the whole estimate.
    """
    assert result.estimate is not None
    verdict, warnings = result.verdict, result.warnings
    if result.verdict == "reliable" and found.limit:
        warnings = (limit_warning(),)
    if result.verdict == "reliable" and (found.limit or found.is_averaged):
        verdict = "imprecise"
    if found.is_averaged:
        warnings += (_AVERAGED,)
    if any(high - low >= result.estimate > 0 for _, low, high in found.contributions):
        verdict = "unreliable"
    lines = outcomes.allotments(target.loss.line_names(), found.contributions, found.standalones)
    return result.model_copy(update={"lines": lines, "warnings": warnings, "verdict": verdict})
