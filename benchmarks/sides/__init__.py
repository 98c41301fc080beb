"""The sides of a race, each in a process of its own: this checkout, an earlier release, or another tool.

The other files here are scripts, which run in environments that may not hold bigjump. Each serves a few functions
through `replies.py`, and times them by its own process's CPU clock, so that the pipe's time is not counted.

Sides take turns, one call at a time, on one core. So every timed call finds the processor's caches as another side
left them. That costs a short call more, in proportion, than a long one.
"""

import json
import os
import statistics
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

FOLDER = Path(__file__).parent
ROOT = FOLDER.parent.parent
RELEASES = {"aggregate": ["0.30.1", "2.1.0"], "gemact": ["1.3.0"], "openturns": ["1.28"]}


class Reply(NamedTuple):
    answer: Any
    cpu_seconds: float


class SideError(Exception):
    """A side's function raised. The arguments are the exception's name and its traceback."""


class Side:
    """A long-lived script that answers one line of JSON with another. Leaving the block ends it."""

    def __init__(self, name, command, environment):
        self.name = name
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = subprocess.Popen(command, env=environment | {"OPENBLAS_NUM_THREADS": "1"}, **pipes)

    def call(self, function, **arguments):
        print(json.dumps({"function": function, "arguments": arguments}), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise SystemExit(f"The process of {self.name} has ended. Its reason is above.")
        reply = json.loads(line)
        if "error" in reply:
            raise SideError(reply["error"], reply["traceback"])
        return Reply(**reply)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()


def peer(package, release=None):
    """Another tool, at its latest release unless told, in an environment that uv makes and keeps in its cache.

    The scripts ask for Python 3.12 or later. uv takes the one that UV_PYTHON names, or one on PATH, or fetches one.
    """
    release = release or RELEASES[package][-1]
    uv = os.environ.get("BIGJUMP_UV", "uv")
    command = [uv, "run", "--quiet", "--with", f"{package}=={release}", "--script", FOLDER / f"with_{package}.py"]
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
    return Side(f"{package} {release}", command, environment)


def checkout(root=ROOT, script="with_bigjump.py"):
    """The bigjump whose source is in a folder, on this environment's Python and libraries."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (root, root / "worker", root / "service")))}
    if root != ROOT:  # A temporary folder would lose its compiled kernels.
        environment.setdefault("NUMBA_CACHE_DIR", str(FOLDER / "__pycache__" / "kernels"))
    return Side("bigjump", [sys.executable, FOLDER / script], environment)


@contextmanager
def on_one_core():
    """Sides that start in this block share a core, where the system lets a process choose."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def in_turns(calls, repeats):
    """Each call's list of replies, from rounds in which all are made in turn. A first round is thrown away."""
    rounds = [[call() for call in calls] for _ in range(1 + repeats)]
    return [list(replies) for replies in zip(*rounds[1:], strict=True)]


def median_seconds(replies):
    return statistics.median(reply.cpu_seconds for reply in replies)


def times_faster(ours, theirs):
    """The median, over the rounds of `in_turns`, of their CPU time over ours."""
    return statistics.median(other.cpu_seconds / own.cpu_seconds for own, other in zip(ours, theirs, strict=True))
