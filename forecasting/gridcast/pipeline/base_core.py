"""What the two kinds of stream share: a measured history with its spans, and one refit at a time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.models.registry import model_options
from gridcast.monitoring.observer import Observer
from gridcast.monitoring.scorecard import Scorecard
from gridcast.packing import unpack
from gridcast.pipeline.amending import Amending
from gridcast.pipeline.intake import EARLIEST, LATEST, Intake
from gridcast.pipeline.plans import spans_of
from gridcast.pipeline.refitting import RefitBasis, Refitting
from gridcast.pipeline.tick import StreamTick
from gridcast.postprocessing.bounds import Bounds
from gridcast.quality.check import SCALE_FLAG
from gridcast.quality.review import Quality
from gridcast.quality.thresholds import THRESHOLDS
from gridcast.timeseries.base_windows import Correction
from gridcast.timeseries.daily_history import DailyHistory
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.history import History
from gridcast.timeseries.limits import Limits
from gridcast.timeseries.members import MEMBER_FLAG
from gridcast.timeseries.overlay import Overlay, Span, numbers_in
from gridcast.timeseries.spans import Spans
from gridcast.training.refit import Fitted, RefitJob, RefitResult
from gridcast.training.schedule import StartRefit
from gridcast_schemas.commands import Plan
from gridcast_schemas.durations import DAY, Duration
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import StreamSettings

_DOUBTS = frozenset([SCALE_FLAG, "reversed_sign", "stuck", "dark"])
"""The flags that doubt a value itself, and not the forecast after it."""


class Assessment(NamedTuple):
    """What a stream makes of the granule that has just joined its history."""

    number: int
    mean: float
    """As it is read, in the scale that the model works in."""
    gain: float
    """What the next forecast is multiplied by, to be in the scale of the newest ticks."""
    flags: list[str]
    sound: bool
    """Whether forecasts may be scored against it."""
    limited: bool
    """Whether a plan has held it back, so that it says nothing of the model."""
    calibrates: bool
    """Whether it tells how wide the stream's forecasts should be."""
    explained: bool
    """Whether a new span explains the misses of the forecasts before."""
    resumed: bool
    """Whether it ended days of suppressed output."""
    outdated: bool
    """Whether the days that stand in for those no longer fit the season."""
    novel: bool
    """Whether it is unlike earlier days."""


class BaseCore(ABC):
    """The part of a stream's state machine that keeps its past, takes its user's word, and follows one refit."""

    history: History | DailyHistory

    def __init__(
        self, settings: StreamSettings, observer: Observer | None, start_refit: StartRefit, grace: Duration
    ) -> None:
        model_options(settings)
        self.settings, self.observer = settings, observer or Observer()
        self.intake = Intake(settings, self.observer, grace)
        self.guard, self.windows = self.intake.guard, self.intake.windows
        self.spans, self.bounds = Spans(settings), Bounds(settings)
        self.quality = Quality(settings, self.spans, self._measured, self._read, self._past)
        self.amending = Amending(settings, self.spans)
        self.newest = 0
        """The number of the newest granule in the history."""
        self.edits = 0
        """Counts what has changed the stream between granules, so that a saver knows to write it."""
        self.fitted: Fitted | None = None
        self.refitting = Refitting(start_refit, self._job_of)
        self.bounds_outdated = False
        self._limits = Limits(settings)

    @abstractmethod
    def _job(self, basis: RefitBasis, overlay: Overlay, serving: Fitted | None) -> RefitJob:
        """The job of the refit with this basis."""

    @abstractmethod
    def _past(self, day: int, numbers: range) -> Array:
        """The means of granules before a UTC day, as they will be read on that day."""

    @abstractmethod
    def _newest_cutoff(self) -> int | None:
        """The newest granule that a refit can learn from, or None if the stream is too young for one."""

    @abstractmethod
    def _clear_doubts(self) -> None:
        """Ends the doubt about the regime, since the values that raised it have been put right."""

    @abstractmethod
    def means(self, measured: bool = False) -> Array:
        """(days, slots) Every granule mean that the history holds, as read or as measured. NaN where there is none."""

    def _forget_derived(self) -> None:
        """Drops whatever was worked out from the past, since that now reads otherwise."""
        self.quality.forget_derived()

    def _relearn(self) -> None:
        """Has the model fitted afresh."""
        self.refitting.misled = True

    def _measured(self, numbers: range) -> Array:
        return self.history.means_of(numbers)

    def _read(self, numbers: range) -> Array:
        return self.history.through(self.spans.overlay).means_of(numbers)

    def revises(self, tick: StreamTick) -> bool:
        """Whether a tick is for `revise`. All granules that were admitted before it must have closed by then."""
        if not (tick.measures and EARLIEST <= tick.seconds < LATEST):
            return False
        if tick.revised:
            return self.intake.has_passed(tick.seconds)
        return self.settings.late_ticks == "revise" and tick.value is not None and self.intake.is_late(tick.seconds)

    def revise(self, tick: StreamTick) -> None:
        """Replaces the value of the tick's time. One from before the window is refused."""
        if self.is_too_old(tick.seconds):
            self.observer.refused(tick.seconds, f"it revises a time before the window of {self.settings.window}")
        else:
            self.observer.ticks["revised"] += 1
            self._correct(self.intake.revise(tick.seconds, tick.value))

    def amend(self, ticks: Iterable[tuple[float, float, float]]) -> Counter[str]:
        """Revises many values, each given with its time and the seconds that it stands for, or 0.

        Returns how many were `revised`, `too_old` for the window, and `too_new` for the stream.
        """
        counts, corrections = Counter[str](), list[Correction]()
        for seconds, value, length in ticks:
            if not EARLIEST <= seconds < LATEST or self.is_too_old(seconds):
                counts["too_old"] += 1
            elif self.intake.has_passed(seconds):
                counts["revised"] += 1
                corrections += self.intake.revise(seconds, value, length)
            else:
                counts["too_new"] += 1
        self._correct(corrections)
        return counts

    def is_too_old(self, seconds: float) -> bool:
        """Whether a time lies before the window, so that it can no longer be revised."""
        return self.windows.number_of(seconds) < self._oldest

    @property
    def _oldest(self) -> int:
        return max(self.newest - self.settings.window // self.settings.granule, 0) + 1

    @property
    def learned(self) -> int:
        """The newest granule that the serving model or the refit under way has learned from."""
        refit = self.refitting.under_way
        return max(self.fitted.cutoff if self.fitted else 0, refit.cutoff if refit else 0)

    def _correct(self, corrections: Sequence[Correction]) -> None:
        self.edits += 1
        if not (corrections := [each for each in corrections if self._oldest <= each.number <= self.newest]):
            return
        changes = self.amending.granules(corrections, self.history, self.windows)
        granules = {number: granule for number, (_, granule) in changes.items()}
        self._replace(granules)
        for number, granule in granules.items():
            scored = granule is not None and granule.complete and (granule.mean > 0 or not self.settings.solar)
            self.observer.revised(number, granule, scored)
        overlay = self.spans.overlay
        self.amending.account(changes, self.learned, self.newest)
        if self.spans.overlay is not overlay:
            self.quality.drop_unfounded_scales()
        self._heed_spans(relearn=False)  # the revisions' size decides that
        if self.amending.changed_much:
            self.bounds_outdated = True
            self.quality.start_anew()
            self._clear_doubts()
        if self.amending.spoiled_model:
            self._relearn()

    def _replace(self, granules: Mapping[int, Granule | None]) -> None:
        self.refitting.keep_former_days(self.history, granules)
        self.history.revise(granules)
        self._forget_derived()

    def forget(self, start: float, end: float) -> int:
        """Erases the granules that overlap this span of time, and returns how many of them had a value.

        A model that may have learned from them is dropped, so the warm-up serves until the refit that starts here.
        """
        numbers = numbers_in(self.settings, start, end)
        dropped = self.windows.discard(numbers) + min(self.guard.erase(start, end), 1)
        self.amending.revisions.forget(numbers)
        self.edits += 1
        oldest = self.newest - self.means(measured=True).size - self.settings.per_day
        held = range(max(numbers.start, oldest, 1), min(numbers.stop, self.newest + 1))
        erased = (held.start + np.flatnonzero(~np.isnan(self._measured(held)))).tolist() if held else []
        if erased:
            self._replace(dict.fromkeys(erased))
            self.learn_scale()
            if self.fitted and self.fitted.cutoff >= numbers.start:
                self.fitted = None
            self.refit_now()
        return len(erased) + dropped

    def plan(self, start: float, end: float, plan: Plan) -> list[Span]:
        """Takes a plan from one time to another, and returns its spans. Raises `GridcastError` if it cannot hold."""
        spans = spans_of(self.settings, start, end, plan)
        if end <= self.settings.end_of(self._oldest - 1):
            raise GridcastError(f"the plan ends before the stream's window of {self.settings.window} begins")
        added = [self.spans.plan(span, self.settings.end_of(self.newest)) for span in spans]
        self._heed_spans()
        return added

    def withdraw(self, span_id: int) -> Span:
        """Withdraws a plan or a check's finding, and returns it. Raises `GridcastError` if there is no such id."""
        span = next((each for each in self.spans.in_force() if each.id == span_id), None)
        if span is None:
            raise GridcastError(f"there is no plan or span {span_id}")
        self.spans.withdraw(span, self.settings.end_of(self.newest))
        self.quality.start_anew()
        self._heed_spans()
        return span

    def drop_skipped_spans(self) -> None:
        """Drops what checks have concluded that are now turned off."""
        for span in self.spans.in_force():
            if span.cause in self.settings.skip_checks:
                self.spans.remove(span)
        self._heed_spans()

    def _heed_spans(self, relearn: bool = True) -> bool:
        """Acts on any change of the spans, and says whether the past now reads otherwise."""
        since, self.spans.changed_from = self.spans.changed_from, math.inf
        if since == math.inf:
            return False
        first = self.settings.last_ended(since) + 1
        self.edits += 1
        self._forget_derived()
        self.bounds_outdated |= first <= self.newest
        if relearn and first <= self.learned:
            self._relearn()
        return True

    def _assess(self, granule: Granule) -> Assessment:
        """Runs the checks on the granule that has just joined the history, and acts on the spans that they conclude."""
        number, before = granule.number, self.spans.overlay
        self.newest = number
        for each in range(granule.frozen_since or number, number):
            self.observer.revised(each, None, False)
        review = self.quality.review(granule)
        self.observer.judged(granule, not review.sound or not _DOUBTS.isdisjoint(review.flags))
        if self.observer.doubts_member(number):
            review.flags.append(MEMBER_FLAG)
        explained = self._heed_spans()
        concluded = [span for span in self.spans.in_force() if span not in before.spans] if explained else []
        for span in concluded:
            self.observer.concluded(span)
        fault_days = max((span.end - span.start for span in concluded if span.cause == "fault"), default=0) / DAY
        overlay = self.spans.overlay
        mean = self._read(range(number, number + 1)).item() if review.limited else granule.mean / overlay.gain(number)
        self._renew_bounds()
        self.bounds.see(mean, granule.mean)
        self.amending.state.since_granule, self.amending.state.daily_total = 0.0, review.daily_total
        return Assessment(
            number=number,
            mean=mean,
            gain=self.quality.gain(number),
            flags=review.flags,
            sound=review.sound,
            limited=review.limited,
            calibrates=not (review.idle or review.limited or self.quality.doubts_scale),
            explained=explained,
            novel=review.novel,
            resumed=fault_days >= 1,
            outdated=fault_days > THRESHOLDS[self.settings.kind].season_days,
        )

    def _renew_bounds(self) -> None:
        if self.bounds_outdated:
            self.bounds.learn(self.means(), self.means(measured=True))
            self.bounds_outdated = False

    def learn_scale(self) -> None:
        """Starts the outlier screen and the bounds anew from the history."""
        seen = [day for day in self.means(measured=True) if not np.isnan(day).all()]
        self.intake.screen.outliers.learn([(float(np.nanmin(day)), float(np.nanmax(day))) for day in seen])
        self.bounds_outdated = True
        self._renew_bounds()

    def refit_now(self) -> bool:
        """Starts a refit on all that has closed, in place of any under way. False if the stream is too young."""
        self.refitting.cancel()
        if (cutoff := self._newest_cutoff()) is not None:
            self.ask_refit(cutoff)
        return cutoff is not None

    def ask_refit(self, cutoff: int, passes: int = 1) -> None:
        """Starts a refit on the history up to granule `cutoff`. The present model serves until the takeover."""
        self.refitting.ask(cutoff, self.spans.overlay.spans, passes)
        self.amending.state.since_refit = 0.0

    def _job_of(self, basis: RefitBasis) -> RefitJob:
        return self._job(basis, Overlay(self.settings, basis.spans), None if basis.afresh else self.fitted)

    def _end_refit(self, number: int, result: RefitResult, offsets: Array, card: Scorecard | None) -> None:
        self.refitting.end()
        self.observer.refitted(result.outcome, result.problem)
        if card:
            card.journal.note(number, "refit", result.outcome)
        if result.outcome == "promoted":
            if self.fitted is None:  # the offsets were learned on the warm-up's errors
                offsets[:] = 0
            self.fitted = Fitted.load(self.settings, unpack(result.packed))
