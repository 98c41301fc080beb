"""One worker, shared. Progress is counted in other jobs' work, never in seconds."""

import pytest

from tests.stack import ENDLESS, EXAMPLE, Client, Service, sized, small_jobs_looping


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("shared"), workers=1, api_keys="ours,theirs") as running:
        yield running


def test_a_stream_of_small_jobs_does_not_stop_a_larger_one(service, client):
    with small_jobs_looping(service.address, "ours", clients=2) as finished:
        assert client.finished(client.submit(sized(6)), seconds=100)["status"] == "succeeded"
    assert 0 < len(finished) < 489


def test_one_key_cannot_take_the_worker(service, client):
    with Client(service.address, "theirs") as rival:
        long_jobs = [rival.submit(ENDLESS) for _ in range(100)]
        rival.past(long_jobs[0], 0)
        before = client.metric("bigjump_batches_total")
        assert client.run(EXAMPLE)["status"] == "succeeded"
        assert client.metric("bigjump_batches_total") - before < 50
        for job_id in long_jobs:
            rival.delete(f"/v1/jobs/{job_id}")
