"""Notices a generator whose output is reported with a negative sign."""

from __future__ import annotations

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.quality.check import Case, Check
from gridcast.quality.register_codes import is_register_code
from gridcast.quality.thresholds import Thresholds
from gridcast.timeseries.limits import LOGGER_CODES

REVERSED = "the output is negative, so its sign seems reversed; the setting scale = -1, or --scale -1, mends that"

_OUTWEIGHS, _FEWEST_VALUES = 3, 4


class Polarity(Struct):
    """Follows a generator's ticks as they were sent, before negative ones are read as zero."""

    reversed: bool = False
    streak: int = 0
    """Different values in a row that are too far below zero for a standby draw."""
    newest: float = 0.0
    deepest: float = 0.0

    def see(self, value: float, peak: float, settled: bool, thresholds: Thresholds) -> None:
        """`peak` is the usual daily peak of output. A stream is `settled` once it has had a day to show one."""
        if value >= 0:
            self.reversed = self.reversed and value <= thresholds.reversed_share * self.deepest
            self.streak = 0
        elif -value <= thresholds.reversed_share * peak:
            self.streak = 0
        elif value != self.newest and value not in LOGGER_CODES and not is_register_code(value):
            self.deepest = max(-value, self.deepest if self.reversed or self.streak else 0.0)
            self.newest = value
            self.streak += 1
            self.reversed = self.reversed or (settled and self.streak >= thresholds.reversed_ticks)


class SignCheck(Check):
    """Flags the granules that closed while the ticks' sign seemed reversed."""

    name = "reversed_sign"

    def judge(self, case: Case) -> str | None:
        if not case.granule.reversed_sign:
            return None
        self._leave_out(case, "reversed_sign")
        return self.name


def mostly_negative(values: Array) -> bool:
    """Whether a whole series' negative values far outweigh its positive ones. A few wild values do not count."""
    values = values[np.isfinite(values) & ~np.isin(values, list(LOGGER_CODES))]
    if not len(values):
        return False
    low, high = np.quantile(values, [0.05, 0.95])
    return bool(-low / _OUTWEIGHS > max(high, 0) and len(np.unique(values[values < 0])) >= _FEWEST_VALUES)
