"""Whose turn it is. The store is real, but the work is not: an item takes as long as the test says."""

import json
from collections import Counter

import pytest
from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule, run_state_machine_as_test

import bigjump
from bigjump_worker.ledger import StoredReview
from bigjump_worker.submission import Submission
from tests.seeds import SEED
from tests.stack import ENDLESS, ledger_on
from tests.worker.test_ledger import batches_of

OWNERS = ("ann", "bob", "cy")
REQUEST = Submission.of(bigjump.Request(**ENDLESS))
LONGEST_ITEM, SMALL_ITEM, SMALL_JOBS = 1.0, 0.2, 3


class Workshop:
    def __init__(self, store_url):
        self.ledger = ledger_on(store_url, lease_seconds=3600)
        self.ledger.client.flushall()
        self.jobs, self.done, self.clock = {}, Counter(), 0.0

    def submit(self, owner, batches, seconds):
        _, job_id, _ = self.ledger.submit(owner, REQUEST)
        self.jobs[job_id] = {"owner": owner, "batches": batches, "seconds": seconds, "is_planned": False}
        return job_id

    def _take(self, lease, seconds):
        name, client = f"{lease.job_id}/{lease.item}", self.ledger.client
        charge = json.loads(client.hget("bigjump:charges", name))
        charge[1] = str(float(charge[1]) - seconds)
        client.hset("bigjump:charges", name, json.dumps(charge))
        self.clock += seconds

    def work(self):
        """Do one item. Returns its job."""
        lease = self.ledger.claim()
        job = self.jobs[lease.job_id]
        if lease.batch:
            self._take(lease, job["seconds"])
            self.ledger.commit(lease, "{}", 0, 600)
            self.done[lease.job_id] += 1
        elif not job["is_planned"]:
            self.ledger.publish(lease, 0, StoredReview(False, batches=batches_of(job["batches"], 1e6)), 0)
            job["is_planned"] = True
        elif self.ledger.publish(lease, 0, StoredReview(self.done[lease.job_id] == job["batches"]), 0).ended_job:
            del self.jobs[lease.job_id]
        return lease.job_id

    def keep_small_jobs_coming(self, owners, besides):
        small = Counter(job["owner"] for job_id, job in self.jobs.items() if job_id not in besides)
        for owner in owners:
            for _ in range(SMALL_JOBS - small[owner]):
                self.submit(owner, 1, SMALL_ITEM)


@pytest.fixture
def shop(store_url):
    return Workshop(store_url)


def test_whatever_went_before_every_waiting_job_is_served_beside_an_endless_stream_of_small_ones(store_url):
    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.shop = Workshop(store_url)

        @rule(owner=st.sampled_from(OWNERS), batches=st.integers(1, 4), seconds=st.sampled_from([0.01, LONGEST_ITEM]))
        def submit(self, owner, batches, seconds):
            self.shop.submit(owner, batches, seconds)

        @precondition(lambda self: self.shop.jobs)
        @rule(items=st.integers(1, 6))
        def work(self, items):
            for _ in range(items):
                if self.shop.jobs:
                    self.shop.work()

        @precondition(lambda self: self.shop.jobs)
        @rule(which=st.integers(0, 99))
        def cancel(self, which):
            job_id = list(self.shop.jobs)[which % len(self.shop.jobs)]
            self.shop.ledger.cancel(self.shop.jobs.pop(job_id)["owner"], job_id)

        @rule()
        def lose_an_item(self):
            if (lease := self.shop.ledger.claim()) and self.shop.ledger.release(lease, "it died") == "failed":
                del self.shop.jobs[lease.job_id]

        def teardown(self):
            """No job waits longer than it takes every rival, of every owner, to run two of the longest items."""
            shop = self.shop
            last_served = dict.fromkeys(shop.jobs, shop.clock)
            longest_wait = 2 * LONGEST_ITEM * len(OWNERS) * (len(shop.jobs) + SMALL_JOBS)
            while waiting := last_served.keys() & shop.jobs.keys():
                shop.keep_small_jobs_coming(OWNERS, besides=last_served)
                if (job_id := shop.work()) in waiting:
                    last_served[job_id] = shop.clock
                assert shop.clock - min(last_served[job_id] for job_id in waiting) <= longest_wait

    options = settings(max_examples=12, stateful_step_count=20, deadline=None, database=None)
    run_state_machine_as_test(seed(SEED)(Machine), settings=options)


def test_a_large_job_gets_its_share_beside_its_own_keys_small_ones(shop):
    large = shop.submit("ann", 40, 0.25)
    while large in shop.jobs and shop.clock < 100:
        shop.keep_small_jobs_coming(["ann"], besides=[large])
        shop.work()
    assert shop.clock == pytest.approx((1 + SMALL_JOBS) * 40 * 0.25, rel=0.3)


def test_keys_share_time_equally_however_many_jobs_they_have_and_whatever_they_had_before(shop):
    for _ in range(50):
        shop.submit("ann", 20, 0.25)
    while shop.clock < 30:
        shop.work()
    started, late = shop.clock, shop.submit("bob", 100, 0.1)
    while late in shop.jobs:
        shop.work()
    assert shop.clock - started == pytest.approx(2 * 100 * 0.1, rel=0.15)
