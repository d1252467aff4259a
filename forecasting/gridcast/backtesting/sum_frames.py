"""The backtest of a sum in Python: from a frame of its members to the sum's settings and values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gridcast.backtesting.long_frame import ID, split
from gridcast.backtesting.preparing import settings_for
from gridcast.pipeline.sums import summed
from gridcast.timeseries.series import Recording, recording_of
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import StreamSettings, check_alone
from gridcast_schemas.sums import OF_THE_MEMBERS, SHARED_WITH_MEMBERS, member_names, sum_settings
from gridcast_schemas.tables import unknown_name

if TYPE_CHECKING:
    import pandas as pd


def sum_of_frame(
    frame: pd.DataFrame, inputs: pd.DataFrame | None, table: Mapping[str, Any], members: Mapping[str, Mapping[str, Any]]
) -> tuple[StreamSettings, Recording]:
    """`frame` has a column for each member, or is a long frame. `members` has their own settings, by name."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise GridcastError("sum needs a frame with a column for each member, or a long frame")
    series = {name: own for name, own, _ in split(frame, [])} if ID in frame else dict(frame.items())
    series = {str(name): own for name, own in series.items()}
    names, timezone = member_names(table, series), table.get("timezone", "UTC")
    for name in members.keys() - set(names):
        raise GridcastError(f"members: {unknown_name('member', name, names)}")
    shared = {name: table[name] for name in (*SHARED_WITH_MEMBERS, *OF_THE_MEMBERS) if name in table}
    found = {}
    for name in names:
        check_alone(own := shared | dict(members.get(name, {})))
        recording = recording_of(series[name].dropna(), None, own.get("timezone", timezone))
        found[name] = settings_for(recording.ticks, own), recording
    known = recording_of(series[names[0]].iloc[:0], inputs, timezone)
    own = {"known": tuple(known.inputs)} | {name: value for name, value in table.items() if name not in OF_THE_MEMBERS}
    if "sampling" in table:  # it was the unit of the members' energy
        own.pop("unit", None)
    settings = sum_settings(own, {name: each for name, (each, _) in found.items()})
    return settings, summed(settings, found).beside(known)
