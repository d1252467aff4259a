"""A day-ahead stream as a state machine. Its clock is the time at which its newest tick became known.

A forecast is issued when that clock passes a gate, and so before anything that became known later has been let in.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gridcast.arrays import Array
from gridcast.features.day_ahead import TRAIL_DAYS
from gridcast.monitoring.observer import Observer
from gridcast.pipeline.base_core import BaseCore
from gridcast.pipeline.day_ahead.issuer import DayAheadIssuer, Standing
from gridcast.pipeline.day_ahead.online_state import DayAheadOnlineState
from gridcast.pipeline.intake import CLOCK_SKEW, EARLIEST, LATEST, OUT_OF_RANGE
from gridcast.pipeline.issue import Issue
from gridcast.pipeline.refitting import RefitBasis
from gridcast.pipeline.tick import StreamTick
from gridcast.timeseries.base_windows import Correction
from gridcast.timeseries.calendar import Calendar
from gridcast.timeseries.daily_history import DailyHistory, DailyTable
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.overlay import Overlay
from gridcast.timeseries.sampling.hold import HoldWindows
from gridcast.training.refit import MIN_DAYS, Fitted, RefitJob, RefitResult
from gridcast.training.schedule import InlineRefit, StartRefit
from gridcast_schemas.durations import DAY, Duration
from gridcast_schemas.settings import StreamSettings

_SILENT_DAYS = 7
"""Without a value for so long, a stream issues nothing."""
_PATIENCE_DAYS = 3
"""For a refit that is overdue."""


class DayAheadCore(BaseCore):
    """A stream that forecasts the whole of the next local day at a daily gate. Times are in seconds since 1970."""

    history: DailyHistory

    def __init__(
        self, settings: StreamSettings, observer: Observer | None = None, start_refit: StartRefit = InlineRefit
    ) -> None:
        # An auction's prices come all at once, and in any order.
        super().__init__(settings, observer, start_refit, Duration(DAY) if settings.auction else settings.grace)
        self.calendar = Calendar(settings)
        self.history, self.online = DailyHistory(settings, self.calendar), DayAheadOnlineState(settings)
        self.issuer = DayAheadIssuer(settings, self.calendar, self.observer)
        self.overdue = 0
        """Gates that the refit under way has missed."""
        self.refit_due = 0
        """The next refit is asked for when this day, or a later one, closes."""
        self.next_day: int | None = None
        """The day to forecast at the next gate."""
        self.first_day = 0
        """Earlier days are history alone: they are neither forecast nor fitted for."""
        self.last_issued: tuple[DailyTable, Fitted | None, float] | None = None
        """The newest forecast's table, model and gain, kept so that the effect of known inputs can be shown."""

    def push(self, tick: StreamTick, arrival: float = math.inf) -> list[Issue]:
        """Takes one tick, and returns the forecasts of the gates that it passes.

        `arrival` is the bus's timestamp, if there is one. A tick that cannot have been known by then is refused.
        """
        seconds, value, extra, known_at, _ = tick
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
            verdict = self.history.expect(number, seconds, extra, revise=in_time)
            for dropped in self.history.make_room():
                self.observer.input_dropped(dropped)
                verdict = "overflow" if dropped == seconds else verdict
            self.observer.ticks[verdict] += value is None
        if not tick.measures:
            return issues
        if self.revises(tick):
            self.revise(tick)
            return issues
        if known_at is not None:
            return issues + self._admit([(seconds, self.intake.sent(value))])
        return issues + self._admit(self.intake.dated(seconds, value, arrival))

    def flush(self) -> list[Issue]:
        """At the end of a series: passes one more gate, if all that its forecast needs is there."""
        issues = self._admit(self.guard.release())
        for granule in self.intake.due(final=True):
            self._close(granule)
        if self.next_day is not None:
            today, tomorrow = self.history.table(range(self.next_day - 1, self.next_day + 1)).cells
            if not (np.isnan(today[self.calendar.slots_known - 1, 0]) or np.isnan(tomorrow[:, 1:]).any()):
                issues += self._advance(self.calendar.gate(self.next_day) + 1)
        return issues

    def prepare(self) -> None:
        """Does nothing: unlike a rolling stream, a day-ahead one has no work worth doing ahead of time."""

    def _misdating(self, tick: StreamTick, arrival: float) -> str | None:
        seconds, known_at = tick.seconds, tick.known_at
        if not all(EARLIEST + 2 * DAY <= each < LATEST for each in (seconds, known_at) if each is not None):
            return OUT_OF_RANGE
        if known_at is not None and known_at > arrival + CLOCK_SKEW:
            return "its known_at is later than its arrival"
        if not tick.measures:
            return None
        earliest = self.calendar.usually_known(seconds)
        known = arrival if known_at is None else known_at
        if self.settings.auction and known < earliest:
            return f"it came before its day's gate, {self.settings.gate} the day before; set an earlier gate"
        # A real-time price is stamped with the end of its interval, and published at its start.
        early = known + self.settings.granule + CLOCK_SKEW < earliest
        return "it came before the time that it measures" if early else None

    def _admit(self, ticks: list[tuple[float, float]]) -> list[Issue]:
        issues = []
        for seconds, value in ticks:
            issues += self._advance(self.calendar.usually_known(seconds))
            for granule in self.intake.collect_all([(seconds, value)]):
                self._close(granule)
        return issues

    def _close(self, granule: Granule) -> None:
        day = self.calendar.day_of(granule.number)
        if self.history.closed < (before := next(reversed(self.history.by_day), -1)) < day:
            self._close_day(before)
        numbers = self.calendar.numbers(day)
        slot = int(self.calendar.slots(day)[granule.number - numbers.start])
        self.history.enter(day, granule)
        assessment = self._assess(granule)
        self.online.take_up(assessment)
        scored = assessment.sound and self.online.scores_slot(day, slot, granule.mean)
        if not (scored and assessment.calibrates):
            self.online.pass_over(day, slot)
        as_read = assessment.mean if scored and assessment.calibrates else math.nan
        self.online.audit.see(granule.number, granule.mean if scored else math.nan, as_read)
        self.observer.closed(granule, scored)
        if (
            day >= self.first_day
            and (stood := self.online.score(day, slot, granule, scored, assessment.limited)) is not None
        ):
            for alarm, raised in self.online.scorecard.note_alarms(granule.number, stood):
                self.observer.alarmed(alarm, raised)
                if raised and self.settings.refit_on_alarm:
                    self.refit_due = 0
        if granule.number == numbers[-1]:
            self._close_day(day)

    def _past(self, day: int, numbers: range) -> Array:
        return self._read(numbers)

    def means(self, measured: bool = False) -> Array:
        return (self.history if measured else self.history.through(self.spans.overlay)).means()

    def _clear_doubts(self) -> None:
        self.online.regime.reset()
        self.online.audit.doubt_recent()

    def _relearn(self) -> None:
        """At once, since the next day may close only after the next gate."""
        super()._relearn()
        self.overdue = 0
        self.refit_now()

    def _correct(self, corrections: Sequence[Correction]) -> None:
        super()._correct(corrections)
        refit = self.refitting.under_way
        rest_of_a_day = refit and refit.basis.afresh and refit.basis.former
        if self.amending.misled_model or rest_of_a_day:
            self._relearn()

    def _newest_cutoff(self) -> int | None:
        return self.calendar.numbers(self.history.closed)[-1] if self.history.closed in self.history.by_day else None

    def takes_over_at(self, tick: StreamTick) -> int | None:
        """The number for which pushing this tick would ask the refit under way for its result, if it would."""
        if self.refitting.under_way is None or self.next_day is None or self._misdating(tick, math.inf):
            return None
        clock = tick.known_at or (self.calendar.usually_known(tick.seconds) if tick.measures else 0)
        gate = self.calendar.gate(self.next_day)
        return self.settings.last_ended(gate) if gate < clock else None

    def _close_day(self, day: int) -> None:
        self.history.close(day)
        self.online.learn(day, self.calendar.by_slot(day, self.history.by_day[day])[:, 0])
        if self.overdue:  # the overdue refit's job must stay as it is
            return
        self.history.forget_before(day + 1 - max(self.settings.window // DAY, TRAIL_DAYS))
        self.spans.expire(self.settings.end_of(self.calendar.numbers(min(self.history.by_day)).start - 1))
        self.quality.forget_derived()
        due = self.refitting.under_way or day >= self.refit_due
        if self.quality.doubts_scale:  # its values may soon be read otherwise
            self.refitting.cancel()
        elif due and len(self.history.by_day) > MIN_DAYS and day + 2 >= self.first_day:
            self.refit_due = day + max(self.settings.refit_every // DAY, 1)
            self.refitting.cancel()
            self.ask_refit(self.calendar.numbers(day)[-1])

    def _job(self, basis: RefitBasis, overlay: Overlay, serving: Fitted | None) -> RefitJob:
        history, last = self.history.before(basis.former).through(overlay), self.calendar.day_of(basis.cutoff)
        days = range(max(min(history.by_day), last + 1 - self.settings.window // DAY), last + 1)
        seed = int(np.random.SeedSequence([self.settings.seed, basis.cutoff]).generate_state(1)[0])
        return RefitJob(self.settings, history.table(days, learning=True), basis.cutoff, seed, serving)

    def _advance(self, clock: float) -> list[Issue]:
        if self.next_day is None:
            self.next_day = self.calendar.day_of(self.settings.last_ended(clock) + 1)
        issues = []
        while (gate := self.calendar.gate(self.next_day)) < clock:
            if self.next_day >= self.first_day and (issue := self._issue(self.next_day, gate)):
                issues.append(issue)
            self._end_auction(self.next_day - 1)
            self.next_day += 1
        return issues

    def _end_auction(self, day: int) -> None:
        """Held prices do not show when their day is complete, but the next day's gate does."""
        if self.settings.auction and isinstance(self.windows, HoldWindows):
            self.windows.advance(self.settings.end_of(self.calendar.numbers(day)[-1]) + DAY)
            for granule in self.intake.due():
                self._close(granule)

    def _take_over(self, number: int) -> None:
        if self.refitting.under_way is None:
            return
        result = self.refitting.under_way.handle.result(number)
        self.overdue += 1
        if result is None and self.overdue <= _PATIENCE_DAYS:
            return
        result, self.overdue = result or RefitResult("failed", problem="no result within days"), 0
        self._end_refit(number, result, self.online.offsets, self.online.scorecard)
        if result.outcome != "promoted":
            self.refit_due = 0

    def _issue(self, day: int, gate: int) -> Issue | None:
        settings = self.settings
        numbers = self.calendar.numbers(day)
        unfinished = self.windows.unfinished(gate)
        newest = unfinished[-1].number if unfinished else self.windows.closed
        if newest < numbers.start - _SILENT_DAYS * settings.per_day:
            return None
        table = self.history.through(self.spans.overlay).table(range(day - TRAIL_DAYS, day + 1), unfinished)
        values = table.cells[..., 0]
        values[-1], values[-2, self.calendar.slots_known :] = np.nan, np.nan
        if np.isnan(values[-_SILENT_DAYS - 1 :]).all():
            return None
        self._take_over(settings.last_ended(gate))
        self._renew_bounds()
        bounds = self.bounds.including((granule.mean for granule in unfinished), self.spans.overlay.gain(newest))
        standing = Standing(self.quality.flags, self.quality.gain(self.newest), bounds, self.spans.overlay, self.means)
        self.last_issued = (table, self.fitted, standing.gain) if settings.known else None
        return self.issuer.issue(day, table, self.fitted, self.online, standing)
