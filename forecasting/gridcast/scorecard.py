"""A stream's live account of how right it has been, over all leads of the last `score_window`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridcast import pending
from gridcast.arrays import Array
from gridcast.granules import Granule
from gridcast.pending import Pending
from gridcast_schemas.settings import StreamSettings

_BUCKETS = 28
"""The window moves on in this many steps."""


class IntervalScores(NamedTuple):
    """Fractions. `pinaw` is None while all outcomes are equal."""

    picp: float
    ace: float
    pinaw: float | None
    picp_uncalibrated: float


class RollingScores(NamedTuple):
    outcomes: int
    intervals: dict[str, IntervalScores]
    """By coverage, named as in a forecast's `intervals`. Empty before the first outcome."""
    skill: float | None
    """1 less the median's absolute error over that of persistence."""


class Scorecard:
    def __init__(self, settings: StreamSettings) -> None:
        self._names = list(settings.interval_columns)
        lows, highs = zip(*settings.interval_columns.values(), strict=True)
        self._bounds, self._median = np.array(lows + highs), settings.median_column
        self._width = -(-settings.score_window // settings.granule // _BUCKETS)
        buckets = -(-settings.score_window // settings.granule // self._width)
        # Lower and upper bounds as published, the same before calibration, the median, persistence.
        self._pending = Pending(settings.leads, 2 * len(self._bounds) + 2)
        # Hits as published, hits before calibration, widths, the two absolute errors, the count.
        self._sums = np.zeros((buckets, 3 * len(self._names) + 3))
        self._extremes = np.zeros((buckets, 2))
        self._buckets = np.full(buckets, -1)
        self._newest = 0

    def _add(self, granule: Granule, sums: Array) -> None:
        bucket, observed = granule.number // self._width, granule.mean
        slot = bucket % len(self._buckets)
        if self._buckets[slot] != bucket:
            self._buckets[slot], self._sums[slot], self._extremes[slot] = bucket, 0, observed
        total = self._sums[slot]
        total += sums
        low, high = self._extremes[slot].tolist()
        if not low <= observed <= high:
            self._extremes[slot] = min(low, observed), max(high, observed)

    def scores(self) -> RollingScores:
        current = (self._buckets > self._newest - len(self._buckets)) & (self._buckets >= 0)
        *sums, error, persistence_error, count = self._sums[current].sum(axis=0).tolist()
        if not count:
            return RollingScores(0, {}, None)
        span = float(np.ptp(self._extremes[current]))
        intervals = {}
        for position, name in enumerate(self._names):
            picp, uncalibrated, width = (total / count for total in sums[position :: len(self._names)])
            intervals[name] = IntervalScores(
                picp, picp - float(name) / 100, width / span if span else None, uncalibrated
            )
        return RollingScores(int(count), intervals, 1 - error / persistence_error if persistence_error else None)

    def save(self) -> dict[str, Any]:
        arrays = {"sums": self._sums, "extremes": self._extremes, "buckets": self._buckets}
        return {"pending": self._pending.save(), "newest": self._newest, **arrays}

    def load(self, saved: dict[str, Any]) -> None:
        self._pending.load(saved["pending"])
        self._sums[:], self._extremes[:], self._buckets[:] = (saved["sums"], saved["extremes"], saved["buckets"])
        self._newest = saved["newest"]


def record(
    cards: Sequence[Scorecard], issued: Array, quantiles: Array, uncalibrated: Array, persistence: Array
) -> None:
    """The arrays have one row per card."""
    bounds, median = cards[0]._bounds, cards[0]._median
    columns = quantiles[..., bounds], uncalibrated[..., bounds], quantiles[..., median, None], persistence[..., None]
    pending.put([card._pending for card in cards], issued, np.concatenate(columns, axis=-1))


def resolve(cards: Sequence[Scorecard], granules: Sequence[Granule], scored: Sequence[bool]) -> None:
    """A granule that is not scored only moves its card's window on."""
    rows, forecast = pending.take([card._pending for card in cards], np.array([each.number for each in granules]))
    outcomes = np.array([each.mean for each in granules], np.float32)[:, None, None]
    bounds = rows[..., :-2].reshape(*forecast.shape, 2, 2, -1)
    lows, highs = (bounds[:, :, :, side].reshape(*forecast.shape, -1) for side in (0, 1))
    hits, widths = (lows <= outcomes) & (outcomes <= highs), (highs - lows)[..., : bounds.shape[-1]]
    columns = np.concatenate([hits, widths, np.abs(rows[..., -2:] - outcomes), forecast[..., None]], axis=-1)
    sums = (columns * forecast[..., None]).sum(axis=1).astype(float)
    for card, granule, counts, own in zip(
        cards, granules, np.logical_and(forecast.any(axis=1), scored).tolist(), sums, strict=True
    ):
        card._newest = granule.number // card._width
        if counts:
            card._add(granule, own)
