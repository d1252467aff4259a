"""Each stream's latest forecast and scenarios in Redis. They expire, and never go back in time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from gridcast_connectors.bus import Fenced, ShardSlot
from gridcast_connectors.redis.access import RedisAccess
from gridcast_schemas.names import SHADOW_SUFFIX
from gridcast_schemas.ticks import check_id

# The newest issue time is kept apart from the messages, so that it outlives their expiry.
_WRITE = """
if tonumber(redis.call('GET', KEYS[1]) or 0) > tonumber(ARGV[1]) then return -1 end
for update = 0, #KEYS / 2 - 2 do
    local key, at = 3 + 2 * update, 2 + 5 * update
    local stream, issued = ARGV[at], tonumber(ARGV[at + 1])
    local newest = tonumber(redis.call('HGET', KEYS[2], stream) or -1)
    if newest < issued or (newest == issued and redis.call('EXISTS', KEYS[key]) == 0) then
        redis.call('HSET', KEYS[2], stream, ARGV[at + 1])
        for part = 1, 0, -1 do
            local message = ARGV[at + 3 + part]
            if message == '' then
                redis.call('DEL', KEYS[key + part])
            else
                redis.call('SET', KEYS[key + part], message, 'PXAT', ARGV[at + 2])
                if newest < issued then redis.call('PUBLISH', KEYS[key + part], message) end
            end
        end
    end
end
return 1
"""
_UPDATES_AT_ONCE = 50


class Latest(NamedTuple):
    """A stream's newest forecast and scenarios as JSON, ready for Redis. Times are in seconds since 1970."""

    stream: str
    issued_at: int
    expires: float
    """When Redis is to drop both messages, by the wall clock."""
    forecast: bytes
    scenarios: bytes | None


class LatestStore:
    """Writes and reads each stream's latest forecast and scenarios in Redis."""

    def __init__(self, access: RedisAccess) -> None:
        self._redis, self._names = access, access.names
        self._issued_key = access.names.private_key("issued")

    def write(self, slot: ShardSlot, updates: Sequence[Latest]) -> None:
        """Stores and announces each update, unless Redis has a newer one. Raises `Fenced` for a replaced shard.

        Scenarios are written first, so whoever hears of a forecast finds its scenarios.
        """
        if not updates:
            return
        with self._redis.client() as client, client.pipeline(transaction=False) as pipeline:
            for start in range(0, len(updates), _UPDATES_AT_ONCE):
                keys = [self._redis.token_key(slot.shard), self._issued_key]
                arguments: list[object] = [slot.token]
                for stream, issued_at, expires, forecast, scenarios in updates[start : start + _UPDATES_AT_ONCE]:
                    keys += self._names.forecast_key(stream), self._names.scenarios_key(stream)
                    arguments += stream, issued_at, max(round(expires * 1000), 1), forecast, scenarios or b""
                pipeline.eval(_WRITE, len(keys), *keys, *arguments)
            if -1 in self._redis.execute(slot, pipeline):
                raise Fenced(f"shard {slot.shard} has a newer holder")

    def newest_issue(self, stream: str) -> int:
        """The issue time of a stream's newest forecast, expired or not, in seconds since 1970. -1 if there is none."""
        with self._redis.client() as client:
            return int(client.hget(self._issued_key, stream) or -1)

    def issue_times(self) -> dict[str, int]:
        """What `newest_issue` gives, for every stream that has had a forecast."""
        with self._redis.client() as client:
            return {stream.decode(): int(issued_at) for stream, issued_at in client.hgetall(self._issued_key).items()}

    def forget(self, slot: ShardSlot, streams: Sequence[str], withdraw: bool = False) -> None:
        """Lets any issue time come next for these streams. Their messages stay until they expire, unless withdrawn."""
        with self._redis.fenced(slot) as pipeline:
            pipeline.hdel(self._issued_key, *streams)
            if withdraw:
                pipeline.unlink(*map(self._names.forecast_key, streams), *map(self._names.scenarios_key, streams))

    def forecast(self, stream: str) -> bytes | None:
        """The latest forecast of a stream or of a shadow as JSON, or None if Redis has none."""
        check_id(stream)
        with self._redis.client() as client:
            found = client.get(self._names.forecast_key(stream))
            return found or (client.get(self._names.shadow_key(stream)) if stream.endswith(SHADOW_SUFFIX) else None)

    def scenarios(self, stream: str) -> bytes | None:
        """A stream's latest scenarios as JSON, or None if Redis has none."""
        check_id(stream)
        with self._redis.client() as client:
            return client.get(self._names.scenarios_key(stream))
