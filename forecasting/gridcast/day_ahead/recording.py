"""Recorded values and inputs as the ticks that a day-ahead stream would have had, in the order they became known."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gridcast.arrays import Array
from gridcast.day_ahead.calendar import Calendar
from gridcast.day_ahead.core import DayCore
from gridcast.day_ahead.tick import DayTick
from gridcast.series import Recording
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import StreamSettings

REHEARSAL_DAYS = 91
"""Of history, the newest days are forecast as well, so that the models, calibration and scenarios learn from errors."""


def in_order(settings: StreamSettings, recording: Recording) -> tuple[Array, list[DayTick]]:
    """The times at which they became known, and the ticks. Only a time that was given goes into a tick."""
    if lacking := [name for name in settings.known if name not in recording.inputs]:
        raise GridcastError(f"the known input {lacking[0]!r} is not given")
    calendar = Calendar(settings)
    seconds, values = (column.tolist() for column in recording.ticks)
    inputs = {name: recording.inputs[name].tolist() for name in settings.known}
    timed: list[tuple[float, DayTick]] = []
    for row, stamp in enumerate(seconds):
        gate = calendar.gate(calendar.day_at(max(stamp, 0)))
        by_time: dict[float | None, dict[str, float | None]] = {}
        for name, column in inputs.items():
            given = float(recording.known_at[name][row]) if name in recording.known_at else math.nan
            if not math.isnan(column[row]):
                by_time.setdefault(None if math.isnan(given) else given, {})[name] = column[row]
        timed += [(gate if at is None else at, DayTick(stamp, None, extra, at)) for at, extra in by_time.items()]
        if not math.isnan(values[row]):
            timed.append((calendar.usually_known(max(stamp, 0)), DayTick(stamp, values[row])))
    timed.sort(key=lambda each: each[0])
    return np.array([known for known, _ in timed], float), [day_tick for _, day_tick in timed]


def seed_days(
    core: DayCore, recording: Recording, before: float = math.inf, pulse: Callable[[], None] | None = None
) -> None:
    """Pushes the values that are dated earlier than `before`, and all inputs. Their forecasts are dropped."""
    day_ticks = [each for each in in_order(core.settings, recording)[1] if each.seconds < before or each.value is None]
    if (newest := max((each.seconds for each in day_ticks if each.value is not None), default=None)) is None:
        return
    last = core.calendar.day_at(newest)
    core.first_day = last + 1 - REHEARSAL_DAYS
    gate = core.calendar.gate(last + 1 + (not core.settings.auction))
    for place, day_tick in enumerate(day_ticks):
        # An input from after the next gate would move the clock past it.
        if (day_tick.known_at or 0) <= gate and day_tick.seconds > newest - core.settings.window:
            core.push(day_tick)
        if pulse and place % core.settings.per_day == 0:
            pulse()
