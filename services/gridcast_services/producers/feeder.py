"""Feeds a configuration's simulated streams by the wall clock, to try an integration without real ticks."""

from __future__ import annotations

import logging
import math
import threading
import time
import zlib
from contextlib import closing

import numpy as np

from gridcast.arrays import Array
from gridcast.timeseries.series import Ticks
from gridcast_connectors.bus import Bus
from gridcast_connectors.opening import open_bus
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.latest import LatestStore
from gridcast_schemas.config import Config
from gridcast_schemas.durations import DAY, MINUTE
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_schemas.settings import StreamSettings
from gridcast_services.producers import simulator
from gridcast_services.producers.pacing import send_ticks

PREFIX = "simulated"
"""Only streams whose ids begin with this are fed, which keeps made-up ticks out of real streams."""

_HISTORY_DAYS, _FOLLOW_DAYS = 8, 30
_PATIENCE_SECONDS = 180

_log = logging.getLogger("gridcast")


def feed(config: Config, follow: bool, stop: threading.Event) -> None:
    """Sends eight days of simulated ticks to each listed `simulated*` stream, and waits for their forecasts.

    With `follow`, it then sends a tick every minute until `stop` is set, for at most 30 days.
    """
    listed = {name: own for name, own in config.streams.items() if name.startswith(PREFIX)}
    streams = {name: own for name, own in listed.items() if not (own.irradiance or own.ticks_from or own.sum)}
    sums = {
        name: own for name, own in listed.items() if own.sum and not own.ticks_from and own.sum.keys() <= streams.keys()
    }
    if daily := [name for name, own in streams.items() if own.day_ahead]:
        raise GridcastError(f"{daily[0]!r} is a day-ahead stream, which is not simulated; rename it, and replay a file")
    if odd := [name for name, own in streams.items() if own.sampling in ("counter", "energy") or own.irradiation]:
        raise GridcastError(f"{odd[0]!r} takes energy, and only power is simulated; rename it, and replay a file")
    if not streams:
        raise GridcastError(f"no listed stream's id begins with {PREFIX!r}; no other gets simulated ticks")
    first = (int(time.time()) // DAY - _HISTORY_DAYS) * DAY
    seconds = np.arange(first + MINUTE, time.time() + _FOLLOW_DAYS * DAY, MINUTE, dtype=float)
    values = {name: _simulated(name, settings, seconds) for name, settings in streams.items()}
    with closing(_awaited_bus(config, {config.names.ticks(own.kind) for own in streams.values()})) as bus:
        sent = 0
        while sent == 0 or (follow and sent < len(seconds) and not stop.wait(max(seconds[sent] - time.time(), 0))):
            due = slice(sent, max(int(np.searchsorted(seconds, time.time(), side="right")), sent + 1))
            for name, own in streams.items():
                ticks = Ticks(seconds[due] - MINUTE * (own.label == "start"), values[name][due])
                send_ticks(bus, config.names.ticks(own.kind), name, ticks, math.inf, stop)
            if sent == 0:
                _log.info("sent %d simulated days to %s; waiting for the engine", _HISTORY_DAYS, ", ".join(streams))
                _await_forecasts(config, streams | sums, seconds[due][-1])
                _log.info("each has a current forecast%s", "; a tick follows every minute" * follow)
            sent = due.stop


def _simulated(name: str, settings: StreamSettings, seconds: Array) -> Array:
    seed = zlib.crc32(name.encode())
    latitude = settings.latitude or 0.0
    longitude = settings.longitude or 0.0
    if settings.kind == "price":
        return simulator.simulate_price(seconds, longitude, seed)
    if settings.solar:
        ghi = simulator.simulate_irradiance(seconds, latitude, longitude, seed)
        return ghi if settings.kind == "irradiance" else (ghi / 1200 * (settings.capacity or 100)).round(2)
    share = (
        simulator.simulate_wind(seconds, seed)
        if settings.kind == "wind"
        else simulator.simulate_load(seconds, longitude, seed)
    )
    return (share * (settings.capacity or 100)).round(2)


def _awaited_bus(config: Config, topics: set[str]) -> Bus:
    """Opens the bus, retrying for a while: an engine may still be starting its embedded servers."""
    deadline, told = time.monotonic() + _PATIENCE_SECONDS, False
    while True:
        try:
            RedisAccess.of(config).close()
            bus = open_bus(config)
            bus.prepare(topics)
            return bus
        except Unreachable as error:
            if time.monotonic() > deadline:
                raise
            if not told:
                _log.info("waiting for `gridcast run` to start (%s)", error)
            told = True
            time.sleep(0.5)


def _await_forecasts(config: Config, streams: dict[str, StreamSettings], newest: float) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS * len(streams)
    with closing(RedisAccess.of(config)) as access:
        for name, settings in streams.items():
            while LatestStore(access).newest_issue(name) <= newest - settings.granule:
                if time.monotonic() > deadline:
                    raise GridcastError(f"no forecast of {name!r} has come; is `gridcast run` running on this file?")
                time.sleep(0.2)
