"""Checks of a solar stream against the sun at its site."""

from __future__ import annotations

from msgspec import Struct

from gridcast.quality.check import Case, Check
from gridcast_schemas.durations import DAY

NIGHT_OUTPUT = (
    "there is output at night; check the coordinates, the time zone and the label, "
    "and whether the meter also measures a battery"
)


class DarkCheck(Check):
    """Flags an irradiance sensor that sees next to nothing under a high sun."""

    name = "dark"

    def applies(self) -> bool:
        return self._thresholds.high_sun is not None

    def judge(self, case: Case) -> str | None:
        baseline, high_sun = case.baseline, self._thresholds.high_sun
        clear = (baseline.high if baseline.sun is None else baseline.sun.reference).item(case.slot)
        if high_sun is None or case.limited or not high_sun < clear < float("inf"):
            return None
        if case.granule.maximum >= self._thresholds.dark_share * clear:
            return None
        self._leave_out(case, "dark")
        return self.name


class NightState(Struct):
    """Until when forecasts are flagged."""

    until: float = 0.0


class NightCheck(Check):
    """Flags a day's forecasts after any output while the sun is down, since they all take the night to be zero."""

    name, State = "sun_mismatch", NightState
    state: NightState

    def applies(self) -> bool:
        return self._settings.solar and self._settings.latitude is not None

    def judge(self, case: Case) -> str | None:
        sun, end = case.baseline.sun, self._end(case)
        if sun is not None and not sun.ceiling.item(case.slot):
            least = max(self._thresholds.night_share * case.peak, self._thresholds.least_output)
            # Before its first daylight, a stream's peak is only its offset at night.
            if least < case.granule.mean and (case.granule.mean < case.peak or case.baseline.days):
                self.state.until = end + DAY
        return self.name if end < self.state.until else None
