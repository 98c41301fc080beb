"""Running a request in this process."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from bigjump import steps
from bigjump.records import Summary
from bigjump.schema.reading import validate
from bigjump.schema.request import Request
from bigjump.schema.result import Answer, Result

_SECONDS_BETWEEN_CHECKS = 0.1


def _estimate_measure(request: Request, measure: int, report: Callable[[float], None] | None) -> Result:
    summaries: list[Summary] = []
    checked = time.monotonic()
    while batches := steps.plan(request, measure, summaries):
        for batch in batches:
            summaries.append(
                steps.run(request, measure, batch, None if batch.basis is None else summaries[batch.basis])
            )
            if time.monotonic() - checked < _SECONDS_BETWEEN_CHECKS:
                continue
            if steps.out_of_time(request, measure, summaries):
                break
            if report:
                report((measure + steps.merge(request, measure, summaries, finished=False)[1]) / len(request.measures))
            checked = time.monotonic()
    if report:
        report((measure + 1) / len(request.measures))
    return steps.merge(request, measure, summaries, finished=True)[0]


def estimate(request: Request | Mapping[str, Any], *, on_progress: Callable[[float], None] | None = None) -> Answer:
    """Estimate every measure of a request, given as a dict or as typed objects.

    `on_progress` is called now and then with a guess at the share of the work that is done.
    Raises `InvalidRequestError` if the request cannot be run.
    """
    completed = validate(request).completed()
    results = tuple(_estimate_measure(completed, index, on_progress) for index in range(len(completed.measures)))
    return Answer(request=completed, results=results)
