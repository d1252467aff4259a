"""How far a forecast may reach beyond the values that its stream has shown."""

from __future__ import annotations

import math
from collections.abc import Iterable
from copy import copy

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.features.transforms import Transform
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings

_REACH = {"irradiance": (2.0, 4.0), "pv": (1.5, 30.0), "wind": (2.0, 10.0), "load": (3.0, 10.0), "price": (5.0, 5.0)}
"""Times the largest magnitude shown: in general, and in a stream's first days, which may all be dark or calm."""
_YOUNG, _HALF_LIFE = 3 * DAY, 60 * DAY
_DOUBTFUL = 1.5
"""Times the largest magnitude shown. A median beyond it is the model's guess about values that it has never seen."""


class BoundsState(Struct):
    """A `Bounds` in a snapshot."""

    lowest: float
    highest: float
    seen: int
    record: float


class Bounds:
    """Remembers a stream's extremes, which fade slowly, and gives the range that they make possible."""

    def __init__(self, settings: StreamSettings) -> None:
        self._reach, self._young = _REACH[settings.kind], _YOUNG // settings.granule
        self._doubts = "regime_change" not in settings.skip_checks
        self._fading = 0.5 ** (settings.granule / _HALF_LIFE)
        self._lowest = self._highest = 0.0
        self._seen = 0
        self._record = 0.0
        """The largest size that was measured, in whatever scale."""

    def see(self, mean: float, measured: float) -> None:
        """Takes the next granule's mean: as it is read, and as it was measured."""
        self._lowest, self._highest = min(self._lowest * self._fading, mean), max(self._highest * self._fading, mean)
        self._record = max(self._record * self._fading, abs(measured))
        self._seen += 1

    def learn(self, means: Array, measured: Array) -> None:
        """Starts anew from these granules' means, of which any may be NaN."""
        means = means[~np.isnan(means)]
        self._lowest, self._highest, self._seen = float(means.min(initial=0)), float(means.max(initial=0)), len(means)
        self._record = float(np.fmax.reduce(np.abs(measured), axis=None, initial=0))

    def including(self, measured: Iterable[float], gain: float) -> Bounds:
        """A copy that has also seen these means, of granules that are known and not yet closed."""
        wider = copy(self)
        for mean in measured:
            wider.see(mean / gain, mean)
        return wider

    def range(self, transform: Transform, gain: float, floor: float, upper: float) -> tuple[float, float]:
        """The least and the most to forecast, in the stream's unit and within `floor` and `upper`.

        `transform` is in that unit too. Its size leaves room to a stream that rests at zero.
        """
        lowest, highest = self._lowest * gain, max(self._highest * gain, transform.size)
        reach, decimals = self._reach[self._seen < self._young], transform.decimals
        least, most = round(min(reach * lowest, -highest), decimals), round(max(reach * highest, -lowest), decimals)
        if gain > 1:  # a new scale is as little known as a young stream's
            widest = round(self._reach[True] * self._record, decimals)
            least, most = max(least, -widest), min(most, widest)
        return min(max(least, floor), upper), max(min(most, upper), floor)

    def trusted_median(self, gain: float) -> float:
        """The highest median that needs no flag, in the stream's unit."""
        if self._seen < self._young or not self._doubts:
            return math.inf
        return _DOUBTFUL * gain * max(self._highest, -self._lowest) or math.inf

    def save(self) -> BoundsState:
        """Its state, for a snapshot."""
        return BoundsState(self._lowest, self._highest, self._seen, self._record)

    def load(self, saved: BoundsState) -> None:
        """Takes up what `save` gave."""
        self._lowest, self._highest = saved.lowest, saved.highest
        self._seen, self._record = saved.seen, saved.record
