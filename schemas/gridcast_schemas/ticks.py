"""Turns a message from the bus into ticks, and says why where it cannot."""

from __future__ import annotations

import codecs
import re
from typing import NamedTuple

import msgspec

from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import SCHEMA, Reject, Tick

MAX_MESSAGE_BYTES = 1 << 20
MAX_TICKS_PER_MESSAGE = 25_000
"""No more valid ticks than this fit into `MAX_MESSAGE_BYTES` anyway."""
MAX_STREAM_ID_LENGTH = 200
_EXCERPT_BYTES = 200

_ONE_OR_MANY = msgspec.json.Decoder(Tick | list[Tick])
_ITEMS = msgspec.json.Decoder(list[msgspec.Raw])
_ONE = msgspec.json.Decoder(Tick)
# Strings are matched too, so that their content is passed over.
_NOT_FINITE = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)|NaN|-?Infinity', re.DOTALL)
_REGISTRY_HEADER_BYTES = 5
"""A zero byte, which no JSON starts with, and the schema's id."""
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class Refusal(NamedTuple):
    """Why a message or a tick cannot be used. The engine adds the message's place, and publishes a `Reject`."""

    code: str
    reason: str
    stream: str | None = None

    def reject(self, topic: str, partition: int, offset: int | str, message: bytes | None) -> Reject:
        """The `Reject` for the message at this place, with the start of that message as its excerpt."""
        excerpt = (message or b"")[:_EXCERPT_BYTES].decode(errors="replace")
        reason = self.reason[:500].encode(errors="replace").decode()  # an error's text may hold any code point
        stream = self.stream and self.stream[:MAX_STREAM_ID_LENGTH]
        return Reject(SCHEMA, self.code, reason, topic, partition, offset, stream, excerpt)


def stream_id_problem(stream: str) -> str | None:
    """Why `stream` is not a valid stream id, or None if it is one."""
    if not 0 < len(stream) <= MAX_STREAM_ID_LENGTH:
        return f"a stream id has 1 to {MAX_STREAM_ID_LENGTH} characters, not {len(stream)}"
    if not stream.isprintable() or stream != stream.strip():
        return f"stream id {stream!r} has a control character, or a space at one end"
    return None


def check_id(stream: object) -> None:
    """Raises `GridcastError` if a caller has given something other than text as a stream's id."""
    if not isinstance(stream, str):
        raise GridcastError(f"a stream's id is one text, and {stream!r:.60} is a {type(stream).__name__}")


def decode_ticks(message: bytes | None) -> list[Tick | Refusal]:
    """Decodes a message that holds one tick or an array of ticks.

    Each item gives a tick or a refusal, so a bad tick does not cost its neighbours. A message that cannot be read at
    all gives one refusal.
    """
    body = json_body(message)
    if isinstance(body, Refusal):
        return [body]
    try:
        decoded = _ONE_OR_MANY.decode(body)
    except UNREADABLE:
        return _decode_with_care(strict_json(body))
    return [checked(tick) for tick in decoded] if isinstance(decoded, list) else [checked(decoded)]


def lone_tick(message: bytes) -> Tick | None:
    """The tick, if the message is just one that has no inputs and revises nothing. Its id is not checked."""
    try:
        tick = _ONE.decode(message) if len(message) <= MAX_MESSAGE_BYTES else None
    except UNREADABLE:
        return None
    return None if tick is None or tick.extra or tick.known_at or tick.revised else tick


def json_body(message: bytes | None) -> bytes | Refusal:
    """The message without any Schema Registry header, or a refusal if it is empty, too large or binary."""
    if not message:
        return Refusal("empty", "the message has no value")
    if len(message) > MAX_MESSAGE_BYTES:
        return Refusal("too_large", f"{len(message)} bytes, over the limit of {MAX_MESSAGE_BYTES}")
    if message[0] or len(message) < _REGISTRY_HEADER_BYTES:
        return message
    schema, body = int.from_bytes(message[1:_REGISTRY_HEADER_BYTES]), message[_REGISTRY_HEADER_BYTES:]
    # Avro can start with a brace or a bracket by chance, so the rest must be text too.
    if body.removeprefix(codecs.BOM_UTF8).lstrip().startswith((b"{", b"[")) and not _CONTROL.search(body):
        return body
    return Refusal(
        "malformed",
        f"after its Schema Registry header (schema id {schema}) comes no JSON; binary Avro and Protobuf are not read",
    )


def strict_json(message: bytes) -> bytes:
    """Makes nearly valid JSON valid: drops a byte-order mark, and turns NaN and Infinity into null.

    Python writes NaN for a missing float, and Windows tools add the mark.
    """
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
    """The tick itself, or a refusal if its stream id is not valid."""
    problem = stream_id_problem(tick.stream)
    return Refusal("stream_id", problem) if problem else tick
