"""The topic filters that the MQTT broker keeps in the feeds' session. MQTT has no way to ask for them."""

from __future__ import annotations

from collections.abc import Collection

from gridcast_connectors.redis.access import RedisAccess


class SessionFilters:
    """Remembers them by client id, so that a restart can end the subscriptions that its configuration lacks."""

    def __init__(self, access: RedisAccess) -> None:
        self._redis = access

    def exchange(self, client_id: str, added: Collection[str], removed: Collection[str] = ()) -> set[str]:
        """Notes a change, and returns all filters that the session may have."""
        key = self._redis.names.private_key("mqtt", client_id)
        with self._redis.client() as client, client.pipeline() as pipeline:
            if added:
                pipeline.sadd(key, *added)
            if removed:
                pipeline.srem(key, *removed)
            return {each.decode() for each in pipeline.smembers(key).execute()[-1]}
