"""A stream's recent past for people to look at: outcomes beside their forecasts, and what befell it."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.table import Row, Table
from gridcast_schemas.messages import Status

_GRANULES, _NOTES = 96, 30

Topic = Literal["refit", "flags", "alarm"]


class Note(NamedTuple):
    """Something that happened to a stream at granule `number`: a refit, or a change of its flags or alarms."""

    number: int
    topic: Topic
    text: str


class Published(NamedTuple):
    """What the engine must know of a stream's latest forecast, also after a restart. Times are seconds since 1970."""

    issued_at: int
    expires: float
    status: Status
    flags: tuple[str, ...]
    model: str
    fitted_at: int
    arrival: float = 0.0
    """When the tick behind it reached the bus."""
    rests_until: float = 0.0
    """Until when no tick is to be expected."""


class JournalState(Struct):
    """A `Journal` in a snapshot."""

    rows: Array
    numbers: Array
    flags: list[str]
    notes: list[Note]
    published: Published | None = None


class Journal:
    """A stream's last 96 granules beside their forecasts, and its last 30 notes, for the dashboard."""

    def __init__(self, row: Row) -> None:
        self._row = row
        # The outcome; then the lower bound, median and upper bound at the first lead, and at the last.
        row.declare("journal", np.zeros((_GRANULES, 7), np.float32))
        row.declare("journal numbers", np.full(_GRANULES, -1))
        self.flags: list[str] = []
        self.notes: list[Note] = []
        self.published: Published | None = None
        """Set by the engine. Nothing in a forecast depends on it."""

    @property
    def _rows(self) -> Array:
        return self._row["journal"]

    @property
    def _numbers(self) -> Array:
        return self._row["journal numbers"]

    @property
    def newest(self) -> int:
        """The number of the newest granule entered, or -1."""
        return int(self._numbers.max())

    def note(self, number: int, topic: Topic, text: str) -> None:
        """Adds a note at granule `number`, and drops the oldest if the journal is full."""
        self.notes = [*self.notes[1 - _NOTES :], Note(number, topic, text)]

    def flag(self, number: int, flags: list[str]) -> None:
        """Adds a note if these quality flags differ from the last ones."""
        if flags != self.flags:
            self.flags = flags
            self.note(number, "flags", ", ".join(flags) or "cleared")

    def trail(self) -> tuple[Array, Array]:
        """The granules' numbers and their rows, oldest first. NaN stands where nothing was forecast."""
        order = self._numbers.argsort()
        order = order[self._numbers[order] > max(self.newest - _GRANULES, 0)]
        return self._numbers[order], self._rows[order]

    def save(self) -> JournalState:
        """Returns the state, for a snapshot."""
        return JournalState(self._rows, self._numbers, self.flags, self.notes, self.published)

    def load(self, saved: JournalState) -> None:
        """Restores what `save` returned."""
        self._rows[:], self._numbers[:] = saved.rows, saved.numbers
        self.flags, self.notes, self.published = saved.flags, saved.notes, saved.published


def enter(table: Table, places: Array, numbers: Array, rows: Array) -> None:
    """Records a granule of each stream at these places: its outcome, then its bounds and median at two leads."""
    slots = places, numbers % _GRANULES
    table["journal"][slots], table["journal numbers"][slots] = rows, numbers
