"""Tells when a stream has shown nothing but zero for a day."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridcast.arrays import Array
from gridcast.timeseries.granules import Granule


class IdleWatch:
    """Watches for a day of zeros. It raises no flag, since a calm or an empty house is no fault.

    Each such outcome is a hit, so calibration would narrow the intervals to nothing before the output returns.
    """

    def __init__(self, per_day: int, measured: Callable[[range], Array]) -> None:
        self._per_day, self._measured = per_day, measured
        self._last_output = 0
        """The newest granule that was not zero, if known. It only spares each night a reading of the history."""

    def is_idle(self, granule: Granule) -> bool:
        """Whether the granule that has just joined the history is zero, as is the day before it."""
        if granule.mean:
            self._last_output = granule.number
        day = range(granule.number - self._per_day, granule.number)
        return self._last_output < day.start and not np.nan_to_num(self._measured(day)).any()

    def forget(self) -> None:
        """Takes word that the past has changed."""
        self._last_output = 0
