"""One stream as a state machine driven by event time: ticks in, forecasts and refit requests out.

The backtest, the Python API and the engine all run this class, which is why their numbers agree.
"""

from __future__ import annotations

from collections import Counter
from functools import partial

import numpy as np

from gridcast import warmup
from gridcast.almanac import Almanac, compile_almanac
from gridcast.granules import Granule
from gridcast.history import MEAN, History
from gridcast.issue import Issue
from gridcast.issuer import Issuer
from gridcast.jumps import JumpGuard
from gridcast.limits import Limits
from gridcast.models.registry import model_options
from gridcast.packing import unpack
from gridcast.quality import Quality
from gridcast.refit import Fitted, RefitJob
from gridcast.schedule import InlineRefit, Refit, Schedule, StartRefit
from gridcast.scorecard import Scorecard
from gridcast.transforms import Transform
from gridcast.windows import Windows
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings

EARLIEST, LATEST = 0.0, 7_258_118_400.0
"""1970 and 2200, in seconds."""


class Observer:
    """What happens in a stream besides forecasts. This one only counts."""

    def __init__(self) -> None:
        self.ticks: Counter[str] = Counter()
        self.refits: Counter[str] = Counter()
        self.refit_problem = ""

    def refused(self, seconds: float, reason: str) -> None:
        self.ticks["misdated"] += 1

    def closed(self, granule: Granule, scored: bool) -> None:
        pass

    def refitted(self, outcome: str, problem: str) -> None:
        self.refits[outcome] += 1
        self.refit_problem = problem or self.refit_problem


class Core:
    def __init__(
        self,
        settings: StreamSettings,
        observer: Observer | None = None,
        start_refit: StartRefit = InlineRefit,
        keep_score: bool = True,
    ) -> None:
        model_options(settings)
        self.settings, self.observer, self._start_refit = settings, observer or Observer(), start_refit
        self.guard, self.windows, self.quality = JumpGuard(settings), Windows(settings), Quality(settings)
        self.history, self.schedule = History(settings), Schedule(settings)
        self.issuer = Issuer(settings, self.history)
        self.scorecard = Scorecard(settings) if keep_score else None
        self.fitted: Fitted | None = None
        self.transform: Transform | None = None
        self.granules_seen = 0
        self.refit: tuple[int, Refit] | None = None
        """The cutoff and handle of the refit under way."""
        self._limits = Limits(settings)
        self._page: tuple[int, Transform, Almanac] | None = None

    def push(self, seconds: float, value: float | None) -> list[Issue]:
        if not EARLIEST <= seconds < LATEST:
            self.observer.refused(seconds, "it is not dated between 1970 and 2200")
            return []
        admitted, refused = self.guard.admit(seconds, self._limits.screen(value))
        if refused is not None:
            self.observer.refused(refused, "it is dated far ahead of the ticks before and after it")
        return self._advance(admitted)

    def flush(self) -> list[Issue]:
        """At the end of a series: closes the granules that it has reached the end of."""
        return self._advance(self.guard.release()) + self._close_due(final=True)

    def _advance(self, ticks: list[tuple[float, float]]) -> list[Issue]:
        issues = []
        for tick in ticks:
            self.observer.ticks[self.windows.add(*tick)] += 1
            issues += self._close_due(final=False)
        return issues

    def _close_due(self, final: bool) -> list[Issue]:
        issues = []
        while granule := self.windows.pop_due(final):
            if issue := self._close(granule):
                issues.append(issue)
        return issues

    def _close(self, granule: Granule) -> Issue | None:
        number = granule.number
        self._take_over(number)
        self.history.append(granule)
        self.granules_seen += 1
        transform, almanac = self._turn_page(number)
        now = almanac.place(number)
        sun = float(almanac.reference[now]) if self.settings.kind == "irradiance" and almanac.known[now] else 0.0
        flags, sound = self.quality.judge(granule, sun, night=almanac.ceiling[now] == 0)
        if self.windows.coarse:
            flags = ["coarse_ticks", *(flag for flag in flags if flag != "gap")]
        if not sound:
            self.history.distrust(number)
        scored = sound and bool(almanac.scored[now])
        self.observer.closed(granule, scored)
        if scored:
            self.issuer.learn(granule)
        if self.scorecard:
            self.scorecard.resolve(number, granule.mean if scored else None)
        if self.schedule.due(granule) and self.refit is None:
            self.schedule.plan(number, len(self.history.days))
            self.ask_refit(number)
        if self.granules_seen < warmup.MIN_GRANULES:
            return None
        issue = self.issuer.issue(granule, almanac, transform, self.fitted, flags)
        if self.scorecard:
            self.scorecard.record(issue)
        return issue

    def _turn_page(self, number: int) -> tuple[Transform, Almanac]:
        """The transform in force, and today's page of the almanac."""
        if self.fitted is None or self.transform is None:
            recent = self.history.take(number - np.arange(min(self.granules_seen, self.settings.per_day)))
            candidate = Transform.fit(self.settings, recent[:, MEAN])
            if self.transform is None or not self.transform.resembles(candidate):
                self.transform = candidate
        day = self.history.day_of(number)
        if self._page is None or self._page[0] != day or self._page[1] is not self.transform:
            almanac = compile_almanac(self.settings, self.history, self.transform, range(day, day + 1))
            self._page = day, self.transform, almanac
            self.issuer.copula.start_day(day, int(almanac.weekday[len(almanac.weekday) // 2]))
        return self._page[1:]

    def ask_refit(self, cutoff: int) -> None:
        self.refit = cutoff, self._start_refit(cutoff, partial(self._job, cutoff))

    def _job(self, cutoff: int) -> RefitJob:
        return RefitJob(self.settings, self.history.until(cutoff), cutoff, self.schedule.seed(cutoff), self.fitted)

    def _take_over(self, number: int) -> None:
        """Runs before the granule joins the history, so that no gap can have pushed the job's data out."""
        if self.refit is None or number < self.refit[0] + self.schedule.lag:
            return
        cutoff, refit = self.refit
        result = refit.result(number)
        if result is None and (number - cutoff) * self.settings.granule < DAY:
            return
        refit.cancel()
        self.refit = None
        outcome, problem = (result.outcome, result.problem) if result else ("failed", "no result within a day")
        self.observer.refitted(outcome, problem)
        if result and outcome == "promoted":
            if self.fitted is None:
                self.issuer.restart_calibration()
            self.fitted = Fitted.load(self.settings.model, unpack(result.packed))
            self.transform = self.fitted.transform
        elif outcome != "worse":
            self.schedule.hurry(number + max(self.settings.per_day // 4, 1))
