"""Keeps a shard's past days in a nameless temporary file. The snapshot has them too, for after a crash."""

from __future__ import annotations

import os
import tempfile
from collections import defaultdict
from collections.abc import Callable
from typing import IO

import msgspec

from gridcast.timeseries.shelf import Block, Days, HeldBlock
from gridcast_schemas.errors import Unreachable

_SMALLEST_PLACE = 4096


class DiskShelf:
    """A `Shelf` whose places are powers of two in size, and are used again. Without a disk, days stay in memory."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn, self._warned = warn, False
        self._file: IO[bytes] | None = None
        self._end = 0
        self._free: dict[int, list[int]] = defaultdict(list)
        """The starts of the free places, by their size."""

    def put(self, days: Days) -> Block:
        """Writes the days to a free place."""
        content = msgspec.msgpack.encode(days)
        free = self._free[size := _place_for(len(content))]
        if not free:
            free.append(self._end)
            self._end += size
        block = _Shelved(self, free.pop(), len(content))
        try:
            self._write(content, block.start)
        except OSError as error:
            if not self._warned:
                self._warn(f"past days stay in memory, since no temporary file can be written: {error.strerror}")
            self._warned = True
            return HeldBlock(days)
        return block

    def _write(self, content: bytes, start: int) -> None:
        self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        while content:
            written = os.pwrite(self._file.fileno(), content, start)
            content, start = content[written:], start + written

    def _read(self, start: int, length: int) -> Days:
        assert self._file
        try:
            return msgspec.msgpack.decode(os.pread(self._file.fileno(), length, start), type=Days)
        except (OSError, ValueError, msgspec.DecodeError) as error:  # no stream's fault; a successor has the snapshot
            raise Unreachable(f"cannot read past days back from their temporary file: {error}") from None

    def close(self) -> None:
        """Gives the disk space back."""
        if self._file:
            self._file.close()


class _Shelved:
    __slots__ = "length", "shelf", "start"

    def __init__(self, shelf: DiskShelf, start: int, length: int) -> None:
        self.shelf, self.start, self.length = shelf, start, length

    def read(self) -> Days:
        return self.shelf._read(self.start, self.length)

    def __del__(self) -> None:
        self.shelf._free[_place_for(self.length)].append(self.start)


def _place_for(length: int) -> int:
    return max(1 << (length - 1).bit_length(), _SMALLEST_PLACE)
