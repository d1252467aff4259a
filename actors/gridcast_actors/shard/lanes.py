"""The quick way for ordinary ticks: those that only join their stream's open granule.

Each plain stream has a *lane*: a row that says which times and values are ordinary now, and holds such ticks until the
stream is next needed. A poll is decoded into columns, and a kernel files ticks into lanes until it meets an odd one.
"""

from __future__ import annotations

import math
import time
from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.kernels import kernel
from gridcast.table import Row, Table
from gridcast_actors.shard.hosted import HostedStream
from gridcast_connectors.bus import Record
from gridcast_schemas.commands import COMMAND_START
from gridcast_schemas.messages import Tick
from gridcast_schemas.ticks import lone_tick

_AFTER, _BEFORE, _LEAST, _MOST, _ARRIVAL, _COUNT, _TICKS = range(7)
"""Columns of a lane. From the last one on, it has the time and the value of each tick."""
_ROOM = 16
_CLOSED = np.zeros(_TICKS + 2 * _ROOM)
_APART = 0.002
"""Seconds. Closer ticks might have the same stamp."""
_RECORDS_AT_ONCE = 1024


class _Poll(NamedTuple):
    """Some records, with a column for each part of their ticks. A record that is not one plain tick has no lane."""

    records: list[Record]
    ticks: list[Tick | None]
    names: list[str]
    lanes: Array
    columns: Array
    """(3, records) The times, the values and the arrivals."""
    offsets: Array


class Lanes:
    """The lanes of one partition's streams. Ticks over `max_ahead` seconds ahead of their arrival are odd."""

    def __init__(self, max_ahead: float) -> None:
        self._max_ahead, self._table = float(max_ahead), Table()
        self._rows: dict[str, Row] = {}
        self._poll: _Poll | None = None
        self._next = 0
        self.filed: list[str] = []
        """The stream of each tick that was filed. The caller empties it."""

    def open(self, stream: HostedStream) -> None:
        """Lets the next ticks of a stream take its lane, as far as they are ordinary. Call `settle` first."""
        if ordinary := stream.core.intake.ordinary():
            if stream.name not in self._rows:
                self._rows[stream.name] = row = Row(self._table)
                row.declare("lanes", _CLOSED)
            self._rows[stream.name]["lanes"][:_ARRIVAL] = ordinary

    def settle(self, stream: HostedStream) -> None:
        """Hands a stream's ticks over, and closes its lane. Call this before anything else changes the stream."""
        if row := self._rows.get(stream.name):
            self.hand_over(stream)
            row["lanes"][_BEFORE] = 0

    def hand_over(self, stream: HostedStream) -> None:
        """Gives a stream the ticks that wait in its lane. Call this before the stream is saved."""
        if (row := self._rows.get(stream.name)) and (count := int((lane := row["lanes"]).item(_COUNT))):
            ticks, lane[_COUNT] = lane[_TICKS : _TICKS + 2 * count].tolist(), 0
            stream.take_ordinary(ticks[::2], ticks[1::2], lane.item(_ARRIVAL))

    def drop(self, name: str) -> None:
        """Forgets the lane of a stream that is gone, and any ticks in it."""
        if self._rows.pop(name, None):
            self._poll = None  # it may point at that lane, which another stream will get

    def file(self, records: deque[Record], before: int) -> Record | None:
        """Takes the ordinary ticks off the front of the records, up to this offset. Returns the last one taken."""
        if not self._rows:
            return None
        poll, start = self._find(records), self._next
        lanes = self._table["lanes"]
        self._next = _file(lanes, poll.lanes, poll.columns, poll.offsets, start, before, self._max_ahead)
        self.filed += poll.names[start : self._next]
        last = None
        for _ in range(start, self._next):
            last = records.popleft()
        return last

    def tick_of(self, record: Record) -> Tick | None:
        """The tick that `file` has stopped at, if it is that of this record and its stream is known."""
        poll, place = self._poll, self._next
        if poll and place < len(poll.records) and poll.records[place] is record and poll.names[place] in self._rows:
            return poll.ticks[place]
        return None

    def rest(self) -> None:
        """Lets go of the records that it has decoded."""
        self._poll = None

    def _find(self, records: deque[Record]) -> _Poll:
        """Moves `_next` to the first of the records. That is where it stands, or one further, unless they are new."""
        if poll := self._poll:
            for place in range(self._next, min(self._next + 2, len(poll.records))):
                if poll.records[place] is records[0]:
                    self._next = place
                    return poll
        self._poll, self._next = self._decoded(list(islice(records, _RECORDS_AT_ONCE))), 0
        return self._poll

    def _decoded(self, records: list[Record]) -> _Poll:
        _, offsets, stamps, messages = zip(*records, strict=True)
        ticks = [lone_tick(each) if each and not each.startswith(COMMAND_START) else None for each in messages]
        names = [tick.stream if tick else "" for tick in ticks]
        columns = np.array(
            [
                [tick.time.timestamp() if tick else math.nan for tick in ticks],
                [tick.value if tick else None for tick in ticks],
                stamps,
            ],
            np.float64,
        )
        now, arrivals = time.time(), columns[2]
        arrivals[(arrivals <= 0) | (arrivals >= now)] = now
        lanes = np.array([row.index if row else -1 for row in map(self._rows.get, names)])
        return _Poll(records, ticks, names, lanes, columns, np.array(offsets))


def compile_lanes() -> None:
    """Has the kernel compiled or loaded now."""
    _file(_CLOSED[None], np.zeros(0, int), np.zeros((3, 0)), np.zeros(0, int), 0, 0, 0.0)


@kernel
def _file(lanes: Array, places: Array, columns: Array, offsets: Array, start: int, before: int, ahead: float) -> int:
    """Files the ticks from `start` on into the lanes at their `places`. Returns the first that is odd, or their end."""
    for tick in range(start, len(places)):
        place, seconds, value, arrival = places[tick], columns[0, tick], columns[1, tick], columns[2, tick]
        if place < 0 or offsets[tick] >= before or seconds > arrival + ahead:
            return tick
        count = int(lanes[place, _COUNT])
        in_time = lanes[place, _AFTER] < seconds < lanes[place, _BEFORE]
        if not (in_time and lanes[place, _LEAST] <= value <= lanes[place, _MOST] and count < _ROOM):
            return tick
        lanes[place, _TICKS + 2 * count] = seconds
        lanes[place, _TICKS + 2 * count + 1] = value + 0.0
        lanes[place, _AFTER], lanes[place, _ARRIVAL], lanes[place, _COUNT] = seconds + _APART, arrival, count + 1
    return len(places)
