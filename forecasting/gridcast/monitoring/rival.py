"""The live score of a known input that is itself a forecast of the value, beside that of the stream's median."""

from __future__ import annotations

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.monitoring import pending
from gridcast.monitoring.buckets import Buckets, BucketsState
from gridcast.monitoring.pending import Pending, PendingState
from gridcast.timeseries.granules import Granule


class RivalState(Struct):
    """A `RivalScore` in a snapshot."""

    name: str
    pending: PendingState
    errors: BucketsState


class RivalScore:
    """Sums both absolute errors over the steps that both have forecast, in so many `buckets` of `width` granules."""

    def __init__(self, name: str, leads: int, buckets: int, width: int) -> None:
        self._name = name
        self._pending = Pending(leads, 2)
        self._errors = Buckets(buckets, width, 2)

    def record(self, number: int, medians: Array, rival: Array) -> None:
        """Keeps the two (leads,) forecasts after granule `number`. The rival's is NaN where it has none."""
        pending.put([self._pending], np.array([number]), np.column_stack([medians, rival])[None])

    def resolve(self, granule: Granule, scored: bool) -> None:
        """Holds a closed granule against what was recorded for it."""
        [rows], [forecast] = pending.take([self._pending], np.array([granule.number]))
        both = rows[forecast & ~np.isnan(rows[:, 1]) & scored]
        self._errors.add(granule.number, np.abs(both - np.float32(granule.mean)).sum(axis=0))

    @property
    def skill(self) -> float | None:
        """1 less the median's absolute error over the rival's. None while the rival has made no error."""
        ours, theirs = self._errors.totals()
        return 1 - ours / theirs if theirs else None

    def save(self) -> RivalState:
        """Returns the state, for a snapshot."""
        return RivalState(self._name, self._pending.save(), self._errors.save())

    def load(self, saved: RivalState) -> None:
        """Restores what `save` returned, unless that was another input's score."""
        if saved.name == self._name:
            self._pending.load(saved.pending)
            self._errors.load(saved.errors)
