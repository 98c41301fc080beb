"""`bigjump serve`: the store, the workers and the API as one supervised group."""

import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from bigjump_service.commands import embedded
from bigjump_service.commands.check import answers
from bigjump_service.commands.journal import STEPS, check_journal, sealed_afterwards
from bigjump_service.commands.listening import address_of, listen
from bigjump_service.commands.supervisor import Child, stop
from bigjump_worker.settings import Settings, StartupError

_EXAMPLE = (
    '{"model": {"frequency": {"family": "fixed", "n": 5}, "severity": {"family": "lomax", "shape": 2}}, '
    '"measures": [{"kind": "tail_probability", "threshold": 100}]}'
)


def _greeting(url: str, settings: Settings, folder: Path) -> str:
    key = ' -H "Authorization: Bearer $BIGJUMP_API_KEY"' if settings.api_keys else ""
    return (
        f"bigjump is ready at {url} (workers: {settings.workers}; data: {folder}). Ctrl-C stops it. Try:\n"
        f"curl -s {url}/v1/jobs{key} -H 'Prefer: wait=30' -d '{_EXAMPLE}'"
    )


def _wait_until_ready(url: str, children: Sequence[Child], stopping: threading.Event, folder: Path) -> None:
    while not answers(url.removeprefix("http://"), "/readyz", timeout=0.5) and not stopping.wait(0.05):
        for child in children:
            if child.exit_code is not None and child.exit_code >= 0:
                if child.name == "store":
                    raise StartupError(f"The store could not start, and {folder / 'store.log'} says why. {STEPS}")
                raise StartupError(f"The {child.name} could not start. See the lines above.")
            child.restart_if_dead()


def serve(settings: Settings) -> None:
    folder = (settings.data_dir or embedded.default_data_dir()).expanduser().resolve()
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())
    with ExitStack() as stack:
        # The supervisor holds the port, so that connections wait rather than fail while the API restarts.
        listener = stack.enter_context(listen(settings))
        lock = embedded.lock_data_dir(folder)
        socket_path = stack.enter_context(embedded.socket_folder(folder)) / "store"
        environment = os.environ | {"BIGJUMP_REDIS_URL": f"unix://{socket_path}", "BIGJUMP_DATA_DIR": str(folder)}
        keyless = {name: value for name, value in environment.items() if name != "BIGJUMP_API_KEYS"}
        bigjump = [sys.executable, "-P", "-m", "bigjump_service"]

        stack.enter_context(sealed_afterwards(folder))
        store = Child(
            "store", embedded.store_command(folder, socket_path), keyless, [lock], lambda: check_journal(folder)
        )
        stack.callback(stop, [store])
        port = listener.fileno()
        clients = [
            Child("worker", [*bigjump, "worker", "--workers", str(settings.workers)], keyless),
            Child("API", [*bigjump, "api", "--inherited-socket", str(port)], environment, [port]),
        ]
        stack.callback(stop, clients)

        print("Starting. The first start compiles the kernels, which takes a while.", file=sys.stderr, flush=True)
        _wait_until_ready(address_of(listener), [store, *clients], stopping, folder)
        if not stopping.is_set():
            print(_greeting(address_of(listener), settings, folder), flush=True)
        while not stopping.wait(0.1):
            for child in (store, *clients):
                child.restart_if_dead()
