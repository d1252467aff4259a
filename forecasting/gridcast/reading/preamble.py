"""What the lines above a header say about the stamps' time zone."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from gridcast.reading.columns import words
from gridcast.timeseries.zones import header_zone, stamp_offset
from gridcast_schemas.durations import HOUR, MINUTE

_OFFSET_KEY = re.compile(r"\W*((utc|gmt|tz|time ?zone|time) ?offset|offset (to|from) (utc|gmt))\b\D*")
_ZONE_KEY = re.compile(
    r"\W*(time ?(zone|reference|standard|basis)|tz|zeitzone|tijdzone|fuseau horaire|fuso (orario|hor.rio)|zona horaria)"
    r"\W*(\(.*\)\W*)?"
)
_REMARK = re.compile(r"\b(times?|time ?stamps?|hours?|dates?|zeit\w*|tijd\w*|heures?|horas?)\b", re.IGNORECASE)
_ANOTHER_TIME = re.compile(r"\d:\d\d(?!\d)|creat|generat|export|download|erstellt|local time ?zone", re.IGNORECASE)


def statements(preamble: Sequence[list[str]]) -> Iterator[tuple[str, str]]:
    """Each key with what may be its value: the rest of its cell, the next cell, or the cell below."""
    for row, below in zip(preamble, [*preamble[1:], []], strict=False):
        for place, cell in enumerate(row):
            if parts := re.fullmatch(r"([^:=]+)[:=]\s*(\S.*)", cell):
                yield parts[1], " ".join([parts[2], *row[place + 1 :]]).strip()
                yield parts[1], parts[2]
            else:
                yield from ((cell, value) for value in row[place + 1 : place + 2] + below[place : place + 1] if value)


def stated_zones(preamble: Sequence[list[str]], given: str | None) -> list[tzinfo]:
    """The zones that a preamble gives for the stamps. An offset comes first, since a name may describe the site.

    The user's zone, `given`, settles an abbreviation that zones share, such as China's and Chicago's CST.
    """
    if given and (short := _only_abbreviation(given)):
        preamble = [[re.sub(rf"\b{short}\b", given, cell) for cell in row] for row in preamble]
    pairs = [(words(key), value) for key, value in statements(preamble)]
    zones = [zone_in(value) for pattern in (_OFFSET_KEY, _ZONE_KEY) for key, value in pairs if pattern.fullmatch(key)]
    return list(dict.fromkeys(filter(None, zones))) or _zone_in_remarks(preamble)


def _only_abbreviation(zone: str) -> str | None:
    """That of a zone without summer time."""
    winter, summer = (datetime(2025, month, 1, tzinfo=ZoneInfo(zone)).tzname() or "" for month in (1, 7))
    return winter if winter == summer and winter.isalpha() and winter not in ("UTC", "GMT") else None


def _zone_in_remarks(preamble: Sequence[list[str]]) -> list[tzinfo]:
    """As in "All times are CET", if the remarks agree."""
    remarks = [re.sub(r"([+-]\d\d):(\d\d)", r"\1\2", " ".join(row)) for row in preamble]
    zones = {_named_zone(line) for line in remarks if _REMARK.search(line) and not _ANOTHER_TIME.search(line)}
    named = list(filter(None, zones))
    return named if len(named) == 1 else []


def zone_in(value: str) -> tzinfo | None:
    """The zone that a value gives: a name, an offset, or a number of hours, minutes or seconds east of UTC."""
    value = re.sub(r"^([+-]?\d\d?)[.,\s](\d00)$", r"\1\2", value)  # seconds, with a thousands separator
    if number := re.fullmatch(r"([+-]?(?!0\d)\d{1,5}(?:[.,]\d+)?)\s*(h|hours?|min|minutes|s|seconds)?", value):
        amount = float(number[1].replace(",", "."))
        offset: float | None = amount * (HOUR if abs(amount) <= 14 else MINUTE if abs(amount) <= 14 * 60 else 1)
    else:
        offset = stamp_offset(value) if re.fullmatch(r"[+-][\d:]+", value) else None
    if offset is None:
        return _named_zone(value.upper() if len(value) <= 4 else value)
    return timezone(timedelta(seconds=offset)) if abs(offset) <= 14 * HOUR and not offset % (15 * MINUTE) else None


def _named_zone(text: str) -> tzinfo | None:
    for name in re.findall(r"Etc/GMT[+-]\d+", text):  # whose sign is the reverse of an offset's
        return ZoneInfo(name) if name in available_timezones() else None
    # Windows names a zone with summer time by its winter offset and its cities.
    if cities := re.search(r"\((?:UTC|GMT)[^)]*\)\s*(?!Coordinated)(\w.*)", text):
        zones = {name.rpartition("/")[2]: name for name in sorted(available_timezones()) if "/" in name}
        return next((ZoneInfo(zones[city]) for city in re.findall(r"\w+", cities[1]) if city in zones), None)
    text = re.sub(r"\bUT\b|(?i:universal time)", "UTC", text)
    # In small letters, "est" and "wet" are words.
    names = re.findall(r"\w+(?:/[\w-]+)+|(?i:\b(?:utc|gmt)(?:\s*[+-][\d:]+)?)|\b[A-Z]{3,4}\b", text)
    return header_zone(" ".join(names))
