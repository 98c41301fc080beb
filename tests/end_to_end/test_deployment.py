"""Starting and stopping, installing, and the parts on their own against a stock Redis."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import get_args, get_type_hints

import pytest
import yaml

import bigjump
from bigjump_service import cli
from bigjump_service.commands.api import DRAIN_SECONDS as API_DRAIN_SECONDS
from bigjump_service.commands.supervisor import DRAIN_SECONDS
from bigjump_worker.broker import TURN_LIMIT_SECONDS
from tests.conftest import program_or_skip
from tests.stack import (
    BIGJUMP,
    EXAMPLE,
    ROOT,
    Client,
    Program,
    Service,
    environment,
    eventually,
    free_port,
    kill,
    one_line,
    sized,
)
from tests.truth.cases import numbers

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
# `serve` drains the API and the workers together, and then the store.
SERVE_DRAIN_SECONDS = 2 * DRAIN_SECONDS


def help_of(*command):
    wide_enough_not_to_wrap = environment() | {"COLUMNS": "1000"}
    return subprocess.check_output([BIGJUMP, *command, "--help"], env=wide_enough_not_to_wrap, text=True)


@pytest.mark.parametrize(
    "command", [each.callback for each in cli.app.registered_commands], ids=lambda command: command.__name__
)
def test_help_explains_each_command_with_its_arguments_and_flags(command):
    shown = help_of(command.__name__)
    parameters = [
        hint.__metadata__[0] for hint in get_type_hints(command, include_extras=True).values() if get_args(hint)
    ]
    explanations = [command.__doc__.splitlines()[0], *(each.help for each in parameters if not each.hidden)]
    assert [text for text in explanations if text not in shown] == []


def test_help_lists_the_commands():
    shown = help_of()
    assert [name for name in ("serve", "api", "worker", "check", "run", "fit") if f" {name}  " not in shown] == []


@pytest.mark.slow
def test_refusals_to_start_are_one_line_and_ctrl_c_leaves_no_process(tmp_path):
    folder = tmp_path / ("a long name with spaces " * 6).strip()
    folder.mkdir()
    with Service(folder) as service:
        port = service.address.rpartition(":")[2]
        assert f"Port {port} is already in use" in one_line("serve", "--port", port, "--data-dir", tmp_path / "other")
        assert "is locked" in one_line("serve", "--port", "0", "--data-dir", folder / "data")
        assert "Cannot use the data folder" in one_line("serve", "--port", "0", "--data-dir", folder / "serve.log")
        assert "BIGJUMP_REDIS_URL" in one_line("worker")
        assert "BIGJUMP_API_KEYS" in one_line("serve", "--port", "0", "--data-dir", tmp_path / "other", api_keys=" , ")
        service.client.past(service.client.submit(sized(1000)), 1)
        assert len(service.process.children(recursive=True)) >= 5
        assert service.stop(signal.SIGINT) == 0
        assert service.left_behind == []
        assert "Traceback" not in service.log
        assert "superuser" not in service.log


def test_the_compose_file_publishes_no_redis_port_and_holds_no_secret():
    assert [name for name, service in COMPOSE.items() if "ports" in service] == ["api"]
    assert all("healthcheck" in service for service in COMPOSE.values())
    secrets = [COMPOSE["redis"]["command"][-1], *COMPOSE["api"]["environment"].values()]
    assert all(":?" in secret and ":-" not in secret for secret in secrets)


def test_the_compose_services_have_longer_to_stop_than_they_or_serve_take_to_drain():
    # Redis has no limit of its own, so it is held to the one that `serve` sets for its store.
    drain_seconds = {"redis": DRAIN_SECONDS, "api": API_DRAIN_SECONDS, "worker": TURN_LIMIT_SECONDS}
    for name, service in COMPOSE.items():
        grace_seconds = int(service["stop_grace_period"].removesuffix("s"))
        assert grace_seconds > max(drain_seconds[name], SERVE_DRAIN_SECONDS), name
    assert COMPOSE["api"]["init"] and COMPOSE["worker"]["init"]


def test_serve_lets_its_api_drain_and_the_manual_lets_serve_drain():
    assert DRAIN_SECONDS > API_DRAIN_SECONDS
    manual = (ROOT / "docs" / "operations.md").read_text()
    assert int(re.search(r"docker run --stop-timeout (\d+)", manual)[1]) > SERVE_DRAIN_SECONDS
    stated = dict(re.findall(r"^\| `bigjump (\w+)` \|.*\| (\d+) s \|$", manual, re.MULTILINE))
    limits = {"api": API_DRAIN_SECONDS, "worker": TURN_LIMIT_SECONDS, "serve": SERVE_DRAIN_SECONDS}
    assert {command: int(seconds) for command, seconds in stated.items()} == limits


def test_the_images_store_has_a_limit_and_its_user_owns_the_data_volume():
    assert "--maxmemory" in COMPOSE["redis"]["command"]
    as_user = (ROOT / "Dockerfile").read_text().partition("\nUSER bigjump\n")[2]
    assert re.search(r"RUN mkdir .*(/home/bigjump/.local/share/bigjump)\nVOLUME \1\n", as_user)


@pytest.mark.slow
def test_the_compose_commands_as_two_apis_and_two_workers_on_redis_over_tcp(tmp_path):
    port, request = str(free_port()), sized(16)
    redis_command = [program_or_skip("redis-server"), *COMPOSE["redis"]["command"][1:-1], "pass-word"]
    redis_command += ["--bind", "127.0.0.1", "--port", port, "--dir", tmp_path]
    settings = {"redis_url": f"redis://:pass-word@127.0.0.1:{port}/0", "api_keys": "key"}
    env = environment(**settings)

    def healthy(part, **more):
        command = [BIGJUMP, *COMPOSE[part]["healthcheck"]["test"][2:]]
        return subprocess.run(command, env=environment(**settings, **more), check=False).returncode == 0

    with ExitStack() as stack:

        def start(name, *command):
            return stack.enter_context(Program(command, tmp_path / f"{name}.log", env))

        store = start("redis", *redis_command)
        eventually(lambda: "Ready to accept" in store.log)
        assert not healthy("worker")
        assert "refused the password" in one_line("worker", redis_url=f"redis://:wrong@127.0.0.1:{port}/0")
        apis = [
            start(f"api{n}", BIGJUMP, *COMPOSE["api"]["command"], "--host", "127.0.0.1", "--port", "0") for n in (1, 2)
        ]
        workers = [start(f"worker{n}", BIGJUMP, *COMPOSE["worker"]["command"]) for n in (1, 2)]
        first, second = (Client(api.url(), "key") for api in apis)
        eventually(lambda: first.metric("bigjump_live_workers") == 4)
        assert healthy("worker")
        assert healthy("api", port=apis[0].url().rpartition(":")[2])
        for api in apis:
            assert (
                subprocess.run(
                    [ROOT / "scripts" / "smoke", api.url()], env=environment(api_key="key"), check=False
                ).returncode
                == 0
            )

        job_id = first.submit(request, **{"Idempotency-Key": "k"})
        assert second.submit(request, **{"Idempotency-Key": "k"}) == job_id
        second.past(job_id, 1)
        kill(*workers[0].process.children(), workers[0].process, apis[0].process, store.process)
        store.process.wait()
        assert second.get(f"/v1/jobs/{job_id}").status_code == 503
        start("redis again", *redis_command)
        assert numbers(second.finished(job_id)["results"]) == numbers(bigjump.estimate(request).results)
        assert workers[1].stop() == apis[1].stop() == 0
        assert not any("pass-word" in part.log or "append-only" in part.log for part in apis + workers)


@pytest.mark.slow
def test_a_thousand_jobs_from_fifty_clients(tmp_path):
    def one_client(number):
        with Client(service.address) as client:
            requests = [
                EXAMPLE | {"method": "crude", "batches": 1, "batch_size": 1000, "seed": 20 * number + n}
                for n in range(20)
            ]
            ids = [client.submit(request) for request in requests]
            replies = [client.get(f"/v1/jobs/{job_id}", headers={"Prefer": "wait=60"}) for job_id in ids]
            assert {reply.status_code for reply in replies} == {200}
            pairs = zip(ids, (reply.json() for reply in replies), strict=True)
            return [job if job["finished_at"] else client.finished(job_id) for job_id, job in pairs]

    with Service(tmp_path) as service, ThreadPoolExecutor(50) as threads:
        jobs = [job for some in threads.map(one_client, range(50)) for job in some]
    assert [(job["request"]["seed"], job["status"]) for job in jobs] == [(seed, "succeeded") for seed in range(1000)]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout_it_serves_a_job(tmp_path, source):
    uv, copy = os.environ.get("BIGJUMP_UV") or program_or_skip("uv"), tmp_path / "source"
    for name in ("bigjump", "worker", "service", "examples"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "uv.lock", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)

    def call(*command):
        subprocess.run(command, cwd=copy, check=True, capture_output=True)

    if source == "wheel":
        call(uv, "build", "--wheel")
        [package] = (copy / "dist").glob("*.whl")
    else:
        call("git", "init")
        call("git", "add", ".")
        call("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "Test")
        package = f"git+{copy.as_uri()}"
    call(uv, "export", "--frozen", "--no-dev", "--no-emit-project", "--no-hashes", "-o", "locked.txt")
    call(uv, "venv", "--python", sys.executable, tmp_path / "venv")
    call(uv, "pip", "install", "--python", tmp_path / "venv", "--constraint", "locked.txt", package)
    shutil.rmtree(copy)
    with Service(tmp_path, workers=1, command=[tmp_path / "venv" / "bin" / "bigjump", "serve"]) as service:
        job = service.client.run(EXAMPLE)
        assert job["results"][0]["estimate"] == pytest.approx(5.3414526e-4, rel=1e-6)
        assert not {"service", "worker"} & {path.name for path in (tmp_path / "venv").glob("lib/*/site-packages/*")}
        assert json.dumps(EXAMPLE["label"])[1:-1] in service.client.get("/").text
        assert service.client.get(f"/v1/jobs/{job['id']}/report").status_code == 200
