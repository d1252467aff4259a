"""Serves the app from a thread."""

from __future__ import annotations

import asyncio
import logging
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import uvicorn

from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.bus import Bus
from gridcast_connectors.stores.announcements import Announcements
from gridcast_connectors.stores.latest import LatestStore
from gridcast_schemas.config import Config
from gridcast_services.archive.service import Archive
from gridcast_services.web.intake import Intake
from gridcast_services.web.replying import Sources
from gridcast_services.web.routes import build_app

_REQUEST_SECONDS = 10.0
"""How long a connection may take to bring the head of its next request."""
_SWEEP_SECONDS = 1.0


class _Server(uvicorn.Server):
    """Uvicorn's own timer for an idle connection ends with the first byte of a request, and does not run before one."""

    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self._idle: dict[tuple[Any, Any], float] = {}
        self._wake: Callable[[], object] = lambda: None

    async def main_loop(self) -> None:
        """Like Uvicorn's, which would wake an idle engine ten times a second."""
        woken, loop = asyncio.Event(), asyncio.get_running_loop()
        self._wake = lambda: loop.call_soon_threadsafe(woken.set)
        while not await self.on_tick(0):  # at 0, it renews the date header
            self._sweep()
            with suppress(TimeoutError):
                await asyncio.wait_for(woken.wait(), _SWEEP_SECONDS)

    def stop(self) -> None:
        """Has it end soon. Any thread may call this."""
        self.should_exit = True
        with suppress(RuntimeError):  # it has ended already
            self._wake()

    def _sweep(self) -> None:
        """Closes the connections that have waited too long for a request."""
        now = time.monotonic()
        waiting = ((each, getattr(each, "cycle", None)) for each in self.server_state.connections)
        self._idle = {key: self._idle.get(key, now) for key in waiting if not key[1] or key[1].response_complete}
        for (connection, _), since in self._idle.items():
            if now - since > _REQUEST_SECONDS:
                connection.transport.abort()


@contextmanager
def serving(
    listener: socket.socket,
    config: Callable[[], Config],
    status: EngineStatus,
    latest: LatestStore,
    archive: Archive,
    bus: Bus | None = None,
) -> Iterator[str]:
    """Serves the HTTP app on `listener` from a thread for the length of the context, and yields the app's URL.

    `config` gives the configuration in force, which a reload changes. Posted ticks go to `bus`.
    """
    host, port = listener.getsockname()[:2]
    announcements, intake, held = Announcements(config()), Intake(bus) if bus else None, Counter[object]()
    app = build_app(lambda: Sources(config(), status, latest, announcements, held, archive, intake))
    server = _Server(
        uvicorn.Config(app, log_config=None, log_level="error", access_log=False, timeout_graceful_shutdown=1)
    )
    thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
    thread.start()
    try:
        yield f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
    finally:
        logging.getLogger("uvicorn.error").setLevel(logging.CRITICAL)  # a request that the stop cuts short is no fault
        announcements.close()
        server.stop()
        thread.join(timeout=5)
