"""The three pure steps of a job: plan batches, run one, and merge their summaries.

The library calls them in a loop, and the workers call them in tasks. The request must have its seed filled in.
"""

import time
from collections.abc import Sequence

import numpy as np
from numba.core.event import install_timer

from bigjump.formulas.values import exact_value
from bigjump.sampling.budget import next_round
from bigjump.sampling.methods import METHODS
from bigjump.sampling.problem import Problem
from bigjump.sampling.progress import Progress
from bigjump.sampling.records import Batch, Summary
from bigjump.sampling.results import exact_result, sampled_result
from bigjump.schema.request import Request
from bigjump.schema.result import Result


def plan(request: Request, measure: int, summaries: Sequence[Summary]) -> list[Batch]:
    """The next round of batches, given the summaries of all those planned so far. Empty when the measure is done."""
    problem = Problem.of(request, measure)
    so_far = Progress(problem, summaries)
    if (not summaries and exact_value(problem) is not None) or so_far.out_of_time:
        return []
    return [
        batch.model_copy(update={"index": len(summaries) + position, "basis": so_far.basis})
        for position, batch in enumerate(next_round(so_far))
    ]


def run(request: Request, measure: int, batch: Batch, basis: Summary | None) -> Summary:
    """Run a batch, given the summary of the batch that `batch.basis` names."""
    started, compiling = time.thread_time(), list[float]()
    problem, method, pilot = Problem.of(request, measure), METHODS[request.method], basis.pilot if basis else None
    rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(request.seed, spawn_key=(measure, batch.index))))
    with install_timer("numba:compiler_lock", compiling.append):  # a first run must not spend its budget on that
        if batch.samples:
            summary = Summary(group=batch.group, tallies=tuple(method.sample(rng, problem, batch, pilot)))
        else:
            summary = Summary(pilot=method.run_pilot(rng, problem, batch, pilot))
    return summary.model_copy(update={"cpu_seconds": max(time.thread_time() - started - sum(compiling), 0.0)})


def merge(request: Request, measure: int, summaries: Sequence[Summary], *, finished: bool) -> Result:
    """The result from the summaries of a measure's first batches."""
    problem = Problem.of(request, measure)
    if not summaries and (value := exact_value(problem)) is not None:
        return exact_result(problem, value)
    return sampled_result(Progress(problem, summaries).at_its_best(), finished=finished)


def progress(request: Request, measure: int, summaries: Sequence[Summary]) -> Progress:
    """For asking whether time has run out part way through a round, and what share of the work is done."""
    return Progress(Problem.of(request, measure), summaries)
