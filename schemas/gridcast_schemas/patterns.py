"""Patterns of stream ids, in which `*` stands for any text, and the placeholders of a pattern's settings."""

from __future__ import annotations

import re

STAR, STREAM, SITE = "*", "{stream}", "{site}"
_PLACEHOLDER = re.compile(r"\{(?:stream|site)\}")


def matches(pattern: str, stream: str) -> bool:
    """Whether a pattern covers an id. Only `*` is special, and it may stand for nothing.

    >>> matches("acme-*-load", "acme-7-load"), matches("*-load", "loader"), matches("a?", "ab")
    (True, False, False)
    """
    if STAR not in pattern:
        return pattern == stream
    first, *middle, last = pattern.split(STAR)
    start, end = len(first), len(stream) - len(last)
    if start > end or not (stream.startswith(first) and stream.endswith(last)):
        return False
    for part in middle:
        if (found := stream.find(part, start, end)) < 0:
            return False
        start = found + len(part)
    return True


def site_of(pattern: str, stream: str) -> str:
    """The text that the one `*` of a pattern stands for in an id that it matches."""
    first, _, last = pattern.partition(STAR)
    return stream[len(first) : len(stream) - len(last)]


def filled(template: str, stream: str, site: str) -> str:
    """The template with its placeholders replaced. What takes their place is not searched again."""
    return _PLACEHOLDER.sub(lambda found: stream if found[0] == STREAM else site, template)


def as_file_name(text: str) -> str:
    """Anyone who can send a tick chooses an id, so it must not lead out of its folder.

    >>> as_file_name("north roof"), as_file_name("../a"), as_file_name("..")
    ('north roof', '..%2Fa', '%2E%2E')
    """
    if not text.strip("."):
        return "%2E" * len(text) or "%"
    return re.sub(r"[%/\\]", lambda found: f"%{ord(found[0]):02X}", text)
