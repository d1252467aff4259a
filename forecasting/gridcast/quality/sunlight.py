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
    """Until when all forecasts are flagged, and the ends of the last day's granules with output in twilight."""

    until: float = 0.0
    twilights: list[float] = []


class NightCheck(Check):
    """Flags forecasts after output while the sun is down, since they take the night to be zero.

    Output deep in the night flags a whole day. Output just before dawn or after dusk, as from a clock that is a little
    off, flags the forecasts that cover the same time on the next day.
    """

    name, State = "sun_mismatch", NightState
    state: NightState

    def applies(self) -> bool:
        return self._settings.solar and self._settings.latitude is not None

    def judge(self, case: Case) -> str | None:
        sun, state, end = case.baseline.sun, self.state, self._end(case)
        state.twilights = [each for each in state.twilights if each + DAY > end]
        if sun is not None and not sun.ceiling.item(case.slot) and self._has_output(case):
            reach = max(self._thresholds.twilight // self._settings.granule, 1)
            if sun.ceiling.take(range(case.slot - reach, case.slot + reach + 1), mode="wrap").any():
                state.twilights.append(end)
                return self.name
            state.until = end + DAY
        recurs = any(each + DAY <= end + self._settings.horizon for each in state.twilights)
        return self.name if recurs or end < state.until else None

    def _has_output(self, case: Case) -> bool:
        least = max(self._thresholds.night_share * case.peak, self._thresholds.least_output)
        # Before its first daylight, a stream's peak is only its offset at night.
        return least < case.granule.mean and (2 * case.granule.mean < case.peak or case.baseline.days > 0)
