import json
import time

import pytest
from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

import bigjump
from bigjump_service.documents import job_document
from bigjump_worker.ledger import StoredReview
from bigjump_worker.submission import Submission
from bigjump_worker.turn import Worker
from tests.seeds import SEED
from tests.stack import ENDLESS, EXAMPLE, ledger_on
from tests.truth.cases import numbers

OWNERS = ("ann", "bob")
CAP, ATTEMPTS = 3, 3
# Two measures, and a second round of batches for each.
REQUEST = bigjump.Request(
    **EXAMPLE
    | {
        "method": "crude",
        "relative_error": 0.03,
        "measures": [{"kind": "tail_probability", "threshold": t} for t in (8, 10)],
    }
)
# A formula, the lattice and the curve, and then a cross-check for each of two measures.
CHECKED = bigjump.Request(
    **EXAMPLE | {"measures": [*REQUEST.measures, {"kind": "stop_loss", "threshold": 0}], "curve": True}
)

# The formulas and the curve both wait for two tables.
_LAYERED = {
    "frequency": {"family": "poisson", "mean": 2},
    "severity": {"family": "exponential"},
    "aggregate": {"limit": 1},
}
TABULATED = bigjump.Request(
    model={"kind": "portfolio", "lines": [_LAYERED | {"name": name} for name in "ab"]},
    measures=[{"kind": "tail_probability", "threshold": t} for t in (0.5, 1.5)],
    curve=True,
    seed=SEED,
)


@pytest.fixture
def ledger(store_url):
    made = ledger_on(store_url, max_unfinished_jobs=100_000)
    made.client.flushall()
    return made


def submit(ledger, owner, request, key=None):
    return ledger.submit(owner, Submission.of(request, key))


def work_on(ledger, lease):
    """As a process that has never seen the job would, so that all it needs must come from the store."""
    Worker(ledger).work_on(lease)


def drain(ledger):
    worker = Worker(ledger)
    while lease := ledger.claim():
        worker.work_on(lease)


def batches_of(count, work):
    return [json.dumps({"index": index, "work": work}) for index in range(count)]


def expire_leases(ledger):
    if leases := ledger.client.zrange("bigjump:leases", 0, -1):
        ledger.client.zadd("bigjump:leases", dict.fromkeys(leases, 0))
    return ledger.reconcile()


@pytest.mark.parametrize(
    ("job_request", "examples"),
    [
        pytest.param(REQUEST, 25, marks=pytest.mark.slow),
        (CHECKED, 12),
        pytest.param(TABULATED, 6, marks=pytest.mark.slow),
    ],
    ids=["sampled", "auto", "tables"],
)
def test_any_sequence_of_calls_keeps_the_ledger_whole(store_url, job_request, examples):
    answer = bigjump.estimate(job_request)
    expected, on_lattice = answer.results, int(job_request is not REQUEST)

    class Machine(RuleBasedStateMachine):
        """Callers and workers that lose, repeat and reorder their work."""

        def __init__(self):
            super().__init__()
            self.ledger = ledger_on(store_url, max_unfinished_jobs=CAP, max_attempts=ATTEMPTS, lease_seconds=3600)
            self.ledger.client.flushall()
            self.owners, self.ended, self.keys, self.leases, self.losses = {}, {}, {}, [], {}

        def status(self, job_id):
            return self.ledger.read(self.owners[job_id], job_id)["status"]

        def lose(self, job_id, item, outcome):
            if item.startswith("exhibits"):  # its failure is never the job's
                assert outcome != "failed"
            elif outcome != "dropped":
                self.losses[job_id, item] = self.losses.get((job_id, item), 0) + 1
                assert (outcome == "failed") == (self.losses[job_id, item] == ATTEMPTS)
            if outcome == "failed":
                self.ended[job_id] = "failed"

        @rule(owner=st.sampled_from(OWNERS), key=st.sampled_from([None, "a", "b"]))
        def submit(self, owner, key):
            unfinished = sum(self.owners[job] == owner and job not in self.ended for job in self.owners)
            outcome, job_id, _ = submit(self.ledger, owner, job_request, key)
            if key and self.keys.get((owner, key)) in self.owners:
                assert (outcome, job_id) == ("repeated", self.keys[owner, key])
            elif unfinished >= CAP:
                assert outcome == "too_many"
            else:
                assert outcome == "created"
                self.owners[job_id], self.keys[owner, key] = owner, job_id

        @rule(times=st.integers(1, 4))
        def claim(self, times):
            for _ in range(times):
                if lease := self.ledger.claim():
                    assert lease.job_id in self.owners
                    assert lease.job_id not in self.ended or lease.task == "exhibits"
                    self.leases.append(lease)

        @precondition(lambda self: self.leases)
        @rule(which=st.integers(0, 99), again_later=st.booleans())
        def work(self, which, again_later):
            lease = self.leases[which % len(self.leases)]
            work_on(self.ledger, lease)
            if not again_later:
                self.leases.remove(lease)
            if lease.job_id in self.owners and self.status(lease.job_id) == "succeeded":
                self.ended.setdefault(lease.job_id, "succeeded")

        @precondition(lambda self: self.leases)
        @rule(which=st.integers(0, 99))
        def raise_in_a_worker(self, which):
            lease = self.leases.pop(which % len(self.leases))
            self.lose(lease.job_id, lease.item, self.ledger.release(lease, "it raised"))

        @rule()
        def let_leases_run_out(self):
            for release in expire_leases(self.ledger):
                self.lose(*release)

        @precondition(lambda self: self.owners)
        @rule(which=st.integers(0, 99), caller=st.sampled_from(OWNERS), delete=st.booleans())
        def cancel_or_delete(self, which, caller, delete):
            job_id = list(self.owners)[which % len(self.owners)]
            allowed = self.owners[job_id] == caller
            assert (self.ledger.delete if delete else self.ledger.cancel)(caller, job_id) == allowed
            if allowed:
                self.ended.setdefault(job_id, "canceled")
            if allowed and delete:
                del self.owners[job_id]

        @precondition(lambda self: self.owners)
        @rule(which=st.integers(0, 99))
        def ask_for_a_page(self, which):
            job_id = list(self.owners)[which % len(self.owners)]
            if self.status(job_id) != "queued":
                self.ledger.heartbeat("someone", 1, 3600)
                self.ledger.ask_for_exhibits(self.owners[job_id], job_id)

        @invariant()
        def statuses_lists_and_counters_agree(self):
            statuses = {job_id: self.status(job_id) for job_id in self.owners}
            for job_id, status in statuses.items():
                assert status in ([self.ended[job_id]] if job_id in self.ended else ["queued", "running"])
            counters = self.ledger.counters()
            for status in (None, "queued", "running", "succeeded", "failed", "canceled"):
                wanted = [job_id for job_id in reversed(statuses) if status in (None, statuses[job_id])]
                assert status is None or counters.get(f"jobs:{status}", 0) == len(wanted)
                for owner in OWNERS:
                    listed = [job["id"] for job in self.ledger.page(owner, status, None, 100)[0]]
                    assert listed == [job_id for job_id in wanted if self.owners[job_id] == owner]
            waiting = sum(self.ledger.client.llen(f"bigjump:items:{job_id}") for job_id in self.owners)
            assert counters.get("waiting", 0) == waiting

        def teardown(self):
            """Whatever happened, every job still open finishes with the undisturbed numbers, and leaves nothing."""
            self.let_leases_run_out()
            drain(self.ledger)
            for job_id, owner in self.owners.items():
                job = job_document(self.ledger.read(owner, job_id))
                assert job["status"] == self.ended.get(job_id, "succeeded")
                if job["status"] == "succeeded":
                    assert numbers(job["results"]) == numbers(expected)
                    assert job["progress"]["batches_done"] == on_lattice + sum(r.diagnostics.batches for r in expected)
                    assert job["curve"] == answer.model_dump(mode="json").get("curve")
                self.ledger.delete(owner, job_id)
            assert set(self.ledger.client.keys()) <= {"bigjump:counters", "bigjump:turns", "bigjump:workers"}

    assert sum(result.diagnostics.batches for result in expected) > 1
    options = settings(max_examples=examples, stateful_step_count=40, deadline=None, database=None)
    run_state_machine_as_test(seed(SEED)(Machine), settings=options)


def test_a_small_job_waits_for_at_most_one_batch_of_each_large_one(ledger):
    for _ in range(3):
        submit(ledger, "ann", bigjump.Request(**ENDLESS))
        ledger.publish(ledger.claim(), 0, StoredReview(False, batches=batches_of(40, 4e7)), 0)
    for _ in range(20):
        ledger.commit(ledger.claim(), "{}", 0, 600)
    _, small, _ = submit(ledger, "bob", bigjump.Request(**EXAMPLE))
    large_batches = 0
    while ledger.read("bob", small)["status"] != "succeeded":
        lease = ledger.claim()
        large_batches += lease.job_id != small and lease.batch is not None
        if lease.job_id == small:
            work_on(ledger, lease)
    assert large_batches <= 3


def test_retention_starts_when_a_job_ends(ledger, store_url):
    brief = ledger_on(store_url, retention_days=0.2 / 86400)
    _, ended, _ = submit(ledger, "ann", REQUEST, "key")
    drain(ledger)
    _, waiting, _ = submit(ledger, "ann", REQUEST)
    time.sleep(0.3)
    ledger.reconcile()
    assert ledger.read("ann", ended)
    brief.reconcile()
    assert ledger.read("ann", ended) is None
    assert ledger.read("ann", waiting)["status"] == "queued"
    assert submit(ledger, "ann", REQUEST, "key")[0] == "created"


def test_reading_listing_and_reconciling_take_as_many_commands_with_2_000_jobs_as_with_200(ledger):
    def commands():
        _, job_id, _ = submit(ledger, "ann", REQUEST)
        before = ledger.client.info("stats")["total_commands_processed"]
        ledger.read("ann", job_id)
        ledger.page("ann", None, None, 50)
        ledger.page("ann", "canceled", "150", 50)
        ledger.reconcile()
        ledger.missing_messages()
        return ledger.client.info("stats")["total_commands_processed"] - before

    counts = []
    for more in (200, 1800):
        for index in range(more):
            _, job_id, _ = submit(ledger, "ann", REQUEST)
            if index % 2:
                ledger.cancel("ann", job_id)
        counts.append(commands())
    assert counts[0] == counts[1]


def test_storing_a_result_can_lease_the_next_item_and_leaves_the_rest_to_other_workers(ledger):
    ledger.heartbeat("someone", 2, 60)
    submit(ledger, "ann", REQUEST)
    round_of_two = StoredReview(False, batches=batches_of(2, 1e6))
    first = ledger.publish(ledger.claim(), 0, round_of_two, 0, claim_next=True).next_lease
    assert (first.item, ledger.client.zcard("bigjump:leases"), ledger.missing_messages(busy=1)) == ("plan:0", 1, 1)
    assert ledger.commit(first, "{}", 0, 600).next_lease is None
    review = ledger.commit(ledger.claim(), "{}", 0, 600, claim_next=True).next_lease
    assert ledger.publish(review, 2, StoredReview(True), 0, claim_next=True) == (True, None)
    assert ledger.client.zcard("bigjump:leases") == 0


def test_a_turn_that_runs_out_of_time_leaves_no_item_leased(ledger, monkeypatch):
    monkeypatch.setattr("bigjump_worker.turn.TURN_SECONDS", 0.01)
    _, job_id, _ = submit(ledger, "ann", CHECKED)
    worker = Worker(ledger)
    while ledger.counters()["waiting"]:
        worker.take_turn()
        assert ledger.client.zcard("bigjump:leases") == 0
    assert ledger.read("ann", job_id)["status"] == "succeeded"
