"""Asks the engine for an archived forecast over Redis's channels, so that a client needs no second address or token.

Clients and engines of different releases meet here: add fields to the two messages, and change none.
"""

from __future__ import annotations

import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from gridcast_connectors.redis.access import RedisAccess
from gridcast_schemas.errors import Unreachable
from gridcast_schemas.ticks import check_id

_REPLY_SECONDS, _LOOK_SECONDS = 30, 0.5


class Request(Struct):
    """A client's request for the forecast of a stream with this issue time, in seconds since 1970."""

    id: Annotated[str, Meta(pattern=r"^[0-9a-f]{1,64}\Z")]
    stream: str
    issued_at: float
    scenarios: bool = False
    """Whether it asks for that forecast's scenarios instead."""


class Reply(Struct):
    """The forecast as it was published, or else why there is none."""

    message: bytes | None = None
    problem: str = ""
    missing: bool = False
    """Whether it is certain that the archive has no such forecast, so that asking again will not help."""


class ArchiveRequests:
    """Both ends of the exchange: a client calls `ask`, and the engine `listen` and `answer`."""

    def __init__(self, access: RedisAccess) -> None:
        self._redis, self._channel = access, access.names.private_key("archive")

    def ask(self, stream: str, issued_at: float, scenarios: bool = False) -> Reply:
        """Waits for the engine's reply. Raises `Unreachable` if no engine listens, or it does not answer."""
        check_id(stream)
        request = Request(secrets.token_hex(16), stream, issued_at, scenarios)
        engine = f"engine with the prefix {self._redis.names.prefix!r} on {self._redis.description}"
        with self._redis.client() as client, client.pubsub() as replies:
            replies.subscribe(f"{self._channel}:{request.id}")
            replies.get_message(timeout=_REPLY_SECONDS)  # subscribed before asking, or the reply could pass unheard
            if not client.publish(self._channel, msgspec.msgpack.encode(request)):
                raise Unreachable(f"only a running engine can read its archive, and there is no {engine}")
            deadline = time.monotonic() + _REPLY_SECONDS
            while (left := deadline - time.monotonic()) > 0:
                if notice := replies.get_message(ignore_subscribe_messages=True, timeout=left):
                    return msgspec.msgpack.decode(notice["data"], type=Reply)
        raise Unreachable(f"the {engine} did not answer within {_REPLY_SECONDS} s")

    def listen(self, over: threading.Event) -> Iterator[Request]:
        """Yields requests until `over` is set, across restarts of Redis."""
        while not over.is_set():
            with suppress(Unreachable), self._redis.client() as client, client.pubsub() as requests:
                requests.subscribe(self._channel)
                while not over.is_set():
                    if notice := requests.get_message(ignore_subscribe_messages=True, timeout=_LOOK_SECONDS):
                        with suppress(msgspec.DecodeError):
                            yield msgspec.msgpack.decode(notice["data"], type=Request)
            over.wait(_LOOK_SECONDS)

    def answer(self, request: Request, reply: Reply) -> None:
        """Sends the reply to a request. If Redis is away, the client finds that out for itself."""
        with suppress(Unreachable), self._redis.client() as client:
            client.publish(f"{self._channel}:{request.id}", msgspec.msgpack.encode(reply))
