"""Turns a message from the bus into ticks, and says why where it cannot."""

from __future__ import annotations

import codecs
import re
from typing import NamedTuple

import msgspec

from gridcast_schemas.messages import Tick

MAX_MESSAGE_BYTES = 1 << 20
MAX_TICKS_PER_MESSAGE = 25_000
"""More sound ticks than this do not fit into a message anyway."""
MAX_STREAM_ID_LENGTH = 200

_ONE_OR_MANY = msgspec.json.Decoder(Tick | list[Tick])
_ITEMS = msgspec.json.Decoder(list[msgspec.Raw])
_ONE = msgspec.json.Decoder(Tick)
# Strings are matched too, so that their content is passed over.
_NOT_FINITE = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)|NaN|-?Infinity', re.DOTALL)
UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class Refusal(NamedTuple):
    code: str
    reason: str
    stream: str | None = None


def stream_id_problem(stream: str) -> str | None:
    if not 0 < len(stream) <= MAX_STREAM_ID_LENGTH:
        return f"a stream id has 1 to {MAX_STREAM_ID_LENGTH} characters, not {len(stream)}"
    if not stream.isprintable() or stream != stream.strip():
        return f"stream id {stream!r} has a control character, or a space at one end"
    return None


def decode_ticks(message: bytes | None) -> list[Tick | Refusal]:
    """One entry per tick, so that a bad tick in an array does not cost its neighbours."""
    if refusal := size_problem(message):
        return [refusal]
    assert message
    try:
        decoded = _ONE_OR_MANY.decode(message)
    except UNREADABLE:
        return _decode_with_care(strict_json(message))
    return [checked(tick) for tick in decoded] if isinstance(decoded, list) else [checked(decoded)]


def size_problem(message: bytes | None) -> Refusal | None:
    if not message:
        return Refusal("empty", "the message has no value")
    if len(message) > MAX_MESSAGE_BYTES:
        return Refusal("too_large", f"{len(message)} bytes, over the limit of {MAX_MESSAGE_BYTES}")
    return None


def strict_json(message: bytes) -> bytes:
    """NaN is not JSON, but it is what Python writes for a missing float, and Windows tools add a byte-order mark."""
    return _NOT_FINITE.sub(lambda found: found[1] or b"null", message.removeprefix(codecs.BOM_UTF8))


def _decode_with_care(message: bytes) -> list[Tick | Refusal]:
    try:
        if not message.lstrip().startswith(b"["):
            return [checked(_ONE.decode(message))]
        items = _ITEMS.decode(message)
    except UNREADABLE as error:
        return [Refusal("malformed", str(error))]
    if len(items) > MAX_TICKS_PER_MESSAGE:
        return [Refusal("too_large", f"{len(items)} items, over the limit of {MAX_TICKS_PER_MESSAGE}")]
    return [_decode_item(item, position) for position, item in enumerate(items)]


def _decode_item(item: msgspec.Raw, position: int) -> Tick | Refusal:
    try:
        return checked(_ONE.decode(item))
    except UNREADABLE as error:
        return Refusal("malformed", f"item {position}: {error}")


def checked(tick: Tick) -> Tick | Refusal:
    problem = stream_id_problem(tick.stream)
    return Refusal("stream_id", problem) if problem else tick
