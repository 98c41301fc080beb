"""Running a request in this process."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from bigjump.jobs import steps
from bigjump.sampling.records import Summary
from bigjump.schema.reading import validate
from bigjump.schema.request import Request
from bigjump.schema.result import Answer

_SECONDS_BETWEEN_CHECKS = 0.1


def summarise(request: Request, measure: int, report: Callable[[float], None] | None = None) -> list[Summary]:
    """Run all the batches of a measure, and now and then report the share of the whole request that is done."""
    summaries: list[Summary] = []
    checked = time.monotonic()
    while batches := steps.plan(request, measure, summaries):
        for batch in batches:
            basis = None if batch.basis is None else summaries[batch.basis]
            summaries.append(steps.run(request, measure, batch, basis))
            if time.monotonic() - checked > _SECONDS_BETWEEN_CHECKS:
                progress = steps.progress(request, measure, summaries)
                if progress.out_of_time:
                    break
                if report:
                    report((measure + progress.fraction) / len(request.measures))
                checked = time.monotonic()
    if report:
        report((measure + 1) / len(request.measures))
    return summaries


def estimate(request: Request | Mapping[str, Any], *, on_progress: Callable[[float], None] | None = None) -> Answer:
    """Estimate every measure of a request, given as a dict or as typed objects.

    `on_progress` is called now and then with a guess at the share of the work that is done.
    Raises `InvalidRequestError` if the request cannot be run.
    """
    completed = validate(request).completed()
    results = tuple(
        steps.merge(completed, measure, summarise(completed, measure, on_progress), finished=True)
        for measure in range(len(completed.measures))
    )
    return Answer(request=completed, results=results)
