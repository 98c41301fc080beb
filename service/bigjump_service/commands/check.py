"""`bigjump check`: whether a part on this machine is healthy, for a container's health check."""

import http.client
import socket
from contextlib import closing

from redis import RedisError

from bigjump_service.commands.listening import authority
from bigjump_worker.settings import Settings
from bigjump_worker.store import connect


def answers(address: str, path: str, timeout: float) -> bool:
    with closing(http.client.HTTPConnection(address, timeout=timeout)) as connection:
        try:
            connection.request("GET", path)
            return connection.getresponse().status == 200
        except (OSError, http.client.HTTPException):
            return False


def api_is_alive(settings: Settings) -> bool:
    return answers(authority(settings.host, settings.port), "/healthz", timeout=5)


def worker_is_alive(settings: Settings) -> bool:
    """Whether a worker with this machine's name has a recent heartbeat."""
    client = connect(settings)
    try:
        names = client.zrangebyscore("bigjump:workers", client.time()[0], "+inf")
    except RedisError:
        return False
    return any(str(name).startswith(f"{socket.gethostname()}/") for name in names)
