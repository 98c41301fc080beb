"""From the lattice's readings to results: verdicts, warnings and diagnostics."""

import math
from collections.abc import Mapping

from bigjump.core.arrays import normal_quantile
from bigjump.lattice.records import Reading
from bigjump.lattice.solver import MAX_POINTS, SIX_DIGITS
from bigjump.models.random_sum import RandomSum
from bigjump.schema import outcomes
from bigjump.schema.measures import AtLevel, Measure
from bigjump.schema.request import Request
from bigjump.schema.result import Caution, Diagnostics, Lattice, Result, TracePoint

_NO_DIGIT = 0.5
"""With a larger relative error, the estimate of the error is itself in doubt."""


def _shortfall(request: Request, reading: Reading) -> Caution:
    reached = reading.relative_error
    where = f"at a relative error of {reached:.2g}" if reached and 0 < reached < _NO_DIGIT else "with no sure digit"
    advice = "Ask for less" if request.method == "auto" else "Ask for less, or use method auto, which can sample"
    if reading.limit == "time":
        message = f"The lattice stopped {where}: a finer one would take more than max_cpu_seconds. Raise that."
        return Caution(code="time_limit", message=message)
    if reading.limit == "memory":
        message = f"The lattice stopped {where}: a finer one would have over {MAX_POINTS:,} points. {advice}."
        return Caution(code="memory_limit", message=message)
    return Caution(code="rounding_limit", message=f"The lattice stopped {where}: the rest is rounding. {advice}.")


def _for_either_level(request: Request, measure: AtLevel, reading: Reading) -> tuple[float, float]:
    """The interval, widened to hold the answer at the level's binary value too if that costs none of six digits.

    A level is read as it is written, but a caller who works out 1 - 0.999999999 in floats is off by 3e-8 of it.
    """
    (low, high), estimate, more_tail = reading.interval, reading.estimate or 0.0, (1 - measure.level) - measure.tail()
    if measure.kind == "tvar":
        shift = -more_tail / measure.tail() * (estimate - reading.amount)
    else:
        shift = -more_tail / reading.density if reading.density > 0 else 0.0
    wider = low + min(shift, 0), high + max(shift, 0)
    return wider if wider[1] - wider[0] <= 2 * min(request.relative_error or 1, SIX_DIGITS) * estimate else (low, high)


def _result(request: Request, measure: Measure, reading: Reading, p_max: float, cpu_seconds: float) -> Result:
    if reading.estimate is None:
        diagnostics = Diagnostics(cpu_seconds=cpu_seconds)
        return outcomes.no_estimate(measure, "lattice", _shortfall(request, reading), diagnostics)
    low, high = reading.interval
    least, greatest = (p_max, 1.0) if measure.kind == "tail_probability" else (0.0, math.inf)
    if low < high:
        high = min(max(high, math.nextafter(least, 1)), greatest)
        low = min(max(low, least), math.nextafter(high, 0))
    estimate = min(max(reading.estimate, low), high)
    if isinstance(measure, AtLevel) and low < high:
        low, high = _for_either_level(request, measure, reading)
    tail = measure.tail() if isinstance(measure, AtLevel) else reading.tail
    trace = [*reading.coarser, (reading.points, estimate, low, high)]
    diagnostics = Diagnostics(
        cpu_seconds=cpu_seconds,
        p_max=p_max,
        big_jump_fraction=min(p_max / tail, 1) if tail > 0 else None,
        lattice=Lattice(step=reading.step, points=reading.points) if reading.points else None,
        trace=tuple(TracePoint(samples=row[0], estimate=row[1], interval=row[2:]) for row in trace),
    )
    if reading.underflows:
        return outcomes.underflow(measure, "lattice", diagnostics)
    if low == high:
        return outcomes.exact(measure, estimate, diagnostics)
    half_width = (high - low) / 2
    vouched = reading.limit is None or 0 < (reading.relative_error or 0) < _NO_DIGIT
    if not estimate:
        return outcomes.no_estimate(measure, "lattice", _shortfall(request, reading), diagnostics)
    return Result(
        measure=measure,
        method="lattice",
        estimate=estimate,
        standard_error=half_width / normal_quantile(request.confidence),
        interval=(low, high),
        relative_error=min(half_width / estimate, 1e300),
        verdict="reliable" if reading.limit is None else "imprecise" if vouched else "unreliable",
        warnings=() if reading.limit is None else (_shortfall(request, reading),),
        diagnostics=diagnostics,
        scenario=None,
    )


def lattice_results(
    request: Request, total: RandomSum, readings: Mapping[int, Reading], cpu_seconds: float
) -> dict[int, Result]:
    """By measure. Each is charged an equal share of the time that they took together."""
    p_maxes, results = total.p_maxes([reading.amount for reading in readings.values()]), {}
    for (index, reading), p_max in zip(readings.items(), p_maxes, strict=True):
        measure, share = request.measures[index], cpu_seconds / len(readings)
        if isinstance(measure, AtLevel) and (
            total.p_max(1e240) > measure.tail() if reading.estimate is None else reading.estimate > 1e240
        ):
            diagnostics = Diagnostics(cpu_seconds=share)
            results[index] = outcomes.no_estimate(measure, "lattice", outcomes.OVERFLOW_WARNING, diagnostics)
        else:
            results[index] = _result(request, measure, reading, p_max, share)
    return results
