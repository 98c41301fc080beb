"""The two steps of a job: review a task, and run a batch. The library takes them in a loop, and workers in turns."""

from collections.abc import Callable, Sequence
from functools import cached_property

from bigjump.core.records import Batch, Summary
from bigjump.jobs.inner_tables import InnerTable, inner_tables, owning_up_to_short_tables
from bigjump.jobs.plan import plan
from bigjump.jobs.restating import notices_of, restated
from bigjump.jobs.stopwatch import stopwatch
from bigjump.jobs.task import AnyTask, BatchedTask, Review, SingleStepTask, TaskOutput
from bigjump.requests.request import Request
from bigjump.schema.result import Caution, Result

FetchOutputs = Callable[[Sequence[str]], Sequence[str | None]]
"""From the ids of some tasks to their outputs as JSON, with None for each task that is not done."""


class OutputsGoneError(LookupError):
    """A batch's inputs are no longer stored, because its job has ended meanwhile."""


class PlannedJob:
    """A request's plan, with the outputs of its tasks as far as this process has them.

    `fetch_outputs` gets those of the tasks that other processes have done.
    """

    def __init__(self, request: Request, fetch_outputs: FetchOutputs | None = None) -> None:
        self.request, self._plan, self._fetch_outputs = request, plan(request), fetch_outputs
        self.tasks = self._plan.tasks

    def batched_task(self, task_id: str) -> BatchedTask[Batch, Summary, TaskOutput]:
        task = self.tasks[task_id]
        assert isinstance(task, BatchedTask), f"{task_id} has no batches"
        return task

    def _not_done(self, needs: Sequence[AnyTask]) -> list[str]:
        """The ids of the needed tasks that are not done. The others then have their outputs in this process."""
        lacking = [task for task in needs if not task.has_output]
        if lacking and self._fetch_outputs:
            for task, stored in zip(lacking, self._fetch_outputs([task.id for task in lacking]), strict=True):
                if stored is not None:
                    task.keep_output(task.output_type.model_validate_json(stored))
        return [task.id for task in lacking if not task.has_output]

    def _own_review(self, task: AnyTask, summaries: Sequence[Summary], planned: int) -> Review:
        if not_done := self._not_done(task.needs):
            return Review(done=False, waits_for=not_done)
        if isinstance(task, SingleStepTask):
            seconds = stopwatch()
            review = task.work()
            return review._replace(output=review.output.model_copy(update={"cpu_seconds": seconds()}))
        batched = self.batched_task(task.id)
        review = batched.review(summaries, planned)
        if not_done := self._not_done([need for batch in review.batches for need in batched.needs_of(batch)]):
            return Review(done=False, waits_for=not_done)
        return review

    @cached_property
    def _notices(self) -> tuple[Caution, ...]:
        return notices_of(self.request)

    @cached_property
    def _inner_tables(self) -> list[InnerTable]:
        return list(inner_tables(self.request.loss))

    def _as_asked(self, task: AnyTask, index: int, result: Result) -> Result:
        """A task's result as the caller gets it: after the terms on the year, and with the warnings of the model."""
        if not task.applies_terms_on_year:
            result = restated(self.request.targets[index], result)
        result = owning_up_to_short_tables(result, self._inner_tables, self.request.targets[index].payout.greatest)
        return result.model_copy(update={"warnings": (*result.warnings, *self._notices)}) if self._notices else result

    def review(self, task_id: str, summaries: Sequence[Summary] = (), planned: int | None = None) -> Review:
        """Review a task, given the summaries of its first batches, of the `planned` that have been ordered.

        Here the review's `fraction` is a share of the whole job, and its results are of the measures as asked.
        """
        task = self.tasks[task_id]
        review = self._own_review(task, summaries, len(summaries) if planned is None else planned)
        fraction = self._plan.shares.get(task_id, 0.0) * (1.0 if review.done else review.fraction)
        if not review.findings.results:
            return review._replace(fraction=fraction)
        results = {index: self._as_asked(task, index, result) for index, result in review.findings.results.items()}
        return review._replace(fraction=fraction, findings=review.findings._replace(results=results))

    def run(self, task_id: str, batch: Batch, basis: Summary | None) -> Summary:
        """Run a batch that a review ordered. `basis` is the summary of the batch that `batch.basis` names."""
        task = self.batched_task(task_id)
        if not_done := self._not_done(task.needs) or self._not_done(task.needs_of(batch)):
            raise OutputsGoneError(not_done)
        seconds = stopwatch()
        summary = task.run(task.random_numbers(batch.index), batch, basis)
        return summary.model_copy(update={"cpu_seconds": seconds()})
