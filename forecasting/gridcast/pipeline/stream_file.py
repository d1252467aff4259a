"""One stream as a file: its name, its settings and the parts of its snapshot."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import Any

import msgspec
import zstandard
from msgspec import Struct

from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Scenarios

_FORMAT = 1
_START = b"gridcast stream "


class StreamFile(Struct):
    """What the file holds."""

    name: str
    settings: dict[str, Any]
    """As a configuration would give them."""
    parts: dict[str, bytes]
    scenarios: Scenarios | None
    seeded: bool
    """False if its `history` is yet to be read."""


def write_stream(path: Path, stream: StreamFile) -> None:
    """Writes the file whole or not at all. Raises `GridcastError` if it cannot."""
    content = zstandard.ZstdCompressor(level=1, write_checksum=True).compress(msgspec.msgpack.encode(stream))
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".gridcast-") as folder:
            with (draft := Path(folder, "draft")).open("wb") as file:
                file.write(b"%s%d\n%s" % (_START, _FORMAT, content))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise GridcastError(f"cannot write {path}: {error.strerror}") from None


def read_stream(path: Path) -> StreamFile:
    """Reads what `write_stream` wrote. Raises `GridcastError` for any other file."""
    try:
        heading, _, content = path.read_bytes().partition(b"\n")
    except OSError as error:
        raise GridcastError(f"cannot read {path}: {error.strerror}") from None
    version = heading.removeprefix(_START)
    if version == heading or not version.isdigit():
        raise GridcastError(f"{path} is not a saved stream")
    if int(version) > _FORMAT:
        raise GridcastError(f"{path} has format {int(version)}, from a later gridcast; this one reads {_FORMAT}")
    try:
        return msgspec.msgpack.decode(zstandard.decompress(content), type=StreamFile)
    except (zstandard.ZstdError, msgspec.DecodeError) as error:
        raise GridcastError(f"{path} is damaged: {error}") from None
