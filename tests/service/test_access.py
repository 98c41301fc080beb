from pathlib import Path

import pytest
import redis

from bigjump_service.commands.listening import listen
from bigjump_worker.broker import make_celery
from bigjump_worker.ledger import Ledger
from bigjump_worker.settings import Settings, StartupError
from tests.service.test_api import problem
from tests.stack import ENDLESS, EXAMPLE, Client


@pytest.fixture
def first(keyed_service):
    return keyed_service.client


@pytest.fixture
def second(keyed_service):
    return Client(keyed_service.address, "second-secret")


def test_only_the_health_routes_need_no_key(keyed_service):
    stranger = Client(keyed_service.address)
    assert [stranger.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
    for path in ("/", "/v1/jobs", "/metrics", "/docs", "/openapi.json"):
        problem(reply := stranger.get(path), 401)
        assert "Basic" in reply.headers["www-authenticate"]
    for wrong in ("Bearer first-secre", "Bearer ", "Basic !!!", "first-secret", "Bearer é".encode()):
        problem(stranger.post("/v1/jobs", json=EXAMPLE, headers={"Authorization": wrong.strip()}), 401)
    assert stranger.get("/v1/jobs", auth=("anyone", "second-secret")).status_code == 200


def test_a_key_sees_only_its_own_jobs_and_idempotency_keys(first, second):
    mine, theirs = (client.submit(EXAMPLE, **{"Idempotency-Key": "same"}) for client in (first, second))
    assert mine != theirs
    for method, suffix in [
        ("GET", ""),
        ("GET", "/report"),
        ("GET", "/results.csv"),
        ("GET", "/events"),
        ("GET", "/curve.svg"),
        ("POST", "/cancel"),
        ("DELETE", ""),
    ]:
        problem(second.request(method, f"/v1/jobs/{mine}{suffix}"), 404)
    assert mine not in second.get("/v1/jobs").text
    assert first.finished(mine)["status"] == second.finished(theirs)["status"] == "succeeded"


def test_each_key_has_its_own_cap(first, second):
    ids = [first.submit(ENDLESS) for _ in range(2)]
    problem(reply := first.post("/v1/jobs", json=EXAMPLE), 429)
    assert reply.headers["retry-after"]
    assert second.run(EXAMPLE)["status"] == "succeeded"
    for job_id in ids:
        first.delete(f"/v1/jobs/{job_id}")
    assert first.run(EXAMPLE)["status"] == "succeeded"


def test_keys_are_neither_stored_nor_logged(keyed_service, first):
    job = first.run(EXAMPLE)
    folder = redis.Redis.from_url(keyed_service.redis_url(), decode_responses=True).config_get("dir")["dir"]
    stored = b"".join(path.read_bytes() for path in Path(folder).rglob("*") if path.is_file())
    for text in (stored, keyed_service.log.encode()):
        assert job["id"].encode() in text
        assert b"-secret" not in text


def test_without_keys_a_foreign_host_or_origin_is_refused(service, client):
    for headers in (
        {"Host": "evil.example"},
        {"Host": "127.0.0.1.evil.example"},
        {"Origin": "http://evil.example"},
        {"Origin": "null"},
    ):
        problem(client.post("/v1/jobs", json=EXAMPLE, headers=headers), 403)
    for headers in ({"Host": "localhost:8000"}, {"Host": "[::1]:8000"}, {"Origin": service.address}):
        assert client.get("/v1/jobs", headers=headers).status_code == 200


def test_with_keys_any_host_will_do_but_not_any_origin(first):
    assert first.get("/v1/jobs", headers={"Host": "risk.example"}).status_code == 200
    problem(first.post("/v1/jobs", json=EXAMPLE, headers={"Origin": "http://evil.example"}), 403)


def test_without_keys_only_loopback_is_bound():
    with pytest.raises(StartupError, match="BIGJUMP_API_KEYS"):
        listen(Settings(host="0.0.0.0", port=0))


def test_celery_accepts_only_json(store_url):
    assert make_celery(Ledger(Settings(redis_url=store_url))).conf.accept_content == ["json"]
