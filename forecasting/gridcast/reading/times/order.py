"""Puts a file's rows in time order, with one for each stamp."""

from __future__ import annotations

from datetime import UTC, datetime

import numpy as np

from gridcast.arrays import Array
from gridcast.reading.times.timing import ASSUMED, Times, shown
from gridcast.timeseries.zones import newest_first
from gridcast_schemas.durations import DAY
from gridcast_schemas.errors import GridcastError

_FEW_ROWS = 3
_YEAR = 366 * DAY
_CONFLICT_SHARE = 0.2
"""With more of its stamps repeated than this, a file holds several series, not a few corrections."""


class StampsRepeat(Exception):
    """So many stamps come twice, with other values, that the rows are of several series."""

    def __init__(self, line: int, seconds: Array) -> None:
        self.line, self.seconds = line, seconds


def in_order(times: Times, values: Array, lines: list[int], notes: list[str], revised: bool) -> Array:
    """The rows to keep, in time order: one for each stamp, and no strays. Repeats are usual if inputs are `revised`."""
    seconds = times.seconds
    kept = np.flatnonzero(~np.isnan(seconds))
    if newest_first(seconds[kept]):
        kept = kept[::-1]
    kept = kept[np.lexsort((np.isnan(values[kept]), seconds[kept]))]
    repeats = np.flatnonzero(np.diff(seconds[kept]) == 0) + 1
    conflicts = kept[repeats[np.abs(values[kept[repeats]] - values[kept[repeats - 1]]) > 0]]
    changes = list(filter(_like_clock_change, seconds[conflicts])) if times.zone == ASSUMED else []
    if len(conflicts) > max(_CONFLICT_SHARE * len(kept), 1, len(changes)):
        raise StampsRepeat(lines[conflicts[0]], seconds)
    if changes:
        raise GridcastError(f"the hour of {shown(changes[0])} comes twice, as when clocks go back; give --timezone")
    if len(conflicts if revised else repeats):
        differing = f"; {len(conflicts)} differ, first at line {lines[conflicts[0]]}" if len(conflicts) else ""
        notes.append(f"{len(repeats)} rows repeat a stamp, whose first value stands{differing}")
    kept = np.delete(kept, repeats)
    if strays := _strays(seconds[kept]):
        first = kept[strays[0]]
        notes.append(
            f"{len(strays)} rows dated over a year from all the rest were left out, "
            f"first at line {lines[first]}: {shown(seconds[first])}"
        )
        kept = np.delete(kept, strays)
    return kept


def _strays(seconds: Array) -> list[int]:
    """The places of a few stamps that lie years before or after a long series, as from a logger's unset clock."""
    runs = np.split(np.arange(len(seconds)), np.flatnonzero(np.diff(seconds) > _YEAR) + 1)
    strays = [place for run in runs if len(run) <= _FEW_ROWS for place in run.tolist()]
    return strays if len(strays) * _FEW_ROWS < len(seconds) - len(strays) else []


def _like_clock_change(seconds: float) -> bool:
    moment = datetime.fromtimestamp(seconds, UTC)
    return moment.weekday() == 6 and moment.month in (3, 4, 10, 11) and 1 <= moment.hour <= 3
