"""Sums over a stream's `score_window`, kept in buckets so that their size is fixed."""

from __future__ import annotations

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array


class BucketsState(Struct):
    """`Buckets` in a snapshot."""

    sums: Array
    buckets: Array


class Buckets:
    """A ring of `count` rows of sums. Each row is for `width` granules."""

    def __init__(self, count: int, width: int, columns: int) -> None:
        self._width = width
        self._sums, self._buckets = np.zeros((count, columns)), np.full(count, -1)

    def add(self, number: int, sums: Array | float) -> None:
        """Moves the window on to this granule, and adds to its row."""
        bucket = number // self._width
        slot = bucket % len(self._buckets)
        if self._buckets[slot] != bucket:
            self._buckets[slot], self._sums[slot] = bucket, 0
        self._sums[slot] += sums

    def totals(self) -> list[float]:
        """The sums over the window."""
        return list(self._sums[self._current()].sum(axis=0).tolist())

    def rows(self) -> dict[int, list[float]]:
        """The sums of each bucket in the window, by its number."""
        current = self._current()
        return dict(zip(self._buckets[current].tolist(), self._sums[current].tolist(), strict=True))

    def _current(self) -> Array:
        return self._buckets > self._buckets.max() - len(self._buckets)

    def save(self) -> BucketsState:
        """Returns the arrays, for a snapshot."""
        return BucketsState(self._sums, self._buckets)

    def load(self, saved: BucketsState) -> None:
        """Restores what `save` returned."""
        self._sums[:], self._buckets[:] = saved.sums, saved.buckets
