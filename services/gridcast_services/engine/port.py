"""The engine's HTTP port. A standby on the first engine's machine waits for it, so one file serves both."""

from __future__ import annotations

import errno
import logging
import socket
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress

from gridcast_schemas.config import HttpSettings
from gridcast_schemas.errors import GridcastError
from gridcast_services.local.process import listen

_log = logging.getLogger("gridcast")


class Port:
    """Takes the port at once or, if `patient`, as soon as it is free."""

    def __init__(self, settings: HttpSettings, patient: bool) -> None:
        self._settings, self._stack = settings, ExitStack()
        self._listener: socket.socket | None = None
        self._serve: Callable[[socket.socket], AbstractContextManager[str]] | None = None
        try:
            self._listen()
        except GridcastError as error:
            if not (patient and getattr(error.__context__, "errno", None) == errno.EADDRINUSE):
                raise
            _log.info("port %d is in use, and will be taken once it is free", settings.port)

    @property
    def held(self) -> bool:
        """Whether this engine has the port."""
        return self._listener is not None

    def _listen(self) -> None:
        self._listener = self._stack.enter_context(listen(self._settings.host, self._settings.port, "HTTP"))

    def serve(self, serve: Callable[[socket.socket], AbstractContextManager[str]]) -> None:
        """Runs this server on the port, from now or from when it is free."""
        self._serve = serve
        self.tend()

    def tend(self) -> None:
        """Tries again for the port, if that is still to do."""
        if self._serve and not self.held:
            with suppress(GridcastError):
                self._listen()
        if self._serve and self._listener:
            serve, self._serve = self._serve, None
            self._stack.enter_context(serve(self._listener))

    def close(self) -> None:
        """Stops the server, and frees the port."""
        self._serve = None
        self._stack.close()
