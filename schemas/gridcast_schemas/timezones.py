"""Checks a time zone's name, and says where its days and hours begin."""

from __future__ import annotations

from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from gridcast_schemas.durations import HOUR


def timezone_problem(name: str) -> str | None:
    """Why `name` is not an IANA time zone, or None if it is one."""
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return f"unknown timezone {name!r}; use an IANA name such as Europe/Berlin"
    return None


@lru_cache(maxsize=256)
def local_offset(timezone: str, granule: int) -> int:
    """Puts the granules' edges on the zone's hours. A zone whose clocks change by half an hour has no such offset."""
    offsets = {midnight % HOUR % granule for midnight in midnights(timezone)}
    return offsets.pop() if len(offsets) == 1 else 0


def midnights(timezone: str) -> list[int]:
    """A local midnight in January and one in July, in seconds since 1970."""
    return [int(datetime(2026, month, 1, tzinfo=ZoneInfo(timezone)).timestamp()) for month in (1, 7)]
