"""The API process only stores and draws. The workers do all the computing, for pages too."""

import time
from contextlib import contextmanager
from threading import Event, Thread

import pytest
from fastapi.testclient import TestClient

import bigjump
from bigjump.jobs.tasks.exhibits import exhibits_of
from bigjump_service.api import backend
from bigjump_service.api.app import create_app
from bigjump_worker.settings import Settings
from bigjump_worker.submission import Submission
from tests.seeds import SEED
from tests.stack import EXAMPLE
from tests.worker.test_ledger import drain

ROWS = 150_000
EVENTS = {"kind": "events", "rate": [1e-5] * ROWS, "mean": [1000.25 + row % 7 for row in range(ROWS)]}
FITTED = {"kind": "fitted", "amounts": [100 / rank**0.4 for rank in range(1, 200)], "years": 10}


@pytest.fixture
def api(store_url):
    """An API in this process, with no worker."""
    settings = Settings(redis_url=store_url)
    app = create_app(settings)
    app.state.backend = backend.Backend(settings)
    app.state.backend.ledger.client.flushall()
    with TestClient(app, base_url="http://127.0.0.1") as client:
        client.ledger = app.state.backend.ledger
        yield client


@contextmanager
def a_worker_for(ledger):
    stop = Event()

    def work():
        while not stop.wait(0.01):
            drain(ledger)

    ledger.heartbeat("someone", 1, 3600)
    (thread := Thread(target=work)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    ("model", "phrases"),
    [
        (EVENTS, ["150,000, of which 1.5 are expected", "1,000.25 to 1,006.25", "too long to show"]),
        (FITTED | {"severity_family": "pareto"}, ["A good fit follows the line.", "&#34;amounts&#34;"]),
    ],
    ids=["events", "fitted"],
)
def test_pages_are_drawn_without_reading_the_model(api, monkeypatch, model, phrases):
    measures = [{"kind": "var", "level": 0.99, "of": "largest_claim"}]
    job_id = api.post("/v1/jobs?return=minimal", json={"model": model, "measures": measures, "seed": SEED}).json()["id"]
    drain(api.ledger)
    with a_worker_for(api.ledger):
        first = api.get(f"/v1/jobs/{job_id}/report").text
    # With no worker now, and no way to compile a model, the pages are still whole.
    for kind in (bigjump.Events, bigjump.Fitted, bigjump.Compound):
        monkeypatch.delattr(kind, "compile")
    if model is EVENTS:
        api.ledger.client.hset(f"bigjump:job:{job_id}", "request", "?" * 3_000_000)
    report, chart, csv = (api.get(f"/v1/jobs/{job_id}/{page}") for page in ("report", "curve.svg", "results.csv"))
    assert report.text == first and all(phrase in first for phrase in [*phrases, "The exceedance curve."])
    assert "Its largest claim (OEP)" in chart.text and "VaR of the largest claim at 99%" in csv.text


def test_a_year_loss_tables_pages_are_drawn_without_its_rows(api):
    rows = 50_000
    table = {"kind": "year_table", "years": rows, "year": [1, "1", *range(2, rows)], "loss": list(range(rows))}
    request = {"model": table, "measures": [{"kind": "var", "return_period": 200}]}
    job_id = api.post("/v1/jobs?return=minimal", json=request).json()["id"]
    drain(api.ledger)
    [result] = api.get(f"/v1/jobs/{job_id}?return=minimal").json()["results"]
    assert (result["estimate"], result["parameter_interval"]) == (49_749, [49_718, 49_780])
    assert "predictive" not in result
    with a_worker_for(api.ledger):
        assert api.get(f"/v1/jobs/{job_id}/curve.svg").status_code == 200
    api.ledger.client.hset(f"bigjump:job:{job_id}", "request", "?" * 3_000_000)
    report, csv = (api.get(f"/v1/jobs/{job_id}/{page}").text for page in ("report", "results.csv"))
    assert all(phrase in report for phrase in ("(OEP)", "50,000, with losses from 0 to 49,999", "too long to show"))
    assert "49718.0,49780.0,49749.0" in csv


def test_with_no_worker_a_report_says_what_it_lacks(api):
    job_id = api.post("/v1/jobs", json=EXAMPLE).json()["id"]
    drain(api.ledger)
    page, chart = api.get(f"/v1/jobs/{job_id}/report").text, api.get(f"/v1/jobs/{job_id}/curve.svg")
    assert "5.34145" in page and "Some charts are missing" in page
    assert (chart.status_code, chart.headers["retry-after"]) == (503, "5")
    with a_worker_for(api.ledger):
        assert "Some charts are missing" not in api.get(f"/v1/jobs/{job_id}/report").text
    stored = api.ledger.ask_for_exhibits("open", job_id).exhibits
    assert stored == exhibits_of(bigjump.Request(**EXAMPLE).completed()).model_dump_json()


def test_the_time_to_write_a_request_does_not_count_against_the_stores_deadline(api, monkeypatch):
    write = Submission.of
    monkeypatch.setattr(Submission, "of", lambda *given: time.sleep(backend._DEADLINE_SECONDS + 0.1) or write(*given))
    assert api.post("/v1/jobs", json=EXAMPLE).status_code == 202
