"""What a layout makes of a file: a table of text cells, with a row for each time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import compress
from typing import NamedTuple

from gridcast.reading.options import Label
from gridcast_schemas.errors import GridcastError

Row = tuple[int, list[str]]
"""A line's number and its cells."""

MOST_INTERVALS = 5_000_000
"""The limit on rows that are made from fewer, as when a rate that holds for a month is cut into half hours."""


class Table(NamedTuple):
    """A file's data, still as text. What the layout leaves as None is found from the cells. Columns count from 0."""

    why: str
    """What showed the layout, in words for the user."""
    names: list[str]
    rows: Iterable[Row]
    """To be gone through once."""
    time: Mapping[str, int] | None = None
    """The columns that tell the time, by their role in `Roles.time`."""
    value: int | None = None
    """The column to read unless the user names another."""
    aliases: Mapping[str, int] = {}
    """Other names by which users know a column."""
    ids: Sequence[int] = ()
    """The columns that tell series apart."""
    label: Label | None = None
    header: list[str] | None = None
    """As written, for it may come again among the rows."""
    preamble: Sequence[list[str]] = ()
    """The rows above the header."""
    units: Sequence[Row] = ()
    """The rows between the header and the data."""
    point_is_decimal: bool = True
    """Whether 1.234 can be trusted to be less than two."""

    def caption(self, place: int) -> str:
        """A column's name, with what the rows of units say of it."""
        return " ".join([self.names[place], *(row[place] for _, row in self.units if place < len(row))]).strip()


class Entry(NamedTuple):
    """One value of a plain table, as text in any spelling that the reader knows. A file may give one end alone."""

    line: int
    """Its line or, in JSON and XML, its number among the values."""
    start: str
    end: str
    value: str
    unit: str = ""
    id: Mapping[str, str] = {}
    """What tells its series from others, under the names that `--where` takes."""


class Cells(NamedTuple):
    """Some rows of a table, by column."""

    lines: list[int]
    columns: dict[int, list[str]]

    def only(self, kept: Sequence[bool]) -> Cells:
        """The rows that are marked."""
        columns = {place: list(compress(cells, kept)) for place, cells in self.columns.items()}
        return Cells(list(compress(self.lines, kept)), columns)


def plain_table(why: str, entries: Iterable[Entry]) -> Table:
    """The table of start, end, value, unit and ids. Raises `GridcastError` if there is no entry."""
    if not (listed := list(entries)):
        raise GridcastError(f"{why}, but no values")
    ends = [name for name in ("start", "end") if getattr(listed[0], name)]
    ids = list(dict.fromkeys(name for entry in listed for name in entry.id))
    names = [*ends, "value", "unit", *ids]

    def row(entry: Entry) -> Row:
        stamps = [getattr(entry, name) for name in ends]
        return entry.line, [*stamps, entry.value, entry.unit, *(entry.id.get(name, "") for name in ids)]

    time = dict(zip(("stamp", "end"), range(len(ends)), strict=False))
    telling = [*range(len(ends) + 2, len(names)), names.index("unit")]
    return Table(why, names, map(row, listed), time=time, value=len(ends), ids=telling)


def utc_stamp(seconds: float) -> str:
    """Seconds since 1970, as a cell. Raises `GridcastError` if they are no date."""
    try:
        return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
    except (ValueError, OverflowError, OSError):
        raise GridcastError(f"{seconds:.0f} seconds since 1970 are no date") from None


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that are not blank."""
    return (row for row in rows if "".join(row[1]).strip())


def padded(cells: list[str], width: int) -> list[str]:
    """The cells, with empty ones added up to `width`."""
    return cells if len(cells) >= width else [*cells, *[""] * (width - len(cells))]
