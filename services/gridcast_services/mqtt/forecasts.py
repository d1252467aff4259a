"""Keeps the broker's retained messages in step with the latest forecasts in Redis."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import unquote

import msgspec

from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.mqtt import Connection
from gridcast_connectors.stores.latest import LatestStore
from gridcast_schemas.config import Config
from gridcast_schemas.errors import Unreachable
from gridcast_schemas.messages import Forecast
from gridcast_services.mqtt import home_assistant
from gridcast_services.mqtt.link import Link

_LOOK_SECONDS, _STREAMS_AT_ONCE = 0.5, 50
_LONGEST_WAIT_SECONDS = 60

Retained = list[tuple[str, bytes]]


class _Shown(NamedTuple):
    """What the broker has of a stream: the forecast's issue time, until when its state holds, and its sensors' unit."""

    issued_at: int = -1
    until: float = 0.0
    unit: str | None = None


class ForecastLink(Link):
    """Publishes each stream's latest forecast and its state, and clears them when Redis no longer has it."""

    role = "forecasts"

    def __init__(self, config: Callable[[], Config], status: EngineStatus, latest: LatestStore) -> None:
        super().__init__(config, status)
        self._latest = latest
        self._shown: dict[str, _Shown] = {}
        self._online = False

    def _wanted(self, config: Config) -> bool:
        return config.mqtt is not None and config.mqtt.publish

    def _connect(self, config: Config) -> Connection:
        # The broker may have lost what it retained.
        self._shown, self._online = dict.fromkeys(self._shown, _Shown()), False
        return Connection(config, f"{config.mqtt_client_id}-forecasts", will=(config.names.mqtt_status, b"offline"))

    def _find_leftovers(self, connection: Connection, config: Config) -> None:
        """An earlier run may have left the state of a stream that Redis has lost since."""
        start = config.names.mqtt_state("")
        left = [unquote(topic.removeprefix(start)) for topic in connection.retained_topics(f"{start}+")]
        self._shown = dict.fromkeys(left, _Shown()) | self._shown

    def _turn(self, connection: Connection, config: Config) -> None:
        if not self._online:
            self._find_leftovers(connection, config)
        try:
            issued, now = self._latest.issue_times(), time.time()
            due = [
                stream
                for stream, issued_at in issued.items()
                if (shown := self._shown.get(stream, _Shown())).issued_at != issued_at or shown.until <= now
            ]
            due += self._shown.keys() - issued.keys()
            for start in range(0, len(due), _STREAMS_AT_ONCE):
                some = due[start : start + _STREAMS_AT_ONCE]
                connection.retain([each for name in some for each in self._update(config, name, issued.get(name))])
            # Only now, so that what an earlier run has left is never shown as current.
            connection.retain([] if self._online else [(config.names.mqtt_status, b"online")])
        except Unreachable:
            self._shown = dict.fromkeys(self._shown, _Shown())
            self._leave(connection, config)  # if it was Redis that failed, the broker will not send the will
            raise
        self._online = True
        self._report(None)
        self._over.wait(_LOOK_SECONDS)

    def _leave(self, connection: Connection, config: Config) -> None:
        connection.retain([(config.names.mqtt_status, b"offline")])

    def _update(self, config: Config, stream: str, issued_at: int | None) -> Retained:
        assert config.mqtt
        names, shown, unit = config.names, self._shown.get(stream, _Shown()), None
        if issued_at is None:
            return self._withdraw(config, stream)
        state, until, messages = home_assistant.EXPIRED, math.inf, []
        if message := self._latest.forecast(stream):
            forecast = msgspec.json.decode(message, type=Forecast)
            now, unit = time.time(), forecast.unit
            state, step_ends = home_assistant.state_of(forecast, now)
            # Redis drops a forecast a moment after its last step, or much later if its ticks were replayed.
            until = step_ends or now + min(now - forecast.expires_at.timestamp(), _LONGEST_WAIT_SECONDS)
        if message is None or shown.issued_at != issued_at:
            messages.append((names.mqtt_forecast(stream), message or b""))
        messages.append((names.mqtt_state(stream), msgspec.json.encode(state)))
        if config.mqtt.discovery and unit is not None and unit != shown.unit:
            sensors = home_assistant.sensors(config, stream, unit)
            messages += [(topic, msgspec.json.encode(sensor)) for topic, sensor in sensors.items()]
        self._shown[stream] = _Shown(issued_at, until, unit)
        return messages

    def _withdraw(self, config: Config, stream: str) -> Retained:
        """For a stream that was reset, removed or retired. A listed one will be back, and so keeps its sensors."""
        assert config.mqtt
        del self._shown[stream]
        forecast, state = config.names.mqtt_forecast(stream), config.names.mqtt_state(stream)
        if stream in config.streams:
            return [(forecast, b""), (state, msgspec.json.encode(home_assistant.EXPIRED))]
        sensors = home_assistant.sensor_topics(config, stream).values() if config.mqtt.discovery else ()
        return [(topic, b"") for topic in (*sensors, forecast, state)]
