"""The route of server-sent events, and the limit on how many clients may hold it open."""

from __future__ import annotations

import resource
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import aclosing

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from gridcast_services.web.replying import Given, Sources, Stream

_MOST_OPEN = 5000
_CUSTOMERS_SHARE = 4
"""One token of `[tokens]` may have one in so many of them."""

router = APIRouter(prefix="/v1")


def most_open() -> int:
    """Half of the process's files stay for Redis, Ray and all other requests."""
    return min(_MOST_OPEN, resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 2)


class _Events(StreamingResponse):
    """A response of server-sent events."""

    media_type = "text/event-stream"

    open: Counter[object]
    holder: object

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            self.open[self.holder] -= 1


@router.get("/streams/{stream:path}/events", response_class=_Events)
async def events(sources: Given, stream: Stream) -> Response:
    """Server-sent events named `scenarios` and `forecast`: the current ones, then each new one."""
    held, own = sources.open_events, sources.scope
    if held.total() >= most_open() or (not own.whole and held[own] >= most_open() // _CUSTOMERS_SHARE):
        raise HTTPException(503, "too many event streams are open", {"Retry-After": "5"})
    reply = _Events(_lines(sources, stream), headers={"Cache-Control": "no-cache", "X-Accel-Buffering": "no"})
    reply.open, reply.holder = held, own
    held[own] += 1
    return reply


async def _lines(sources: Sources, stream: str) -> AsyncIterator[bytes]:
    async with aclosing(sources.announcements.of(stream)) as news:
        async for item in news:
            if not sources.still_allowed(stream):
                return
            yield b"event: %s\ndata: %s\n\n" % (item[0].encode(), item[1]) if item else b":\n\n"
