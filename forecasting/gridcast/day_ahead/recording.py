"""Recorded values and inputs as the ticks that a day-ahead stream would have had, in the order they became known."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gridcast.arrays import Array
from gridcast.day_ahead.calendar import Calendar
from gridcast.day_ahead.core import DayCore, Report
from gridcast.series import Recording
from gridcast.windows import Windows
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import StreamSettings

REHEARSAL_DAYS = 91
"""Of history, the newest days are forecast as well, so that the models, calibration and scenarios learn from errors."""


def in_order(settings: StreamSettings, recording: Recording) -> tuple[Array, list[Report]]:
    """The times at which they became known, and the ticks. Only a time that was given goes into a tick."""
    if lacking := [name for name in settings.known if name not in recording.inputs]:
        raise GridcastError(f"the known input {lacking[0]!r} is not given")
    calendar, number_of = Calendar(settings), Windows(settings).number_of
    seconds, values = (column.tolist() for column in recording.ticks)
    inputs = {name: recording.inputs[name].tolist() for name in settings.known}
    timed: list[tuple[float, Report]] = []
    for row, stamp in enumerate(seconds):
        gate = calendar.gate(calendar.day_of(number_of(max(stamp, 0))))
        by_time: dict[float | None, dict[str, float | None]] = {}
        for name, column in inputs.items():
            given = float(recording.known_at[name][row]) if name in recording.known_at else math.nan
            if not math.isnan(column[row]):
                by_time.setdefault(None if math.isnan(given) else given, {})[name] = column[row]
        timed += [(gate if at is None else at, Report(stamp, None, extra, at)) for at, extra in by_time.items()]
        if not math.isnan(values[row]):
            known = gate + 1 if settings.auction else stamp + (settings.label == "start")
            timed.append((known, Report(stamp, values[row])))
    timed.sort(key=lambda each: each[0])
    return np.array([known for known, _ in timed], float), [report for _, report in timed]


def seed_days(
    core: DayCore, recording: Recording, before: float = math.inf, pulse: Callable[[], None] | None = None
) -> None:
    """Pushes the values that are dated earlier than `before`, and all inputs. Their forecasts are dropped."""
    reports = [each for each in in_order(core.settings, recording)[1] if each.seconds < before or each.value is None]
    if (newest := max((each.seconds for each in reports if each.value is not None), default=None)) is None:
        return
    last = core.calendar.day_of(core.windows.number_of(newest))
    core.first_day, gate = last + 1 - REHEARSAL_DAYS, core.calendar.gate(last + 1 + (not core.settings.auction))
    for place, report in enumerate(reports):
        # An input from after the next gate would move the clock past it.
        if (report.known_at or 0) <= gate and report.seconds > newest - core.settings.window:
            core.push(report)
        if pulse and place % core.settings.per_day == 0:
            pulse()
