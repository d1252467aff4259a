"""Wall-clock stamps to UTC, for the ways in which files write the hour that is skipped or repeated."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
import pandas as pd

from gridcast.arrays import Array
from gridcast.reading.times.stamps import Stamps
from gridcast.timeseries.zones import localise, newest_first
from gridcast_schemas.durations import DAY, HOUR

_LATEST = 9e9
"""Seconds since 1970, up to which pandas knows the zones."""


def second_pass(clock: Array, flags: Array, usual: str) -> Array:
    """Which rows of a repeated hour belong to its second pass: by their flags, or else by their order.

    `usual` is the flag of the rows before that hour. The first pass shares it, whether the file flags summer time or
    the repeated hour.
    """
    kinds = sorted(set(flags.tolist()))
    if len(kinds) == 2 or (len(kinds) == 1 and kinds[0] not in (usual, "a")):
        return flags != (usual if usual in kinds or len(kinds) == 1 else kinds[0])
    return pd.Series(clock).duplicated().to_numpy()


def with_seasons(stamps: Stamps, zone: tzinfo) -> Stamps:
    """Gives an offset to each stamp whose letter marks summer or winter time."""
    if stamps.summer is None:
        return stamps
    year = datetime.fromtimestamp(np.median(stamps.wall), UTC).year
    offsets = [datetime(year, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)]
    by_letter = min(offsets).total_seconds() + HOUR * stamps.summer
    return stamps._replace(offset=np.where(np.isnan(stamps.offset), by_letter, stamps.offset))


def true_lengths(stamps: Stamps, seconds: Array, zone: tzinfo) -> Array | None:
    """The lengths of rows from `seconds` on that last for hours, in which the clocks may change."""
    if stamps.length is None or zone.utcoffset(None) is not None:
        return stamps.length
    closed = np.isfinite(stamps.length) & (stamps.wall + stamps.length < _LATEST)
    if not closed.any() or np.median(stamps.length[closed]) <= HOUR:
        return stamps.length
    first, _ = _passes(stamps.wall + np.where(closed, stamps.length, 0), zone)
    return np.where(closed & np.isnan(stamps.offset) & (first > seconds), first - seconds, stamps.length)


def to_utc(stamps: Stamps, values: Array, flags: Array | None, zone: tzinfo, at_end: bool) -> tuple[Array, list[str]]:
    """UTC seconds for stamps in row order, and notes. NaN for an empty row in an hour that was skipped.

    `flags` is the file's DST column, if it has one, and `at_end` says that stamps end their intervals.
    """
    if zone.utcoffset(None) is not None:  # a fixed offset
        return localise(stamps.wall, values, zone), []
    order = slice(None, None, -1 if newest_first(stamps.wall) else 1)
    wall, values = stamps.wall[order], values[order]
    early = _ends_on_the_old_clock(wall, zone) if at_end else np.zeros(len(wall))
    wall = wall - early
    first, second = _passes(wall, zone)
    seconds, notes = localise(wall, _without_fillers(values, np.isnan(first)), zone), []
    twice = np.flatnonzero(second > first)
    for day in np.unique(wall[twice] // DAY):
        rows = twice[wall[twice] // DAY == day]
        earlier = np.flatnonzero(wall < wall[rows].min())
        if flags is not None and len(earlier) and len(set(flags[order][rows])) == 2:
            later = second_pass(wall[rows], flags[order][rows], flags[order][earlier[wall[earlier].argmax()]])
        elif len(set(seconds[rows])) < len(rows) and np.unique(wall[rows], return_counts=True)[1].max() == 2:
            later = pd.Series(wall[rows]).duplicated().to_numpy()
            # The interval that ends before it starts, by the clock, is the last of the first pass.
            turning = stamps.length is not None and stamps.length[order][rows] > DAY - 2 * HOUR
            if np.any(turning & later):
                later = pd.Series(wall[rows]).duplicated(keep="last").to_numpy()
            if not np.any(turning):
                notes.append(
                    f"the repeated hour of {datetime.fromtimestamp(wall[rows[0]], UTC):%Y-%m-%d} is sorted by the "
                    f"clock; of two rows with one stamp, the {'upper' if order.step == 1 else 'lower'} is taken "
                    "as summer time"
                )
        else:
            continue
        seconds[rows] = np.where(later, second[rows], first[rows])
    return (seconds + early)[order], notes


def _passes(wall: Array, zone: tzinfo) -> Array:
    """The earlier and the later instant that each stamp may mean. They are NaN in a skipped hour."""
    index = pd.to_datetime(np.rint(wall * 1000).astype(np.int64), unit="ms")
    both = [index.tz_localize(zone, ambiguous=np.full(len(wall), each), nonexistent="NaT") for each in (True, False)]
    return np.sort([np.where(each.isna(), np.nan, each.as_unit("ms").asi8 / 1000) for each in both], axis=0)


def _ends_on_the_old_clock(wall: Array, zone: tzinfo) -> Array:
    """One second for the stamps that end an interval by the clock on which it began, and so belong just before."""
    (first, second), (first_before, second_before) = _passes(wall, zone), _passes(wall - 1, zone)
    early = np.zeros(len(wall))
    for stamp in np.unique(wall[np.isnan(first) & ~np.isnan(first_before)]):
        if stamp + HOUR not in wall and wall.max() > stamp + HOUR:
            early[wall == stamp] = 1
    for stamp in np.unique(wall[(first == second) & (second_before > first_before)]):
        if (wall == stamp).sum() > max((wall == stamp - HOUR).sum(), 1):
            early[(wall >= stamp - HOUR) & (wall <= stamp)] = 1
    return early


def _without_fillers(values: Array, skipped: Array) -> Array:
    """Some portals fill the skipped hour with zeros. Amid zeros, as at a PV plant's night, they prove nothing."""
    beside = (np.roll(skipped, 1) | np.roll(skipped, -1)) & ~skipped
    return np.where(skipped & (values == 0), np.nan, values) if values[beside].all() else values
