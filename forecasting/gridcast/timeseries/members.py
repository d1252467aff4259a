"""Joins the granules of a sum's members into the sum's own values.

A granule of the sum has a value once every member has one for all of it. So the values do not depend on the order in
which the members report.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings

MEMBER_FLAG = "member_doubtful"
_LATE_GRANULES = 2


class Share(NamedTuple):
    """One granule of a member."""

    member: str
    end: int
    seconds: int
    """Its width, which divides that of the sum's granule."""
    mean: float
    """NaN if a revision has taken it back."""
    doubtful: bool = False
    revised: bool = False


class MembersDay(Struct):
    """One UTC day of a sum's members."""

    means: dict[str, Array] = {}
    """By member, in its own granules. NaN where it has none."""
    doubted: set[int] = set()
    """The sum's granules in which a member's value was in doubt."""


class Members:
    """What the members of one sum have reported within its `window`."""

    def __init__(self, settings: StreamSettings) -> None:
        assert settings.sum
        self._settings, self._weights = settings, settings.sum
        self._most_days = settings.window // DAY + 2
        self.days: dict[int, MembersDay] = {}
        self.changed: set[int] = set()
        """The days that have changed or gone since they were last saved."""
        self._newest = dict.fromkeys(self._weights, 0)
        self._missing = next(iter(self._weights))
        """The member that was last found lacking. It is looked at first, which keeps a large sum quick."""

    def problem(self, share: Share) -> str | None:
        """Why a share cannot be taken, if it cannot."""
        settings = self._settings
        if share.member not in self._weights:
            return f"{share.member!r} is not a member of this sum"
        if share.seconds < 1 or settings.granule % share.seconds or (share.end - settings.end_of(0)) % share.seconds:
            return f"the granules of {share.member!r} do not fit into those of this sum"
        return None

    def add(self, share: Share) -> tuple[int, float] | None:
        """Takes a share. Returns the number and the value of the sum's granule, if that is new or has changed.

        A share that is there already stands, unless this one is `revised`.
        """
        settings = self._settings
        number = settings.last_ended(share.end - 1) + 1
        day, count = (number - 1) // settings.per_day, DAY // share.seconds
        if (own := self._day(day)) is None:
            return None
        if len(own.means.get(share.member, ())) != count:
            own.means[share.member] = np.full(count, np.nan, np.float32)
        means, place = own.means[share.member], (share.end - settings.end_of(0) - 1) % DAY // share.seconds
        if not (share.revised or np.isnan(means[place])):
            return None
        before = self._value(own, number) if share.revised else math.nan
        means[place] = share.mean
        self.changed.add(day)
        self._newest[share.member] = max(self._newest[share.member], number)
        if share.doubtful:
            own.doubted.add(number)
        value = self._value(own, number)
        return None if value == before or (math.isnan(value) and math.isnan(before)) else (number, value)

    def _day(self, day: int) -> MembersDay | None:
        """None if it is older than all that there is room for."""
        if day not in self.days:
            self.days[day] = MembersDay()
            if len(self.days) > self._most_days:
                self.changed.add(min(self.days))
                del self.days[min(self.days)]
        return self.days.get(day)

    def _value(self, day: MembersDay, number: int) -> float:
        slot = (number - 1) % self._settings.per_day

        def mean_of(member: str) -> float:
            if member not in day.means:
                return math.nan
            parts = day.means[member].reshape(self._settings.per_day, -1)[slot].tolist()
            return math.fsum(parts) / len(parts)

        if math.isnan(mean_of(self._missing)):
            return math.nan
        terms = []
        for member, weight in self._weights.items():
            terms.append(weight * mean_of(member))
            if math.isnan(terms[-1]):
                self._missing = member
                return math.nan
        return math.fsum(terms)

    def stamp(self, number: int) -> int:
        """The time of the tick that carries a granule's value."""
        return self._settings.end_of(number - (self._settings.label == "start"))

    def doubts(self, number: int) -> bool:
        """Whether a member's value in this granule was in doubt."""
        day = self.days.get((number - 1) // self._settings.per_day)
        return day is not None and number in day.doubted

    @property
    def late(self) -> tuple[str, ...]:
        """The members that the others have left behind."""
        newest = max(self._newest.values())
        return tuple(member for member, own in self._newest.items() if own <= newest - _LATE_GRANULES)

    def load(self, days: dict[int, MembersDay]) -> None:
        """Takes up saved `days`."""
        per_day = self._settings.per_day
        for day, own in sorted(days.items()):
            fitting = {name: means for name, means in own.means.items() if name in self._weights}
            self.days[day] = MembersDay({name: means for name, means in fitting.items() if not len(means) % per_day})
            self.days[day].doubted = own.doubted
            for name, means in self.days[day].means.items():
                if len(seen := np.flatnonzero(~np.isnan(means))):
                    self._newest[name] = day * per_day + int(seen[-1]) * per_day // len(means) + 1
