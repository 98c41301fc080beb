"""What this process takes from the machine that it runs on, and what it keeps out."""

import math
import os
from contextlib import suppress
from pathlib import Path

_FOREIGN_PREFIXES = ("CELERY_", "C_", "KOMBU_", "BILLIARD_", "MP_", "UVICORN_", "PROMETHEUS_", "NUMBA_", "MPLBACKEND")
_FOREIGN = {"DJANGO_SETTINGS_MODULE", "FORKED_BY_MULTIPROCESSING", "WEB_CONCURRENCY", "FORWARDED_ALLOW_IPS"}
_HONOURED = {"NUMBA_CACHE_DIR", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"}


def forget_foreign_settings() -> None:
    """Our libraries let these variables override their callers, and they are meant for some other application."""
    for name in list(os.environ):
        if (name.startswith(_FOREIGN_PREFIXES) or name in _FOREIGN) and name not in _HONOURED:
            del os.environ[name]


def _quota(folder: Path) -> float:
    """In cores, from either version of control groups."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no limit is "max", or -1
            allowed, period = map(int, " ".join((folder / name).read_text() for name in names).split())
            return allowed / period if allowed > 0 else math.inf
    return math.inf


def cores(root: Path = Path("/")) -> int:
    """Those that this process may run on, or fewer if a container's quota allows no more."""
    count: float = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(path.lstrip("/"))
                count = min(
                    count, *(_quota(root / "sys/fs/cgroup" / controllers / each) for each in (own, *own.parents))
                )
    return max(math.ceil(count), 1)
