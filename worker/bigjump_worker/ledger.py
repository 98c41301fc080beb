"""The ledger: the one true record of every job. ledger.lua makes each change to it."""

import json
import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from itertools import chain
from typing import Any, Literal, NamedTuple, cast, get_args

from bigjump import __version__
from bigjump.jobs.tasks.exhibits import EXHIBITS_TITLE
from bigjump_worker.settings import Settings
from bigjump_worker.store import check_store, connect, is_nearly_full
from bigjump_worker.submission import Submission

Status = Literal["queued", "running", "succeeded", "failed", "canceled"]
Submitted = Literal["created", "repeated", "conflict", "too_many", "full"]
StandIn = Literal["brief", "abridged"]
"""The fields that stand in for a request: what a job's results need of it, and what its pages need."""
UNFINISHED = ("queued", "running")
QUEUE = "bigjump:messages"
_SCRIPTS = ("keys", "turns", "tasks", "ledger")
_SHARED_KEYS = ("counters", "turns", "owners", "charges", "ready", "leases", "ended", "workers", "messages")
_CLAIMS_A_SECOND = 1.6e8
_HEADLINE = (
    "status",
    "label",
    "description",
    "created_at",
    "started_at",
    "finished_at",
    "fraction",
    "batches_done",
    "version",
)


@dataclass(frozen=True)
class Lease:
    """The right, for a while, to work on one item of a job."""

    job_id: str
    item: str
    batch: str | None
    """The batch's order as JSON. None if the item is a review of its task."""

    @property
    def task(self) -> str:
        return self.item.partition(":")[0]


@dataclass(frozen=True)
class StoredReview:
    """A task's review in the ledger's terms. The ledger stores the JSON in it without reading it."""

    done: bool
    fraction: float = 0.0
    """The share of the whole job that the task has done."""
    fields: Mapping[str, str] = field(default_factory=dict)
    """The task's findings, which become fields of the job."""
    batches: Sequence[str] = ()
    output: str = "{}"
    followers: Sequence[tuple[str, str]] = ()
    waits_for: Sequence[tuple[str, str]] = ()
    """Like the followers, each is a task's id and its title."""


class Receipt(NamedTuple):
    """What came of storing an item's result."""

    ended_job: bool
    next_lease: Lease | None
    """The next item, if one was asked for and one was waiting."""


class ExhibitsState(NamedTuple):
    outcome: Literal["ready", "started", "running", "unavailable"]
    exhibits: str | None = None


def _keys_of(owner: str) -> list[str]:
    return [f"ready:{owner}", f"jobs:{owner}", *(f"jobs:{owner}:{status}" for status in get_args(Status))]


def _keys_of_job(job_id: str) -> list[str]:
    return [f"{kind}:{job_id}" for kind in ("job", "work", "items")]


def _lease(claimed: Sequence[str] | None) -> Lease | None:
    return Lease(claimed[0], claimed[1], claimed[2] or None) if claimed else None


def _record(job_id: str, names_and_values: Sequence[str]) -> dict[str, str]:
    return dict(zip(names_and_values[::2], names_and_values[1::2], strict=True)) | {"id": job_id}


class Ledger:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.client = settings, connect(settings)
        self._script = self.client.register_script(
            "\n".join(resources.files("bigjump_worker").joinpath(f"{name}.lua").read_text() for name in _SCRIPTS)
        )

    def _do(self, operation: str, *arguments: str | float, keys: Sequence[str] = ()) -> Any:
        return self._script([f"bigjump:{name}" for name in (*_SHARED_KEYS, *keys)], [operation, *arguments])

    def _on_job(self, operation: str, job_id: str, *arguments: str | float, keys: Sequence[str] = ()) -> Any:
        return self._do(operation, job_id, *arguments, keys=[*keys, *_keys_of_job(job_id)])

    def check_store(self) -> None:
        check_store(self.client, lambda: self._do("probe"))

    def _fields(self, kind: str, job_id: str, names: Sequence[str]) -> list[str | None]:
        return cast(list[str | None], self.client.hmget(f"bigjump:{kind}:{job_id}", list(names)))

    # For callers. An owner sees only its own jobs.

    def submit(self, owner: str, submission: Submission) -> tuple[Submitted, str, dict[str, str]]:
        """Store a job. Returns what happened, and the job's id and record if there is one."""
        # Ids rise with time, so that jobs with the same turn go in order of arrival.
        job_id = f"{time.time_ns() // 1000:014x}{secrets.token_hex(9)}"
        digests = submission.key_digests or ("",)
        outcome, job_id, fields = self._on_job(
            "submit",
            job_id,
            owner,
            submission.request,
            __version__,
            digests[0],
            digests[-1],
            submission.fingerprint,
            self.settings.max_unfinished_jobs,
            int(is_nearly_full(self.client, self.settings)),
            *chain.from_iterable(submission.fields.items()),
            keys=[*_keys_of(owner), *(f"idempotency:{owner}:{digest}" for digest in submission.key_digests)],
        )
        return outcome, job_id, {"request": submission.request} | _record(job_id, fields)

    def read(
        self, owner: str, job_id: str, *, instead: StandIn | None = None, longest_request: int = 0
    ) -> dict[str, str] | None:
        """A job's fields. If it has the field `instead`, a request of over `longest_request` bytes is left out."""
        if instead:
            fields = _record(job_id, self._on_job("read", job_id, instead, longest_request))
        else:  # a script would copy a large request twice, and hold up the store meanwhile
            fields = cast(dict[str, str], self.client.hgetall(f"bigjump:job:{job_id}")) | {"id": job_id}
        return fields if fields.get("owner") == owner else None

    def ask_for_exhibits(self, owner: str, job_id: str) -> ExhibitsState:
        """The job's exhibits if it has them. Otherwise the workers are set to make them. Safe to repeat."""
        return ExhibitsState(*self._on_job("ask_for_exhibits", job_id, owner, EXHIBITS_TITLE, keys=_keys_of(owner)))

    def peek(self, owner: str, job_id: str) -> tuple[str, str] | None:
        """A job's status, and a revision that changes whenever the job does."""
        found, status, revision = self._fields("job", job_id, ["owner", "status", "revision"])
        return (status, revision) if found == owner and status and revision else None

    def page(
        self, owner: str, status: Status | None, before: str | None, limit: int
    ) -> tuple[list[dict[str, str]], str | None]:
        """The newest jobs before a cursor, without their requests and results, and the next cursor."""
        index = f"bigjump:jobs:{owner}" + (f":{status}" if status else "")
        newest = "+inf" if before is None else f"({before}"
        rows: Any = self.client.zrevrangebyscore(index, newest, "-inf", 0, limit + 1, withscores=True)
        with self.client.pipeline(transaction=False) as pipeline:
            for job_id, _ in rows[:limit]:
                pipeline.hmget(f"bigjump:job:{job_id}", list(_HEADLINE))
            found = pipeline.execute()
        jobs = [
            {"id": job_id} | {name: value for name, value in zip(_HEADLINE, values, strict=True) if value}
            for (job_id, _), values in zip(rows, found, strict=False)
            if values[0] and status in (None, values[0])
        ]
        return jobs, str(int(rows[limit - 1][1])) if len(rows) > limit else None

    def cancel(self, owner: str, job_id: str) -> bool:
        return bool(self._on_job("cancel", job_id, owner, keys=_keys_of(owner)))

    def delete(self, owner: str, job_id: str) -> bool:
        return bool(self._on_job("delete", job_id, owner, keys=_keys_of(owner)))

    def counters(self) -> dict[str, float]:
        return {
            name: float(value) for name, value in cast(dict[str, str], self.client.hgetall("bigjump:counters")).items()
        }

    # For workers. Each call is safe to repeat, and safe after the job has ended or gone.

    def _claiming(self, operation: str, *arguments: str | float, keys: Sequence[str] = ()) -> Any:
        return self._do(operation, self.settings.lease_seconds, __version__, _CLAIMS_A_SECOND, *arguments, keys=keys)

    def _store_result(self, operation: str, lease: Lease, *arguments: str | float, claim_next: bool) -> Receipt:
        """End an item. With `claim_next`, the same call leases the next item, which saves a wait for the disk."""
        arguments, keys = (lease.job_id, lease.item, *arguments), _keys_of_job(lease.job_id)
        if claim_next:
            outcome, claimed = self._claiming("then_claim", operation, *arguments, keys=keys)
        else:
            outcome, claimed = self._do(operation, *arguments, keys=keys), None
        return Receipt(ended_job=outcome == "succeeded", next_lease=_lease(claimed))

    def claim(self) -> Lease | None:
        """Lease the next item of the job whose turn it is."""
        return _lease(self._claiming("claim"))

    def claim_of_small_job(self, besides: str) -> Lease | None:
        """Lease the next item of a job that has had under a second of work, other than the job with this id."""
        return _lease(self._claiming("claim_of_small_job", besides))

    def put_back(self, lease: Lease) -> None:
        """Give up an item that is too long to interrupt another. It waits its turn, and no attempt is counted."""
        self._on_job("put_back", lease.job_id, lease.item)

    def is_needed(self, lease: Lease) -> bool:
        """False once the item's job or task has ended, or another worker has done the item."""
        return bool(self._on_job("is_needed", lease.job_id, lease.item))

    def renew(self, lease: Lease) -> None:
        self._on_job("renew", lease.job_id, lease.item, self.settings.lease_seconds)

    def request(self, job_id: str) -> str | None:
        return self._fields("job", job_id, ["request"])[0]

    def outputs(self, job_id: str, tasks: Sequence[str]) -> list[str | None]:
        """The outputs of these tasks, with None for each that is not done."""
        return self._fields("work", job_id, [f"output:{task}" for task in tasks])

    def summaries(self, lease: Lease, indices: Sequence[int]) -> list[str]:
        """The summaries of these batches of the item's task, up to the first that is missing."""
        stored = self._fields("work", lease.job_id, [f"summary:{lease.task}:{i}" for i in indices]) if indices else []
        return cast(list[str], stored[: [*stored, None].index(None)])

    def planned(self, lease: Lease) -> int:
        """How many batches the item's task has ordered."""
        return int(self._fields("work", lease.job_id, [f"planned:{lease.task}"])[0] or 0)

    def commit(
        self, lease: Lease, summary: str, cpu_seconds: float, budget_seconds: float, *, claim_next: bool = False
    ) -> Receipt:
        """Store a batch's summary. The task is reviewed once its budget is spent."""
        return self._store_result("commit", lease, summary, cpu_seconds, budget_seconds, claim_next=claim_next)

    def publish(
        self, lease: Lease, seen: int, review: StoredReview, cpu_seconds: float, *, claim_next: bool = False
    ) -> Receipt:
        """Store the review of a task's first `seen` batches."""
        return self._store_result("publish", lease, seen, cpu_seconds, json.dumps(vars(review)), claim_next=claim_next)

    def release(self, lease: Lease, reason: str) -> str:
        """Give up an item that went wrong. It is `retried`, or its job has `failed`, or it was no longer needed."""
        return str(self._on_job("release", lease.job_id, lease.item, reason, self.settings.max_attempts))

    def reconcile(self) -> list[list[str]]:
        """Release overdue items and remove expired jobs. Returns the job, item and outcome of each release."""
        return list(self._do("reconcile", self.settings.max_attempts, self.settings.retention_days * 86400))

    def take_compaction(self, gap_seconds: float, *, anyway: bool) -> int | None:
        """The number of jobs removed so far, if it is this caller's turn to have the store's file rewritten."""
        removed = self._do("take_compaction", gap_seconds, int(anyway))
        return None if removed is None else int(removed)

    def note_compaction(self, removed: int) -> None:
        self._do("note_compaction", removed)

    def heartbeat(self, name: str, processes: int, seconds: float) -> None:
        self._do("heartbeat", f"{name}/{processes}", seconds)

    def live_processes(self) -> int:
        return int(self._do("live_processes"))

    def missing_messages(self, busy: int = 0) -> int:
        """How many more messages it takes to keep every worker process busy, if this many are known to be busy."""
        return max(int(self._do("missing_messages", QUEUE, busy)), 0)
