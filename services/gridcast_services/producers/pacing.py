"""Sends recorded or simulated ticks to the bus, at a multiple of their own pace."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable
from itertools import islice

import msgspec
import numpy as np

from gridcast.arrays import Array
from gridcast.pipeline.tick import StreamTick
from gridcast.timeseries.series import Ticks
from gridcast_connectors.bus import Bus, Outgoing
from gridcast_schemas.errors import Unreachable
from gridcast_schemas.messages import Tick, instant

_TICKS_AT_ONCE = 2000
_PATIENCE_SECONDS = 60


def send_ticks(
    bus: Bus,
    topic: str,
    stream: str,
    ticks: Ticks,
    speed: float,
    stop: threading.Event,
    progress: Callable[[int], None] | None = None,
) -> None:
    """Publishes a series as ticks, `speed` times as fast as it was recorded, until its end or until `stop` is set.

    An infinite `speed` sends without pauses. `progress` is called with the size of each batch. A missing value goes out
    as null, since it too tells the stream that time has passed.
    """
    rows = zip(ticks.seconds.tolist(), ticks.values.tolist(), strict=True)
    stream_ticks = (StreamTick(seconds, None if math.isnan(value) else value) for seconds, value in rows)
    send_stream_ticks(bus, topic, stream, ticks.seconds, stream_ticks, speed, stop, progress)


def send_stream_ticks(
    bus: Bus,
    topic: str,
    stream: str,
    times: Array,
    stream_ticks: Iterable[StreamTick],
    speed: float,
    stop: threading.Event,
    progress: Callable[[int], None] | None = None,
) -> None:
    """Publishes ticks that may carry known inputs, paced as in `send_ticks`.

    `times` has one rising time in seconds for each tick, and says when that tick is due.
    """
    due, started, sent, waiting = (times - times[0]) / speed, time.monotonic(), 0, iter(stream_ticks)
    while sent < len(due) and not stop.wait(max(started + due[sent] - time.monotonic(), 0)):
        until = min(
            max(int(np.searchsorted(due, time.monotonic() - started, side="right")), sent + 1), sent + _TICKS_AT_ONCE
        )
        messages = (_message(stream, tick) for tick in islice(waiting, until - sent))
        _publish(bus, [Outgoing(topic, stream, msgspec.json.encode(message)) for message in messages], stop)
        if progress:
            progress(until - sent)
        sent = until


def _message(stream: str, tick: StreamTick) -> Tick:
    known_at = instant(tick.known_at) if tick.known_at else None
    return Tick(stream, instant(tick.seconds), tick.value, dict(tick.extra or {}) or None, known_at, tick.revised)


def _publish(bus: Bus, messages: list[Outgoing], stop: threading.Event) -> None:
    """Waits out a failover. A tick that is sent twice changes no forecast."""
    deadline = math.inf
    while True:
        try:
            return bus.publish(messages)
        except Unreachable as error:
            if time.monotonic() > deadline or stop.wait(0.5):
                raise
            if deadline == math.inf:
                deadline = time.monotonic() + _PATIENCE_SECONDS
                logging.getLogger("gridcast").warning("%s; trying again for %d s", error, _PATIENCE_SECONDS)
