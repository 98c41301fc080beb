"""Ways to hurt a running service. Each acts only on processes that the service started."""

import time
from contextlib import suppress

import psutil

from tests.stack import eventually, kill


def pool(service):
    def children():
        with suppress(psutil.NoSuchProcess):
            return service.part("worker").children()

    return eventually(children)


def kill_a_pool_child(service):
    kill(pool(service)[0])


def kill_the_worker(service):
    kill(service.part("worker"))


def kill_the_api(service):
    kill(service.part("api"))


def kill_the_store(service):
    kill(service.part("store"))


def kill_all_three(service):
    kill(*service.process.children(recursive=True))


def freeze_the_pool_for_good(service):
    for process in pool(service):
        with suppress(psutil.NoSuchProcess):
            process.suspend()


def freeze_then_kill_the_worker(service):
    frozen = [*pool(service), service.part("worker")]
    for process in frozen:
        with suppress(psutil.NoSuchProcess):
            process.suspend()
    time.sleep(2)
    kill(*frozen)


FAULTS = [
    kill_a_pool_child,
    kill_the_worker,
    kill_the_api,
    kill_the_store,
    kill_all_three,
    freeze_the_pool_for_good,
    freeze_then_kill_the_worker,
]
