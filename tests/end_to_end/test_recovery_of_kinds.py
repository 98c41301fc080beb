"""A job of any kind of model ends with the same numbers when its workers and store are killed part-way."""

import time
from datetime import datetime

import pytest

import bigjump
from bigjump.schema.models.kinds import MODELS
from tests.faults import pool
from tests.model_kinds import REQUESTS
from tests.stack import Service, eventually, kill
from tests.truth.cases import numbers


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    # Short leases bring lost work back soon. On a busy machine they may also lapse, which must not fail a job.
    with Service(tmp_path_factory.mktemp("kinds"), lease_seconds=1, max_attempts=1000) as running:
        yield running


def interrupted(service, request):
    """Submit a job, and kill the workers and the store once some of its batches are stored.

    A year loss table has no batches, so for that the kill comes once the job has started.

    Returns the job when it has ended, or None if it had ended before the kill.
    """
    client = service.client
    job_id = client.submit(request)
    workers, store = [*pool(service), service.part("worker")], service.part("store")
    has_batches = request["model"]["kind"] != "year_table"
    deadline = time.monotonic() + 180
    while True:  # with no sleep, since a job may last a few hundredths of a second
        assert time.monotonic() < deadline, "no batch was stored"
        job = client.job(job_id)
        is_under_way = job and (job["progress"]["batches_done"] if has_batches else job["started_at"])
        if is_under_way or (job and job["finished_at"]):
            break
    kill(*workers, store)
    killed_at = time.time()
    job = client.finished(job_id)
    return job if datetime.fromisoformat(job["finished_at"]).timestamp() > killed_at else None


def test_every_kind_of_model_has_a_request():
    assert {request["model"]["kind"] for request in REQUESTS.values()} == set(MODELS)


@pytest.mark.slow
@pytest.mark.parametrize("name", REQUESTS)
def test_a_job_ends_as_if_undisturbed(service, name):
    undisturbed = bigjump.estimate(REQUESTS[name]).model_dump(mode="json")
    assert {result["verdict"] for result in undisturbed["results"]} == {"reliable"}
    job = eventually(lambda: interrupted(service, REQUESTS[name]), seconds=240)
    assert job["status"] == "succeeded"
    assert numbers(job["results"]) == numbers(undisturbed["results"])
    assert (job["curve"], job["fit"]) == (undisturbed.get("curve"), undisturbed.get("fit"))
