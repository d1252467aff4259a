"""Warms a new rolling stream on recorded values and inputs.

Most of a history only has to be checked and kept. The model is then fitted once, and the last days are *rehearsed*:
forecast as they would have been live, so that calibration, scenarios and scores have errors to learn from.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from gridcast.models.registry import model_for
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.pipeline.rolling.recording import input_ticks, measurements
from gridcast.postprocessing.joint import days_needed
from gridcast.timeseries.series import Recording
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings

_OUTCOMES, _LEAST_DAYS, _MOST_DAYS = 200, 1, 14
"""A rehearsal has about so many scored granules, within so many days."""
_UNADAPTED_FACTOR = 4
"""A model that does not follow the last days by itself leaves more for calibration to learn."""
_FEWEST_SKIMMED_DAYS = 3
"""A shorter history is rehearsed whole."""
_TICKS_AT_ONCE = 256


def rehearsal_seconds(settings: StreamSettings) -> float:
    """How much of the end of a history is forecast."""
    days = _OUTCOMES / settings.per_day * (2 if settings.solar else 1)
    days *= 1 if model_for(settings)._adapts else _UNADAPTED_FACTOR
    return max(min(days, _MOST_DAYS), _LEAST_DAYS, days_needed(settings)) * DAY + settings.horizon


def seed_in_steps(core: RollingCore, history: Recording, before: float) -> Iterator[int | None]:
    """Pushes the newest `window` of the ticks that are earlier than `before`, and the inputs from there on.

    It pauses now and then. Before a granule at which a refit takes over, it yields that granule's number.
    """
    settings, ticks = core.settings, measurements(history)
    earlier = ticks.seconds < before
    last = ticks.seconds[earlier].max(initial=-math.inf)
    newer = core.known.waiting()  # inputs that came before the first value, and after the history was written
    recorded = input_ticks(settings, history, before)
    inputs = core.known.in_turn(
        tick for tick in recorded if tick.seconds > last - settings.window and tick.seconds not in newer
    )
    if (chosen := earlier & (ticks.seconds > last - settings.window)).any():
        seconds, values = ticks.seconds[chosen].tolist(), ticks.values[chosen].tolist()
        rehearsal = last - rehearsal_seconds(settings)
        skimmed = settings.last_ended(rehearsal) if rehearsal - seconds[0] > _FEWEST_SKIMMED_DAYS * DAY else 0
        core.schedule.seeding = True
        for start in range(0, len(seconds), _TICKS_AT_ONCE):
            some = slice(start, start + _TICKS_AT_ONCE)
            core.expect_until(inputs, seconds[some][-1])
            granules = [each for tick in zip(seconds[some], values[some], strict=True) for each in core.admit(*tick)]
            for granule in granules:
                if granule.number <= skimmed:
                    core.skim(granule)
            yield None
            yield from core.close_in_steps([granule for granule in granules if granule.number > skimmed], [])
        core.schedule.end_seeding(settings.last_ended(last), core.learned)
    core.expect_until(inputs, math.inf)
