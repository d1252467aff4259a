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
local newest = tonumber(redis.call('HGET', KEYS[2], ARGV[2]) or -1)
if newest > tonumber(ARGV[3]) or (newest == tonumber(ARGV[3]) and redis.call('EXISTS', KEYS[3]) == 1) then return 0 end
redis.call('HSET', KEYS[2], ARGV[2], ARGV[3])
for i = 4, 3, -1 do
    if ARGV[i + 2] == '' then
        redis.call('DEL', KEYS[i])
    else
        redis.call('SET', KEYS[i], ARGV[i + 2], 'PXAT', ARGV[4])
        if newest < tonumber(ARGV[3]) then redis.call('PUBLISH', KEYS[i], ARGV[i + 2]) end
    end
end
return 1
"""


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
            script = client.register_script(_WRITE)
            for stream, issued_at, expires, forecast, scenarios in updates:
                keys = [self._redis.token_key(slot.shard), self._issued_key]
                keys += [self._names.forecast_key(stream), self._names.scenarios_key(stream)]
                arguments = [slot.token, stream, issued_at, max(round(expires * 1000), 1), forecast, scenarios or b""]
                script(keys, arguments, pipeline)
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
