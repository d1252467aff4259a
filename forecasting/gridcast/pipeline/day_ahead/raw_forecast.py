"""From what is known at a gate to a model's quantiles for each slot of the next day."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features import Inputs
from gridcast.features.day_ahead import blank_wild_inputs, day_inputs
from gridcast.features.transforms import Transform
from gridcast.models.components.shaping import mixture
from gridcast.pipeline.day_ahead.warmup import warmup_states
from gridcast.solar.envelope import brightest
from gridcast.solar.sky import clear_sky
from gridcast.timeseries.calendar import Calendar
from gridcast.timeseries.daily_history import DailyTable
from gridcast.timeseries.day_types import weekday
from gridcast.training.refit import Fitted
from gridcast_schemas.settings import StreamSettings

_STAND_INS = 14
"""Earlier days whose inputs are tried in place of missing ones."""
_LIKE_LAST_WEEK = (0, 5, 6)
"""Monday, Saturday and Sunday are unlike the day before them."""
_NIGHT, _NIGHT_DAYS = 0.002, 7
"""A share of a solar stream's typical size. A slot that has stayed under it for a week is night."""


class DayAheadRawForecast(NamedTuple):
    """One day's forecast before calibration, by slot and in the stream's unit. `lit` is False for night slots."""

    quantiles: Array
    fallback: Array
    """Quantiles around the newest day's values, which have no old regime to unlearn."""
    persistence: Array
    newest: float
    lit: Array
    spikes: Array | None
    flags: list[str]
    transform: Transform
    error: Exception | None
    """What the model raised, if it did."""


def raw_forecast_of(
    settings: StreamSettings, calendar: Calendar, table: DailyTable, fitted: Fitted | None, gain: float = 1.0
) -> DayAheadRawForecast:
    """Forecasts the table's last day, by the warm-up if there is no model or it fails.

    The table must hold nothing that is unknown at that day's gate. If known inputs are missing, the forecast is a
    mixture over those of earlier days. `gain` turns the table's values into the stream's unit.
    """
    values, last = table.cells[..., 0], np.array([len(table.cells) - 1])
    transform = fitted.transform if fitted else Transform.fit(settings, values)
    scales = np.full((2, len(settings.known)), np.nan) if fitted is None or fitted.scales is None else fitted.scales
    if "wild_input" not in settings.skip_checks:
        blank_wild_inputs(table, scales)
    inputs = day_inputs(table, last, calendar, transform, scales)
    lit = _daylight(settings, calendar, table, transform.size)
    # A logger that sleeps at night has left out nothing.
    missing = (np.isnan(values[-3:-1]) & lit).ravel()[calendar.slots_known :][: settings.per_day]
    flags = ["gap"] * bool(missing.any() and "gap" not in settings.skip_checks)
    flags += ["missing_input"] * bool(np.isnan(table.cells[-1, :, 1:]).any())

    weekly = weekday(table.first + last)[0] in _LIKE_LAST_WEEK
    past = inputs.base[0] + inputs.trail.reshape(-1, settings.per_day)
    naive, spread = (
        past[-7 if weekly else -1],
        (float(inputs.swing[0]), int((~np.isnan(values[-9:])).any(axis=1).sum())),
    )
    states = spikes = error = None
    if fitted:
        tries = [day_inputs(each, last, calendar, transform, scales) for each in _completed(table)] or [inputs]
        try:
            states, spikes = _predict(settings, fitted, tries)
        except Exception as raised:  # any plug may be at fault; its forecast says so
            error = raised
            flags.append("model_failed")
    if states is None:
        states = warmup_states(settings, naive, *spread)
    size = transform.size * gain
    if spikes is not None:
        spikes[:, 0] = transform.inverse(spikes[:, 0], size)
    return DayAheadRawForecast(
        quantiles=transform.inverse(np.sort(states, axis=-1), size),
        fallback=transform.inverse(warmup_states(settings, past[-1], *spread), size),
        persistence=transform.inverse(naive, size),
        newest=float(transform.inverse(inputs.base, size)[0]),
        lit=lit,
        spikes=spikes,
        flags=flags,
        transform=transform.times(gain),
        error=error,
    )


def _daylight(settings: StreamSettings, calendar: Calendar, table: DailyTable, size: float) -> Array:
    """The slots of the table's last day that are not night."""
    if not settings.solar:
        return np.ones(settings.per_day, bool)
    lit = ~(brightest(table.cells[:-1, :, 0], _NIGHT_DAYS) <= _NIGHT * size)
    if settings.latitude is not None and settings.longitude is not None:
        day, site = table.first + len(table.cells) - 1, (settings.latitude, settings.longitude, settings.altitude)
        sky = clear_sky(site, settings.granule, np.array(calendar.numbers(day)), origin=settings.end_of(0))
        return lit | calendar.by_slot(day, sky.scored)
    return lit if lit.any() else ~lit


def _completed(table: DailyTable) -> list[DailyTable]:
    """If inputs are missing: one table for each earlier day whose inputs can stand in for them."""
    lacking, tables = np.isnan(table.cells[-1]), []
    lacking[:, 0] = False
    for earlier in table.cells[-_STAND_INS - 1 : -1] if lacking.any() else ():
        if not np.isnan(earlier[lacking]).all():
            tables.append(table._replace(cells=table.cells.copy()))
            tables[-1].cells[-1][lacking] = earlier[lacking]
    return tables


def _predict(settings: StreamSettings, fitted: Fitted, tries: list[Inputs]) -> tuple[Array, Array | None]:
    base = np.float64(tries[0].base[0])
    changes = np.array([fitted.model.predict(inputs) for inputs in tries], float)
    if changes.shape[1:] != (1, settings.per_day, len(settings.levels)) or not np.isfinite(changes).all():
        raise ValueError("not a forecast")
    members, levels = base + changes[:, 0].swapaxes(0, 1), np.array(settings.levels)
    even = np.full(members.shape[:2], 1 / len(tries))
    states = members[:, 0] if len(tries) == 1 else mixture(members, even, levels, levels)
    if not fitted.model.foresees_spikes:
        return states, None
    spikes = np.mean([fitted.model.spikes(inputs)[0] for inputs in tries], axis=0, dtype=float)
    if not np.isfinite(spikes).all():
        raise ValueError("not a probability")
    return states, spikes
