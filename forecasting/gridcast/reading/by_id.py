"""Reads every series of a file in which one column names each row's series."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from gridcast.reading.cells.dates import normalised
from gridcast.reading.columns import named
from gridcast.reading.files.source import Source, open_source
from gridcast.reading.layouts import table_of
from gridcast.reading.options import ReadOptions
from gridcast.reading.reader import read_table
from gridcast.reading.result import Reading
from gridcast.reading.selection import conditions_of, data_rows
from gridcast.reading.table import Row, Table
from gridcast_schemas.errors import GridcastError

Reader = Callable[[ReadOptions], Reading]


def readers_by_id(path: Path, options: ReadOptions, id_column: str) -> Iterator[tuple[str, Reader]]:
    """Goes through the file once, and yields each id with a function that reads its series, in the file's order.

    Raises `GridcastError`, naming the file, if the column is not there or a row has no id.
    """
    try:
        source = open_source(path, [*options.wanted(), id_column])
        layout, table = table_of(source, options)
        place = named(table.names, id_column, "--id-column")
        groups = _rows_by_id(table, place, options)
    except GridcastError as error:
        raise GridcastError(f"{path}: {error}") from None
    for name, rows in groups.items():
        yield name, partial(_read, source, layout, table._replace(rows=rows), place, name)


def _rows_by_id(table: Table, place: int, options: ReadOptions) -> dict[str, list[Row]]:
    where, _ = conditions_of(table.names, options)
    if -1 in where.get(place, {}).values():
        raise GridcastError("--id-column reads each id as a series, so --minus cannot take one off another")
    groups = defaultdict[str, list[Row]](list)
    for line, cells in data_rows(table, table.rows, [place, *where], []):
        if all(normalised(cells[column]) in texts for column, texts in where.items()):
            groups[cells[place].strip()].append((line, cells))
    if not groups:
        raise GridcastError("no row has a time and a value")
    if "" in groups:
        raise GridcastError(f"line {groups[''][0][0]} has no id in column {table.names[place]!r}")
    return groups


def _read(source: Source, layout: str, table: Table, place: int, name: str, options: ReadOptions) -> Reading:
    # Conditions on the ids have chosen among them already.
    others = [each for each in options.where if named(table.names, each.partition("=")[0], "--where") != place]
    own = options._replace(where=(f"column {place + 1}={name}", *others))
    return read_table(source, lambda: (layout, table), own)
