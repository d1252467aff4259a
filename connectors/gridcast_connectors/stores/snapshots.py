"""Snapshots in Redis: one hash per partition, with a header and each stream's named parts.

Every value is a CRC-32 followed by its content. A write changes header and parts in one transaction.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import msgspec
from msgspec import Struct

from gridcast_connectors.bus import Partition, ShardSlot
from gridcast_connectors.redis.access import RedisAccess
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Tick

FORMAT = 5
"""Also that of the streams' parts, which `gridcast.pipeline.formats` upgrades."""

_HEADER = b"header"
_BYTES_PER_WRITE = 8 << 20
"""A whole snapshot is written in pieces: a transaction is held in memory several times, and Redis limits it to 1 GB."""


class HeldTick(Struct, array_like=True):
    """A tick that waits for its stream's history to be learned, and when it reached the bus."""

    tick: Tick
    arrival: float


class StreamHeader(Struct):
    """What the engine stores about a stream besides its forecasting state."""

    heard: float
    """When the stream's last tick was read, by the wall clock, in seconds since 1970."""
    held_offset: int
    """The offset of the tick that is held back until later ticks show whether it is misdated. At first, -1."""
    history: str | None = None
    """The `history` file that the stream started from. Empty if it had none, and None if that was not recorded."""
    started: bool = True
    """False until its first tick, which warms it on its `history`."""
    quarantine: str = ""
    """Why the stream is in quarantine, if it is. Its parts are then those of the last snapshot before."""
    waiting: list[HeldTick] = []
    """While its history is being learned: its first tick, and all since."""


class Undone(Struct):
    """What a restore has taken back: the commands with these actions, before this offset."""

    until: int
    actions: list[str]


class Header(Struct):
    """A snapshot's table of contents: its format, the log it belongs to, the next offset to read, and its streams."""

    format: int
    log: str
    position: int
    streams: dict[str, StreamHeader]
    undone: Undone | None = None


class _AnyFormat(Struct):
    """The one field that the header of every format has."""

    format: int


class Snapshot(NamedTuple):
    """What Redis has of a partition's snapshot, without the content of the parts."""

    header: Header | None
    """None if the header is missing or damaged."""
    names: dict[str, list[str]]
    """The names of each stream's parts, by the stream's id."""
    found: bool
    """Whether Redis has anything at all, which tells a damaged snapshot from a missing one."""


class RefitChoice(Struct):
    """What the wall clock, rather than the ticks, decided about one refit."""

    overdue_until: int = -1
    """The number of the last granule at which the refit had not finished, or -1."""
    failure: str | None = None
    """Why the refit failed, if it did."""


class SnapshotStore:
    """Reads and writes one partition's snapshot and refit choices. A replaced shard's writes raise `Fenced`."""

    def __init__(self, access: RedisAccess, slot: ShardSlot, partition: Partition) -> None:
        self._redis, self._slot = access, slot
        self._key, self._draft_key, self._choices_key = (
            access.names.private_key(name, partition) for name in ("snapshot", "draft", "choices")
        )
        self._header: bytes | None = None

    def load(self) -> Snapshot:
        """Reads the header and the parts' names. Raises `GridcastError` if a later gridcast's format is found."""
        with self._redis.client() as client:
            fields, self._header = client.hkeys(self._key), client.hget(self._key, _HEADER)
        names: dict[str, list[str]] = {}
        for field in fields:
            name, _, stream = field.decode(errors="replace").partition(" ")
            names.setdefault(stream, []).append(name)
        header = _opened(self._header or b"")
        if header is not None and (written := msgspec.msgpack.decode(header, type=_AnyFormat).format) > FORMAT:
            raise GridcastError(
                f"{self._key} has snapshot format {written}, from a later gridcast; this one reads {FORMAT}"
            )
        return Snapshot(None if header is None else msgspec.msgpack.decode(header, type=Header), names, bool(fields))

    def parts(self, stream: str, names: list[str]) -> dict[str, bytes]:
        """Reads a stream's named parts, and leaves out damaged ones.

        Read stream by stream like this, a snapshot never has to fit into memory twice.
        """
        with self._redis.client() as client:
            values = client.hmget(self._key, [f"{name} {stream}" for name in names]) if names else []
        return {name: content for name, value in zip(names, values, strict=True) if (content := _opened(value or b""))}

    def all_parts(self, stream: str) -> dict[str, bytes]:
        """Reads whatever parts a stream has. This lists the whole snapshot, so it is for rare use."""
        with self._redis.client() as client:
            fields = (field.decode(errors="replace").partition(" ") for field in client.hkeys(self._key))
        return self.parts(stream, [name for name, _, own in fields if own == stream])

    def intact(self) -> bool:
        """Whether Redis still has the header that was last read or written, so that `update` is enough."""
        with self._redis.client() as client:
            return self._header is not None and client.hget(self._key, _HEADER) == self._header

    def update(self, header: Header, parts: Mapping[str, Mapping[str, bytes]], gone: Iterable[tuple[str, str]]) -> None:
        """Writes the header and the changed parts, and deletes the parts in `gone`, in one transaction.

        `parts` is keyed by stream and then by part name, and `gone` has pairs of the two.
        """
        sealed = _sealed(msgspec.msgpack.encode(header))
        with self._redis.fenced(self._slot) as pipeline:
            if removed := [f"{name} {stream}" for stream, name in gone]:
                pipeline.hdel(self._key, *removed)
            pipeline.hset(self._key, mapping={_HEADER.decode(): sealed, **_fields(parts.items())})
        self._header = sealed

    def replace(self, header: Header, streams: Iterable[tuple[str, Mapping[str, bytes]]]) -> None:
        """Writes a whole snapshot beside the old one and then swaps the two, so a crash leaves the old one intact."""
        draft = self._draft_key
        with self._redis.fenced(self._slot) as pipeline:
            pipeline.unlink(draft)
        for fields in _pieces(streams):
            with self._redis.fenced(self._slot) as pipeline:
                pipeline.hset(draft, mapping=fields)
        sealed = _sealed(msgspec.msgpack.encode(header))
        with self._redis.fenced(self._slot) as pipeline:
            pipeline.hset(draft, _HEADER, sealed).unlink(self._key).rename(draft, self._key)
        self._header = sealed

    def choices(self) -> dict[tuple[str, int], RefitChoice]:
        """The recorded refit choices, by stream and the refit's cutoff. Damaged ones are left out."""
        with self._redis.client() as client:
            stored = client.hgetall(self._choices_key)
        named = ((field.decode().partition(" "), _opened(value)) for field, value in stored.items())
        return {
            (stream, int(cutoff)): msgspec.msgpack.decode(value, type=RefitChoice)
            for (cutoff, _, stream), value in named
            if value
        }

    def record(self, choices: Mapping[tuple[str, int], RefitChoice | None]) -> None:
        """Stores refit choices, by stream and cutoff. None deletes a choice that no recovery will need."""
        with self._redis.fenced(self._slot) as pipeline:
            for (stream, cutoff), choice in choices.items():
                if choice is None:
                    pipeline.hdel(self._choices_key, f"{cutoff} {stream}")
                else:
                    pipeline.hset(self._choices_key, f"{cutoff} {stream}", _sealed(msgspec.msgpack.encode(choice)))


def _fields(streams: Iterable[tuple[str, Mapping[str, bytes]]]) -> dict[str, bytes]:
    return {f"{name} {stream}": _sealed(content) for stream, parts in streams for name, content in parts.items()}


def _pieces(streams: Iterable[tuple[str, Mapping[str, bytes]]]) -> Iterator[dict[str, bytes]]:
    fields, size = dict[str, bytes](), 0
    for stream, parts in streams:
        fields |= _fields([(stream, parts)])
        size += sum(map(len, parts.values()))
        if size >= _BYTES_PER_WRITE:
            yield fields
            fields, size = {}, 0
    if fields:
        yield fields


def _sealed(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4) + content


def _opened(value: bytes) -> bytes | None:
    content = value[4:]
    return content if content and zlib.crc32(content).to_bytes(4) == value[:4] else None
