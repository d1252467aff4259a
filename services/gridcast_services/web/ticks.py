"""The routes that write: ticks, and feeds' messages, over HTTP."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, HTTPException, Path, Request, Response
from starlette.requests import ClientDisconnect

from gridcast_schemas.feeds import feed_ticks
from gridcast_schemas.messages import KINDS, instant
from gridcast_schemas.replies import Receipt
from gridcast_schemas.tables import unknown_name
from gridcast_schemas.ticks import MAX_MESSAGE_BYTES, decode_ticks
from gridcast_services.web.access import Scope, check_host, write_scope
from gridcast_services.web.intake import Decoder, Posted
from gridcast_services.web.replying import JSON, Sources, Unguarded, gives, json_reply

_BODY_SECONDS, _DRAIN_SECONDS = 30, 1
_TICK = {"$ref": "#/components/schemas/Tick"}
_DESCRIBED = {
    "requestBody": {
        "required": True,
        "content": {JSON: {"schema": {"anyOf": [_TICK, {"type": "array", "items": _TICK}]}}},
    },
    "security": [{}, {"write_token": []}],
}

router = APIRouter(prefix="/v1")


@router.post(
    "/ticks/{kind}",
    responses=gives(Receipt, 401, 403, 404, 408, 413, 415, 421, 429, 503) | {422: gives(Receipt)[200]},
    openapi_extra=_DESCRIBED,
)
async def ticks(
    request: Request, sources: Unguarded, kind: Annotated[str, Path(json_schema_extra={"enum": list(KINDS)})]
) -> Response:
    """Takes one tick or an array, if `accept_ticks` is on, and answers once they are on the bus.

    The reply lists the ticks that were refused, and its status is 422 if all were. After 429 or 503, send again.
    """

    def decoder(_: Scope) -> Decoder:
        if kind not in KINDS:
            raise HTTPException(404, unknown_name("kind", kind, KINDS))
        return lambda body: ((kind, item) for item in decode_ticks(body))

    return await _reply(request, sources, decoder)


@router.post(
    "/feeds/{feed:path}",
    responses=gives(Receipt, 401, 403, 404, 408, 413, 415, 421, 429, 503) | {422: gives(Receipt)[200]},
    openapi_extra=_DESCRIBED | {"requestBody": {"required": True, "content": {JSON: {"schema": {}}}}},
)
async def feed(request: Request, sources: Unguarded, feed: str) -> Response:
    """Takes one message in the shape of a `[feeds.NAME]` table that has `http = true`, and answers as for ticks."""

    def decoder(scope: Scope) -> Decoder:
        posted = {name: own for name, own in sources.config.feeds.items() if own.http}
        if feed not in posted:
            raise HTTPException(404, unknown_name("feed", feed, posted) if scope.whole else f"unknown feed {feed!r}")
        return lambda body: feed_ticks(feed, posted[feed], body, instant(time.time()))

    return await _reply(request, sources, decoder)


async def _reply(request: Request, sources: Sources, decoder: Callable[[Scope], Decoder]) -> Response:
    try:
        receipt = await _take(request, sources, decoder)
    except HTTPException as error:
        sources.status.count("tick_posts", str(error.status_code))
        await _drain(request)
        raise
    code = 422 if receipt.refused and not receipt.accepted else 200
    sources.status.count("tick_posts", str(code))
    sources.status.count("posted_ticks", "accepted", receipt.accepted)
    sources.status.count("posted_ticks", "refused", len(receipt.refused))
    return json_reply(receipt, code)


async def _take(request: Request, sources: Sources, decoder: Callable[[Scope], Decoder]) -> Receipt:
    check_host(request, sources.config)
    if not (sources.config.http.accept_ticks and sources.intake):
        raise HTTPException(404, "this engine takes no ticks over HTTP; set accept_ticks = true under [http]")
    scope = write_scope(request, sources.config)
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != JSON:
        raise HTTPException(415, f"send the header Content-Type: {JSON}")
    decode = decoder(scope)
    size = int(request.headers.get("content-length", MAX_MESSAGE_BYTES))
    _check_size(size)
    with sources.intake.room(size):
        return await sources.intake.send(Posted(sources.config, scope, decode, await _body(request)))


def _check_size(size: int) -> None:
    if size > MAX_MESSAGE_BYTES:
        raise HTTPException(413, f"the body is over the limit of {MAX_MESSAGE_BYTES} bytes; send fewer ticks at once")


async def _body(request: Request) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                _check_size(len(body))
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"the whole body did not come within {_BODY_SECONDS} s") from None
    return bytes(body)


async def _drain(request: Request) -> None:
    """A client that is still sending would see a broken connection, and not the reason why it was refused."""
    with suppress(TimeoutError, ClientDisconnect, RuntimeError):  # the last if the body has been read
        async with asyncio.timeout(_DRAIN_SECONDS):
            async for _ in request.stream():
                pass
