"""Decodes text that is not Unicode, in the code page in which its names make sense."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence

from gridcast_schemas.text import decode_text

_MULTIBYTE = ["cp932", "gb18030", "cp949", "cp950", "euc_jp"]
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "koi8_r", "cp866"]
_LATIN = ["cp1250", "cp1254", "cp1257", "cp1258", "iso8859_2", "iso8859_15", "cp850", "cp852", "mac_roman"]
_HEAD = 1 << 20


def decode_sheet(data: bytes, wanted: Sequence[str]) -> tuple[str, str]:
    """A file's text and the name of its encoding. A wrong guess garbles names, and leaves digits unharmed.

    `wanted` are the names and values that the user's flags ask for. The code page in which they occur is the file's.
    """
    text, encoding = decode_text(data)
    if encoding.startswith("utf"):
        return text, encoding
    names = [name.strip().lower() for name in wanted if not name.isascii()]
    if names and all(name in text.lower() for name in names):
        return text, encoding
    data = data.rstrip(b"\0\x1a")
    for page in (*_MULTIBYTE, *_LATIN, *_ALPHABETS) if names else ():
        with contextlib.suppress(UnicodeDecodeError):
            if all(name in data.decode(page).lower() for name in names):
                return data.decode(page), page
    # Latin scripts have an accent here and there, and others whole words beyond ASCII.
    if re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){3}", data[:_HEAD]):
        from charset_normalizer import from_bytes

        foreign = dict.fromkeys(cell for cell in re.split(rb'[,;\t\r\n"]', data[:_HEAD]) if not cell.isascii())
        for guess in from_bytes(b" ".join(foreign)[:10_000], cp_isolation=_MULTIBYTE + _ALPHABETS):
            with contextlib.suppress(UnicodeDecodeError):
                return data.decode(guess.encoding), guess.encoding
    return text, encoding
