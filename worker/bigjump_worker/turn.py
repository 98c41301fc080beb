"""What a worker process does with a message: lease items from the ledger, work on them, and store what they give."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import Context
from functools import partial

import redis

from bigjump.core.clock import pausing
from bigjump.core.records import Summary
from bigjump.jobs.job import OutputsGoneError, PlannedJob
from bigjump.jobs.stopwatch import stopwatch
from bigjump.jobs.task import Review
from bigjump_worker.ledger import Lease, Ledger, StoredReview
from bigjump_worker.open_jobs import OpenJobs

TURN_SECONDS = 1.0
"""A turn is short, so that a worker that is told to stop can do so soon."""
SECONDS_BETWEEN_PAUSES = 0.5
PAUSE_SECONDS = 0.5
"""A pause takes up no further item after this long, and puts back an item that has run for this long."""
_log = logging.getLogger(__name__)


class _NoLongerNeededError(Exception):
    """The item's job or task has ended while it ran."""


class _TooLongForAPauseError(Exception):
    """An item that was taken up during another's pause has turned out to be long itself."""


def _end_interruption() -> None:
    raise _TooLongForAPauseError


def log_release(job_id: str, item: str, outcome: str) -> None:
    if outcome == "retried":
        _log.warning("Retrying a lost or failed item", extra={"job_id": job_id, "item": item})
    elif outcome == "failed":
        _log.error("Job ended", extra={"job_id": job_id, "item": item, "status": "failed"})


def _as_stored(job: PlannedJob, review: Review) -> StoredReview:
    def titled(task_ids: list[str]) -> list[tuple[str, str]]:
        return [(task_id, job.tasks[task_id].title) for task_id in task_ids]

    return StoredReview(
        done=review.done,
        fraction=review.fraction,
        fields=review.findings.as_json_fields(),
        batches=[batch.model_dump_json() for batch in review.batches],
        output=review.output.model_dump_json(),
        followers=titled(list(review.followers)),
        waits_for=titled(list(review.waits_for)),
    )


class Worker:
    """One process's work on the ledger's items."""

    def __init__(self, ledger: Ledger, wake_others: Callable[[], None] = lambda: None) -> None:
        self._ledger, self._wake_others, self._jobs = ledger, wake_others, OpenJobs(ledger)
        self._held: list[Lease] = []
        """The item that is running, after the one that is paused for it, if any."""
        self._turn_ends = -math.inf
        self._next: Lease | None = None
        """The item that was leased as the last one's result was stored, and has not been started."""

    def _can_go_on(self) -> bool:
        """Whether another item may follow the running one: the turn has time left, and no item is paused."""
        return len(self._held) == 1 and time.monotonic() < self._turn_ends

    def _summaries(self, job: PlannedJob, lease: Lease, indices: range) -> list[Summary]:
        stored = self._ledger.summaries(lease, indices)
        return [job.batched_task(lease.task).summary_type.model_validate_json(text) for text in stored]

    def _review(self, job: PlannedJob, lease: Lease, seconds: Callable[[], float]) -> None:
        planned = self._ledger.planned(lease)
        summaries = self._summaries(job, lease, range(planned))
        review = job.review(lease.task, summaries, planned)
        stored = _as_stored(job, review)
        receipt = self._ledger.publish(lease, len(summaries), stored, seconds(), claim_next=self._can_go_on())
        self._next = receipt.next_lease
        if receipt.ended_job:
            _log.info("Job ended", extra={"job_id": lease.job_id, "status": "succeeded"})
            self._jobs.forget(lease.job_id)
        if len(review.batches) + len(review.followers) + len(review.waits_for) > 1:
            self._wake_others()

    def _run_batch(self, job: PlannedJob, lease: Lease, order: str, seconds: Callable[[], float]) -> None:
        task = job.batched_task(lease.task)
        batch, basis = task.batch_type.model_validate_json(order), None
        if batch.basis is not None:
            if not (found := self._summaries(job, lease, range(batch.basis, batch.basis + 1))):
                raise _NoLongerNeededError
            [basis] = found
        summary = job.run(lease.task, batch, basis).model_dump_json(exclude_defaults=True)
        receipt = self._ledger.commit(lease, summary, seconds(), task.seconds_left(), claim_next=self._can_go_on())
        self._next = receipt.next_lease

    def work_on(self, lease: Lease) -> None:
        """Do one item, and store what it gives. All of its time is charged to its job, reading the request too."""
        seconds = stopwatch()
        try:
            if (job := self._jobs.get(lease.job_id)) is None:
                raise _NoLongerNeededError
            if lease.batch is None:
                self._review(job, lease, seconds)
            else:
                self._run_batch(job, lease, lease.batch, seconds)
        except (_NoLongerNeededError, OutputsGoneError):
            self._jobs.forget(lease.job_id)
            # The ledger drops an item that is not needed. The reason shows only if the store has lost something.
            self._ledger.release(lease, "what it builds on is no longer stored.")

    def _pause(self, lease: Lease) -> None:
        """Drop a long item if its job has been canceled. Otherwise let the jobs that have hardly begun go first."""
        deadline = time.monotonic() + PAUSE_SECONDS
        with suppress(redis.RedisError):  # the item can go on without the store
            if not self._ledger.is_needed(lease):
                raise _NoLongerNeededError
            while time.monotonic() < deadline and (other := self._ledger.claim_of_small_job(besides=lease.job_id)):
                # A context of its own keeps the paused item's clock and NumPy's error settings from it.
                Context().run(self._attempt, other, _end_interruption, PAUSE_SECONDS)

    def _attempt(self, lease: Lease, on_pause: Callable[[], None], after_seconds: float) -> None:
        """Work on an item while holding its lease. If it raises, it is given back to be tried again."""
        self._held.append(lease)
        try:
            with pausing(on_pause, after_seconds):
                self.work_on(lease)
        except _TooLongForAPauseError:
            self._ledger.put_back(lease)
        except (redis.ConnectionError, redis.TimeoutError):
            raise  # not the item's fault; its lease will run out
        except Exception as error:
            _log.exception("An item raised", extra={"job_id": lease.job_id, "item": lease.item})
            outcome = self._ledger.release(lease, f"{type(error).__name__}: {error}"[:500])
            log_release(lease.job_id, lease.item, outcome)
        finally:
            self._held.pop()

    @contextmanager
    def _leases_kept_alive(self) -> Iterator[None]:
        """Renew the held leases, so that a slow item is not taken for a lost one."""
        over = threading.Event()

        def renew() -> None:
            while not over.wait(self._ledger.settings.lease_seconds / 4):
                with suppress(redis.RedisError):
                    for lease in tuple(self._held):
                        self._ledger.renew(lease)

        threading.Thread(target=renew, daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def _next_item(self) -> Lease | None:
        """The item that is already leased, or else a new one if the turn has time left."""
        lease, self._next = self._next, None
        if lease is None and time.monotonic() < self._turn_ends:
            return self._ledger.claim()
        return lease

    def take_turn(self) -> None:
        self._turn_ends = time.monotonic() + TURN_SECONDS
        with self._leases_kept_alive():
            while lease := self._next_item():
                self._attempt(lease, partial(self._pause, lease), SECONDS_BETWEEN_PAUSES)
