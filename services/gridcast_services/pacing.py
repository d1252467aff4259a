"""Sends recorded or simulated ticks to the bus, at a multiple of their own pace."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

import msgspec
import numpy as np

from gridcast.series import Ticks
from gridcast_connectors.bus import Bus, Outgoing
from gridcast_schemas.messages import Tick, instant

_TICKS_AT_ONCE = 2000


def send_ticks(
    bus: Bus,
    topic: str,
    stream: str,
    ticks: Ticks,
    speed: float,
    stop: threading.Event,
    progress: Callable[[int], None] | None = None,
) -> None:
    """A missing value goes out as null, since it too tells the stream that time has passed."""
    due, started, sent = (ticks.seconds - ticks.seconds[0]) / speed, time.monotonic(), 0
    while sent < len(due) and not stop.wait(max(started + due[sent] - time.monotonic(), 0)):
        until = min(
            max(int(np.searchsorted(due, time.monotonic() - started, side="right")), sent + 1), sent + _TICKS_AT_ONCE
        )
        rows = zip(ticks.seconds[sent:until].tolist(), ticks.values[sent:until].tolist(), strict=True)
        messages = (Tick(stream, instant(seconds), None if math.isnan(value) else value) for seconds, value in rows)
        bus.publish([Outgoing(topic, stream, msgspec.json.encode(message)) for message in messages])
        if progress:
            progress(until - sent)
        sent = until
