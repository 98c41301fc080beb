"""`bigjump api`: the HTTP service on its own."""

import logging
import socket
from types import FrameType

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from bigjump_service.api.app import create_app
from bigjump_service.api.backend import Backend
from bigjump_service.api.problems import problem
from bigjump_service.commands.listening import address_of, listen
from bigjump_worker.preloading import preload
from bigjump_worker.settings import Settings

DRAIN_SECONDS = 5
"""How long the requests in progress may take once the API is told to stop."""
_log = logging.getLogger(__name__)


class _Protocol(H11Protocol):
    def send_400_response(self, msg: str) -> None:
        """What cannot be parsed never reaches the app, but is a problem like any other."""
        reply = problem(400, "This is not valid HTTP. Check the request line, and headers such as Content-Length.")
        headers = b"".join(b"%s: %s\r\n" % header for header in reply.raw_headers)
        self.transport.write(
            b"HTTP/1.1 400 Bad Request\r\nconnection: close\r\n%s\r\n%s" % (headers, bytes(reply.body))
        )
        self.transport.close()


def run_api(settings: Settings, inherited_socket: int | None) -> None:
    app, backend = create_app(settings), Backend(settings)
    app.state.backend = backend
    listener = listen(settings) if inherited_socket is None else socket.socket(fileno=inherited_socket)
    backend.ledger.check_store()
    preload()

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            backend.closing = True
            # Uvicorn would raise the signal again once drained, and so turn a clean stop into a failure.
            self.force_exit, self.should_exit = self.should_exit, True

    if inherited_socket is None:
        _log.info("Listening on %s", address_of(listener))
    config = uvicorn.Config(
        app,
        http=_Protocol,
        ws="none",
        workers=1,
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=DRAIN_SECONDS,
    )
    Server(config).run([listener])
