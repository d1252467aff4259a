"""A capped Redis stream that takes to the archive what no topic carries. A standby's archive reads it too."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable

from gridcast_connectors.redis.access import RedisAccess

_ENTRIES_PER_READ = 200
_READER_SECONDS = 60
"""Entries wait for a reader that has been heard of within so long."""
_PASS = """
local now = tonumber(redis.call('TIME')[1])
redis.call('HSET', KEYS[2], ARGV[1], ARGV[2] .. ' ' .. now)
redis.call('EXPIRE', KEYS[2], ARGV[3])
local readers, time, sequence = redis.call('HGETALL', KEYS[2]), math.huge, 0
for i = 1, #readers, 2 do
    local own_time, own_sequence, heard = string.match(readers[i + 1], '(%d+)-(%d+) (%d+)')
    own_time, own_sequence = tonumber(own_time), tonumber(own_sequence)
    if now - tonumber(heard) > tonumber(ARGV[3]) then
        redis.call('HDEL', KEYS[2], readers[i])
    elseif own_time < time or (own_time == time and own_sequence < sequence) then
        time, sequence = own_time, own_sequence
    end
end
redis.call('XTRIM', KEYS[1], 'MINID', string.format('%.0f-%.0f', time, sequence + 1))
"""


class ArchiveQueue:
    """Shards `append`. An archive calls `read`, stores what it got, and calls `drop`. Entries may come twice."""

    def __init__(self, access: RedisAccess, name: str, field: bytes) -> None:
        """`field` names the version of the encoding, since entries can wait through an upgrade."""
        self._redis, self._field = access, field
        self._key, self._readers_key = access.names.private_key(name), access.names.private_key(name, "readers")
        self._stored = self._read = "0-0"
        self._told = -math.inf

    def append(self, entries: Iterable[bytes], most_kept: int) -> None:
        """Sends entries in one round trip."""
        with self._redis.client() as client, client.pipeline(transaction=False) as pipeline:
            for entry in entries:
                pipeline.xadd(self._key, {self._field: entry}, maxlen=most_kept)
            pipeline.execute(raise_on_error=False)  # a refusal that concerns the archive alone must not end a shard

    def read(self) -> tuple[list[bytes], bool]:
        """The oldest entries that this reader has not dropped, and whether more may wait."""
        with self._redis.client() as client:
            newest = client.xrevrange(self._key, count=1)
            if newest and _order(newest[0][0].decode()) < _order(self._stored):  # a new primary has a slower clock
                self._stored = "0-0"
            entries = client.xrange(self._key, f"({self._stored}", count=_ENTRIES_PER_READ) if newest else []
        self._read = entries[-1][0].decode() if entries else self._stored
        return [fields.get(self._field, b"") for _, fields in entries], len(entries) == _ENTRIES_PER_READ

    def drop(self, reader: str) -> None:
        """Notes that this reader has stored what it read last, and deletes what all readers have."""
        if self._stored == self._read and time.monotonic() < self._told + _READER_SECONDS / 4:
            return  # each call is a write, which Redis takes to its disk
        self._stored, self._told = self._read, time.monotonic()
        with self._redis.client() as client:
            client.eval(_PASS, 2, self._key, self._readers_key, reader, self._stored, _READER_SECONDS)


def _order(entry: str) -> list[int]:
    return [int(part) for part in entry.split("-")]
