"""Health checks and Prometheus metrics. The figures come from the ledger, so every API process reports the same."""

from collections.abc import Iterator, Mapping
from typing import Literal, get_args

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from bigjump.schema.result import Output
from bigjump_service.api.backend import Store, unavailable
from bigjump_service.api.problems import documented
from bigjump_worker.ledger import UNFINISHED, Status

router = APIRouter(tags=["operations"], responses=documented(e403="The Host or Origin is not allowed."))


class Health(Output):
    """All is well."""

    status: Literal["ok"] = "ok"


class _LedgerMetrics(Collector):
    def __init__(self, counters: Mapping[str, float], processes: int) -> None:
        self._counters, self._processes = counters, processes

    def _count(self, name: str) -> float:
        return self._counters.get(name, 0)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(
            "bigjump_queue_depth", "Batches and reviews waiting for a worker.", self._count("waiting")
        )
        yield GaugeMetricFamily("bigjump_live_workers", "Worker processes with a recent heartbeat.", self._processes)
        yield CounterMetricFamily("bigjump_jobs_submitted", "Jobs accepted.", self._count("submitted"))
        yield CounterMetricFamily("bigjump_batches", "Batches committed.", self._count("batches"))
        yield CounterMetricFamily(
            "bigjump_retries", "Items run again after a loss or an error.", self._count("retries")
        )
        stored = GaugeMetricFamily("bigjump_jobs", "Stored jobs.", labels=["status"])
        ended = CounterMetricFamily("bigjump_jobs_ended", "Jobs that have ended.", labels=["status"])
        for status in get_args(Status):
            stored.add_metric([status], self._count(f"jobs:{status}"))
            if status not in UNFINISHED:
                ended.add_metric([status], self._count(f"ended:{status}"))
        yield from (stored, ended)
        bounds = sorted(
            (name.removeprefix("latency:") for name in self._counters if name.startswith("latency:")), key=float
        )
        buckets = [(bound, self._count(f"latency:{bound}")) for bound in bounds]
        buckets.append(("+Inf", sum(sample.value for sample in ended.samples)))
        yield HistogramMetricFamily(
            "bigjump_job_latency_seconds", "From accepting a job to its end.", buckets, self._count("latency_sum")
        )


@router.get("/healthz", response_description="The process is alive.")
async def check_alive() -> Health:
    """Whether this process is alive. Needs no key."""
    return Health()


@router.get("/readyz", response_description="Jobs will run.", responses=documented(e503="No store, or no worker."))
async def check_ready(store: Store) -> Health:
    """Whether the store answers and a worker is alive. Needs no key."""
    if not await store.call(lambda ledger: ledger.live_processes()):
        raise unavailable("No worker is alive. Jobs are accepted, and wait for one.")
    return Health()


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"description": "The metrics.", "content": {"text/plain": {"schema": {"type": "string"}}}}}
    | documented(e401="The service has API keys, and none of them was sent.", e503="The store is down."),
)
async def get_metrics(store: Store) -> Response:
    """Queue depth, job latency, batches, retries and live workers, for Prometheus."""
    registry = CollectorRegistry()
    registry.register(await store.call(lambda ledger: _LedgerMetrics(ledger.counters(), ledger.live_processes())))
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
