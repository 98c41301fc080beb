"""How much longer a job of about a second takes on one worker when others want it too."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

from benchmarks import table
from benchmarks.serving import post, seconds
from tests.stack import ENDLESS, Client, Service, sized, small_jobs_looping

REPEATS = 5


def beside_small_jobs(service, job, key):
    with small_jobs_looping(service.address, key, clients=3):
        return seconds(job)


def behind_long_jobs(service, job):
    with Client(service.address, "theirs") as rival:
        long_jobs = [rival.submit(ENDLESS) for _ in range(200)]
        taken = seconds(job)
        for job_id in long_jobs:
            rival.delete(f"/v1/jobs/{job_id}")
    post(service, sized(1))  # waits for their last batch
    return taken


def rows(service):
    job = partial(post, service, sized(round(10 / post(service, sized(10)))))
    crowds = {
        "Beside three clients of its own key, looping the README's request": partial(beside_small_jobs, key="ours"),
        "Beside three such clients of another key": partial(beside_small_jobs, key="theirs"),
        "Behind another key's 200 long jobs": behind_long_jobs,
    }
    for name, crowded in crowds.items():
        ratios = [crowded(service, job) / seconds(job) for _ in range(REPEATS)]
        yield name, f"{statistics.median(ratios):.1f}×", f"{max(ratios):.1f}×"


def report():
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder), workers=1, api_keys="ours,theirs") as service:
        table("A one-second job's time, over its time alone", ["When", f"Median of {REPEATS}", "Most"], rows(service))
