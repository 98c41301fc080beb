"""Running a request in this process."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from bigjump.jobs import steps
from bigjump.jobs.ordering import in_order
from bigjump.jobs.strand import Review, Summary
from bigjump.schema.reading import validate
from bigjump.schema.request import Request
from bigjump.schema.result import Answer, Result

_SECONDS_BETWEEN_CHECKS = 0.1


def reviews(request: Request, strand: int, summaries: list[Summary]) -> Iterator[Review]:
    """Run a strand to its end, adding to its summaries. It is reviewed after each round, and now and then in one."""
    review, checked = steps.review(request, strand, summaries), time.monotonic()
    yield review
    while not review.done:
        batches, planned = review.batches, len(summaries) + len(review.batches)
        for batch in batches:
            summaries.append(steps.run(request, strand, batch, None if batch.basis is None else summaries[batch.basis]))
            if len(summaries) == planned or time.monotonic() - checked > _SECONDS_BETWEEN_CHECKS:
                review, checked = steps.review(request, strand, summaries, planned), time.monotonic()
                yield review
                if review.done:
                    break


def estimate(request: Request | Mapping[str, Any], *, on_progress: Callable[[float], None] | None = None) -> Answer:
    """Estimate every measure of a request, given as a dict or as typed objects.

    `on_progress` is called now and then with a guess at the share of the work that is done.
    Raises `InvalidRequestError` if the request cannot be run.
    """
    completed, results, curve, done = validate(request).completed(), dict[int, Result](), None, 0.0
    strands = [(strand, list[Summary]()) for strand in steps.first_strands(completed)]
    while strands:
        for review in reviews(completed, *strands.pop(0)):
            results.update(review.results)
            if on_progress:
                on_progress(min(done + review.fraction, 1.0))
        strands += [(strand, [first]) for strand, first in review.followers.items()]
        curve, done = curve if review.curve is None else review.curve, done + review.fraction
    if on_progress:
        on_progress(1.0)
    listed = [results[index] for index in range(len(completed.measures))]
    return Answer.model_construct(
        request=completed, results=tuple(in_order(listed) if completed.keeps_levels_in_order else listed), curve=curve
    )
