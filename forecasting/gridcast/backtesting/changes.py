"""Revisions and plans in a backtest, each with the time at which it became known."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

from gridcast.arrays import Array
from gridcast.pipeline.tick import StreamTick
from gridcast.timeseries.series import KNOWN_AT, recording_of, seconds_of
from gridcast_schemas.commands import Plan
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import instant
from gridcast_schemas.settings import StreamSettings
from gridcast_schemas.tables import convert_table

if TYPE_CHECKING:
    import pandas as pd

_TIMES = ("start", "end", KNOWN_AT)


class Revision(NamedTuple):
    """A value that replaced an earlier one. Times are in seconds since 1970."""

    known_at: float
    tick: StreamTick


class Planned(NamedTuple):
    """A plan from `start` to `end`."""

    known_at: float
    start: float
    end: float
    plan: Plan


Change = Revision | Planned


def revisions_of(versions: Array, settings: StreamSettings) -> list[Revision]:
    """From (3, revisions) times, values, and times at which they became known. Raises `GridcastError` for a bad one."""
    found = []
    for seconds, value, known_at in versions.T.tolist():
        if math.isnan(known_at):
            raise GridcastError(f"the revision of {instant(seconds).isoformat()} has no {KNOWN_AT}")
        if known_at < seconds and not settings.auction:
            raise GridcastError(f"the revision of {instant(seconds).isoformat()} has a {KNOWN_AT} before that time")
        found.append(Revision(known_at, StreamTick(seconds, value, revised=True)))
    return found


def revisions_in(frame: pd.DataFrame, settings: StreamSettings) -> list[Revision]:
    """From a frame with a `DatetimeIndex`, and the columns `value` and `known_at`."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame) or set(frame.columns) != {"value", KNOWN_AT}:
        raise GridcastError(f"revisions must be a pandas DataFrame with the columns value and {KNOWN_AT}")
    if frame["value"].isna().any():
        raise GridcastError("each revision needs a value")
    return revisions_of(recording_of(frame["value"], frame, settings.timezone).versions("value"), settings)


def plans_in(tables: Iterable[Mapping[str, Any]], settings: StreamSettings) -> list[Planned]:
    """From the arguments of `Stream.plan`, each with an optional `known_at`."""
    found = []
    for table in tables:
        if not (isinstance(table, Mapping) and "start" in table and "end" in table):
            raise GridcastError("each of the plans is a dict with a start and an end")
        start, end, known_at = (_seconds(table.get(name), settings) for name in _TIMES)
        plan = convert_table({name: each for name, each in table.items() if name not in _TIMES}, Plan, "plans")
        found.append(Planned(known_at, start, end, plan))
    return found


def _seconds(time: datetime | str | None, settings: StreamSettings) -> float:
    return 0.0 if time is None else seconds_of(time, settings.timezone)
