"""Compares a solar series' noon with the sun's, which shows most wrong zones and labels."""

from __future__ import annotations

import numpy as np

from gridcast.arrays import Array
from gridcast.reading.result import Reading
from gridcast.solar import sun
from gridcast_schemas.durations import DAY, HOUR, MINUTE

_LIGHT = 0.02
"""The share of a day's peak at which its light begins and ends. So low, it is diffuse light, which a tilted plant gets
whichever way it faces."""
_LEAST_SHIFT = 25 * MINUTE
"""Half an hour, less what clouds and the length of an interval blur."""
_DARK_DAY = 0.1
"""On a day whose peak is below this share of a bright one's, a sensor's noise at night would pass for light."""
_SEASON_DAYS = 45


def noon_warning(
    reading: Reading, kind: str | None, latitude: float | None, longitude: float | None, scale: float = 1.0
) -> str | None:
    """A warning if the light of an irradiance or PV series is centred half an hour or more from solar noon.

    None for other kinds, without coordinates, and where no day shows both its dawn and its dusk.
    """
    if kind not in ("irradiance", "pv") or latitude is None or longitude is None:
        return None
    shifts = _daily_shifts(reading, latitude, longitude, scale)
    if not len(shifts):
        return None
    seasons = [np.median(days) for days in np.array_split(shifts, max(len(shifts) // _SEASON_DAYS, 1))]
    shift, worst = np.median(shifts), max(seasons, key=abs)
    # Summer time in stamps that are read without it, or the reverse, shifts only a part of the year.
    if min(map(abs, seasons)) < _LEAST_SHIFT and min(np.ptp(seasons), abs(worst)) > 0.75 * HOUR:
        shift, when, advice = worst, " for a part of the year", "whether the stamps and --timezone agree on summer time"
    elif abs(shift) >= _LEAST_SHIFT and _agree(shifts, shift):
        when, advice = "", "--timezone, --label and the sign of --longitude"
    else:
        return None
    minutes = 5 * round(abs(shift) / MINUTE / 5)
    return f"its noon is about {minutes} minutes {'after' if shift > 0 else 'before'} the sun's{when}; check {advice}"


def _agree(shifts: Array, shift: float) -> bool:
    """Whether the days agree on the shift well enough that one dark morning cannot be the cause."""
    spread = np.median(np.abs(shifts - shift)) + 15 * MINUTE
    return bool(abs(shift) - 2 * spread / np.sqrt(len(shifts)) > _LEAST_SHIFT / 3)


def _daily_shifts(reading: Reading, latitude: float, longitude: float, scale: float) -> Array:
    """For each day, the seconds from solar noon to the middle between its first and last light."""
    lengths = reading.ticks.lengths(reading.label) if reading.lengths is None else reading.lengths
    values = reading.ticks.values * np.sign(scale)
    usable = np.isfinite(values) & (lengths <= HOUR)
    middles = (reading.ticks.seconds + (lengths if reading.label == "start" else -lengths) / 2)[usable]
    values, lengths = values[usable].clip(min=0), lengths[usable]
    if not values.any():
        return np.array([])
    # The series' own days, which may be many hours from the sun's. One spike must not decide where they part.
    bright = np.quantile(values[values > 0], 0.9)
    weights = values.clip(max=bright)
    midnight = np.angle((weights * np.exp(2j * np.pi * middles / DAY)).sum()) * DAY / (2 * np.pi) - DAY / 2
    noons = []
    for rows in np.split(np.arange(len(values)), np.flatnonzero(np.diff((middles - midnight) // DAY)) + 1):
        times, day = middles[rows], values[rows]
        level = _LIGHT * np.quantile(day, 0.95)
        lit = np.flatnonzero(day > level)
        if level < _LIGHT * _DARK_DAY * bright or len(lit) < 4 or lit[0] == 0 or lit[-1] == len(day) - 1:
            continue
        edges = [[lit[0] - 1, lit[0]], [lit[-1] + 1, lit[-1]]]
        if all(np.ptp(times[edge]) <= max(1.5 * lengths[rows[0]], 15 * MINUTE) for edge in edges):
            noons.append(np.mean([np.interp(level, day[edge], times[edge]) for edge in edges]))
    if not noons:
        return np.array([])
    angles = np.radians(sun.position(sun.orbit(np.array(noons) * 1000), (latitude, longitude, 0.0)).hour_angle)
    centre = np.angle(np.exp(1j * angles).sum())
    return (centre + np.angle(np.exp(1j * (angles - centre)))) * DAY / (2 * np.pi)
