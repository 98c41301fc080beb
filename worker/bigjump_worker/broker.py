"""The Celery app. A message says only "there is work": the ledger says which, so any message may be lost."""

import ssl
from typing import Any
from urllib.parse import parse_qs, urlsplit

from celery import Celery

from bigjump_worker.ledger import QUEUE, Ledger
from bigjump_worker.store import TIMEOUT_SECONDS, redis_url

TASK = "bigjump.take_turn"


def _broker(url: str) -> dict[str, Any]:
    parts = urlsplit(url)
    if parts.scheme == "unix":
        database = parse_qs(parts.query).get("db", ["0"])[0]
        return {"broker_url": f"redis+socket://{parts.netloc}{parts.path}?virtual_host={database}"}
    # Left alone, kombu would not check the server's certificate.
    verify = parts.scheme == "rediss" and "ssl_cert_reqs" not in parts.query
    return {"broker_url": url + ("&" if parts.query else "?") + f"ssl_cert_reqs={ssl.CERT_REQUIRED.name}" * verify}


def make_celery(ledger: Ledger) -> Any:
    app = Celery("bigjump", set_as_current=False)
    app.conf.update(
        **_broker(redis_url(ledger.settings)),
        broker_transport_options={
            "socket_timeout": 2 * TIMEOUT_SECONDS,
            "socket_connect_timeout": TIMEOUT_SECONDS,
            "max_retries": 0,
            # With acknowledgements kept in Redis, one that fails holds its prefetch slot for ever, and the worker
            # stops taking messages. Nothing here needs them.
            "ack_emulation": False,
        },
        accept_content=["json"],
        task_serializer="json",
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        task_time_limit=300,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_proc_alive_timeout=30,
    )
    return app


def wake_workers(app: Any, ledger: Ledger, awake: int = 0) -> None:
    """Send a message for each worker process that has work waiting, less those known to be awake."""
    for _ in range(ledger.missing_messages() - awake):
        app.send_task(TASK)
