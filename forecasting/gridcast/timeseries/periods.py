"""Clock periods, such as the half hours of a market or the quarters of a bill, on a stream's grid."""

from __future__ import annotations

from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from gridcast.arrays import Array
from gridcast_schemas.durations import DAY, MINUTE
from gridcast_schemas.settings import StreamSettings

_QUARTER = 15 * MINUTE
"""Clocks change only on a quarter of an hour."""


def period_edges(settings: StreamSettings, seconds: int, number: int) -> Array:
    """The granules that end a period of this length: the last one up to `number`, and those within the horizon."""
    grid = settings.timezone, int(settings.granule), settings.end_of(0)
    edges = _edges(*grid, seconds, (number - 1) // settings.per_day, settings.leads)
    first, stop = edges.searchsorted([number, number + settings.leads], side="right")
    return edges[first - 1 : stop]


@lru_cache(maxsize=256)
def _edges(timezone: str, granule: int, origin: int, seconds: int, day: int, leads: int) -> Array:
    """Around a UTC day. A period in which clocks change is as much longer or shorter as the day is."""
    per_day, zone = DAY // granule, ZoneInfo(timezone)
    numbers = np.arange((day - 2) * per_day, (day + 1) * per_day + leads + 1)
    ends = numbers * granule + origin
    quarters, places = np.unique(ends // _QUARTER, return_inverse=True)
    offsets = [datetime.fromtimestamp(quarter * _QUARTER, zone).utcoffset() for quarter in quarters.tolist()]
    local = ends + np.array([int(offset.total_seconds()) if offset else 0 for offset in offsets])[places]
    skipped = np.diff(local // seconds, prepend=local[0] // seconds) > 0
    return numbers[(local % seconds == 0) | skipped]
