"""Puts posted ticks on the bus, with a bound on how much may wait for it and for how long."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from threading import Thread
from typing import NamedTuple

from fastapi import HTTPException

from gridcast_connectors.bus import Bus, Outgoing
from gridcast_schemas.admission import admitted
from gridcast_schemas.config import Config
from gridcast_schemas.errors import one_line
from gridcast_schemas.messages import Tick
from gridcast_schemas.replies import Receipt, Refused
from gridcast_schemas.ticks import Refusal
from gridcast_services.web.access import Scope

PATIENCE_SECONDS = 8.0
_RETRY = {"Retry-After": "1"}
_WAITING_BYTES, _LEAST_BYTES, _THREADS = 8 << 20, 32 << 10, 4

Decoder = Callable[[bytes], Iterable[tuple[str, Tick | Refusal]]]
"""Reads a body's ticks, each with its kind."""


class Posted(NamedTuple):
    """One request's body, with how to read it and which streams it may write."""

    config: Config
    scope: Scope
    decode: Decoder
    body: bytes


class Intake:
    """Decodes and publishes in threads of its own, so that a slow bus holds up no other route.

    Call its methods from the server's event loop only.
    """

    def __init__(self, bus: Bus) -> None:
        self._bus, self._waiting, self._threads = bus, 0, asyncio.Semaphore(_THREADS)

    @contextmanager
    def room(self, size: int) -> Iterator[None]:
        """Holds room for a request of `size` bytes, or refuses it with 429."""
        size = max(size, _LEAST_BYTES)
        if self._waiting + size > _WAITING_BYTES:
            raise HTTPException(429, "too many ticks are waiting for the bus; none of these was taken", _RETRY)
        self._waiting += size
        try:
            yield
        finally:
            self._waiting -= size

    async def send(self, posted: Posted) -> Receipt:
        """Returns once the bus has all ticks that are not refused. Refuses with 503 if it fails or takes too long."""
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                await self._threads.acquire()
                outcome = await asyncio.shield(self._start(posted))
        except TimeoutError:
            outcome = f"the bus has not taken the ticks within {PATIENCE_SECONDS:g} s"
        if isinstance(outcome, str):
            raise HTTPException(503, f"{outcome}; send them again, since a repeated tick does no harm", _RETRY)
        return outcome

    def _start(self, posted: Posted) -> asyncio.Future[Receipt | str]:
        """In a daemon thread: with a pool's thread waiting for the bus, the process could not end."""
        done: Future[Receipt | str] = Future()

        def work() -> None:
            try:
                done.set_result(self._publish(posted))
            except Exception as error:
                done.set_result(one_line(error))

        awaited = asyncio.wrap_future(done)
        awaited.add_done_callback(lambda _: self._threads.release())
        Thread(target=work, name="http-ticks", daemon=True).start()
        return awaited

    def _publish(self, posted: Posted) -> Receipt:
        outgoing, refused, now = [], [], time.time()
        for index, (kind, item) in enumerate(posted.decode(posted.body)):
            # Each tick is written anew, so nothing else that a sender posts, such as a command, reaches the bus.
            message = item if isinstance(item, Refusal) else _admitted(posted, item, kind, now)
            if isinstance(message, Refusal):
                refused.append(Refused(index, message.code, message.reason, message.stream))
            else:
                outgoing.append(Outgoing(posted.config.names.ticks(kind), item.stream, message))
        if outgoing:
            self._bus.publish(outgoing)
        return Receipt(len(outgoing), refused)


def _admitted(posted: Posted, tick: Tick, kind: str, now: float) -> bytes | Refusal:
    if not posted.scope.allows(tick.stream):
        return Refusal("not_allowed", "this token does not open that stream", tick.stream)
    message = admitted(posted.config, tick, kind, now)
    if isinstance(message, Refusal) and not posted.scope.whole and message.code in ("unlisted", "wrong_kind"):
        return message._replace(reason=f"this stream takes no {kind} ticks")  # the cause may name other streams
    return message
