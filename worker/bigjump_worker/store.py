"""Connecting to Redis, and asking how it is."""

import logging
import math
import shutil
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from bigjump_worker.settings import Settings, StartupError

TIMEOUT_SECONDS = 2.0
_PASSING_TROUBLES = ("MISCONF", "BUSY", "LOADING", "MASTERDOWN", "NOREPLICAS")
_NEEDED = "The store must be Redis 7 or later, or Valkey, not a cluster or a replica, and must run our scripts"
_log = logging.getLogger(__name__)


def connection_options(settings: Settings) -> dict[str, Any]:
    """All that the URL says, as redis-py reads it. Every connection to the store is made from these."""
    if settings.redis_url is None:
        raise StartupError("Set BIGJUMP_REDIS_URL, such as redis://localhost:6379/0, or use 'bigjump serve'.")
    try:
        options: dict[str, Any] = parse_url(settings.redis_url.get_secret_value())  # type: ignore[no-untyped-call]
        options.pop("decode_responses", None)
        redis.ConnectionPool(**options).make_connection()
    except TypeError as error:
        raise StartupError(f"BIGJUMP_REDIS_URL has an option that is not known: {str(error).split()[-1]}.") from None
    except (ValueError, redis.RedisError):  # its message could hold the password
        raise StartupError(
            "BIGJUMP_REDIS_URL must be a redis://, rediss:// or unix:// URL with valid options."
        ) from None
    return options


def connect(settings: Settings) -> redis.Redis:
    """A client that fails quickly and never retries: its callers know better what to do next."""
    options: dict[str, Any] = {"socket_timeout": TIMEOUT_SECONDS, "socket_connect_timeout": TIMEOUT_SECONDS}
    options |= {"max_connections": 1000} | connection_options(settings)
    options |= {"decode_responses": True, "retry": Retry(NoBackoff(), 0)}
    return redis.Redis(connection_pool=redis.ConnectionPool(**options))


def _warn_of_losses(client: redis.Redis) -> None:
    try:
        info = client.info()
    except redis.ResponseError:
        _log.warning(
            "Redis does not let us run INFO, so we cannot tell whether it keeps its data, or is nearly full. It needs "
            "'appendonly yes', 'appendfsync always' and 'maxmemory-policy noeviction'."
        )
        return
    if not info.get("aof_enabled"):
        _log.warning("Redis has no append-only file, so it loses jobs if it stops. Set 'appendonly yes'.")
    if info.get("maxmemory_policy") != "noeviction":
        _log.warning("Redis may evict keys, and so lose jobs. Set 'maxmemory-policy noeviction'.")
    with suppress(redis.ResponseError):  # managed stores have no CONFIG
        if (syncing := client.config_get("appendfsync").get("appendfsync", "always")) != "always":
            _log.warning(
                "Redis has 'appendfsync %s', so a power cut can lose accepted jobs. Set it to always.", syncing
            )


def check_store(client: redis.Redis, try_scripts: Callable[[], None]) -> None:
    """Refuse a store that cannot work, and warn of one that may lose jobs. One that is down may yet come up."""
    try:
        try_scripts()
        transaction = client.pipeline(transaction=True)  # Celery needs them
        transaction.ping()
        transaction.execute()
        _warn_of_losses(client)
    except redis.AuthenticationError:
        raise StartupError("Redis refused the password in BIGJUMP_REDIS_URL.") from None
    except redis.RedisError as error:
        if isinstance(error, redis.ResponseError) and not str(error).startswith(_PASSING_TROUBLES):
            raise StartupError(f"{_NEEDED}. This one said: {' '.join(str(error).split())[:300]}") from None
        _log.warning("The store does not answer yet: %s", error)


def free_bytes(settings: Settings) -> float:
    """On the embedded store's disk. Another store's cannot be seen."""
    return shutil.disk_usage(settings.data_dir).free if settings.data_dir and settings.data_dir.is_dir() else math.inf


def is_nearly_full(client: redis.Redis, settings: Settings) -> bool:
    """New jobs stop short of the brim, so that accepted ones can finish, and the store's file can be rewritten."""
    try:
        memory = client.info("memory")
    except redis.ResponseError:  # without INFO, only the brim itself shows
        memory = {}
        try:
            client.set("bigjump:probe", 1, px=1)
        except redis.OutOfMemoryError:
            return True
    if free_bytes(settings) < settings.min_free_megabytes * 2**20 + memory.get("used_memory_dataset", 0):
        return True
    return bool(memory.get("maxmemory") and memory["used_memory"] > 0.9 * memory["maxmemory"])
