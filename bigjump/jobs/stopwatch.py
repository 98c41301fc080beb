"""Timing a step of a job, without the compiling or loading of kernels that a first run includes."""

import threading
import time
from collections.abc import Callable

from numba.core import event

from bigjump.core.clock import cpu_time


class _Compiling(threading.local):
    """The CPU seconds for which this thread has held Numba's compiler lock."""

    seconds = 0.0
    depth = 0
    """How many times over the thread holds the lock now, since compiling one kernel may compile others."""
    since = 0.0


_compiling = _Compiling()


class _CompilerLockListener(event.Listener):  # type: ignore[misc]
    """Adds up the CPU time from each thread's taking Numba's compiler lock to its letting the lock go."""

    def on_start(self, _: object) -> None:
        if not _compiling.depth:
            _compiling.since = time.thread_time()
        _compiling.depth += 1

    def on_end(self, _: object) -> None:
        _compiling.depth -= 1
        if not _compiling.depth:
            _compiling.seconds += time.thread_time() - _compiling.since


event.register("numba:compiler_lock", _CompilerLockListener())


def stopwatch() -> Callable[[], float]:
    """A function that gives the CPU seconds from now until it is called, less any spent on compiling kernels."""
    started = cpu_time() - _compiling.seconds
    return lambda: max(cpu_time() - _compiling.seconds - started, 0.0)
