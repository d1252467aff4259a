"""The means of closed granules, on their way from the shards to the archive through a capped Redis stream.

No topic carries them, and a stream's history will not do: it is rounded, and a reset forgets it.
"""

from __future__ import annotations

from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import msgspec

from gridcast_connectors.redis.access import RedisAccess

_ENTRY_BYTES, _ENTRIES_KEPT = 2048, 32_000
"""Together they bound what waits in Redis while the archive is away: 64 MB, or about a million outcomes."""
_FIXED_BYTES = 25
_ENTRIES_PER_READ = 200
_FIELD = b"outcomes-1"
"""Names the version of the encoding, since entries can wait through an upgrade."""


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
    """Shards append to `waiting` and call `send`. The archive calls `peek`, stores what it got, and calls `drop`.

    A recovery sends the outcomes since the last snapshot again, so none is lost and the reader must allow for repeats.
    """

    def __init__(self, access: RedisAccess) -> None:
        self._redis, self._key = access, access.names.private_key("outcomes")
        self.waiting: list[Outcome] = []

    def send(self) -> None:
        """Sends the waiting outcomes in one round trip. Call this after each commit, and before any snapshot."""
        if not self.waiting:
            return
        longest = max(len(f"{each.stream}{each.unit}".encode()) for each in self.waiting)
        per_entry, rest = max(_ENTRY_BYTES // (_FIXED_BYTES + longest), 1), iter(self.waiting)
        with self._redis.client() as client, client.pipeline(transaction=False) as pipeline:
            while some := list(islice(rest, per_entry)):
                pipeline.xadd(self._key, {_FIELD: msgspec.msgpack.encode(some)}, maxlen=_ENTRIES_KEPT)
            pipeline.execute(raise_on_error=False)  # a refusal that concerns the archive alone must not end a shard
        self.waiting.clear()

    def peek(self) -> tuple[list[bytes], list[Outcome], bool]:
        """The ids of the oldest entries, the outcomes in them, and whether more entries may wait."""
        with self._redis.client() as client:
            entries = client.xrange(self._key, count=_ENTRIES_PER_READ)
        outcomes = []
        for _, fields in entries:
            with suppress(msgspec.DecodeError):
                outcomes += msgspec.msgpack.decode(fields.get(_FIELD, b""), type=list[Outcome])
        return [entry for entry, _ in entries], outcomes, len(entries) == _ENTRIES_PER_READ

    def drop(self, entries: list[bytes]) -> None:
        """Deletes entries whose outcomes are safely stored."""
        if entries:
            with self._redis.client() as client:
                client.xdel(self._key, *entries)
