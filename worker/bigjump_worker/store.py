"""Connecting to Redis, and asking how it is."""

import logging
import shutil

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from bigjump_worker.settings import Settings, StartupError

TIMEOUT_SECONDS = 2.0
_log = logging.getLogger(__name__)


def redis_url(settings: Settings) -> str:
    if settings.redis_url is None:
        raise StartupError("Set BIGJUMP_REDIS_URL, such as redis://localhost:6379/0, or use 'bigjump serve'.")
    return settings.redis_url.get_secret_value()


def connect(settings: Settings) -> redis.Redis:
    """A client that fails quickly and never retries: its callers know better what to do next."""
    try:
        return redis.Redis.from_url(
            redis_url(settings),
            decode_responses=True,
            socket_timeout=TIMEOUT_SECONDS,
            socket_connect_timeout=TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), 0),
            max_connections=1000,
        )
    except ValueError:  # its message could hold the password
        raise StartupError("BIGJUMP_REDIS_URL must be a redis://, rediss:// or unix:// URL.") from None


def check_store(client: redis.Redis) -> None:
    """Refuse a store that cannot work, and warn of one that may lose jobs. One that is down may yet come up."""
    try:
        info = client.info()
    except redis.AuthenticationError:
        raise StartupError("Redis refused the password in BIGJUMP_REDIS_URL.") from None
    except redis.RedisError as error:
        _log.warning("The store does not answer yet: %s", error)
        return
    if int(str(info["redis_version"]).split(".")[0]) < 7 or info.get("cluster_enabled"):
        raise StartupError("The store must be Redis 7 or later, or Valkey, and not a cluster.")
    if not info.get("aof_enabled"):
        _log.warning("Redis has no append-only file, so it loses jobs if it stops. Set 'appendonly yes'.")
    if info.get("maxmemory_policy") != "noeviction":
        _log.warning("Redis may evict keys, and so lose jobs. Set 'maxmemory-policy noeviction'.")


def is_nearly_full(client: redis.Redis, settings: Settings) -> bool:
    """New jobs stop short of the brim, so that those already accepted have room to finish."""
    if settings.data_dir and settings.data_dir.is_dir():
        free = shutil.disk_usage(settings.data_dir).free
        if free < settings.min_free_megabytes * 2**20:
            return True
    memory = client.info("memory")
    return bool(memory.get("maxmemory") and memory["used_memory"] > 0.9 * memory["maxmemory"])
