"""Checks for output that returns after days of curtailment, snow or outage.

While they last, such days may be the stream's new nature. Only their end shows that they were a passing fault.
"""

from __future__ import annotations

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.quality.baseline import usual_peak
from gridcast.quality.check import REGIME_FLAG, Case, Check
from gridcast.timeseries.overlay import Span
from gridcast_schemas.durations import DAY

_SEARCHED_DAYS, _EARLIER_DAYS, _FEWEST_EARLIER_DAYS = 42, 7, 3


class FaultState(Struct):
    """How many granules in a row have shown the end of a fault."""

    resumed: int = 0


class FaultCheck(Check):
    """Concludes a fault once it has ended, so that the week before it is read in its place."""

    name, State = "fault", FaultState
    state: FaultState

    def judge(self, case: Case) -> str | None:
        end, width = self._end(case), self._settings.granule
        if case.granule.frozen_since is not None:  # its meter has said so
            start = self._settings.end_of(case.granule.frozen_since - 1)
            case.spans.conclude(Span("fault", start, end - width, found=end))
        span = self._ended_fault(case) if self._has_resumed(case) else None
        if span is None or case.spans.is_withdrawn("fault", span.start, span.end):
            self.state.resumed = 0
            return None
        self.state.resumed += 1
        if self.state.resumed >= self._thresholds.resumed_granules:
            self.state.resumed = 0
            case.spans.conclude(span)
        case.novel = True
        return REGIME_FLAG

    def _has_resumed(self, case: Case) -> bool:
        """Whether the granule is far more than the same time has been on the newest days."""
        share, mean = self._thresholds.suppressed_share, case.granule.mean / case.gain
        if share is None or case.limited:
            return False
        material = mean > self._thresholds.resumed_share * case.baseline.peak
        return material and share * mean > case.baseline.newest.item(case.slot)

    def _ended_fault(self, case: Case) -> Span | None:
        """The fault, if the newest days were suppressed at this time of day, and most of the week before was not."""
        settings, share = self._settings, self._thresholds.suppressed_share or 0
        # Rows of a day each, which end just before the output returned.
        stop = case.granule.number - self.state.resumed
        numbers = range(stop - _SEARCHED_DAYS * settings.per_day, stop)
        sizes = np.abs(case.read(numbers)).reshape(_SEARCHED_DAYS, -1)
        same_time = sizes[:, self.state.resumed % settings.per_day]
        usual = same_time > share * usual_peak(np.nan_to_num(same_time).tolist())
        first = int(np.flatnonzero(usual).max(initial=-1)) + 1
        if not 0 < first <= _SEARCHED_DAYS - self._thresholds.suppressed_days:
            return None
        # The fault may have begun during the last day that looks usual.
        earlier = slice(max(first - 1 - _EARLIER_DAYS, 0), first - 1)
        seen = ~np.isnan(same_time[earlier])
        if seen.sum() < _FEWEST_EARLIER_DAYS or 2 * usual[earlier].sum() < seen.sum():
            return None
        bounds = share * np.fmax.reduce(sizes[earlier], axis=0)
        # The last row may already hold a dawn that is back.
        suppressed = np.fmax.reduce(sizes[first:-1], axis=0) < bounds
        # A sensor's noise at night says nothing of a fault.
        telling = bounds > share * self._thresholds.resting_share * case.baseline.peak
        suppressed &= telling
        sound = np.flatnonzero((sizes[:first] >= bounds) & suppressed)
        if not (suppressed[self.state.resumed % settings.per_day] and len(sound)):
            return None
        start = settings.end_of(numbers.start + int(sound[-1]))
        times = () if suppressed[telling].all() else self._times_of_day(suppressed, numbers.start)
        return Span("fault", start, settings.end_of(stop - 1), found=self._end(case), times_of_day=times)

    def _times_of_day(self, slots: Array, first: int) -> tuple[tuple[int, int], ...]:
        """The stretches of a day's chosen slots, the first of which is that of granule `first`."""
        width = int(self._settings.granule)
        begins = self._settings.end_of(first - 1) % DAY
        from_midnight = np.roll(slots, begins // width)
        edges = np.flatnonzero(np.diff(from_midnight, prepend=False, append=False)) * width + begins % width
        return tuple(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
