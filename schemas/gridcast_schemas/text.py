"""Reads a text or TOML file, however it was saved. The caller adds its name to an error."""

from __future__ import annotations

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from gridcast_schemas.errors import GridcastError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode_text(data: bytes) -> tuple[str, str]:
    """The text and its encoding. What is not Unicode is taken as Windows-1252: digits are the same in all."""
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if marked is None and 4 * head.count(0) > len(head):
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for encoding in [marked] if marked else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        # Loggers and DOS pad the end of a file; joined files have a mark in the middle.
        text = text.rstrip("\0\x1a").replace("\ufeff", "")
        if "\0" in text:
            raise GridcastError("it is not a text file")
        return text, encoding.removesuffix("-sig")
    raise GridcastError(f"it is marked as {marked}, but is damaged or cut short")


def read_text(path: Path) -> str:
    try:
        return decode_text(path.read_bytes())[0]
    except OSError as error:
        raise GridcastError(f"cannot be read: {error.strerror}") from None


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", read_text(path))
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise GridcastError(f"not valid TOML: {error}{_typing_hint(text, str(error))}") from None


def _typing_hint(text: str, error: str) -> str:
    found = re.search(r"line (\d+)", error)
    line = text.splitlines()[int(found[1]) - 1 :][:1] if found else []
    if any("\\" in each for each in line):
        return "; write a Windows path in single quotes"
    return "; use straight quotes" if any(re.search("[\u201c\u201d\u2018\u2019]", each) for each in line) else ""
