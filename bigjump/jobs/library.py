"""Running a job in this process."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from bigjump.core.records import Summary
from bigjump.jobs.answer import Answer
from bigjump.jobs.assembling import Asked, assemble
from bigjump.jobs.findings import Findings
from bigjump.jobs.job import PlannedJob
from bigjump.jobs.plan import FIRST_TASK
from bigjump.jobs.stopwatch import stopwatch
from bigjump.jobs.task import Review
from bigjump.requests.reading import validate
from bigjump.requests.request import Request

_SECONDS_BETWEEN_REVIEWS = 0.1


def reviews(job: PlannedJob, task_id: str, summaries: list[Summary]) -> Iterator[tuple[str, Review]]:
    """Run a task to its end, after any tasks that it waits for. Yields each review with its task's id.

    The task is reviewed after each round, and now and then within one. Its summaries are added to `summaries`.
    """
    waiting_batches, reviewed_at = deque[Any](), 0.0
    while True:
        if not waiting_batches or time.monotonic() - reviewed_at > _SECONDS_BETWEEN_REVIEWS:
            review = job.review(task_id, summaries, planned=len(summaries) + len(waiting_batches))
            reviewed_at = time.monotonic()
            yield task_id, review
            if review.done:
                job.tasks[task_id].keep_output(review.output)
                return
            for needed in review.waits_for:
                if not job.tasks[needed].has_output:
                    yield from reviews(job, needed, [])
            waiting_batches.extend(review.batches)
        if waiting_batches:
            batch = waiting_batches.popleft()
            summaries.append(job.run(task_id, batch, None if batch.basis is None else summaries[batch.basis]))


def _run_every_task(job: PlannedJob, on_progress: Callable[[float], None] | None) -> Findings:
    findings, to_run = Findings(), deque([FIRST_TASK])
    fractions: dict[str, float] = {}
    while to_run:
        for task_id, review in reviews(job, to_run.popleft(), []):
            findings = findings.updated_by(review.findings)
            to_run.extend(review.followers)
            if on_progress:
                fractions[task_id] = max(review.fraction, fractions.get(task_id, 0.0))
                on_progress(min(sum(fractions.values()), 1.0))
    return findings


def estimate(request: Request | Mapping[str, Any], *, on_progress: Callable[[float], None] | None = None) -> Answer:
    """Estimate every measure of a request, given as a dict or as typed objects.

    `on_progress` is called now and then with a guess at the share of the work that is done.
    Raises `InvalidRequestError` if the request cannot be run.
    """
    completed = validate(request).completed()
    seconds = stopwatch()
    findings = _run_every_task(PlannedJob(completed), on_progress)
    if on_progress:
        on_progress(1.0)
    results, curve, fit = assemble(Asked.of(completed), findings, seconds())
    return Answer.model_construct(request=completed, results=tuple(results), curve=curve, fit=fit)
