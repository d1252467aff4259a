"""Holds each granule against what earlier days did at the same time, with no model."""

from __future__ import annotations

import math

from msgspec import Struct

from gridcast.quality.check import REGIME_FLAG, Case, Check
from gridcast_schemas.durations import DAY

_FEWEST_DAYS = 5


class NoveltyState(Struct):
    """From when to when the last day's values were novel in a way that may recur, and since when they now are novel."""

    stretches: list[tuple[float, float]] = []
    since: float | None = None


class NoveltyCheck(Check):
    """Flags a value far outside its time of day's range, which means that the daily pattern no longer holds.

    What was very far outside, or outside for hours, may come again. So the same time on the next day is flagged too.
    """

    name, State = "regime_change", NoveltyState
    state: NoveltyState

    def applies(self) -> bool:
        # A clear day after dark weeks is nothing new to a model that knows the clear sky.
        knows_sky = self._settings.kind == "irradiance" and self._settings.latitude is not None
        return self._thresholds.margin is not None and not knows_sky

    def judge(self, case: Case) -> str | None:
        end, mean = self._end(case), case.granule.mean / case.gain
        low, high = case.baseline.low.item(case.slot), case.baseline.high.item(case.slot)
        judged = case.baseline.days >= _FEWEST_DAYS and not (case.limited or case.closed)
        if judged and not low <= mean <= high and not self._least(case, low) <= mean <= self._most(case, high):
            case.novel = True
            since = self.state.since = self.state.since or end - self._settings.granule
            width = case.baseline.highest - case.baseline.lowest
            far = max(low - mean, mean - high) > self._thresholds.recurring * width
            if far or end - since >= self._thresholds.sustained:
                self._remember(since, end)
        else:
            self.state.since = None
        if not self.state.stretches:
            return REGIME_FLAG if case.novel else None
        self.state.stretches = [(since, until) for since, until in self.state.stretches if until + DAY > end]
        recurs = any(since + DAY < end + self._settings.horizon for since, _ in self.state.stretches)
        return REGIME_FLAG if case.novel or recurs else None

    def _remember(self, start: float, end: float) -> None:
        stretches = self.state.stretches
        if stretches and stretches[-1][1] >= start:
            start, _ = stretches.pop()
        stretches.append((start, end))

    def _margin(self, case: Case) -> float:
        """Few days show a narrow range, so theirs is wider."""
        baseline, thresholds = case.baseline, self._thresholds
        share = (thresholds.margin or 0) + thresholds.margin_days / baseline.days
        return share * (baseline.highest - baseline.lowest)

    def _least(self, case: Case, low: float) -> float:
        baseline, thresholds = case.baseline, self._thresholds
        if thresholds.base_share is None:
            return -math.inf
        least = low - self._margin(case)
        if baseline.lowest < 0:
            return least
        export = thresholds.export_share * baseline.highest
        return max(least, thresholds.base_share * low if low > export else -export)

    def _most(self, case: Case, high: float) -> float:
        baseline, thresholds = case.baseline, self._thresholds
        most = high + self._margin(case)
        if thresholds.brighter is None:
            return most
        # The sun keeps its hours, so a multiple of the time's own highest is novel too.
        factor = thresholds.brighter + thresholds.margin_days / baseline.days
        return min(most, factor * max(high, thresholds.low_sun * baseline.highest))
