"""A timeline in the form that the stored models for long horizons were fitted on."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from gridcast.arrays import Array
from gridcast.features.timeline import Timeline

_NIGHT_WEIGHT = np.float32(1e-3)
_JUMP, _BRIGHT = 1.5, 0.3
"""An envelope jumps if it grows by the first factor in a day, where it is over the second share of its peak."""


class Weeks(NamedTuple):
    """Like a `Timeline`, but a solar stream's states are each against their own day's sky."""

    first: int
    per_day: int
    states: Array
    weights: Array
    weekdays: Array
    clock: Array
    known: Array
    growth: Array | None
    """By how much the next day's reference is higher, if any day was far brighter than the envelope."""
    oldest: Callable[[Array], Array]


def weeks_of(timeline: Timeline) -> Weeks:
    """Converts a timeline."""
    per_day, states, weights, growth = timeline.settings.per_day, timeline.states, np.ones_like(timeline.states), None
    if timeline.sun is not None and timeline.lit is not None:
        usable = timeline.sky_known & timeline.lit.reshape(-1, per_day).any(axis=1)
        states = np.where(usable.repeat(per_day), states / timeline.sun, np.float32(np.nan))
        weights, growth = (
            np.where(timeline.lit, timeline.sun, _NIGHT_WEIGHT),
            _growth(timeline.sun.reshape(-1, per_day)),
        )
    clock = timeline.clock
    if clock is None:
        clock = np.full(len(timeline.weekdays), _offset(timeline) if timeline.settings.follows_calendar else 0)
    parts = states, weights, timeline.weekdays, clock, timeline.known, growth
    return Weeks(timeline.first, per_day, *parts, timeline.oldest)


def _offset(timeline: Timeline) -> int:
    settings = timeline.settings
    offset = datetime.fromtimestamp(settings.end_of(timeline.first), ZoneInfo(settings.timezone)).utcoffset()
    return int(offset.total_seconds() // settings.granule) if offset else 0


def _growth(references: Array) -> Array | None:
    later = np.vstack([references[1:], references[-1:]])
    bright = later > _BRIGHT * later.max(axis=1, keepdims=True)
    jumped = (bright & (later > _JUMP * references)).any(axis=1, keepdims=True)
    return np.where(jumped, np.maximum(later / references, 1), 1).ravel() if jumped.any() else None
