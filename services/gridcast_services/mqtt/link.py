"""A thread that keeps one connection to the broker, for as long as the configuration in force asks for it."""

from __future__ import annotations

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import closing

from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.mqtt import Connection
from gridcast_schemas.config import Config
from gridcast_schemas.errors import one_line

_log = logging.getLogger("gridcast")

TURN_SECONDS, _UNWANTED_SECONDS = 0.1, 1.0
_FIRST_WAIT, _LONGEST_WAIT, _STOP_SECONDS = 0.25, 4.0, 3.0
_BRIEF_SECONDS, _BRIEF_IN_A_ROW = 10, 3


class ConnectAgain(Exception):
    """A turn asks for a new connection, though nothing has failed."""


class Link(ABC):
    """Connects, takes turns until the connection fails or `[mqtt]` changes, and connects again, until `close`."""

    role: str
    """What the connection is for, as the log and the metrics name it."""

    def __init__(self, config: Callable[[], Config], status: EngineStatus) -> None:
        self._config, self._status = config, status
        self._over, self._wait, self._brief = threading.Event(), 0.0, 0
        self._problem: str | None = None
        self._thread = threading.Thread(target=self._run, name=f"mqtt-{self.role}", daemon=True)

    @abstractmethod
    def _wanted(self, config: Config) -> bool:
        """Whether this configuration has any use for the connection."""

    @abstractmethod
    def _connect(self, config: Config) -> Connection:
        """Makes a connection."""

    @abstractmethod
    def _turn(self, connection: Connection, config: Config) -> None:
        """Does a moment's work, and calls `_report`."""

    @abstractmethod
    def _leave(self, connection: Connection, config: Config) -> None:
        """Does the last work on a sound connection. `config` is the one of its last turn."""

    def start(self) -> None:
        """Starts the thread."""
        if self._wanted(self._config()):
            self._status.link(self.role, "connecting to the MQTT broker")
        self._thread.start()

    def close(self) -> None:
        """Ends the thread, and waits a few seconds for it."""
        self._over.set()
        self._thread.join(_STOP_SECONDS)

    def _report(self, problem: str | None) -> None:
        if problem and problem != self._problem:
            _log.warning("%s", problem, extra={"fields": {"event": "mqtt_problem", "role": self.role}})
        elif self._problem and not problem:
            _log.info("MQTT works again for the %s", self.role, extra={"fields": {"event": "mqtt_back"}})
        self._problem = problem
        self._status.link(self.role, problem)

    def _run(self) -> None:
        while not self._over.wait(self._wait):
            if not self._wanted(config := self._config()):
                self._status.unlink(self.role)
                self._wait, self._problem = _UNWANTED_SECONDS, None
                continue
            try:
                with closing(self._connect(config)) as connection:
                    self._serve(connection, config)
                self._wait = 0.0
            except ConnectAgain:
                self._wait, self._brief = 0.0, 0
            except Exception as error:  # nothing may end the thread
                self._wait = min(max(2 * self._wait, _FIRST_WAIT), _LONGEST_WAIT)
                # A broker gives a client id to the newest connection, so two engines would take it in turns.
                hint = "; does another client have the same client_id?" * (self._brief >= _BRIEF_IN_A_ROW)
                self._report(one_line(error) + hint * one_line(error).startswith("lost "))

    def _serve(self, connection: Connection, config: Config) -> None:
        began, self._brief = time.monotonic(), self._brief + 1
        while self._wanted(config) and not self._over.is_set() and _same_broker(config, newest := self._config()):
            self._turn(connection, config := newest)
            if time.monotonic() - began > _BRIEF_SECONDS:
                self._wait, self._brief = 0.0, 0
        self._leave(connection, config)
        self._brief = 0


def _same_broker(old: Config, new: Config) -> bool:
    return (old.mqtt, old.secrets.mqtt) == (new.mqtt, new.secrets.mqtt)
