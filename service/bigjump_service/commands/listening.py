"""Opening the service's port."""

import errno
import ipaddress
import socket

from bigjump_worker.settings import Settings, StartupError


def listen(settings: Settings) -> socket.socket:
    """Without keys, anyone who can connect can use the service, so that takes the operator's word."""
    host, port = settings.host, settings.port
    try:
        family, _, _, _, address = min(
            socket.getaddrinfo(host, port, type=socket.SOCK_STREAM), key=lambda info: info[0]
        )
        if not (ipaddress.ip_address(address[0]).is_loopback or settings.api_keys or settings.allow_open_access):
            raise StartupError(
                f"{host} is not a loopback address. Set BIGJUMP_API_KEYS, or BIGJUMP_ALLOW_OPEN_ACCESS=true "
                "to let in anyone who can reach it."
            )
        listener = socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            raise StartupError(f"Port {port} is already in use. Choose another with --port.") from None
        raise StartupError(f"Cannot listen on {host}, port {port}: {error}") from None
    # Connections inherit this. Without it, a reply's body can wait 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def authority(host: str, port: int) -> str:
    """Where this machine reaches a socket that listens on the host and port."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def address_of(listener: socket.socket) -> str:
    return f"http://{authority(*listener.getsockname()[:2])}"
