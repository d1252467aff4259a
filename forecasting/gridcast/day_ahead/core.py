"""A day-ahead stream as a state machine. Its clock is the time at which its newest tick became known.

A forecast is issued when that clock passes a gate, and so before anything that became known later has been let in.
"""

from __future__ import annotations

import math

import numpy as np

from gridcast import warmup
from gridcast.base_core import EARLIEST, LATEST, OUT_OF_RANGE, BaseCore
from gridcast.day_ahead.book import Book
from gridcast.day_ahead.calendar import Calendar
from gridcast.day_ahead.curve import curve_of
from gridcast.day_ahead.features import TRAIL_DAYS
from gridcast.day_ahead.ledger import DayLedger
from gridcast.day_ahead.tick import DayTick
from gridcast.granules import Granule
from gridcast.issue import Issue, status_of
from gridcast.observer import Observer
from gridcast.refit import MIN_DAYS, RefitJob, RefitResult
from gridcast.schedule import InlineRefit, StartRefit
from gridcast_schemas.durations import DAY, MINUTE, Duration
from gridcast_schemas.settings import StreamSettings

_CLOCK_SKEW = MINUTE
_SILENT_DAYS = 7
"""Without a value for so long, a stream issues nothing."""
_PATIENCE_DAYS = 3
"""For a refit that is overdue."""


class DayCore(BaseCore):
    def __init__(
        self, settings: StreamSettings, observer: Observer | None = None, start_refit: StartRefit = InlineRefit
    ) -> None:
        # An auction's curve comes all at once, and in any order.
        super().__init__(settings, observer, start_refit, Duration(DAY) if settings.auction else settings.grace)
        self.calendar = Calendar(settings)
        self.book, self.ledger = Book(settings, self.calendar), DayLedger(settings)
        self.overdue = 0
        """Gates that the refit under way has missed."""
        self.refit_due = 0
        """The day whose closing asks for the next refit."""
        self.next_day: int | None = None
        """The day to forecast at the next gate."""
        self.first_day = 0
        """Earlier days are history alone: they are neither forecast nor fitted for."""

    def push(self, tick: DayTick, arrival: float = math.inf) -> list[Issue]:
        """`arrival` is the bus's timestamp, if there is one."""
        seconds, value, extra, known_at = tick
        if problem := self._misdating(tick, arrival):
            self.observer.refused(seconds, problem)
            return []
        issues = []
        if known_at is not None:
            if self.guard.held and self.calendar.usually_known(self.guard.held[0]) <= known_at:
                issues += self._admit(self.guard.release())
            issues += self._advance(known_at)
        if extra:
            number = self.windows.number_of(seconds)
            in_time = self.next_day is None or self.calendar.day_of(number) >= self.next_day
            verdict = self.book.expect(number, seconds, extra, revise=in_time)
            self.observer.ticks[verdict] += value is None
        if not tick.measures:
            return issues
        if known_at is not None:
            return issues + self._admit([(seconds, self._limits.screen(value))])
        return issues + self._admit(self._screened(seconds, value))

    def flush(self) -> list[Issue]:
        """At the end of a series: passes one more gate, if all that its forecast needs is there."""
        issues = self._admit(self.guard.release())
        while granule := self.windows.pop_due(final=True):
            self._close(granule)
        if self.next_day is not None:
            today, tomorrow = self.book.table(range(self.next_day - 1, self.next_day + 1)).cells
            if not (np.isnan(today[self.calendar.slots_known - 1, 0]) or np.isnan(tomorrow[:, 1:]).any()):
                issues += self._advance(self.calendar.gate(self.next_day) + 1)
        return issues

    def prepare(self) -> None:
        """Nothing is worth doing ahead of a gate."""

    def _misdating(self, tick: DayTick, arrival: float) -> str | None:
        seconds, known_at = tick.seconds, tick.known_at
        if not all(EARLIEST + 2 * DAY <= each < LATEST for each in (seconds, known_at) if each is not None):
            return OUT_OF_RANGE
        if known_at is not None and known_at > arrival + _CLOCK_SKEW:
            return "its known_at is later than its arrival"
        if not tick.measures:
            return None
        earliest = self.calendar.usually_known(seconds)
        known = arrival if known_at is None else known_at
        if self.settings.auction and known < earliest:
            return f"it came before its day's gate, {self.settings.gate} the day before; set an earlier gate"
        # A real-time price is stamped with the end of its interval, and published at its start.
        early = known + self.settings.granule + _CLOCK_SKEW < earliest
        return "it came before the time that it measures" if early else None

    def _admit(self, ticks: list[tuple[float, float]]) -> list[Issue]:
        issues = []
        for seconds, value in ticks:
            issues += self._advance(self.calendar.usually_known(seconds))
            self.observer.ticks[self.windows.add(seconds, value)] += 1
            while granule := self.windows.pop_due():
                self._close(granule)
        return issues

    def _close(self, granule: Granule) -> None:
        day = self.calendar.day_of(granule.number)
        if self.book.closed < (before := next(reversed(self.book.pages), -1)) < day:
            self._close_day(before)
        self.book.enter(day, granule)
        numbers = self.calendar.numbers(day)
        slot = int(self.calendar.slots(day)[granule.number - numbers.start])
        scored = granule.complete and self.ledger.scores_slot(day, slot)
        self.observer.closed(granule, scored)
        if day >= self.first_day and (stood := self.ledger.score(day, slot, granule, scored)) is not None:
            for alarm, raised in self.ledger.scorecard.note_alarms(granule.number, stood):
                self.observer.alarmed(alarm, raised)
                if raised and self.settings.refit_on_alarm:
                    self.refit_due = 0
        if granule.number == numbers[-1]:
            self._close_day(day)

    def _close_day(self, day: int) -> None:
        self.book.close(day)
        self.ledger.learn(day, self.calendar.by_slot(day, self.book.pages[day])[:, 0])
        if self.overdue:  # its job must stay as it is
            return
        self.book.forget_before(day + 1 - max(self.settings.window // DAY, TRAIL_DAYS))
        if (self.refit or day >= self.refit_due) and len(self.book.pages) > MIN_DAYS and day + 2 >= self.first_day:
            self.refit_due = day + max(self.settings.refit_every // DAY, 1)
            self.cancel_refit()
            self.ask_refit(self.calendar.numbers(day)[-1])

    def _job(self, cutoff: int) -> RefitJob:
        last = self.calendar.day_of(cutoff)
        days = range(max(min(self.book.pages), last + 1 - self.settings.window // DAY), last + 1)
        seed = int(np.random.SeedSequence([self.settings.seed, cutoff]).generate_state(1)[0])
        return RefitJob(self.settings, self.book.table(days), cutoff, seed, self.fitted)

    def _advance(self, clock: float) -> list[Issue]:
        if self.next_day is None:
            self.next_day = self.calendar.day_of(int(clock // self.settings.granule) + 1)
        issues = []
        while (gate := self.calendar.gate(self.next_day)) < clock:
            if self.next_day >= self.first_day and (issue := self._issue(self.next_day, gate)):
                issues.append(issue)
            self.next_day += 1
        return issues

    def _take_over(self, number: int) -> None:
        if self.refit is None:
            return
        result = self.refit[1].result(number)
        self.overdue += 1
        if result is None and self.overdue <= _PATIENCE_DAYS:
            return
        result, self.overdue = result or RefitResult("failed", problem="no result within days"), 0
        self._end_refit(number, result, self.ledger.offsets, self.ledger.scorecard)
        if result.outcome != "promoted":
            self.refit_due = 0

    def _issue(self, day: int, gate: int) -> Issue | None:
        settings = self.settings
        numbers = self.calendar.numbers(day)
        slots = self.calendar.slots(day)
        unfinished = self.windows.unfinished()
        newest = unfinished[-1].number if unfinished else self.windows.closed
        if newest < numbers.start - _SILENT_DAYS * settings.per_day:
            return None
        table = self.book.table(range(day - TRAIL_DAYS, day + 1), unfinished)
        values = table.cells[..., 0]
        values[-1], values[-2, self.calendar.slots_known :] = np.nan, np.nan
        if np.isnan(values[-_SILENT_DAYS - 1 :]).all():
            return None
        self._take_over(gate // settings.granule)
        curve = curve_of(settings, self.calendar, table, self.fitted)
        floor = self._limits.floor(seen_negative=bool((values < 0).any()))
        fitted = None if "model_failed" in curve.flags else self.fitted
        published, own = self.ledger.publish(day, curve, bool(fitted), floor)[:, slots]
        self.ledger.scorecard.journal.flag(gate // settings.granule, curve.flags)
        return Issue(
            number=numbers.start - 1,
            newest=curve.newest,
            quantiles=published,
            uncalibrated=own,
            persistence=curve.persistence[slots],
            status=status_of(self.fitted is not None, curve.flags),
            flags=curve.flags,
            model=settings.model if fitted else warmup.NAME,
            cutoff=fitted.cutoff if fitted else gate // settings.granule,
            transform=curve.transform,
            reference=np.full(len(slots), curve.transform.size),
            paths=self.ledger.paths(day, slots),
            spikes=None if curve.spikes is None else curve.spikes[slots],
            gate=gate,
        )
