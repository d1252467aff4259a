"""Reads ticks from lines of text as they come, as from a pipe."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator, Sequence

from msgspec.structs import replace

from gridcast_connectors.clients.sending import tick_of
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Tick
from gridcast_schemas.ticks import MAX_MESSAGE_BYTES, Refusal, decode_ticks

_CHUNK_BYTES = 1 << 16
_DATED = re.compile(r"(\d{4}-\d\d-\d\d[T ]\S+?) *[,;\t ] *(.*)")


def lines_at_hand(read: Callable[[int], bytes]) -> Iterator[list[bytes]]:
    """Yields the whole lines that each read completes, so that a file goes in batches and a slow pipe line by line."""
    rest = b""
    while chunk := read(_CHUNK_BYTES):
        *lines, rest = (rest + chunk).split(b"\n")
        rest = rest[: MAX_MESSAGE_BYTES + 1]  # enough to be refused
        yield lines
    yield [rest]


def ticks_of(line: bytes, stream: str | None, revised: bool = False) -> Sequence[Tick | Refusal]:
    """The ticks of a line: JSON as on a ticks topic, or for `stream` a value, with or without a time before it."""
    if len(line) > MAX_MESSAGE_BYTES:
        return [Refusal("too_large", f"it is over the limit of {MAX_MESSAGE_BYTES} bytes")]
    if not (line := line.removeprefix(codecs.BOM_UTF8).strip()):
        return []
    if line.startswith((b"{", b"[")):
        return [_of_stream(item, stream, revised) for item in decode_ticks(line)]
    if stream is None:
        return [Refusal("malformed", "it is no JSON tick, and for plain values the command needs a STREAM")]
    dated = _DATED.fullmatch(text := line.decode(errors="replace"))
    try:
        value, when = (dated[2], dated[1]) if dated else (text, None)
        return [tick_of(stream, value, when, revised=revised)]
    except GridcastError as error:
        return [Refusal("malformed", str(error))]


def _of_stream(item: Tick | Refusal, stream: str | None, revised: bool) -> Tick | Refusal:
    if isinstance(item, Tick) and stream not in (None, item.stream):
        return Refusal("stream_id", f"it is a tick of {item.stream!r}; leave STREAM out to send those of any stream")
    return replace(item, revised=True) if revised and isinstance(item, Tick) else item
