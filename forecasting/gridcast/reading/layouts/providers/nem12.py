"""Australia's NEM12 meter data: a 200 record opens a channel, each 300 is a day, and 400s grade parts of that day."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from gridcast.reading.cells.dates import is_date, normalised, split_stamp
from gridcast.reading.cells.numbers import is_missing, is_number
from gridcast.reading.files.source import Source
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Entry, Row, Table, padded, plain_table
from gridcast_schemas.errors import GridcastError

NAME = "NEM12"
_DAY_MINUTES = 1440
_MARKET_TIME = "+10:00"
_NULL = "N"
"""The quality of an interval that was not measured."""


class _Channel(NamedTuple):
    id: dict[str, str]
    unit: str
    minutes: int


def read(source: Source, options: ReadOptions) -> Table | None:
    """The meter's intervals, if a 200 record and a 300 record are among the first rows."""
    for place, ((_, above), (_, cells)) in enumerate(pairwise(source.head[:10])):
        if (above[0].strip(), cells[0].strip()) == ("200", "300") and len(cells) > 24 and is_date(cells[1]):
            return plain_table("it has 200 and 300 records", _entries(islice(source.rows(), place, None)))
    return None


def _entries(rows: Iterable[Row]) -> Iterator[Entry]:
    day: list[Entry] = []
    for line, written in rows:
        cells = [cell.strip() for cell in written]
        if cells[0] == "200":
            channel = _channel(line, padded(cells, 9))
        elif cells[0] == "300":
            yield from day
            day = _day(line, cells, channel)
        elif cells[0] == "400":
            _blank_nulls(day, *padded(cells, 4)[1:4])
    yield from day


def _channel(line: int, cells: list[str]) -> _Channel:
    if not re.fullmatch(r"0?(1|5|10|15|30|60)", cells[8]):
        raise GridcastError(f"line {line}: {cells[8][:20]!r} is not the minutes of a NEM12 interval")
    return _Channel({"NMI": cells[1], "suffix": cells[4]}, cells[7], int(cells[8]))


def _day(line: int, cells: list[str], channel: _Channel) -> list[Entry]:
    count = _DAY_MINUTES // channel.minutes
    values = cells[2 : 2 + count]
    quality = padded(cells, 3 + count)[2 + count].upper()
    if len(values) < count or is_number(quality) or not all(is_number(each) or is_missing(each) for each in values):
        raise GridcastError(f"line {line}: this NEM12 day does not have {count} values of {channel.minutes} minutes")
    if quality.startswith(_NULL):
        values = [""] * count
    date, _ = split_stamp(normalised(cells[1]))
    stamps = [f"{date} {at // 60:02}:{at % 60:02}{_MARKET_TIME}" for at in range(0, _DAY_MINUTES + 1, channel.minutes)]
    intervals = zip(pairwise(stamps), values, strict=True)
    return [Entry(line, start, end, value, channel.unit, channel.id) for (start, end), value in intervals]


def _blank_nulls(day: list[Entry], first: str, last: str, quality: str) -> None:
    if quality.upper().startswith(_NULL) and first.isdecimal() and last.isdecimal():
        graded = slice(int(first) - 1, int(last))
        day[graded] = [entry._replace(value="") for entry in day[graded]]
