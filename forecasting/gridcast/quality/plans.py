"""Checks that a stream keeps to the limit that its user has planned."""

from __future__ import annotations

from gridcast.quality.check import Case, Check


class PlanCheck(Check):
    """Flags a granule beyond its planned limit, since forecasts keep to that limit and the stream does not."""

    name = "plan_broken"

    def judge(self, case: Case) -> str | None:
        number, mean = case.granule.number, case.granule.mean
        limits = case.spans.overlay.limits(range(number, number + 1)) if case.limited else None
        if limits is None:
            return None
        [least], [most] = limits.tolist()
        tolerance = self._thresholds.plan_tolerance * case.peak
        return None if least - tolerance <= mean <= most + tolerance else self.name
