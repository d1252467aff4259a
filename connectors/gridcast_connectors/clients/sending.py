"""The two ways on which a client's tick reaches the bus: into Redis Streams, or through the engine's HTTP port."""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import closing, suppress
from datetime import datetime
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from urllib.parse import urlsplit

import msgspec

from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.lease import Lease
from gridcast_schemas.arrivals import Arrivals
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_schemas.feeds import read_value
from gridcast_schemas.instants import parse_instant
from gridcast_schemas.messages import Tick, instant
from gridcast_schemas.replies import Problem, Receipt
from gridcast_schemas.ticks import stream_id_problem

_REPLY_SECONDS = 30
_arrivals = Arrivals()


def tick_of(
    stream: str,
    value: float | str | None,
    when: datetime | str | None,
    extra: Mapping[str, float | None] | None = None,
    known_at: datetime | str | None = None,
    revised: bool = False,
) -> Tick:
    """A checked tick, dated now unless `when` is given. Raises `GridcastError` for a bad id, value or time."""
    if problem := stream_id_problem(stream):
        raise GridcastError(problem)
    if not (extra is None or (isinstance(extra, Mapping) and all(isinstance(name, str) for name in extra))):
        raise GridcastError("extra maps the names of inputs to numbers")
    if revised and when is None:
        raise GridcastError("a revision needs the time of the value that it replaces")
    number = _number(value, "the value")
    inputs = {name: _number(each, f"the input {name!r:.60} =") for name, each in (extra or {}).items()}
    dated = _arrivals.time_for(stream, time.time()) if when is None else instant(parse_instant(when, "time"))
    known = None if known_at is None else instant(parse_instant(known_at, "known_at"))
    return Tick(stream, dated, number, inputs or None, known, bool(revised))


def _number(value: float | str | None, what: str) -> float | None:
    try:
        return read_value(value if value is None or isinstance(value, str | bool) else float(value))
    except (ValueError, TypeError, OverflowError):
        raise GridcastError(f"{what} {value!r:.60} is not a number") from None


def add_to_redis(access: RedisAccess, kind: str, tick: Tick) -> None:
    """Appends a tick to its topic. Raises `GridcastError` if the engine's bus is Kafka, since none would read it."""
    if Lease(access).bus() == "kafka":
        raise GridcastError("this engine's bus is Kafka; set accept_ticks = true under its [http], and pass send a url")
    with access.client() as client:
        client.xadd(access.names.ticks(kind), {"key": tick.stream, "value": msgspec.json.encode(tick)})


def post(url: str, token: str | None, kind: str, tick: Tick) -> None:
    """Posts a tick to the engine at `url`. Raises `GridcastError`, with the engine's reason, if it is refused."""
    headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
    if token and not (token.isascii() and token.isprintable()):
        raise GridcastError("the token has a line break, or another character that HTTP cannot carry")
    try:
        parts = urlsplit(url)
        # Unlike urllib, this follows no redirect and asks no proxy, either of which would get the token.
        connection = {"http": HTTPConnection, "https": HTTPSConnection}[parts.scheme](
            parts.netloc, timeout=_REPLY_SECONDS
        )
    except (KeyError, ValueError, HTTPException):
        raise GridcastError("url is like http://127.0.0.1:8000") from None
    try:
        with closing(connection):
            connection.request("POST", f"{parts.path.rstrip('/')}/v1/ticks/{kind}", msgspec.json.encode(tick), headers)
            reply = connection.getresponse()
            body = reply.read()
    except (OSError, HTTPException) as error:
        raise Unreachable(f"no engine answers at {url}: {error}") from None
    reason = f"{reply.status} {reply.reason}, with no receipt"
    with suppress(msgspec.DecodeError):
        if reply.status not in (200, 422):
            reason = msgspec.json.decode(body, type=Problem).detail
        elif refused := msgspec.json.decode(body, type=Receipt).refused:
            reason = refused[0].reason
        else:
            return
    raise (Unreachable if reply.status in (429, 503) else GridcastError)(f"{url} did not take the tick: {reason}")
