"""Published forecasts that wait for their outcome."""

from __future__ import annotations

from collections.abc import Sequence
from sys import intern

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.kernels import helper, kernel
from gridcast.table import Row, located

_NEVER = np.iinfo(np.int64).min


class PendingState(Struct):
    """A `Pending` in a snapshot."""

    rows: Array
    issued: Array


class Pending:
    """One ring buffer for each lead, by target granule, with a row of `columns` numbers for each forecast.

    At most `n` forecasts of lead `n` wait at a time, so that ring has `n` rows. A granule's `take` precedes its `put`.
    They are kept in a table's `row`, under this `name`.
    """

    def __init__(self, leads: int, columns: int, row: Row | None = None, name: str = "pending") -> None:
        self.leads, self.row = leads, row or Row()
        self._rings, self._issued = intern(name), intern(f"{name} issued")
        self.row.declare(self._rings, np.zeros((leads * (leads + 1) // 2, columns), np.float32))
        self.row.declare(self._issued, np.full(leads, _NEVER))  # a ring of the granules at which they were made

    def clear(self) -> None:
        """Forgets all forecasts."""
        self.row[self._issued][:] = _NEVER

    def save(self) -> PendingState:
        """Returns the arrays, for a snapshot."""
        return PendingState(self.row[self._rings], self.row[self._issued])

    def load(self, saved: PendingState) -> None:
        """Restores what `save` returned."""
        self.row[self._rings][:], self.row[self._issued][:] = saved.rows, saved.issued


def put(rings: Sequence[Pending], issued: Array, forecasts: Array) -> None:
    """Stores each stream's forecast (streams, leads, columns), made at the granules `issued` (streams,)."""
    _put(*_arrays_of(rings), issued, np.ascontiguousarray(forecasts, np.float32))


def take(rings: Sequence[Pending], targets: Array) -> tuple[Array, Array]:
    """Looks up what each stream forecast for its granule in `targets`.

    Returns the rows (streams, leads, columns), and a (streams, leads) mask of those that really were forecast.
    """
    return _take(*_arrays_of(rings), targets)


def _arrays_of(rings: Sequence[Pending]) -> tuple[Array, Array, Array]:
    table, places = located([each.row for each in rings])
    return table[rings[0]._rings], table[rings[0]._issued], places


@kernel
def _put(rings: Array, issued: Array, places: Array, numbers: Array, forecasts: Array) -> None:
    """`put`, for the streams at these places of the table."""
    leads = issued.shape[1]
    for stream in range(len(places)):
        place, number = places[stream], numbers[stream]
        issued[place, number % leads] = number
        for lead in range(1, leads + 1):
            slot = _slot(number, lead)
            for column in range(rings.shape[2]):
                rings[place, slot, column] = forecasts[stream, lead - 1, column]


@kernel
def _take(rings: Array, issued: Array, places: Array, numbers: Array) -> tuple[Array, Array]:
    """`take`, for the streams at these places of the table."""
    leads = issued.shape[1]
    rows = np.empty((len(places), leads, rings.shape[2]), np.float32)
    forecast = np.empty((len(places), leads), np.bool_)
    for stream in range(len(places)):
        place, number = places[stream], numbers[stream]
        for lead in range(1, leads + 1):
            forecast[stream, lead - 1] = issued[place, (number - lead) % leads] == number - lead
            slot = _slot(number, lead)
            for column in range(rings.shape[2]):
                rows[stream, lead - 1, column] = rings[place, slot, column]
    return rows, forecast


@helper
def _slot(number: int, lead: int) -> int:
    """The row of a lead's ring for a granule. It is the same for an issue and for its target."""
    return lead * (lead - 1) // 2 + number % lead
