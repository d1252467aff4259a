"""Keeps wrongly dated ticks from making all later ticks late.

A tick far ahead of its stream is held until later ones show whether time has really moved on. One more tick shows
that, unless the jump also lands ahead of the arrival clock. Then the sender is either a device with a wrong date,
whose ticks come at the pace of that clock, or a replay, whose ticks outrun it.
"""

from __future__ import annotations

import math
from itertools import pairwise

from msgspec import Struct

from gridcast_schemas.durations import DAY, HOUR
from gridcast_schemas.settings import StreamSettings

TimedValue = tuple[float, float]

_GAPS = 3
"""A tick is far ahead beyond this many granules, or this many of the stream's usual gaps."""
_MAX_HELD = 5000
_REPLAY_SPEED = 2


class GuardState(Struct):
    """A `JumpGuard` in a snapshot."""

    newest: float
    gaps: tuple[float, float]
    held: TimedValue | None
    following: list[TimedValue] = []
    arrivals: tuple[float, float] = (math.inf, math.inf)


class JumpGuard:
    """Holds back ticks that jump far ahead in time, and then admits or refuses them."""

    def __init__(self, settings: StreamSettings) -> None:
        self._reach = max(HOUR, _GAPS * settings.granule) + settings.grace
        self._newest, self._arrival = -math.inf, math.inf
        self._gaps = (0.0, 0.0)
        self.held: TimedValue | None = None
        """The first tick after a jump."""
        self._following: list[TimedValue] = []
        self._held_arrival = math.inf

    def admit(self, seconds: float, value: float, arrival: float = math.inf) -> tuple[list[TimedValue], list[float]]:
        """The ticks to use now, and the times of held ticks that have turned out to be wrong.

        `arrival` is when the tick reached the bus, in seconds since 1970, if that is known.
        """
        if self.held is None and seconds - self._newest <= self._reach:
            return [self._pass((seconds, value), arrival)], []
        admitted, refused = [], []
        if self.held is not None:
            if seconds == self.held[0]:
                self.held = (seconds, value) if math.isnan(self.held[1]) else self.held
                return [], []
            if seconds >= self.held[0] - self._reach and self._far_ahead(seconds):
                if not self._believable(seconds, arrival):
                    return [], self._hold_on(seconds, value, arrival)
                admitted = self.release(arrival)
            elif seconds > self._newest:
                refused = self._refuse()
        if self._far_ahead(seconds):
            self.held, self._held_arrival = (seconds, value), arrival
        else:
            admitted.append(self._pass((seconds, value), arrival))
        return admitted, refused

    def follows(self, seconds: float, arrival: float) -> bool:
        """Admits a tick that is newer than all before, by no jump, and says whether it is one. If not, call `admit`."""
        gap = seconds - self._newest
        if usual := 0 < gap <= self._reach and self.held is None:
            self._gaps, self._newest, self._arrival = (self._gaps[1], gap), seconds, arrival
        return usual

    def usual_times(self) -> tuple[float, float]:
        """Between these times, ticks in rising order would all be ones that it `follows`. It may be no time at all."""
        return self._newest, self._newest + self._reach * (self.held is None)

    def release(self, arrival: float = math.inf) -> list[TimedValue]:
        """Gives up all held ticks as rightly dated."""
        ticks = [] if self.held is None else [self.held, *self._following]
        self.held, self._following = None, []
        return [self._pass(tick, arrival) for tick in ticks]

    def tell_time(self, seconds: float, arrival: float = math.inf) -> list[TimedValue]:
        """Takes it that this time has come. Returns the held ticks, if that shows them to be rightly dated."""
        ticks = self.release(arrival) if self.held and self.held[0] <= seconds else []
        self._pass((seconds, math.nan), arrival)
        return ticks

    def erase(self, start: float, end: float) -> int:
        """Makes the held values of this span of time missing, and returns how many there were."""
        ticks = [] if self.held is None else [self.held, *self._following]
        if count := sum(start <= seconds <= end and not math.isnan(value) for seconds, value in ticks):
            self.held, *self._following = [(at, math.nan if start <= at <= end else value) for at, value in ticks]
        return count

    def revise(self, seconds: float, value: float) -> None:
        """Replaces the value of a tick that it `holds`."""
        assert self.held
        ticks = [self.held, *self._following]
        self.held, *self._following = [(at, value if at == seconds else own) for at, own in ticks]

    def holds(self, seconds: float) -> bool:
        """Whether a tick with this time is held."""
        return self.held is not None and any(at == seconds for at, _ in (self.held, *self._following))

    def _believable(self, seconds: float, arrival: float) -> bool:
        assert self.held
        if seconds <= arrival + self._reach:
            return True
        waited = max(arrival - self._held_arrival, 0)
        # A new stream has no past to be wrong against. It may be off by a time zone, or keep any lead for long enough.
        if self._newest == -math.inf and (seconds <= arrival + DAY or waited >= self._reach):
            return True
        # A sender that was already ahead of the clock may keep its lead.
        if self.held[0] - self._newest <= self._reach + max(self._held_arrival - self._arrival, 0):
            return True
        # A stream that has kept to the clock so far is less likely to be a replay than a device's backlog.
        proof = DAY if -math.inf < self._newest <= self._arrival + self._reach else self._reach
        needed = _REPLAY_SPEED * waited + (proof if len(self._following) < _MAX_HELD else 0)
        return seconds - self.held[0] > needed and self._span(seconds) > needed

    def _span(self, seconds: float) -> float:
        """The time that the held ticks cover, in which a further jump counts as no more than a usual gap."""
        assert self.held
        times = sorted([self.held[0], *(tick[0] for tick in self._following), seconds])
        return sum(min(later - earlier, self._reach) for earlier, later in pairwise(times))

    def _hold_on(self, seconds: float, value: float, arrival: float) -> list[float]:
        """Ticks that have waited in vain are refused, so that the sender's owner hears of them."""
        if len(self._following) < _MAX_HELD and arrival - self._held_arrival < self._reach:
            self._following.append((seconds, value))
            return []
        refused = self._refuse()
        self.held, self._held_arrival = (seconds, value), arrival
        return refused

    def _refuse(self) -> list[float]:
        assert self.held
        times = [tick[0] for tick in (self.held, *self._following)]
        self.held, self._following = None, []
        return times

    def _far_ahead(self, seconds: float) -> bool:
        gap = seconds - self._newest
        return gap > self._reach and gap > _GAPS * min(self._gaps)

    def _pass(self, tick: TimedValue, arrival: float) -> TimedValue:
        if tick[0] > self._newest:
            gap = tick[0] - self._newest
            self._gaps, self._newest, self._arrival = (self._gaps[1], gap if gap < math.inf else 0.0), tick[0], arrival
        return tick

    def save(self) -> GuardState:
        """Its state, for a snapshot."""
        return GuardState(self._newest, self._gaps, self.held, self._following, (self._arrival, self._held_arrival))

    def load(self, saved: GuardState) -> None:
        """Takes up what `save` gave."""
        self._newest, self._gaps = saved.newest, saved.gaps
        self.held, self._following = saved.held, saved.following
        self._arrival, self._held_arrival = saved.arrivals
