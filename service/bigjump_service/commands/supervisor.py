"""Keeping child processes alive, and leaving none behind."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

DRAIN_SECONDS = 15.0
"""How long children that are told to stop may take, before they are killed."""
_SECONDS_BETWEEN_STARTS = 1.0
_PR_SET_PDEATHSIG = 1
_log = logging.getLogger(__name__)


def _stop_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


class Child:
    """A command in a process group of its own, so that Ctrl-C reaches only the supervisor."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        environment: Mapping[str, str],
        keep: Sequence[int] = (),
        prepare: Callable[[], None] = lambda: None,
    ) -> None:
        self.name, self._command, self._environment, self._keep = name, command, environment, keep
        self._prepare = prepare
        self._start()

    def _start(self) -> None:
        self._prepare()
        self._started_at = time.monotonic()
        self._process = subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            pass_fds=self._keep,
            start_new_session=True,
            preexec_fn=_stop_with_parent,
        )

    @property
    def exit_code(self) -> int | None:
        return self._process.poll()

    def restart_if_dead(self) -> None:
        if self.exit_code is not None and time.monotonic() - self._started_at > _SECONDS_BETWEEN_STARTS:
            _log.warning("The %s ended with code %s; starting it again", self.name, self.exit_code)
            self.kill()
            self._start()

    def ask_to_stop(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        """The whole group, which takes in any process that the child left."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()


def stop(children: Sequence[Child]) -> None:
    """Let them drain, within reason."""
    for child in children:
        child.ask_to_stop()
    deadline = time.monotonic() + DRAIN_SECONDS
    while any(child.exit_code is None for child in children) and time.monotonic() < deadline:
        time.sleep(0.02)
    for child in children:
        child.kill()
