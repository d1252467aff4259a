"""Checks for a sensor that repeats one value."""

from __future__ import annotations

from msgspec import Struct

from gridcast.quality.check import Case, Check


class StuckState(Struct):
    """The value that has not changed, since when, and for how many ticks. `since` is None while it changes."""

    value: float = 0.0
    since: float | None = None
    ticks: int = 0


class StuckCheck(Check):
    """Flags a value that stands still, unless it is where the stream may rest: near zero, at its peak or by plan."""

    name, State = "stuck", StuckState
    state: StuckState

    def judge(self, case: Case) -> str | None:
        if case.limited or case.closed:
            self.state.since = None
            return None
        since = self._flat_since(case)
        if since is None or self._end(case) - since < self._thresholds.flat_time:
            return self.name if case.granule.silent else None
        self._leave_out(case, "stuck", since)
        return self.name

    def _flat_since(self, case: Case) -> float | None:
        """When the value stopped changing, if it has stood for too many ticks."""
        state, granule, fewest = self.state, case.granule, self._thresholds.flat_ticks
        if fewest is None or granule.minimum != granule.maximum:
            state.since = None
            return None
        if state.since is None or granule.last != state.value:
            start = self._end(case) - self._settings.granule
            self.state = state = StuckState(granule.last, start)
        state.ticks += granule.ticks
        return state.since if state.ticks >= fewest and not self._rests(granule.last, case.peak) else None

    def _rests(self, value: float, peak: float) -> bool:
        thresholds = self._thresholds
        peak = min(peak, self._settings.capacity or peak)
        if value <= max(thresholds.resting_share * peak, thresholds.least_output / 2):
            return True
        return thresholds.saturated_share is not None and value >= thresholds.saturated_share * peak
