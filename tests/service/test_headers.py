"""What a client may ask for in headers, and what it is told in them."""

import json
import socket

import pytest

from tests.service.test_api import problem
from tests.stack import EXAMPLE, sized

MINIMAL = {"Prefer": "return=minimal, wait=60"}


def events(reply):
    return [json.loads(line.removeprefix("data: ")) for line in reply.text.splitlines() if line.startswith("data: ")]


def test_minimal_replies_and_events_leave_out_the_request_and_nothing_else(client):
    reply = client.post("/v1/jobs", json=sized(2), headers=MINIMAL)
    address = reply.headers["location"]
    whole = client.get(address).json()
    assert whole.pop("request")["batches"] == 2
    replies = [reply, client.get(address, headers=MINIMAL), client.post(f"{address}/cancel?return=minimal")]
    assert [each.json() for each in replies] == [whole] * 3
    streams = [client.get(f"{address}/events?return=minimal"), client.get(f"{address}/events", headers=MINIMAL)]
    assert [events(each) for each in streams] == [[whole]] * 2
    assert {each.headers["preference-applied"] for each in replies + streams} == {"return=minimal"}
    problem(client.get(f"{address}?return=less"), 422)


def test_a_second_prefer_line_counts(client):
    reply = client.post("/v1/jobs", json=sized(2), headers=[("Prefer", "return=minimal"), ("Prefer", "wait=60")])
    assert (reply.status_code, "request" in reply.json()) == (200, False)


@pytest.mark.parametrize(("bare", "quoted"), [("k1", '"k1"'), ('say "k2"', r'"say \"k2\""')])
def test_an_idempotency_key_is_the_same_in_quotes(client, bare, quoted):
    first, second, other = (client.submit(EXAMPLE, **{"Idempotency-Key": key}) for key in (quoted, bare, bare + "0"))
    assert first == second != other


def test_no_reply_about_a_job_may_be_cached(client):
    address = f"/v1/jobs/{client.run(EXAMPLE)['id']}"
    paths = ["/v1/jobs", "/v1/jobs/none", *(address + end for end in ("", "/events", "/report", "/results.csv"))]
    assert {client.get(path).headers["cache-control"] for path in paths} == {"no-store"}


@pytest.mark.parametrize(("wanted", "status"), [("bytes=x", 400), ("bytes=99999999-", 416)])
def test_a_bad_range_is_a_problem(client, wanted, status):
    assert "Range" in problem(client.get("/static/front.js", headers={"Range": wanted}), status)["detail"]


@pytest.mark.parametrize("length", ["abc", "-1", "1, 2"])
def test_a_bad_content_length_is_a_problem(client, length):
    with socket.create_connection((client.base_url.host, client.base_url.port), timeout=30) as connection:
        connection.sendall(f"POST /v1/jobs HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {length}\r\n\r\n".encode())
        head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
    assert b"application/problem+json" in head
    assert json.loads(body)["status"] == 400
