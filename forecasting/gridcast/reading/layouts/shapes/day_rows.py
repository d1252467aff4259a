"""A day in each row, under a header of its hours or periods."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from gridcast.reading.cells.dates import is_clock, is_date, normalised
from gridcast.reading.cells.numbers import is_missing, is_number
from gridcast.reading.columns import fitting
from gridcast.reading.files.source import Source
from gridcast.reading.header import table_under_header
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Row, Table, padded
from gridcast.reading.times.day_slots import FEWEST, Slots, is_day, numbered_slots, timed_slots
from gridcast_schemas.errors import GridcastError

NAME = "a day in each row"


def read(source: Source, options: ReadOptions) -> Table | None:
    """A row for each value. None also if `--value-column` names one time of day, which then is the series."""
    for place, (line, header) in enumerate(source.head):
        below = [cells for _, cells in source.head[place + 1 : place + 9]]
        if not (slots := _slots(header, below)):
            continue
        if any(set(fitting(header, name)) & set(slots.places) for name in options.value_columns):
            return None
        rows = chain(source.head[:place], _unfolded((line, header), islice(source.rows(), place + 1, None), slots))
        return table_under_header(
            f"line {line} names {len(slots.places)} parts of a day", rows, source.point_is_decimal
        )
    return None


def _slots(header: list[str], below: list[list[str]]) -> Slots | None:
    if len(header) <= FEWEST or not below or any(map(is_date, header[:8])):
        return None
    names = [normalised(cell[:60]) for cell in header]
    if not (slots := numbered_slots(names) or timed_slots(names)):
        return None
    first = slots.places[0]
    before = [row[:first] for row in below]
    dated = any(map(is_day, chain.from_iterable(before))) or {"year", "month", "day"} <= set(names)
    return slots if dated and not _have_times_of_day(names[:first], before) else None


def _have_times_of_day(names: list[str], rows: list[list[str]]) -> bool:
    """Where rows have a time of day themselves, numbered columns are meters or turbines."""
    timed = any(is_clock(cell) or (is_date(cell) and not is_day(cell)) for row in rows[:3] for cell in row[:2])
    return timed or any(re.fullmatch(r"hours?|hr|he|period", name) for name in names)


def _unfolded(header: Row, rows: Iterable[Row], slots: Slots) -> Iterator[Row]:
    line, names = header
    # Numbers after the day's values are its total or the like.
    others = [place for place in range(slots.places[0]) if names[place].strip().lower() != "value"] or [0]
    width = max(place for place, name in enumerate(names) if name.strip()) + 1
    yield line, [*(names[place] for place in others), slots.name, "value"]
    for line, cells in rows:
        own = [padded(cells, width)[place] for place in others]
        if cells != names and any(is_date(cell) or is_number(cell) for cell in own):
            yield from ((line, [*own, label, cell]) for label, cell in _day(line, cells, slots, width))


def _day(line: int, cells: list[str], slots: Slots, width: int) -> Iterator[tuple[str, str]]:
    """Each label with its value."""
    values = [(label, cells[at]) for label, at in zip(slots.labels, slots.places, strict=True) if at < len(cells)]
    # The day on which clocks go back runs past the header.
    beyond = [(str(number), cell) for number, cell in enumerate(cells[width:], len(slots.labels) + 1) if cell.strip()]
    if beyond and (slots.name == "time" or slots.places[-1] != width - 1):
        raise GridcastError(f"line {line} has {len(cells)} cells for {width} columns; is a comma not quoted?")
    seen = set()
    for label, cell in values + beyond:
        # The columns for a repeated hour are empty on all other days.
        if label.rstrip("abx*") not in seen or not is_missing(cell):
            yield label, cell
        seen.add(label.rstrip("abx*"))
