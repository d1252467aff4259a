"""What a stream's known inputs did to its newest forecast. Only people ask this, so it is worked out on request."""

from __future__ import annotations

from typing import NamedTuple

import msgspec
import numpy as np

from gridcast.arrays import Array
from gridcast.monitoring.observer import Observer
from gridcast.pipeline.cores import Core
from gridcast.pipeline.day_ahead import raw_forecast as day_ahead
from gridcast.pipeline.day_ahead.core import DayAheadCore
from gridcast.pipeline.rolling import raw_forecast as rolling
from gridcast.pipeline.rolling.core import RollingCore


class InputUse(NamedTuple):
    """One known input, as a forecast had it."""

    name: str
    values: list[float]
    """For each step; NaN where it was lacking."""
    known_at: float | None
    """When the newest of them became known, if the sender said."""


class Explanation(NamedTuple):
    """Of the forecast whose first step begins at `start`, in seconds since 1970."""

    start: int
    inputs: list[InputUse]
    effect: list[float] | None
    """For each step, the model's median less its median without the inputs. None if no model can be asked."""


def explain(core: Core) -> Explanation | None:
    """Asks the model again, with and without the inputs. None if the stream has none, or no forecast since it loaded.

    It changes no later forecast, but only the thread that feeds the stream may call it.
    """
    return _of_day_ahead(core) if isinstance(core, DayAheadCore) else _of_rolling(core)


def _of_rolling(core: RollingCore) -> Explanation | None:
    closed, settings = core.last_closed, core.settings
    if closed is None or closed.granule.number != core.newest:
        return None
    columns = zip(settings.known, closed.known[1:].T.tolist(), core.known.newest_known_at(core.newest), strict=True)
    effect = None
    if closed.fitted and not core.slow:
        quiet = msgspec.structs.replace(closed, observer=Observer())
        blind = msgspec.structs.replace(quiet, known=np.full_like(closed.known, np.nan))
        shape = settings.leads, len(settings.levels)
        informed, without = (rolling.raw_forecast_of([each], shape) for each in (quiet, blind))
        if not (informed.failed.any() or without.failed.any()):
            effect = _effect(informed.quantiles[0], without.quantiles[0], settings.median_column)
    return Explanation(settings.end_of(core.newest), [InputUse(*each) for each in columns], effect)


def _of_day_ahead(core: DayAheadCore) -> Explanation | None:
    if core.last_issued is None:
        return None
    (table, fitted, gain), settings, calendar = core.last_issued, core.settings, core.calendar
    day = table.first + len(table.cells) - 1
    slots = calendar.slots(day)
    values = table.cells[-1, slots, 1:].T.tolist()
    effect = None
    if fitted:
        blind = table._replace(cells=table.cells.copy())
        blind.cells[-1, :, 1:] = np.nan
        informed, without = (
            day_ahead.raw_forecast_of(settings, calendar, each, fitted, gain) for each in (table, blind)
        )
        if not (informed.error or without.error):
            effect = _effect(informed.quantiles[slots], without.quantiles[slots], settings.median_column)
    inputs = [InputUse(name, own, None) for name, own in zip(settings.known, values, strict=True)]
    return Explanation(settings.end_of(calendar.numbers(day).start - 1), inputs, effect)


def _effect(informed: Array, without: Array, median: int) -> list[float]:
    return (informed[:, median] - without[:, median]).tolist()
