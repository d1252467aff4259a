"""A file's bytes, out of any compression and within the limit on size."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from gridcast_schemas.errors import GridcastError

MAX_BYTES = 1 << 30
ZIP = b"PK\x03\x04"
_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def unpacked(path: Path) -> bytes:
    """The content of a file. A workbook stays zipped. Raises `GridcastError` if it is damaged or too large."""
    try:
        with path.open("rb") as file:
            data = _bounded(file)
    except OSError as error:
        raise GridcastError(f"cannot be read: {error.strerror}") from None
    try:
        for magic, unpacker in _PACKERS.items():
            if data.startswith(magic):
                return _bounded(unpacker(io.BytesIO(data)))
        if data.startswith(ZIP):
            return _unzipped(data)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
        raise GridcastError(f"the compressed file is damaged or cut short: {error}") from None
    return data


def _unzipped(data: bytes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise GridcastError(f"it unpacks to more than the limit of {MAX_BYTES >> 20} MB")
    if "[Content_Types].xml" in archive.namelist():
        return data
    if "content.xml" in archive.namelist():
        raise GridcastError("this is an OpenDocument file; save it as xlsx or CSV")
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if len(names) != 1:
        raise GridcastError(f"the archive holds {len(names)} files; unpack it and name one")
    return archive.read(names[0])


def _bounded(file: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(1 << 22):
        if content.write(chunk) and content.tell() > MAX_BYTES:
            raise GridcastError(f"it holds more than the limit of {MAX_BYTES >> 20} MB")
    return content.getvalue()
