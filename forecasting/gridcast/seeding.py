"""Warms a new stream on past ticks, so that its first forecast is already calibrated."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

from gridcast.core import Core
from gridcast.day_ahead.core import DayCore
from gridcast.day_ahead.recording import seed_days
from gridcast.series import Recording
from gridcast_schemas.settings import StreamSettings


def read_history(settings: StreamSettings) -> Recording | None:
    if settings.history is None:
        return None
    from gridcast.reading import ReadOptions, read_series

    options = ReadOptions(value_column=settings.history_column, where=settings.history_where, kind=settings.kind)
    reading = read_series(Path(settings.history), options.for_stream(settings)._replace(known=settings.known))
    return reading.recording(settings.label)


def seed(
    core: Core | DayCore, history: Recording, before: float = math.inf, pulse: Callable[[], None] | None = None
) -> None:
    """Pushes the newest `window` of the ticks that are earlier than `before`. Their forecasts are dropped."""
    if isinstance(core, DayCore):
        return seed_days(core, history, before, pulse)
    ticks = history.ticks
    earlier = ticks.seconds < before
    if not earlier.any():
        return
    chosen = earlier & (ticks.seconds > ticks.seconds[earlier].max() - core.settings.window)
    core.schedule.seeding = True
    for seconds, value in zip(ticks.seconds[chosen].tolist(), ticks.values[chosen].tolist(), strict=True):
        if core.push(seconds, value) and pulse:
            pulse()
    core.schedule.end_seeding(int(seconds) // core.settings.granule)
