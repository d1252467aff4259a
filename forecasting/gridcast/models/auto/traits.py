"""The network's inputs that no measurement shapes: the sort of stream, the lead, and the target's calendar."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from gridcast.arrays import Array
from gridcast.features import Inputs
from gridcast.features.earlier_days import NEWEST, PAST, EarlierDays
from gridcast.features.past import Past
from gridcast.features.timeline import FRIDAY, SATURDAY, SUNDAY
from gridcast_schemas.durations import HOUR

_HAS_CLOCK = 0
"""A column of the traits."""
_CYCLES = (2 * np.pi * np.array([1, 2, 24])).astype(np.float32)


def traits_of(past: Past) -> Array:
    """(rows, 1, traits) Whether the local time is known, the kind, what the sky is known by, and the granule."""
    traits = []
    for timeline, number in zip(past.timelines, past.numbers.tolist(), strict=True):
        settings = timeline.settings
        sky_known = bool(timeline.sky_known[(number - timeline.first) // settings.per_day])
        traits.append(
            _traits(settings.kind, settings.timezone, settings.latitude is not None, sky_known, settings.granule)
        )
    return np.array(traits)[:, None]


@lru_cache(maxsize=256)
def _traits(kind: str, timezone: str, located: bool, sky_known: bool, granule: int) -> Array:
    solar, clear_sky = kind in ("irradiance", "pv"), kind == "irradiance" and located
    # UTC is the default, and so says nothing of the site.
    has_clock = timezone not in ("UTC", "Etc/UTC")
    kinds = [kind == "wind", kind == "price", kind == "load", clear_sky, solar and not clear_sky]
    skies = [not sky_known and located, not sky_known and not located]
    return np.array([has_clock, *kinds, *skies, np.log(granule / HOUR) + 1], np.float32)


@lru_cache(maxsize=32)
def lead_columns(per_day: int, leads: int) -> Array:
    """(1, leads, 6) Each lead in granules, in days, and as a turn of the clock."""
    lead = np.arange(1, leads + 1, dtype=np.float32)[:, None]
    turn = np.float32(2 * np.pi / per_day) * lead
    return np.hstack([np.log(lead), 1 / lead, np.log(turn), np.exp(-turn), np.sin(turn), np.cos(turn)])[None]


def calendar_of(inputs: Inputs, days: EarlierDays, traits: Array) -> Array:
    """(rows, leads, 11) The target's local time, if that is known, and its type of day beside the issue time's."""
    angles = inputs.day_share[..., None] * _CYCLES
    clock = np.concatenate([np.sin(angles), np.cos(angles)], axis=2) * traits[..., _HAS_CLOCK, None]
    weekday, at_issue = days.weekdays[:, days.columns.ahead, :1], days.weekdays[:, NEWEST:PAST, :1]
    day_before = days.weekdays[:, days.columns.ahead, 1:2]
    types = weekday == FRIDAY, weekday == SATURDAY, weekday == SUNDAY, weekday != at_issue, day_before >= SATURDAY
    return np.concatenate([clock, *types], axis=2)
