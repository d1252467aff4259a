"""Every check on a tick's value, in the order in which they apply."""

from __future__ import annotations

import math

from msgspec import Struct

from gridcast.quality.outliers import OutlierScreen, OutlierState
from gridcast.quality.polarity import Polarity
from gridcast.quality.thresholds import THRESHOLDS
from gridcast.timeseries.limits import Limits
from gridcast_schemas.settings import StreamSettings

_SETTLING_DAYS = 2
"""The first may be only an evening."""


class ScreenState(Struct):
    """A `TickScreen` in a snapshot."""

    outliers: OutlierState
    polarity: Polarity


class TickScreen:
    """Applies the `scale` setting, the kind's physical limits, and the stream's own scale."""

    def __init__(self, settings: StreamSettings) -> None:
        self._factor, self._limits = settings.scale, Limits(settings)
        self._thresholds = THRESHOLDS[settings.kind]
        self._watches_sign = self._limits.generates and "reversed_sign" not in settings.skip_checks
        self._unchanged = self._limits.unchanged
        self.outliers, self.polarity = OutlierScreen(settings), Polarity()

    def measured(self, value: float | None) -> float:
        """The value in the stream's unit, or NaN if it is missing or physically impossible."""
        if value is None:
            return math.nan
        scaled, polarity = value * self._factor + 0.0, self.polarity
        if self._watches_sign and (scaled < 0 or polarity.streak or polarity.reversed) and math.isfinite(scaled):
            settled = len(self.outliers.state.past) >= _SETTLING_DAYS
            polarity.see(scaled, self.outliers.peak, settled, self._thresholds)
        return math.nan if self._factor != 1 and self._limits.is_code(value) else self._limits.screen(scaled)

    def unremarkable(self) -> tuple[float, float] | None:
        """A range in which values are now used as they are, and only `OutlierScreen.widen` need hear of them."""
        if self._factor != 1 or self.polarity.streak or self.polarity.reversed:
            return None
        least, most = self.outliers.passing()
        return max(least, self._unchanged[0]), min(most, self._unchanged[1])

    def revised(self, value: float) -> float:
        """Like `measured`, for a value that its sender vouches for. Only what cannot be a measurement is NaN."""
        screened = math.nan if self._limits.is_code(value) else self._limits.screen(value * self._factor + 0.0)
        return math.nan if self.outliers.is_code(screened) else screened

    def save(self) -> ScreenState:
        """Its state, for a snapshot."""
        return ScreenState(self.outliers.state, self.polarity)

    def load(self, saved: ScreenState) -> None:
        """Takes up what `save` gave."""
        self.outliers.state = saved.outliers
        self.polarity = saved.polarity if self._watches_sign else Polarity()
