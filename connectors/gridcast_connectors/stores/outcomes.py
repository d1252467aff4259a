"""The means of closed granules, on their way from the shards to the archive through a capped Redis stream.

No topic carries them, and a stream's history will not do: it is rounded, and a reset forgets it.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import msgspec

from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.archive_queue import ArchiveQueue

_ENTRY_BYTES, _ENTRIES_KEPT = 2048, 32_000
"""Together they bound what waits in Redis while the archive is away: 64 MB, or about a million outcomes."""
_FIXED_BYTES = 25


class Outcome(NamedTuple):
    """What a stream measured over one granule."""

    stream: str
    unit: str
    granule: int
    """Its width in seconds."""
    end: int
    """In seconds since 1970."""
    mean: float
    """In `unit`, as measured or revised. NaN takes an earlier outcome back."""
    scored: bool
    """Whether the engine held its forecasts against it."""


class OutcomeQueue:
    """Shards append to `waiting` and call `send`. The archive calls `read`, stores what it got, and drops it.

    A recovery sends the outcomes since the last snapshot again, so none is lost and the reader must allow for repeats.
    """

    def __init__(self, access: RedisAccess) -> None:
        self.queue = ArchiveQueue(access, "outcomes", b"outcomes-1")
        self.waiting: list[Outcome] = []

    def send(self) -> None:
        """Sends the waiting outcomes in one round trip. Call this after each commit, and before any snapshot."""
        if not self.waiting:
            return
        longest = max(len(f"{each.stream}{each.unit}".encode()) for each in self.waiting)
        count = max(_ENTRY_BYTES // (_FIXED_BYTES + longest), 1)
        parts = (self.waiting[start : start + count] for start in range(0, len(self.waiting), count))
        self.queue.append(map(msgspec.msgpack.encode, parts), _ENTRIES_KEPT)
        self.waiting.clear()

    def read(self) -> tuple[list[Outcome], bool]:
        """The oldest outcomes, and whether more may wait."""
        (entries, more), outcomes = self.queue.read(), []
        for entry in entries:
            with suppress(msgspec.DecodeError):
                outcomes += msgspec.msgpack.decode(entry, type=list[Outcome])
        return outcomes, more
