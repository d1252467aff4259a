"""A stream that is a weighted sum of others: its recording from theirs, and its members' part of a snapshot."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from gridcast.monitoring.observer import Observer
from gridcast.packing import pack, unpack_as
from gridcast.pipeline.base_saving import BaseSaver, Parts
from gridcast.pipeline.cores import in_order, new_core
from gridcast.pipeline.day_ahead.core import DayAheadCore
from gridcast.pipeline.rolling.recording import measurements
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.members import Members, MembersDay, Share
from gridcast.timeseries.series import Recording, Ticks
from gridcast_schemas.durations import DAY
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import StreamSettings

_PART = "members:"
_NEVER = 1 << 30


def share_of(member: str, settings: StreamSettings, number: int, granule: Granule | None) -> Share:
    """A member's granule, or with None its gap."""
    return Share(member, settings.end_of(int(number)), int(settings.granule), granule.mean if granule else math.nan)


class _Collector(Observer):
    def __init__(self, member: str, settings: StreamSettings) -> None:
        super().__init__()
        self._member, self._settings, self.shares = member, settings, list[Share]()

    def judged(self, granule: Granule, doubtful: bool) -> None:
        self.shares.append(share_of(self._member, self._settings, granule.number, granule)._replace(doubtful=doubtful))

    def revised(self, number: int, granule: Granule | None, scored: bool) -> None:
        self.shares.append(share_of(self._member, self._settings, number, granule)._replace(revised=True))


def _shares_of(member: str, settings: StreamSettings, recording: Recording) -> list[Share]:
    """The granules that a member would close, screened and checked as live, but with no forecast."""
    collector = _Collector(member, settings)
    core, ticks = new_core(settings, collector), measurements(recording)
    if isinstance(core, DayAheadCore):
        core.first_day = _NEVER
        for tick in in_order(settings, recording)[1]:
            core.push(tick)
        core.flush()
        return collector.shares
    for seconds, value in zip(ticks.seconds.tolist(), ticks.values.tolist(), strict=True):
        for granule in core.admit(seconds, value):
            core.skim(granule)
    for granule in core.last_granules():
        core.skim(granule)
    return collector.shares


def summed(settings: StreamSettings, members: Mapping[str, tuple[StreamSettings, Recording]]) -> Recording:
    """The ticks that a sum would get from its members' recordings. Raises `GridcastError` if there are none."""
    shares = [share for name, own in members.items() for share in _shares_of(name, *own)]
    joined, values, doubted = Members(settings), dict[int, float](), set[int]()
    # Day by day, or one member's years would push another's out of the window.
    for share in sorted(shares, key=lambda share: share.end // DAY):
        if problem := joined.problem(share):
            raise GridcastError(problem)
        if found := joined.add(share):
            values[found[0]] = found[1]
            doubted.update([found[0]] * joined.doubts(found[0]))
    if not (numbers := sorted(number for number, value in values.items() if not math.isnan(value))):
        raise GridcastError(f"{', '.join(map(repr, members))} have no granule in common, so their sum has no value")
    ticks = Ticks(
        np.array([float(joined.stamp(each)) for each in numbers]), np.array([values[each] for each in numbers])
    )
    return Recording(ticks, doubted=frozenset(doubted))


class SumSaver:
    """Saves and restores a sum's core as its own saver does, and its members as a part for each day."""

    def __init__(self, saver: BaseSaver, members: Members) -> None:
        self._saver, self._members = saver, members

    def changes(self, complete: bool = False) -> tuple[Parts, list[str]]:
        """The parts to write and the parts to delete, since the last call or, if `complete`, ever."""
        (parts, gone), days = self._saver.changes(complete), self._members.days
        for day in days if complete else self._members.changed:
            if day in days:
                parts[f"{_PART}{day}"] = pack(days[day], compressed=True)
            else:
                gone.append(f"{_PART}{day}")
        self._members.changed.clear()
        return parts, gone

    def mark_saved(self) -> None:
        """Takes the present state as saved."""
        self._saver.mark_saved()
        self._members.changed.clear()

    def saved_parts(self) -> list[str]:
        """The names of all parts that may be in the store."""
        return self._saver.saved_parts() + [f"{_PART}{day}" for day in {*self._members.days, *self._members.changed}]

    def restore(self, parts: Parts) -> str | None:
        """As `BaseSaver.restore`."""
        change = self._saver.restore(parts)
        own = {name.removeprefix(_PART): part for name, part in parts.items() if name.startswith(_PART)}
        self._members.load({int(day): unpack_as(part, MembersDay) for day, part in own.items()})
        return change
