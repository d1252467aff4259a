"""Screens ticks against the peaks that their own stream has shown.

Each tick is judged as it comes, on earlier ticks alone, so no forecast waits for a later one or depends on it. Ticks
may be far ahead of the history, and a granule's mean hides their peaks, so the screen keeps each day's extremes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from msgspec import Struct

from gridcast.quality.baseline import USUAL_DAYS, usual_peak
from gridcast.quality.register_codes import is_register_code
from gridcast.quality.thresholds import THRESHOLDS
from gridcast_schemas.durations import DAY, HOUR
from gridcast_schemas.settings import StreamSettings

_NAMED = 5
_REMEMBERED = 8
"""Far ticks that were left out."""
_APART = 6 * HOUR
"""Far ticks this far apart are two occasions."""


class FarRun(Struct):
    """Far ticks in a row: the first one's time and value, and their number."""

    since: float
    first: float
    count: int = 0


class OutlierState(Struct):
    """The lowest and the highest tick of each past day and of today, and the far ticks that came last."""

    past: list[tuple[float, float]] = []
    low: float = math.inf
    high: float = -math.inf
    day_end: float = -math.inf
    run: FarRun | None = None
    left_out: list[tuple[float, float]] = []
    """The time and the value of the first tick of some runs."""


class OutlierScreen:
    """Finds register codes, and lone values far beyond a stream's usual peak.

    Far values that go on are a new level, and those that come back another day are something that the site does.
    """

    def __init__(self, settings: StreamSettings) -> None:
        self._thresholds, self._screens = THRESHOLDS[settings.kind], "outlier" not in settings.skip_checks
        self._limit = max(abs(each or 0) for each in (settings.capacity, settings.maximum, settings.minimum))
        self.state = OutlierState()
        self._usual: tuple[object, float] = None, 0.0
        """The past days, and their `usual_peak`."""

    def passes(self, seconds: float, value: float) -> bool:
        """Whether to use this tick. If so, it adds to the stream's peaks. NaN passes."""
        state = self.state
        if seconds >= state.day_end:
            self._start_day(seconds)
        if not state.low <= value <= state.high:
            if math.isnan(value):
                return True
            if self._screens and (self.is_code(value) or self._is_lone(seconds, value)):
                return False
            state.low, state.high = min(state.low, value), max(state.high, value)
        state.run = None
        return True

    def passing(self) -> tuple[float, float]:
        """A range, with its ends, in which every value passes for the rest of the day."""
        low, high, peak = self.state.low, self.state.high, self._usual_peak()
        return (min(low, 0.0), max(high, peak)) if peak and low <= peak and high >= 0 else (low, high)

    def widen(self, low: float, high: float) -> None:
        """Takes the extremes of some ticks that were in the `passing` range."""
        state = self.state
        state.low, state.high, state.run = min(state.low, low), max(state.high, high), None

    @property
    def peak(self) -> float:
        """The size of the stream's usual daily peak. 0 before any output."""
        return self._usual_peak() or max(-self.state.low, self.state.high, 0)

    def _usual_peak(self) -> float:
        if self._usual[0] is not self.state.past:
            self._usual = self.state.past, usual_peak(self._peaks())
        return self._usual[1]

    def is_code(self, value: float) -> bool:
        """Whether a value is a register's code, and one that this stream's true values are not near."""
        size, peak, thresholds = abs(value), self.peak, self._thresholds
        unusual = size > thresholds.code_beyond_peak * peak or value < 0 <= self._lowest()
        if not (self._screens and unusual and (peak or size >= thresholds.first_code)):
            return False
        return is_register_code(value, nines=size >= thresholds.least_nines)

    def learn(self, ranges: list[tuple[float, float]]) -> None:
        """Starts anew from the lowest and highest value of each past day."""
        self.state = OutlierState(ranges[-USUAL_DAYS:], day_end=self.state.day_end)

    def _peaks(self) -> list[float]:
        return [peak for low, high in self.state.past if (peak := max(-low, high))]

    def _lowest(self) -> float:
        return min([self.state.low, *(low for low, _ in self.state.past)])

    def _start_day(self, seconds: float) -> None:
        state = self.state
        if state.low <= state.high:
            state.past = [*state.past[1 - USUAL_DAYS :], (state.low, state.high)]
        state.low, state.high = math.inf, -math.inf
        state.day_end = (seconds // DAY + 1) * DAY

    def _is_lone(self, seconds: float, value: float) -> bool:
        state, thresholds, peak = self.state, self._thresholds, self.peak
        if abs(value) <= peak or not peak or abs(value) <= self._bound(peak):
            return False
        run = state.run = state.run or FarRun(seconds, value)
        run.count += 1
        if run.count > thresholds.lasting_ticks and seconds - run.since >= thresholds.lasting:
            return False
        varies = value != run.first and seconds != run.since and _alike(value, run.first, thresholds.run_spread)
        if abs(value) < thresholds.largest_step * peak and (varies or self._recurs(seconds, value)):
            return False
        if run.count == 1:
            state.left_out = [*state.left_out[1 - _REMEMBERED :], (seconds, value)]
        return True

    def _recurs(self, seconds: float, value: float) -> bool:
        earlier = (own for at, own in self.state.left_out if _APART < seconds - at < USUAL_DAYS * DAY)
        return any(_alike(value, own, self._thresholds.recurs_within) for own in earlier)

    def _bound(self, peak: float) -> float:
        """The largest size that a lone tick may have."""
        thresholds, peaks = self._thresholds, self._peaks()
        record = max(-self.state.low, self.state.high, *peaks)
        if thresholds.beyond_capacity and record <= self._limit:
            return thresholds.beyond_capacity * self._limit
        young = thresholds.far_when_young
        bound = (thresholds.far or math.inf) * peak * (young[len(peaks)] if len(peaks) < len(young) else 1)
        if peak < thresholds.standby_spread * self._lowest():
            bound = max(bound, thresholds.appliance)
        return max(bound, thresholds.beyond_record * record, self._limit)


def _alike(value: float, other: float, factor: float) -> bool:
    return 1 / factor < value / other < factor


def named(outliers: Sequence[tuple[float, float]]) -> str:
    """A sentence that counts screened ticks, given as times and values, and names the first few."""
    first = [f"{value:.10g} at {datetime.fromtimestamp(at, UTC):%Y-%m-%dT%H:%M:%SZ}" for at, value in outliers[:_NAMED]]
    more = ", and more" * (len(outliers) > _NAMED)
    why = "a register's code or far beyond the series' scale"
    return f"{len(outliers):,} of the ticks are screened out as {why}: {', '.join(first)}{more}"
