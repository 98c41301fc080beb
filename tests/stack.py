"""Real bigjump processes for the tests and the benchmarks. All listen on loopback or a private socket."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import redis

from bigjump_service.commands import embedded
from bigjump_worker.ledger import Ledger
from bigjump_worker.settings import Settings
from tests.seeds import SEED

ROOT = Path(__file__).parent.parent
BIGJUMP = str(Path(sys.executable).with_name("bigjump"))
EXAMPLE = json.loads((ROOT / "examples" / "five-claims.json").read_text()) | {"seed": SEED}
ENDLESS = EXAMPLE | {"method": "guided", "relative_error": 1e-12, "max_cpu_seconds": 600, "label": "endless"}


def sized(batches, seed=SEED):
    """A request whose batches take a tenth of a second or so each."""
    return EXAMPLE | {"method": "gibbs", "batches": batches, "batch_size": 2_000_000, "seed": seed}


def environment(**settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("BIGJUMP_")}
    return inherited | {f"BIGJUMP_{name.upper()}": str(value) for name, value in settings.items()}


def one_line(*arguments, **settings):
    """What a command says as it refuses to start."""
    done = subprocess.run(
        [BIGJUMP, *arguments], env=environment(**settings), capture_output=True, text=True, timeout=90, check=False
    )
    assert done.returncode > 0
    [line] = (done.stdout + done.stderr).splitlines()
    return line


def eventually(find, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.03)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def kill(*processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


class Program:
    """A process with its output in a file. Leaving the block ends it and everything that it started."""

    def __init__(self, command, log, env=None, **options):
        self._log = Path(log)
        with self._log.open("w") as output:
            self.process = psutil.Popen(
                command, stdout=output, stderr=subprocess.STDOUT, env=env or environment(), **options
            )

    @property
    def log(self):
        return self._log.read_text()

    def url(self):
        def announced():
            assert self.process.poll() is None, self.log
            return re.search(r"(?:ready at|Listening on) (http://[\d.:]+)", self.log)

        return eventually(announced, 240)[1]

    def stop(self, number=signal.SIGTERM):
        family = [] if self.process.poll() is not None else self.process.children(recursive=True)
        with suppress(psutil.NoSuchProcess):
            self.process.send_signal(number)
        try:
            return self.process.wait(40)
        finally:
            self.left_behind = [child for child in family if not is_gone(child)]
            kill(self.process, *family)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Client(httpx.Client):
    def __init__(self, url, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        super().__init__(
            base_url=url,
            headers=headers,
            timeout=90,
            trust_env=False,
            verify=False,
            limits=httpx.Limits(keepalive_expiry=2),
        )

    def submit(self, request, **headers):
        reply = self.post("/v1/jobs", json=request, headers=headers)
        assert reply.status_code in (200, 202), reply.text
        return reply.json()["id"]

    def job(self, job_id, wait=0):
        """None while the service is down."""
        with suppress(httpx.TransportError):
            reply = self.get(f"/v1/jobs/{job_id}", headers={"Prefer": f"wait={wait}"})
            assert reply.status_code in (200, 503), reply.text
            return reply.json() if reply.status_code == 200 else None
        return None

    def finished(self, job_id, seconds=180):
        return eventually(lambda: (job := self.job(job_id, wait=5)) and job["finished_at"] and job, seconds)

    def run(self, request):
        return self.finished(self.submit(request))

    def past(self, job_id, batches, seconds=60):
        """The job, once more than this many of its batches are done."""
        return eventually(
            lambda: (job := self.job(job_id)) and job["progress"]["batches_done"] > batches and job, seconds
        )

    def metric(self, name):
        return float(re.search(rf"^{re.escape(name)} (\S+)", self.get("/metrics").text, re.MULTILINE)[1])

    def is_ready(self):
        with suppress(httpx.TransportError):
            return self.get("/readyz").status_code == 200
        return False


@contextmanager
def small_jobs_looping(url, key, clients):
    """Each client sends the README's request as soon as its last has ended. Gives the list of ended jobs."""
    finished, stopping = [], threading.Event()

    def loop():
        with Client(url, key) as client:
            while not stopping.is_set():
                finished.append(client.post("/v1/jobs", json=EXAMPLE, headers={"Prefer": "wait=60"}).json()["id"])

    with ThreadPoolExecutor(clients) as threads:
        loops = [threads.submit(loop) for _ in range(clients)]
        try:
            eventually(lambda: len(finished) >= clients)
            yield finished
        finally:
            stopping.set()
    for each in loops:
        each.result()


class Service(Program):
    """`bigjump serve` on a free port."""

    def __init__(self, folder, workers=2, port=0, command=(BIGJUMP, "serve"), **settings):
        self.data = folder / "data"
        flags = ["--port", str(port), "--data-dir", str(self.data), "--workers", str(workers)]
        super().__init__([*command, *flags], folder / "serve.log", environment(**settings), cwd=folder)
        try:
            self.address = self.url()
        except BaseException:
            self.stop()
            raise
        self.client = Client(self.address, settings.get("api_keys", "").split(",")[0])

    def part(self, name):
        """The `store`, `worker` or `api` process."""

        def find():
            for child in self.process.children():
                with suppress(psutil.Error):
                    if name in child.cmdline() or (name == "store" and "valkey" in child.name() and not is_gone(child)):
                        return child
            return None

        return eventually(find)

    def redis_url(self):
        return self.part("api").environ()["BIGJUMP_REDIS_URL"]


@contextmanager
def bare_store(folder):
    """The URL of an embedded store with nothing attached to it."""
    with embedded.socket_folder(folder) as private:
        path = Path(private) / "store"
        with Program([*embedded.store_command(folder, path), "--appendfsync", "no"], folder / "store.out"):
            eventually(path.exists)
            eventually(redis.Redis(unix_socket_path=str(path)).ping)
            yield f"unix://{path}"


def ledger_on(url, **settings):
    return Ledger(Settings(redis_url=url, **settings))
