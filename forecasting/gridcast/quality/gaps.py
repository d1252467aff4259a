"""Checks for ticks that did not come."""

from __future__ import annotations

from msgspec import Struct

from gridcast.quality.check import Case, Check


class GapState(Struct):
    """When the granule before ended, and until when forecasts are flagged."""

    previous: float = 0.0
    until: float = 0.0


class GapCheck(Check):
    """Flags the first granules after a gap."""

    name, State = "gap", GapState
    state: GapState

    def judge(self, case: Case) -> str | None:
        state, width, end = self.state, self._settings.granule, self._end(case)
        if state.previous and end > state.previous + width:
            state.until = end + self._thresholds.gap_granules * width
        state.previous = end
        return self.name if end < state.until and not case.granule.coarse else None


class SparseCheck(Check):
    """Flags a granule that has too few of its ticks."""

    name = "sparse"

    def judge(self, case: Case) -> str | None:
        return None if case.granule.complete else self.name
