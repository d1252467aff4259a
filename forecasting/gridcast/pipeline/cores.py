"""Picks the rolling or the day-ahead form of each job, for callers that serve both."""

from __future__ import annotations

import math
from collections.abc import Iterator

from gridcast.arrays import Array
from gridcast.monitoring.observer import Observer
from gridcast.pipeline.day_ahead import recording as day_ahead_recording
from gridcast.pipeline.day_ahead import seeding as day_ahead_seeding
from gridcast.pipeline.day_ahead.core import DayAheadCore
from gridcast.pipeline.day_ahead.saving import DayAheadSaver
from gridcast.pipeline.rolling import recording as rolling_recording
from gridcast.pipeline.rolling import seeding as rolling_seeding
from gridcast.pipeline.rolling.commons import Commons
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.pipeline.rolling.saving import RollingSaver
from gridcast.pipeline.tick import StreamTick
from gridcast.timeseries.series import Recording
from gridcast.training.schedule import InlineRefit, StartRefit
from gridcast_schemas.settings import StreamSettings

Core = RollingCore | DayAheadCore


def new_core(
    settings: StreamSettings,
    observer: Observer | None = None,
    start_refit: StartRefit = InlineRefit,
    commons: Commons | None = None,
) -> Core:
    """A stream that has seen no tick."""
    if settings.day_ahead:
        return DayAheadCore(settings, observer, start_refit)
    return RollingCore(settings, observer, start_refit, commons=commons)


def saver_of(core: Core) -> RollingSaver | DayAheadSaver:
    """What saves and restores this core's state."""
    return DayAheadSaver(core) if isinstance(core, DayAheadCore) else RollingSaver(core)


def seed(core: Core, history: Recording, before: float = math.inf) -> None:
    """Warms a new core on the history that is earlier than `before`."""
    for _ in seed_in_steps(core, history, before):
        pass


def seed_in_steps(core: Core, history: Recording, before: float) -> Iterator[int | None]:
    """Like `seed`, but pauses before each step, with the number for which that step takes a refit over, if it does."""
    if isinstance(core, DayAheadCore):
        return day_ahead_seeding.seed_in_steps(core, history, before)
    return rolling_seeding.seed_in_steps(core, history, before)


def in_order(settings: StreamSettings, recording: Recording) -> tuple[Array, list[StreamTick]]:
    """A recording as ticks in the order in which a live stream would have had them, with the time of each."""
    return (day_ahead_recording if settings.day_ahead else rolling_recording).in_order(settings, recording)
