"""A series of ticks as two arrays, and how Python's and pandas' times become them."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from gridcast.arrays import Array
from gridcast_schemas.errors import GridcastError

if TYPE_CHECKING:
    import pandas as pd

KNOWN_AT = "known_at"
_LASTING = 23


class Ticks(NamedTuple):
    """A recorded series: the time and the value of each tick."""

    seconds: Array
    """Since 1970, ascending."""
    values: Array
    """NaN where missing."""

    def steps(self) -> list[tuple[float, float]]:
        """The spacings of the ticks, as (since, step) in seconds: one pair for each spacing that lasts a while.

        An irregular series has its median spacing alone, and a single tick has none.
        """
        gaps = np.diff(self.seconds).round(3)
        starts = np.flatnonzero(np.diff(gaps, prepend=-1))
        lasting = starts[(np.diff(starts, append=len(gaps)) >= _LASTING) & (gaps[starts] > 0)]
        changes = lasting[np.diff(gaps[lasting], prepend=-1) != 0]
        if len(changes) or not gaps.any():
            return [(float(self.seconds[row]), float(gaps[row])) for row in changes]
        return [(float(self.seconds[0]), float(np.quantile(gaps[gaps > 0], 0.5, method="lower")))]

    def lengths(self, label: str) -> Array:
        """The seconds that each tick stands for: the step then in force, but never reaching across its neighbour.

        `label` says whether a stamp is the `start` or the `end` of its interval.
        """
        since, steps = np.array(self.steps() or [(0, 0)]).T
        side: Literal["left", "right"] = "right" if label == "start" else "left"
        in_force = steps[(np.searchsorted(since, self.seconds, side=side) - 1).clip(min=0)]
        room = np.diff(self.seconds, append=np.inf) if label == "start" else np.diff(self.seconds, prepend=-np.inf)
        return np.minimum(in_force, room)


class Recording(NamedTuple):
    """A series with the inputs that were known ahead of it."""

    ticks: Ticks
    inputs: Mapping[str, Array] = {}
    """One value for each tick."""
    known_at: Mapping[str, Array] = {}
    """For some inputs, when each value became known. Unless given, that is just in time for its first forecast."""
    revisions: Mapping[str, Array] = {}
    """For some inputs, further versions, as (versions, 3): the tick's row, the value, and when it became known."""
    doubted: frozenset[int] = frozenset()
    """Of a sum: the granules in which a member's value is in doubt."""

    def beside(self, other: Recording) -> Recording:
        """These values with the other recording's inputs."""
        seconds = np.union1d(self.ticks.seconds, other.ticks.seconds)
        rows = seconds.searchsorted(other.ticks.seconds)

        def aligned(places: Array, own: Array) -> Array:
            values = np.full(len(seconds), np.nan)
            values[places] = own
            return values

        ticks = Ticks(seconds, aligned(seconds.searchsorted(self.ticks.seconds), self.ticks.values))
        inputs, known_at = ({name: aligned(rows, own) for name, own in each.items()} for each in other[1:3])
        revisions = {name: np.c_[rows[own[:, 0].astype(int)], own[:, 1:]] for name, own in other.revisions.items()}
        return Recording(ticks, inputs, known_at, revisions, self.doubted) if inputs else self

    def versions(self, name: str) -> Array:
        """(3, versions) The stamp and the value of each version of an input, and when it became known, or NaN.

        Raises `GridcastError` if the recording lacks this input.
        """
        if name not in self.inputs:
            raise GridcastError(f"the known input {name!r} is not given")
        seconds, revised = self.ticks.seconds, self.revisions.get(name, np.empty((0, 3)))
        first = seconds, self.inputs[name], self.known_at.get(name, np.full(len(seconds), np.nan))
        found = np.hstack([first, [seconds[revised[:, 0].astype(int)], *revised[:, 1:].T]])
        return found[:, ~np.isnan(found[1])]


def seconds_of(time: datetime | str, timezone: str) -> float:
    """Converts a datetime or ISO 8601 text to seconds since 1970. A time without a zone is in `timezone`."""
    try:
        moment = datetime.fromisoformat(time) if isinstance(time, str) else time
        return (moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(timezone))).timestamp()
    except (ValueError, AttributeError):
        raise GridcastError(f"{time!r} is not a datetime, nor a time like 2026-06-01T10:01:00Z") from None


def ticks_of_series(series: pd.Series, timezone: str) -> Ticks:
    """Converts a pandas Series to ticks in time order. An index without a zone is in `timezone`."""
    import pandas as pd

    from gridcast.timeseries.zones import to_seconds

    if not isinstance(series, pd.Series) or not isinstance(series.index, pd.DatetimeIndex):
        raise GridcastError("expected a pandas Series with a DatetimeIndex")
    if series.index.hasnans:
        raise GridcastError("the series' index has a missing time")
    try:
        values = series.astype("Float64").to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise GridcastError(f"the series holds a value that is not a number: {error}") from None
    seconds = to_seconds(series.index, values, timezone)
    kept = np.flatnonzero(~np.isnan(seconds))
    order = kept[np.argsort(seconds[kept], kind="stable")]
    return Ticks(seconds[order], values[order])


def recording_of(series: pd.Series, inputs: pd.DataFrame | None, timezone: str) -> Recording:
    """Puts a Series and its known inputs on the union of their times, with NaN where one has no value.

    A column `NAME_known_at` or `known_at` says when each value became known, and lets a time have several rows.
    """
    import pandas as pd

    ticks = ticks_of_series(series, timezone)
    if inputs is None:
        return Recording(ticks)
    if not isinstance(inputs, pd.DataFrame):
        raise GridcastError("inputs must be a pandas DataFrame with a DatetimeIndex")
    inputs = inputs.rename(columns=str)
    dates = {name: next((each for each in (f"{name}_{KNOWN_AT}", KNOWN_AT) if each in inputs), "") for name in inputs}
    names = [name for name in inputs if name != KNOWN_AT and name not in dates.values()]
    columns = {name: ticks_of_series(inputs[name], timezone) for name in names}
    seconds = np.unique(np.concatenate([each.seconds for each in (ticks, *columns.values())]))

    def aligned(own: Ticks) -> Array:
        values = np.full(len(seconds), np.nan)
        values[np.searchsorted(seconds, own.seconds)[::-1]] = own.values[::-1]  # the first value for a stamp stands
        return values

    known_at, revisions = {}, {}
    for name in filter(dates.get, names):
        own = columns[name]
        rows = ticks_of_series(pd.Series(np.arange(len(inputs)), inputs.index), timezone).values.astype(int)
        known = _times(inputs[dates[name]], timezone)[rows]
        known_at[name] = aligned(own._replace(values=known))
        again = np.flatnonzero(np.diff(own.seconds) == 0) + 1
        revisions[name] = np.column_stack([np.searchsorted(seconds, own.seconds), own.values, known])[again]
    aligned_inputs = {name: aligned(own) for name, own in columns.items()}
    return Recording(Ticks(seconds, aligned(ticks)), aligned_inputs, known_at, revisions)


def _times(column: pd.Series, timezone: str) -> Array:
    """A column of datetimes or ISO 8601 text as seconds since 1970, NaN where it is empty."""
    codes, distinct = column.factorize()
    return np.array([*(seconds_of(each, timezone) for each in distinct), np.nan])[codes]
