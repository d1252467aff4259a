"""What each kind of measurement can physically be."""

from __future__ import annotations

import math

from gridcast_schemas.settings import LARGEST, StreamSettings

MAX_IRRADIANCE = 2000.0
"""W/m2. Cloud edges lift irradiance above the solar constant, but not this far."""
_IRRADIANCE_OFFSET = -50.0
"""W/m2. Thermopile sensors read a little below zero at night; anything lower is a logger's code."""
LOGGER_CODES = frozenset((-99999.0, -9999.9, -9999.0, -7999.0, -6999.0))
"""What loggers write for a missing value. A price can really be any of them."""
_POWER_CODE = -999.0
_OVERSHOOT = 1.02
"""Plants run a little above their nameplate. Further above, the capacity is wrong, and the misses should show."""


class Limits:
    """A stream's possible values, by its kind and settings. It screens ticks; `lower` and `upper` bound forecasts."""

    def __init__(self, settings: StreamSettings) -> None:
        self.generates = generates = settings.kind in ("irradiance", "pv", "wind") and settings.minimum is None
        """Whether negative values are read as zero."""
        upper = settings.maximum if settings.capacity is None else settings.capacity
        self.lower = 0.0 if generates else -math.inf if settings.minimum is None else settings.minimum
        self.upper = math.inf if upper is None else upper
        self._least = 0.0 if generates else -math.inf
        self._draws = settings.kind == "load" and settings.minimum is None
        self._capacity = settings.capacity or math.inf
        self._valid = (_POWER_CODE if generates else -LARGEST, LARGEST)
        self._codes = LOGGER_CODES if settings.kind != "price" else frozenset()
        if settings.kind == "irradiance":
            self.upper = min(self.upper, MAX_IRRADIANCE)
            self._valid = (_IRRADIANCE_OFFSET, MAX_IRRADIANCE)

    @property
    def unchanged(self) -> tuple[float, float]:
        """A range, with its ends, in which `screen` changes no value."""
        lowest = math.nextafter(max(self._valid[0], *LOGGER_CODES), 0)
        return max(lowest, self._least), min(self._valid[1], self._capacity)

    def floor(self, seen_negative: bool) -> float:
        """The lowest value to forecast. A load is taken to be positive unless it has been seen to export."""
        return 0.0 if self._draws and not seen_negative else self.lower

    def is_code(self, value: float) -> bool:
        """Whether a value, as it was sent, is a logger's code for a missing one."""
        return value in self._codes

    def screen(self, value: float | None) -> float:
        """The value as it is used: NaN if it is no measurement, and never negative generation."""
        if value is None or not self._valid[0] < value <= self._valid[1] or value in self._codes:
            return math.nan
        return self._capacity if self._capacity < value <= _OVERSHOOT * self._capacity else max(self._least, value)
