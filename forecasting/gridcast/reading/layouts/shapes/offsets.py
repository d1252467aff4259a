"""JSON whose values have the seconds since a start as their keys, as in a Fronius inverter's archive."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from gridcast.reading.cells.dates import is_date
from gridcast.reading.files.source import Source
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Entry, Table, plain_table
from gridcast_schemas.durations import MINUTE
from gridcast_schemas.errors import GridcastError

NAME = "offsets from a start"
_OFFSET = re.compile(r"[0-9]{1,8}")


class _Channel(NamedTuple):
    path: list[str]
    values: dict[str, Any]
    around: dict[str, str]
    """The plain values of the objects that hold it, by their keys in lower case."""


def read(source: Source, options: ReadOptions) -> Table | None:
    """The values of all channels, if the JSON has such keys under `values`, within an object that has a `start`."""
    if not (channels := list(_channels(source.json, [], {}))):
        return None
    return plain_table("its keys count the seconds since a start", _entries(channels))


def _entries(channels: list[_Channel]) -> Iterator[Entry]:
    numbers = count(1)
    for channel in channels:
        unit, ids = channel.around.get("unit", ""), _id(channel)
        for stamp, value in _stamped(channel):
            yield Entry(next(numbers), "", stamp, "" if value is None else str(value), unit, ids)


def _channels(node: Any, path: list[str], around: dict[str, str]) -> Iterator[_Channel]:
    if isinstance(node, list):
        for item in node:
            yield from _channels(item, path, around)
    elif isinstance(node, dict):
        around = around | {key.lower(): value for key, value in node.items() if isinstance(value, str)}
        for key, inner in node.items():
            if key.lower() == "values" and _has_offsets(inner) and is_date(around.get("start", "")):
                yield _Channel(path, inner, around)
            elif isinstance(inner, dict):
                yield from _channels(inner, [*path, key], around)


def _has_offsets(node: Any) -> bool:
    return isinstance(node, dict) and bool(node) and all(map(_OFFSET.fullmatch, node))


def _id(channel: _Channel) -> dict[str, str]:
    *device, name = [key for key in channel.path if key not in ("Body", "Data")] or [""]
    return {"device": ".".join(device), "channel": name}


def _stamped(channel: _Channel) -> list[tuple[str, Any]]:
    offsets = sorted(map(int, channel.values))
    try:
        start = datetime.fromisoformat(channel.around["start"])
        span = datetime.fromisoformat(channel.around["end"]) - start if "end" in channel.around else None
        moments = [start + timedelta(seconds=int(key)) for key in channel.values]
    except (ValueError, TypeError, OverflowError):
        raise GridcastError("the start and the end of its offsets are not times like 2026-06-01T00:00+02:00") from None
    if not _are_seconds(offsets, span):
        raise GridcastError(
            f"its offsets, from {offsets[0]} to {offsets[-1]}, may not be seconds; export it with times"
        )
    return [(moment.isoformat(), value) for moment, value in zip(moments, channel.values.values(), strict=True)]


def _are_seconds(offsets: list[int], span: timedelta | None) -> bool:
    """Milliseconds would run far past the end, and minutes or row numbers would lie close together."""
    share = offsets[-1] / span.total_seconds() if span else None
    if share is not None and share > 0.5:
        return share < 2
    return len(offsets) < 2 or MINUTE < float(np.median(np.diff(offsets))) <= 60 * MINUTE
