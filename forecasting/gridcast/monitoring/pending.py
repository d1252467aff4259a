"""Published forecasts that wait for their outcome."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array

_NEVER = np.iinfo(np.int64).min


class PendingState(Struct):
    """A `Pending` in a snapshot."""

    rows: Array
    issued: Array


class Pending:
    """One ring buffer for each lead, by target granule, with a row of `columns` numbers for each forecast.

    At most `n` forecasts of lead `n` wait at a time, so that ring has `n` rows. A granule's `take` precedes its `put`.
    """

    def __init__(self, leads: int, columns: int) -> None:
        self.rows = np.zeros((leads * (leads + 1) // 2, columns), np.float32)
        self.issued = np.full(leads, _NEVER)
        """A ring of the granules at which the waiting forecasts were made."""
        self.leads = leads

    def clear(self) -> None:
        """Forgets all forecasts."""
        self.issued[:] = _NEVER

    def save(self) -> PendingState:
        """Returns the arrays, for a snapshot."""
        return PendingState(self.rows, self.issued)

    def load(self, saved: PendingState) -> None:
        """Restores what `save` returned."""
        self.rows[:], self.issued[:] = saved.rows, saved.issued


def put(rings: Sequence[Pending], issued: Array, forecasts: Array) -> None:
    """Stores each stream's forecast (streams, leads, columns), made at the granules `issued` (streams,)."""
    leads, starts = _rings(rings[0].leads)
    places = starts + issued[:, None] % leads
    for ring, own, rows, number in zip(rings, places, forecasts.astype(np.float32), issued.tolist(), strict=True):
        ring.rows[own], ring.issued[number % ring.leads] = rows, number


def take(rings: Sequence[Pending], targets: Array) -> tuple[Array, Array]:
    """Looks up what each stream forecast for its granule in `targets`.

    Returns the rows (streams, leads, columns), and a (streams, leads) mask of those that really were forecast.
    """
    leads, starts = _rings(rings[0].leads)
    places, issued = starts + targets[:, None] % leads, targets[:, None] - leads
    rows = np.array([ring.rows.take(own, axis=0) for ring, own in zip(rings, places, strict=True)])
    held = np.array([ring.issued for ring in rings])
    return rows, held[np.arange(len(rings))[:, None], issued % len(leads)] == issued


@cache
def _rings(leads: int) -> tuple[Array, Array]:
    """The size of each lead's ring, and its first row."""
    sizes = np.arange(1, leads + 1)
    return sizes, sizes.cumsum() - sizes
