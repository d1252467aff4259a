"""When a stream refits, and when the result takes over. Both follow event time alone."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable
from typing import Protocol

import numpy as np
from msgspec import Struct

from gridcast.executor import SerialExecutor
from gridcast.timeseries.granules import Granule
from gridcast.training.refit import RefitJob, RefitResult, run_refit
from gridcast_schemas.settings import StreamSettings


class Refit(Protocol):
    """A handle on a refit that has been asked for, wherever it runs."""

    def result(self, number: int) -> RefitResult | None:
        """The result, or None to leave the old model serving for now.

        It is asked at each granule `number` from the planned takeover on; in a day-ahead stream, at each gate.
        """
        ...

    def cancel(self) -> None:
        """Lets go of the refit. It is also called once the result has been taken."""
        ...


StartRefit = Callable[[int, Callable[[], RefitJob]], Refit]
"""Starts a refit, given the cutoff and a function that makes the job: the same job until the refit is over."""


class InlineRefit:
    """A `Refit` that fits in this process, at the moment of the takeover."""

    def __init__(self, cutoff: int, make_job: Callable[[], RefitJob]) -> None:
        self._make_job = make_job

    def result(self, number: int) -> RefitResult:
        """Runs the whole refit now."""
        return run_refit(self._make_job(), SerialExecutor())

    def cancel(self) -> None:
        """Does nothing, since nothing runs in the background."""


class ScheduleState(Struct):
    """A `Schedule` in a snapshot."""

    first: int | None
    fingerprint: int
    next: int | None
    alarm: int = 0


class Schedule:
    """Decides at which granules a rolling stream refits, and with which random seed.

    Streams are staggered and seeded by a fingerprint of their first day. Their names would do as well, but then a
    file's backtest would not equal the same ticks run live under another name.
    """

    def __init__(self, settings: StreamSettings) -> None:
        self._per_day, self._seed = settings.per_day, settings.seed
        self._every = settings.refit_every // settings.granule
        self.lag = -(-settings.refit_lag // settings.granule)
        """Granules from a refit's cutoff to its takeover."""
        self.seeding = False
        """True while history is replayed, whose forecasts are worth few refits."""
        self._first: int | None = None
        self._fingerprint = 0
        self._next: int | None = None
        self._alarm_refit = 0

    def due(self, granule: Granule) -> bool:
        """Takes each closed granule, and says whether a refit is due. The first is after one and a half to two days."""
        if self._first is None:
            self._first = granule.number
        if granule.number < self._first + self._per_day:
            self._fingerprint = zlib.crc32(struct.pack("<d", granule.mean), self._fingerprint)
            return False
        if self._next is None:
            half_day = max(self._per_day // 2, 1)
            self._next = self._first + self._per_day + half_day + self._fingerprint % half_day
        return granule.number >= self._next

    def plan(self, cutoff: int, days_held: int) -> None:
        """Sets the refit after the one at `cutoff`. A young stream refits more often, since each day adds much."""
        if self.seeding:
            self._next = cutoff + max(days_held // 2, 1) * self._per_day
            return
        interval = min(self._every, max(days_held // 3, 1) * self._per_day)
        wait = interval - (cutoff - self._fingerprint) % interval
        self._next = cutoff + wait + (interval if 2 * wait < interval else 0)

    def end_seeding(self, number: int, cutoff: int) -> None:
        """Returns to the live pace, after a history that ended at granule `number` and was fitted up to `cutoff`."""
        self.seeding = False
        if cutoff:
            self.hurry(max(cutoff + self._every, number + 1 + self._fingerprint % min(self._every, self._per_day)))

    def hurry(self, number: int) -> None:
        """Brings the next refit forward to granule `number`, if one is planned for later."""
        if self._next is not None:
            self._next = min(self._next, number)

    def answer_alarm(self, number: int) -> None:
        """Asks for a refit at the next granule: at most once a day, or a faulty feed would keep the workers busy."""
        if number >= self._alarm_refit + self._per_day:
            self._alarm_refit = number
            self.hurry(number + 1)

    def seed(self, cutoff: int) -> int:
        """The random seed of the refit at `cutoff`."""
        return int(np.random.SeedSequence([self._seed, self._fingerprint, cutoff]).generate_state(1)[0])

    def save(self) -> ScheduleState:
        """Returns the state, for a snapshot."""
        return ScheduleState(self._first, self._fingerprint, self._next, self._alarm_refit)

    def load(self, saved: ScheduleState, parts: int = 1) -> None:
        """Restores what `save` returned, for granules that are so many `parts` of the saved ones."""
        self._first, self._next = (number and number * parts for number in (saved.first, saved.next))
        self._fingerprint, self._alarm_refit = saved.fingerprint, saved.alarm * parts
