"""A Celery worker: prefork processes that take turns, and a main process that reconciles the ledger."""

import logging
import os
import secrets
import signal
import socket
import warnings
from contextlib import suppress
from typing import Any

import redis
from celery import bootsteps, signals
from celery.exceptions import OperationalError, SecurityWarning
from celery.worker import state
from celery.worker.consumer import Consumer
from redis import RedisError

from bigjump.jobs.warm_up import warm_up
from bigjump_worker.broker import TASK, make_celery, wake_workers
from bigjump_worker.compaction import Compactor
from bigjump_worker.ledger import QUEUE, Ledger
from bigjump_worker.preloading import preload
from bigjump_worker.settings import Settings
from bigjump_worker.turn import Worker, log_release

_TICK_SECONDS = 1.0
_ALIVE_SECONDS = 6.0
_MAX_DEAF_TICKS = 5
_log = logging.getLogger(__name__)


class _PromptConsumer(Consumer):  # type: ignore[misc]
    def ensure_connected(self, conn: Any) -> Any:
        """Try every second for ever. Celery would back off to half a minute, and work would resume that late."""
        connected = conn.ensure_connection(
            lambda error, _: _log.warning("The store does not answer: %s", error),
            interval_start=1,
            interval_step=0,
            interval_max=1,
            callback=state.maybe_shutdown,
        )
        self.first_connection_attempt = False
        return connected


def _is_stopped(pid: int) -> bool:
    with suppress(ChildProcessError):
        return hasattr(os, "waitid") and os.waitid(os.P_PID, pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
    return False


class _Reconciler(bootsteps.StartStopStep):  # type: ignore[misc]
    """A step of the consumer, so that the heartbeat stops whenever the consumer does."""

    requires = ("celery.worker.consumer.tasks:Tasks",)

    def __init__(self, consumer: Any, **options: Any) -> None:
        super().__init__(consumer, **options)
        self._app, self._ledger = consumer.app, consumer.app.ledger
        self._name = f"{socket.gethostname()}/{secrets.token_hex(4)}"
        self._compactor = Compactor(self._ledger)
        self._timer: Any = None
        self._pool: Any = None
        self._deaf_ticks, self._frozen_ticks = 0, dict[int, int]()

    def _beat(self, seconds: float) -> None:
        self._ledger.heartbeat(self._name, self._ledger.settings.workers, seconds)

    def _replace_frozen_processes(self) -> None:
        """Celery would go on handing messages to a stopped process. It does replace a dead one."""
        stopped = [pid for pid in self._pool.info["processes"] if _is_stopped(pid)]
        self._frozen_ticks = {pid: self._frozen_ticks.get(pid, 0) + 1 for pid in stopped}
        for pid, ticks in self._frozen_ticks.items():
            if ticks * _TICK_SECONDS >= self._ledger.settings.lease_seconds:
                _log.warning("Worker process %s is frozen; replacing it", pid)
                os.kill(pid, signal.SIGKILL)

    def _tick(self) -> None:
        self._replace_frozen_processes()
        try:
            self._beat(_ALIVE_SECONDS)
            for release in self._ledger.reconcile():
                log_release(*release)
            deaf = not state.reserved_requests and self._ledger.client.llen(QUEUE)
            self._deaf_ticks = self._deaf_ticks + 1 if deaf else 0
            wake_workers(self._app, self._ledger)
            self._compactor.tick()
        except (RedisError, OperationalError) as error:
            _log.warning("Could not reconcile: %s", error)
        if self._deaf_ticks >= _MAX_DEAF_TICKS:
            # Whatever has gone wrong with the connection, Celery answers this error by making a new one.
            raise redis.ConnectionError("Messages are waiting, yet this idle worker gets none.")

    def start(self, consumer: Any) -> None:
        self.stop(consumer)
        self._pool = consumer.pool
        consumer.task_consumer.channel.do_restore = False  # unread messages are not worth saving at shutdown
        self._timer, self._deaf_ticks = consumer.timer.call_repeatedly(_TICK_SECONDS, self._tick), 0
        self._tick()

    def stop(self, consumer: Any) -> None:
        if self._timer:
            self._timer.cancel()

    def shutdown(self, consumer: Any) -> None:
        self.stop(consumer)
        with suppress(RedisError):
            self._beat(0)


def run_worker(settings: Settings) -> int:
    ledger = Ledger(settings)
    ledger.check_store()
    app = make_celery(ledger)

    process = Worker(ledger, wake_others=lambda: wake_workers(app, ledger, busy=1))  # each fork gets its own copy

    def turn() -> None:
        try:
            process.take_turn()
            wake_workers(app, ledger)
        except (RedisError, OperationalError) as error:
            _log.warning("The store does not answer: %s", error)

    app.task(turn, name=TASK)
    app.ledger = ledger
    app.steps["consumer"].add(_Reconciler)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # keeps Celery from replacing our logging
    # Celery warns root against pickled messages. Ours are empty, and only JSON is accepted.
    warnings.filterwarnings("ignore", category=SecurityWarning)
    warm_up()  # before the fork, so that every process has the kernels
    preload()
    worker = app.Worker(
        concurrency=settings.workers,
        pool="prefork",
        consumer_cls=_PromptConsumer,
        quiet=True,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
    )
    worker.start()
    return int(worker.exitcode or 0)
