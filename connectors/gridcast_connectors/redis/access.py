"""How Redis is connected to, and how a shard is kept from writing once it is replaced or Redis has gone back."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import redis

from gridcast_connectors.bus import Fenced, ShardSlot
from gridcast_connectors.redis.primary import Primary
from gridcast_connectors.tls import tls_context
from gridcast_schemas.config import Config, RedisSettings
from gridcast_schemas.errors import Unreachable, one_line
from gridcast_schemas.names import Names

_CANNOT_SAVE = "MISCONF"

_last_writes: dict[tuple[str, str], tuple[int, int]] = {}
"""By server and counter: a token, and the count after its holder's last write. A shard's connections share this."""


class LostWrites(Unreachable):
    """Redis lacks writes that it had confirmed to a shard, as after a failover to a replica that was behind."""


class RedisAccess:
    """A connection to Redis's primary, with the engine's key names. Making one raises `Unreachable` if it is away."""

    def __init__(self, settings: RedisSettings, password: str | None, names: Names) -> None:
        self.names, self.description = names, f"Redis at {settings.address}"
        if settings.cert_file:
            tls_context(settings)  # redis-py's error would name no file
        self._lacks_certificate = settings.address.startswith("rediss:") and not settings.cert_file
        self.primary = Primary(settings, password)
        with self.client() as client:
            try:
                client.ping()
            except redis.ResponseError as error:
                if _CANNOT_SAVE not in str(error):  # on a full disk, Redis refuses PING but can still be read
                    raise

    @classmethod
    def of(cls, config: Config) -> RedisAccess:
        """Connects to the Redis that a configuration names."""
        return cls(config.redis, config.secrets.redis, config.names)

    @contextmanager
    def client(self) -> Iterator[Any]:
        """Lends out the redis-py client, and turns its errors inside the context into `Unreachable`.

        After an error, the next context connects afresh, and so finds a new primary. No command is sent twice.
        """
        client = None
        try:
            client = self.primary.client()
            yield client
        except redis.RedisError as error:
            self.primary.drop(client)
            raise Unreachable(self._explained(error)) from None

    def _explained(self, error: redis.RedisError) -> str:
        text = " ".join(str(error).split())
        if isinstance(error, redis.AuthenticationError):
            return f"{self.description} wants another username or password"
        if isinstance(error, redis.ConnectionError | redis.TimeoutError):
            hung_up = self._lacks_certificate and re.search("(?i)certificate.required|reset|EOF|closed|pipe", text)
            return f"cannot reach {self.description}: {text}" + "; it may want a cert_file" * bool(hung_up)
        # In a pipeline, the error's text begins with the command and all its data.
        refusal = text.rpartition("caused error: ")[2]
        if isinstance(error, redis.ReadOnlyError) or "READONLY " in refusal or refusal.startswith("UNBLOCKED "):
            return f"{self.description} is a replica, and takes no writes"
        if _CANNOT_SAVE in refusal:
            cause = refusal.partition("AOF file: ")[2] or "its disk is full or has failed"
            return f"{self.description} cannot write to its disk: {cause}"
        return f"{self.description} refused: {one_line(error)}"

    def token_key(self, shard: int) -> str:
        """The key that has the fencing token of a shard's newest holder."""
        return self.names.private_key("token", shard)

    def _count_key(self, shard: int) -> str:
        return self.names.private_key("writes", shard)

    def check_slot(self, slot: ShardSlot) -> None:
        """Raises `Fenced` if the slot has a newer holder."""
        with self.fenced(slot):
            pass

    def check_writes(self, slot: ShardSlot) -> None:
        """Raises `LostWrites` if Redis lacks the slot's token or its holder's last write."""
        with self.client() as client:
            self._check_writes(slot, *client.mget(self.token_key(slot.shard), self._count_key(slot.shard)))

    @contextmanager
    def fenced(self, slot: ShardSlot) -> Iterator[Any]:
        """Yields a pipeline whose commands run as one transaction when the context ends.

        None of the commands takes effect if the slot has a newer holder, which raises `Fenced`, or if Redis lacks the
        holder's earlier writes, which raises `LostWrites`.
        """
        with self.client() as client, client.pipeline() as pipeline:
            try:
                pipeline.watch(self.token_key(slot.shard))
                token, count = pipeline.mget(self.token_key(slot.shard), self._count_key(slot.shard))
                if int(token or 0) > slot.token:
                    raise Fenced(f"shard {slot.shard} has a newer holder")
                self._check_writes(slot, token, count)
                pipeline.multi()
                yield pipeline
                self._wrote(slot, pipeline.incr(self._count_key(slot.shard)).execute()[-1])
            except redis.WatchError as error:
                if isinstance(error.__context__, redis.ConnectionError | redis.TimeoutError):
                    raise error.__context__ from None
                raise Fenced(f"shard {slot.shard} lost its token or its connection") from None

    def execute(self, slot: ShardSlot, pipeline: Any) -> list[Any]:
        """Runs a pipeline of writes that check the token themselves, and returns their replies.

        Call this inside `client`. It raises `LostWrites` afterwards if Redis lacked the holder's earlier writes.
        """
        keys = self.token_key(slot.shard), self._count_key(slot.shard)
        *replies, before, count = pipeline.mget(*keys).incr(keys[1]).execute()
        self._check_writes(slot, *before)
        self._wrote(slot, count)
        return replies

    def _wrote(self, slot: ShardSlot, count: int) -> None:
        _last_writes[self.description, self._count_key(slot.shard)] = slot.token, count

    def _check_writes(self, slot: ShardSlot, token: bytes | None, count: bytes | None) -> None:
        """Replication keeps the order of writes, so a server that has a shard's last write has all before it.

        A loss is raised once, so that the shard can still store what it alone knows. An emptied Redis is let pass:
        the shard's memory is then the best copy, and its next snapshot is a whole one.
        """
        holder, written = _last_writes.get((self.description, self._count_key(slot.shard)), (None, 0))
        if token is None or int(token) > slot.token:
            return
        # Until the shard has written, the last write that concerns it is that of its token.
        lost = int(count or 0) < written if holder == slot.token else int(token) < slot.token
        if lost:
            self._wrote(slot, 0)
            raise LostWrites(f"{self.description} lacks the last writes of shard {slot.shard}, as after a failover")

    def close(self) -> None:
        """Closes the client's connections."""
        self.primary.close()
