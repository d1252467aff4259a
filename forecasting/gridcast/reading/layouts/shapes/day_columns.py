"""A day in each column, beside a first column of times of day."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain, islice

from gridcast.reading.cells.dates import is_clock, normalised
from gridcast.reading.cells.numbers import is_missing
from gridcast.reading.columns import mostly
from gridcast.reading.files.source import Source
from gridcast.reading.header import table_under_header
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Row, Table, padded
from gridcast.reading.times.day_slots import Slots, is_day, timed_slots

NAME = "a day in each column"


def read(source: Source, options: ReadOptions) -> Table | None:
    """A row for each value, if a row of days stands above rows that begin with a time of day."""
    for place, (line, header) in enumerate(source.head):
        below = [cells[0] for _, cells in source.head[place + 1 : place + 9]]
        if _has_days(header) and len(below) > 2 and mostly(below, is_clock):
            rows = chain(source.head[:place], _unfolded((line, header), islice(source.rows(), place + 1, None)))
            return table_under_header(f"line {line} holds days, above times of day", rows, source.point_is_decimal)
    return None


def _has_days(header: list[str]) -> bool:
    days = [cell for cell in header[1:] if cell.strip()]
    return len(days) > 1 and not is_clock(header[0]) and mostly(days, is_day)


def _unfolded(header: Row, rows: Iterable[Row]) -> Iterator[Row]:
    line, names = header
    timed = [(line, padded(cells, len(names))) for line, cells in rows if is_clock(cells[0])]
    clocks = [cells[0] for _, cells in timed]
    slots = timed_slots(list(map(normalised, clocks)))
    if slots is None or len(slots.places) < len(timed):
        slots = Slots([], "time", clocks)
    yield line, ["date", slots.name, "value"]
    for place in range(1, len(names)):
        if is_day(names[place]):
            yield from _day(names[place], place, slots, timed)


def _day(day: str, place: int, slots: Slots, timed: list[Row]) -> Iterator[Row]:
    seen = set()
    for label, (line, cells) in zip(slots.labels, timed, strict=True):
        # The rows for a repeated hour are empty on all other days.
        if label not in seen or not is_missing(cells[place]):
            yield line, [day, label, cells[place]]
        seen.add(label)
