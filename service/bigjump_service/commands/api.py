"""`bigjump api`: the HTTP service on its own."""

import logging
import socket
from types import FrameType

import uvicorn

from bigjump_service.api.app import create_app
from bigjump_service.api.backend import Backend
from bigjump_service.commands.listening import address_of, listen
from bigjump_worker.settings import Settings
from bigjump_worker.store import check_store

_log = logging.getLogger(__name__)


def run_api(settings: Settings, inherited_socket: int | None) -> None:
    app, backend = create_app(settings), Backend(settings)
    app.state.backend = backend
    listener = listen(settings) if inherited_socket is None else socket.socket(fileno=inherited_socket)
    check_store(backend.ledger.client)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            backend.closing = True
            # Uvicorn would raise the signal again once drained, and so turn a clean stop into a failure.
            self.force_exit, self.should_exit = self.should_exit, True

    if inherited_socket is None:
        _log.info("Listening on %s", address_of(listener))
    config = uvicorn.Config(app, log_config=None, access_log=False, server_header=False, timeout_graceful_shutdown=5)
    Server(config).run([listener])
