"""From what is known of a measure to its result: verdict, warnings and diagnostics."""

import math
import statistics
from collections import defaultdict

import numpy as np

from bigjump.formulas.values import is_possible
from bigjump.sampling.diagnostics import pool_chains
from bigjump.sampling.methods import METHODS
from bigjump.sampling.methods.base import Finding, samples_in
from bigjump.sampling.problem import UNDERFLOW, Problem
from bigjump.sampling.progress import Progress
from bigjump.sampling.records import Tally
from bigjump.schema.measures import AtThreshold, Measure
from bigjump.schema.result import Caution, Diagnostics, Result, Scenario, TracePoint, Verdict

_TRACE_POINTS = 40
# A running job is merged twice a second, so it gets a coarser trace and no batch_std.
_RUNNING_TRACE_POINTS = 10
UNDERFLOW_WARNING = Caution(
    code="underflow", message="The value is above 0, but below what a floating-point number can hold."
)
_UNFINISHED = Caution(code="unfinished", message="This is only what had been sampled so far, not the final result.")
_NO_ESTIMATE = {
    "overflow": "The value is above 1e240, too large to work with. Use a lower level, or a limit.",
    "event_not_found": "The pilot could not reach the event. Try another seed, or a lower threshold.",
    "too_many_claims": "The event takes millions of claims, too many to simulate. Use a less dispersed count, or a "
    "lower threshold or level.",
}


def _result(
    measure: Measure,
    method: str,
    finding: Finding,
    verdict: Verdict,
    warnings: tuple[Caution, ...],
    diagnostics: Diagnostics,
    scenario: Scenario | None = None,
) -> Result:
    return Result(
        measure=measure,
        method=method,
        estimate=finding.estimate,
        standard_error=finding.standard_error,
        interval=finding.interval,
        relative_error=0.0 if finding.standard_error == 0 and method == "exact" else finding.relative_error,
        verdict=verdict,
        warnings=warnings,
        diagnostics=diagnostics,
        scenario=scenario,
    )


def _underflow(problem: Problem, method: str, diagnostics: Diagnostics) -> Result:
    # A premium is a probability times an amount.
    bound = UNDERFLOW * (max(problem.threshold, 1) if problem.measure.kind == "stop_loss" else 1)
    return _result(
        problem.measure,
        method,
        Finding(estimate=0.0, interval=(0.0, bound)),
        "reliable",
        (UNDERFLOW_WARNING,),
        diagnostics,
    )


def _no_estimate(problem: Problem, method: str, code: str, diagnostics: Diagnostics) -> Result:
    return _result(
        problem.measure, method, Finding(), "unreliable", (Caution(code=code, message=_NO_ESTIMATE[code]),), diagnostics
    )


def exact_result(problem: Problem, value: float) -> Result:
    p_max = problem.p_max(problem.threshold) if isinstance(problem.measure, AtThreshold) else None
    fraction = p_max / value if p_max is not None and value and problem.measure.kind == "tail_probability" else None
    diagnostics = Diagnostics(p_max=p_max, big_jump_fraction=fraction and min(fraction, 1))
    if value < UNDERFLOW and is_possible(problem):
        return _underflow(problem, "exact", diagnostics)
    if value > 1e280:
        return _no_estimate(problem, "exact", "overflow", diagnostics)
    return _result(problem.measure, "exact", Finding(value, 0.0, (value, value)), "reliable", (), diagnostics)


def _trace(progress: Progress, points: int) -> tuple[TracePoint, ...]:
    samples = np.cumsum([samples_in(tally) for tally in progress.tallies])
    ends = np.unique(np.searchsorted(samples, np.geomspace(samples[0], samples[-1], points) - 0.5))
    findings = [(int(samples[end]), progress.read(progress.tallies[: end + 1])) for end in ends]
    return tuple(
        TracePoint(samples=drawn, estimate=finding.estimate, interval=finding.interval)
        for drawn, finding in findings
        if finding.estimate is not None and finding.interval
    )


def _batch_std(progress: Progress) -> float | None:
    """The standard deviation of the estimates from the largest batches."""
    groups: defaultdict[int, list[Tally]] = defaultdict(list)
    for summary in progress.sampled:
        groups[summary.group] += summary.tallies
    sizes = [sum(map(samples_in, tallies)) for tallies in groups.values()]
    full = max(sizes)
    largest = [tallies for tallies, size in zip(groups.values(), sizes, strict=True) if size == full]
    estimates = progress.method.batch_estimates(progress.problem, progress.pilot, largest[:1000])
    # Not NumPy's, whose squares underflow far in the tail.
    return statistics.stdev(estimates) if len(estimates) > 1 else None


def _diagnostics(progress: Progress, finished: bool) -> Diagnostics:
    problem, pilot, finding = progress.problem, progress.pilot, progress.finding
    threshold = problem.threshold if isinstance(problem.measure, AtThreshold) else finding.value_at_risk
    p_max = None if threshold is None else problem.p_max(threshold)
    if not progress.tallies:
        return Diagnostics(cpu_seconds=progress.cpu_seconds, p_max=p_max)
    if problem.measure.kind == "tail_probability":
        probability = finding.estimate
    else:
        probability = pilot.probability if pilot and problem.measure.kind == "stop_loss" else problem.tail
    fraction = min(p_max / probability, 1) if p_max is not None and probability else None
    return Diagnostics(
        batches=len({summary.group for summary in progress.sampled}),
        samples=progress.samples,
        batch_std=_batch_std(progress) if finished else None,
        cpu_seconds=progress.cpu_seconds,
        p_max=p_max,
        big_jump_fraction=fraction if finding.big_jump_fraction is None else finding.big_jump_fraction,
        effective_sample_size=finding.effective_sample_size,
        r_hat=finding.r_hat or (pool_chains(pilot.chains).r_hat if pilot and pilot.chains else None),
        cross_check=finding.cross_check,
        trace=_trace(progress, _TRACE_POINTS if finished else _RUNNING_TRACE_POINTS),
    )


def _shortfall(progress: Progress) -> Caution:
    """Why the budget was not met, and what it would take."""
    request, reached = progress.problem.request, progress.finding.relative_error
    if not progress.out_of_time:
        return _UNFINISHED
    message = f"The {request.max_cpu_seconds:g} s of max_cpu_seconds ran out"
    if request.relative_error and reached:
        needed = progress.cpu_seconds * (reached / request.relative_error) ** 2
        message += f" at a relative error of {reached:.2g}. Raise it to about {math.ceil(needed):,}, or ask for less."
    else:
        message += f" after {progress.samples:,} samples. Raise it, or ask for less."
    return Caution(code="time_limit", message=message)


def sampled_result(progress: Progress, *, finished: bool) -> Result:
    problem, pilot, finding, name = progress.problem, progress.pilot, progress.finding, progress.method.name
    diagnostics = _diagnostics(progress, finished)
    if pilot and pilot.outcome in _NO_ESTIMATE:
        return _no_estimate(problem, name, pilot.outcome, diagnostics)
    below_floats = finding.estimate is not None and finding.estimate < UNDERFLOW and not finding.failures
    if (pilot and pilot.outcome == "underflow") or below_floats:
        return _underflow(problem, name, diagnostics)
    verdict: Verdict = "unreliable" if finding.failures or finding.estimate is None else "imprecise"
    if verdict == "imprecise" and progress.met:
        verdict = "reliable"
    gave_up = finished and not progress.out_of_time
    warnings = finding.failures + (() if progress.met or gave_up else (_shortfall(progress),))
    return _result(problem.measure, name, finding, verdict, warnings, diagnostics, pilot.scenario if pilot else None)


def unstarted_result(measure: Measure, method: str) -> Result:
    """Stands in for a measure that has not been looked at yet."""
    return _result(measure, METHODS[method].name, Finding(), "unreliable", (_UNFINISHED,), Diagnostics())
