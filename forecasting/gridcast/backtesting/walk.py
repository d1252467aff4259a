"""Pushes a recorded series through the core, and hands its forecasts on in batches with their outcomes."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.backtesting.changes import Change, Planned, Revision
from gridcast.models.registry import unused_inputs
from gridcast.monitoring.observer import Observer
from gridcast.pipeline.cores import Core
from gridcast.pipeline.issue import Issue
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.pipeline.rolling.recording import input_ticks, measurements
from gridcast.pipeline.rolling.warmup import MIN_GRANULES
from gridcast.quality.check import SCALE_FLAG
from gridcast.quality.outliers import named
from gridcast.quality.polarity import REVERSED, mostly_negative
from gridcast.quality.sunlight import NIGHT_OUTPUT
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.known_inputs import no_room_for
from gridcast.timeseries.limits import Limits
from gridcast.timeseries.sampling.resemblance import resemblances
from gridcast.timeseries.series import Recording, Ticks
from gridcast.timeseries.windows import LONGEST_INTERVAL
from gridcast.training.refit import Fitted
from gridcast_schemas.durations import DAY
from gridcast_schemas.errors import one_line
from gridcast_schemas.settings import StreamSettings

Progress = Callable[[int], None]
"""A callback that is told how many more ticks are done."""

NUMBER, MEAN, MINIMUM, MAXIMUM, COUNT, SCORED = range(6)
"""Columns of `Walk.granules`."""

_TICKS_AT_ONCE = 256
_BATCH_VALUES = 300_000


class Batch(NamedTuple):
    """Consecutive forecasts with their outcomes. `numbers` has each issue's `number`."""

    issues: list[Issue]
    numbers: Array
    quantiles: Array
    """(issues, leads, levels)"""
    observed: Array
    """(issues, leads) NaN where a target is not scored."""
    shown: bool
    """False for forecasts before the first day that was asked for."""


class Walk(Observer):
    """One run of a rolling stream over a recorded series. Iterate `batches` once, then read its counts.

    Forecasts issued before granule `first` are made, but not shown. Each of the `changes` joins the ticks when it
    became known, and forecasts are scored against the values as they were last revised.
    """

    def __init__(
        self, settings: StreamSettings, series: Ticks | Recording, first: int = 0, changes: Iterable[Change] = ()
    ) -> None:
        super().__init__()
        self._changes = deque(sorted(changes, key=lambda each: each.known_at))
        self.settings, self.first = settings, first
        self.series = measurements(series) if isinstance(series, Recording) else series
        self._inputs = input_ticks(settings, series) if isinstance(series, Recording) else []
        self._doubted = series.doubted if isinstance(series, Recording) else frozenset()
        self.statuses: Counter[str] = Counter()
        self.flags: Counter[str] = Counter()
        self.fitted: Fitted | None = None
        """The model that served last."""
        self.outliers: list[tuple[float, float]] = []
        """The time and value of each tick that was screened out."""
        self.notes: list[str] = []
        """What was noticed or assumed as the series was read, for the report."""
        self._log, self._misdating, self._reversed = array("d"), Counter[str](), False
        self._coarse, self._model_error = 0, ""

    @property
    def granules(self) -> Array:
        """(granules, 6) Every granule so far, in the columns `NUMBER` to `SCORED`."""
        return np.array(self._log).reshape(-1, 6)

    def closed(self, granule: Granule, scored: bool) -> None:
        """Logs the granule, as the outcome of earlier forecasts."""
        self._log.extend((granule.number, granule.mean, granule.minimum, granule.maximum, granule.ticks, scored))
        self._coarse += granule.coarse and granule.complete

    def revised(self, number: int, granule: Granule | None, scored: bool) -> None:
        """Puts the granule in the place of the one that was logged."""
        log, starts = self._log, range(0, len(self._log), 6)
        start = 6 * bisect_left(starts, number, key=lambda place: int(log[place]))
        stop = start + 6 * (log[start : start + 1].tolist() == [number])
        row = (number, granule.mean, granule.minimum, granule.maximum, granule.ticks, scored) if granule else ()
        log[start:stop] = array("d", row)

    def doubts_member(self, number: int) -> bool:
        """Whether the recording is a sum's, and a member's value in this granule is in doubt."""
        return number in self._doubted

    def screened(self, seconds: float, value: float) -> None:
        """Keeps the outlier, for the report to name."""
        self.outliers.append((seconds, value))

    def refused(self, seconds: float, reason: str) -> None:
        """Counts the misdated tick by its reason."""
        super().refused(seconds, reason)
        self._misdating[reason] += 1

    def model_raised(self, error: Exception) -> None:
        """Keeps the cause for the warnings."""
        self._model_error = f": {one_line(error)}"

    def sign_reversed(self) -> None:
        """Notes it for the warnings."""
        self._reversed = True

    def _negative(self) -> bool:
        return Limits(self.settings).generates and mostly_negative(self.series.values * self.settings.scale)

    def batches(self, progress: Progress | None = None) -> Iterator[Batch]:
        """Runs the stream, and yields its forecasts once their outcomes are in, or the series has ended."""
        settings, core = self.settings, RollingCore(self.settings, self, keep_score=False)
        largest = max(_BATCH_VALUES // (settings.leads * len(settings.levels)), 1)
        # Small at first, so that the persistence reference soon has errors to learn from.
        waiting, size, inputs = list[Issue](), min(16, largest), core.known.in_turn(self._inputs)
        for start in range(0, len(self.series.seconds), _TICKS_AT_ONCE):
            seconds, values = (column[start : start + _TICKS_AT_ONCE].tolist() for column in self.series)
            core.expect_until(inputs, seconds[-1])
            waiting += self._push(core, list(zip(seconds, values, strict=True)))
            while len(waiting) >= size + settings.leads and self._is_final(waiting[size - 1]):
                yield from self._batches(waiting[:size])
                waiting, size = waiting[size:], min(2 * size, largest)
            if progress:
                progress(len(seconds))
        waiting += core.flush()
        self._take_last_revisions(core)
        yield from self._batches(waiting)
        self._finish(core.windows.unfinished(), core.fitted)

    def _push(self, core: RollingCore, ticks: list[tuple[float, float]]) -> list[Issue]:
        """Pushes the ticks, and each change as soon as no forecast from before it became known is still to come."""
        issues = []
        while ticks and self._changes and (known_at := self._changes[0].known_at) <= ticks[-1][0]:
            count = bisect_left(ticks, (known_at, -math.inf))
            if not count and self.settings.end_of(core.windows.closed + 1) < known_at:
                count = 1
            if count:
                issues += core.push_many(ticks[:count])
                ticks = ticks[count:]
            elif isinstance(change := self._changes.popleft(), Planned):
                core.plan(change.start, change.end, change.plan)
            else:
                issues += core.push_tick(change.tick)
        return issues + core.push_many(ticks)

    def _is_final(self, issue: Issue) -> bool:
        """Whether no revision that is still to come can change this forecast's outcomes."""
        end = self.settings.end_of(issue.number + len(issue.quantiles)) + LONGEST_INTERVAL
        return not any(isinstance(each, Revision) and each.tick.seconds <= end for each in self._changes)

    def _take_last_revisions(self, core: Core) -> None:
        """Those from after the last tick reach no forecast, but they are outcomes."""
        for change in self._changes:
            if isinstance(change, Revision) and core.revises(change.tick):
                core.revise(change.tick)

    def _finish(self, unfinished: list[Granule], fitted: Fitted | None) -> None:
        self.fitted = fitted
        for granule in unfinished:
            self.closed(granule, scored=False)

    def _batches(self, issues: list[Issue]) -> Iterator[Batch]:
        for shown in (False, True):
            if part := [issue for issue in issues if (issue.number >= self.first) == shown]:
                numbers = np.array([issue.number for issue in part])
                if shown:
                    self.statuses.update(issue.status for issue in part)
                    self.flags.update(flag for issue in part for flag in issue.flags)
                yield Batch(
                    part,
                    numbers,
                    np.array([issue.quantiles for issue in part]),
                    self._outcomes(numbers, len(part[0].quantiles)),
                    shown,
                )

    def _outcomes(self, numbers: Array, leads: int) -> Array:
        log = np.frombuffer(self._log).reshape(-1, 6)
        log = log[min(int(np.searchsorted(log[:, NUMBER], numbers[0])), len(log) - 1) :]
        targets = numbers[:, None] + np.arange(1, leads + 1)
        if not len(log):
            return np.full(targets.shape, np.nan)
        rows = log[np.searchsorted(log[:, NUMBER], targets).clip(max=len(log) - 1)]
        return np.where((rows[..., NUMBER] == targets) & (rows[..., SCORED] > 0), rows[..., MEAN], np.nan)

    def means_between(self, starts: Array, ends: Array) -> Array:
        """The mean over the granules after each start and up to its end. NaN unless all are scored, night aside."""
        log = np.frombuffer(self._log).reshape(-1, 6)
        log = log[np.searchsorted(log[:, NUMBER], starts.min()) :]
        counts = (log[:, SCORED] > 0) | (self.settings.solar & (log[:, MEAN] <= 0))
        first, stop = (log[:, NUMBER].searchsorted(edges, side="right") for edges in (starts, ends))
        means = np.array([log[slice(*span), MEAN].sum() for span in zip(first, stop, strict=True)]) / (ends - starts)
        counted, scored = (np.append(0, each.cumsum()) for each in (counts, log[:, SCORED]))
        return np.where(
            (counted[stop] - counted[first] == ends - starts) & (scored[stop] > scored[first]), means, np.nan
        )

    def shortfall(self) -> str | None:
        """Says why the walk gave no forecast from a fitted model. None if it gave one."""
        if self.statuses.keys() - {"warming_up"}:
            return None
        if self._negative():
            return f"the series reads as zero throughout: {REVERSED}"
        if self.refits["failed"]:
            return f"every refit failed: {self.refit_problem}"
        if not self.statuses and len(self.granules) > MIN_GRANULES and self.first:
            last = datetime.fromtimestamp(self.series.seconds[-1], UTC)
            return f"the series ends at {last:%Y-%m-%d %H:%M} UTC, before the first day to forecast"
        return self._too_short()

    def _too_short(self) -> str:
        return (
            f"the series has {len(self.granules)} granules of {self.settings.granule}. "
            f"A first forecast needs {MIN_GRANULES}, "
            f"and a fitted model needs two days of history ({2 * self.settings.per_day} granules)"
        )

    def _impossible(self) -> int:
        return self.ticks["missing"] - int(np.isnan(self.series.values).sum())

    def warnings(self) -> list[str]:
        """What the user should hear after the run, such as impossible values or failed refits."""
        found = resemblances(self.series, self.settings.kind, self.settings)
        found += filter(None, [unused_inputs(self.settings)])
        if self.dropped_input is not None:
            found.append(no_room_for(self.dropped_input))
        if self._coarse:
            found.append(f"{self._coarse:,} granules take their value from a longer interval")
        if self.flags["sun_mismatch"]:
            found.append(f"daylight in the data and the sun disagree: {NIGHT_OUTPUT}")
        if (impossible := self._impossible()) > 0:
            kind, unit = self.settings.kind, self.settings.published_unit
            found.append(f"{impossible:,} values cannot be {kind} in {unit}, and count as missing")
        if beyond := int((self.granules[:, MEAN].astype(np.float32) > np.float32(Limits(self.settings).upper)).sum()):
            found.append(f"{beyond:,} granules are above the capacity or maximum, where no forecast can cover them")
        found += [f"{count:,} of the ticks were left out, each because {why}" for why, count in self._misdating.items()]
        if self.outliers:
            found.append(named(self.outliers))
        if (self._reversed or self._negative()) and REVERSED not in (self.shortfall() or ""):
            found.append(REVERSED)
        if rescaled := self.flags[SCALE_FLAG]:
            found.append(f"{rescaled:,} of the forecasts follow a jump by a power of ten; check the unit")
        if lacking := self.flags["missing_input"]:
            when = " at their gate" * self.settings.day_ahead
            found.append(f"{lacking:,} of the forecasts lacked a known input{when}")
        if failed := self.flags["model_failed"]:
            found.append(f"the model failed at {failed:,} forecasts, and a fallback served{self._model_error}")
        if self.refits["failed"] and not self.shortfall():
            found.append(f"{self.refits['failed']} of the refits failed: {self.refit_problem}")
        return found

    def load_libraries(self) -> None:
        """Runs a few ticks, so that a timed run after it does not pay for imports."""
        core = RollingCore(self.settings, keep_score=False)
        core.push(self.series.seconds[0], 0.0)
        core.push(self.series.seconds[0] + DAY, 0.0)
        core.flush()
