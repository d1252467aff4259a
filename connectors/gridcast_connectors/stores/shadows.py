"""The forecasts of shadow models. They are on no topic and no public key, so that nobody acts on one by mistake."""

from __future__ import annotations

from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.archive_queue import ArchiveQueue
from gridcast_connectors.stores.latest import Latest

_QUEUED_BYTES = 64 << 20


class ShadowForecasts:
    """Shards append to `waiting` and call `send`. A recovery sends those since the last snapshot again."""

    def __init__(self, access: RedisAccess, archived: bool) -> None:
        self._redis, self._archived, self._largest = access, archived, 1
        self.queue = ArchiveQueue(access, "shadows", b"forecast-1")
        self.waiting: list[Latest] = []

    def send(self) -> None:
        """Call this after each commit, and before any snapshot."""
        if not self.waiting:
            return
        with self._redis.client() as client, client.pipeline(transaction=False) as pipeline:
            for own in {each.stream: each for each in self.waiting}.values():
                pipeline.set(
                    self._redis.names.shadow_key(own.stream), own.forecast, pxat=max(round(own.expires * 1000), 1)
                )
            pipeline.execute(raise_on_error=False)
        if self._archived:
            self._largest = max(self._largest, *(len(each.forecast) for each in self.waiting))
            self.queue.append((each.forecast for each in self.waiting), _QUEUED_BYTES // self._largest)
        self.waiting.clear()
