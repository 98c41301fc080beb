"""The Celery app. A message says only "there is work": the ledger says which, so any message may be lost."""

from typing import Any

import redis
from celery import Celery
from kombu.transport import redis as transport

from bigjump_worker.ledger import QUEUE, Ledger
from bigjump_worker.store import TIMEOUT_SECONDS, connection_options

TASK = "bigjump.take_turn"
TURN_LIMIT_SECONDS = 300
"""A turn that lasts this long is stuck, and its process is killed. A stopping worker waits for its turns."""
_SET_HERE = ("connection_class", "max_connections", "socket_timeout", "socket_connect_timeout")


class _Channel(transport.Channel):  # type: ignore[misc]
    """Connects as the ledger does. kombu reads a URL in its own way, and fails on options that it does not know."""

    # So that a Redis user may be kept to our keys.
    keyprefix_queue = "bigjump:binding:%s"
    keyprefix_binding_deadlines = "bigjump:binding_deadlines"
    keyprefix_binding_permanent = "bigjump:binding_permanent:%s"

    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        options = self.connection.client.transport_options["store"]
        self.connection_class = options.get("connection_class", redis.Connection)
        own = super()._connparams(asynchronous)
        return {"db": 0, **options} | {name: own[name] for name in _SET_HERE}


class Transport(transport.Transport):  # type: ignore[misc]
    Channel = _Channel


def make_celery(ledger: Ledger) -> Any:
    app = Celery("bigjump", set_as_current=False, fixups=[])
    app.conf.update(
        broker_url="store",  # a name for its logs
        broker_transport=f"{__name__}:Transport",
        broker_transport_options={
            "store": connection_options(ledger.settings),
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
        task_time_limit=TURN_LIMIT_SECONDS,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_proc_alive_timeout=30,
    )
    return app


def wake_workers(app: Any, ledger: Ledger, busy: int = 0) -> None:
    """Send a message for each worker process that has work waiting, less those known to be busy."""
    for _ in range(ledger.missing_messages(busy)):
        app.send_task(TASK)
