"""A row for each series and a column for each time, as Home Assistant's energy panel downloads."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

from gridcast.reading.cells.dates import is_clock, is_date, is_epoch
from gridcast.reading.files.source import Source
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Entry, Row, Table, padded, plain_table
from gridcast.reading.values.units import UNIT_COLUMN
from gridcast_schemas.errors import GridcastError

NAME = "times as columns"
_FEWEST = 3
_ENERGY_PANEL = "entity_id"
"""The label by which it is known. Its stamps are the starts of the hours."""


def read(source: Source, options: ReadOptions) -> Table | None:
    """A row for each cell, if one row holds stamps and no row below it does."""
    for place, (line, header) in enumerate(source.head):
        stamps = [column for column, cell in enumerate(header) if _is_time(cell)]
        if len(stamps) < _FEWEST or 2 * len(stamps) < sum(map(bool, header)) - stamps[0]:
            continue
        below = [cells for _, cells in source.head[place + 1 :]]
        if not below or any(_is_time(cell) or is_clock(cell) for cells in below for cell in cells[: stamps[0] + 1]):
            return None
        entries = _entries([cell.strip() for cell in header], stamps, islice(source.rows(), place + 1, None))
        table = plain_table(f"line {line} holds {len(stamps):,} times", entries)
        preamble = [cells for _, cells in source.head[:place]]
        return table._replace(preamble=preamble, point_is_decimal=source.point_is_decimal)
    return None


def _is_time(cell: str) -> bool:
    return is_date(cell) or is_epoch(cell)


def _entries(header: list[str], stamps: list[int], rows: Iterable[Row]) -> Iterator[Entry]:
    labels = [name or f"label {place + 1}" for place, name in enumerate(header[: stamps[0]])]
    unit_label = next(filter(UNIT_COLUMN.fullmatch, labels), "")
    starts = _ENERGY_PANEL in " ".join(labels).lower()
    for line, written in rows:
        cells = padded(written, len(header))
        if "".join(cells[len(header) :]).strip():
            raise GridcastError(f"line {line} has {len(cells)} cells for {len(header)} columns; is a comma not quoted?")
        if not any(cells[column].strip() for column in stamps):
            continue  # a remark
        ids = {name: cell.strip() for name, cell in zip(labels, cells, strict=False)}
        unit = ids.pop(unit_label, "")
        for column in stamps:
            start, end = (header[column], "") if starts else ("", header[column])
            yield Entry(line, start, end, cells[column], unit, ids)
