"""Chooses a table's rows: no comments, repeated headers or footers, and only those that `--where` asks for."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from gridcast.reading.cells.dates import is_date, normalised
from gridcast.reading.cells.numbers import is_missing, is_number
from gridcast.reading.columns import fitting, listing, named
from gridcast.reading.header import may_have_id_first
from gridcast.reading.options import ReadOptions
from gridcast.reading.table import Cells, Row, Table, padded
from gridcast_schemas.errors import GridcastError

Conditions = dict[int, dict[str, int]]
"""For some columns, the normalised texts of which a row must have one, each with its sign in the sum."""

_FOOTER_ROWS = 30


def conditions_of(names: list[str], options: ReadOptions) -> tuple[Conditions, list[str]]:
    """What `--where` and `--minus` ask of the rows, and the rest of `--minus`, which names columns."""
    where: Conditions = {}
    for condition in options.where:
        place, text = _condition(names, condition, "--where")
        where.setdefault(place, {})[text] = 1
    columns = [each for each in options.minus if "=" not in each or fitting(names, each)]
    for condition in (each for each in options.minus if each not in columns):
        place, text = _condition(names, condition, "--minus")
        if place not in where:
            raise GridcastError(f"--minus {condition!r} needs rows to be taken from: give --where '{names[place]}=...'")
        if where[place].setdefault(text, -1) > 0:
            raise GridcastError(f"the rows of {condition!r} are both added and taken off")
    return where, columns


def _condition(names: list[str], condition: str, flag: str) -> tuple[int, str]:
    column, equals, wanted = condition.partition("=")
    if not equals:
        raise GridcastError(f"{flag} {condition!r} is not of the form COLUMN=VALUE")
    return named(names, column, flag), normalised(wanted)


def data_rows(table: Table, rows: Iterable[Row], ids: Iterable[int], notes: list[str]) -> Iterator[Row]:
    """The rows that are neither comments nor the header again, each at least as wide as the table.

    A first cell like `#12` is an id if its column is among `ids`, or if all rows have such.
    """
    width, header = len(table.names), table.header or []
    first_is_id = 0 in ids
    doubtful: list[Row] = []
    found = False
    for line, written in rows:
        cells = padded(written, width)
        if header and cells[width - 1].strip() == header[-1] and list(map(str.strip, cells[1:width])) == header[1:]:
            continue
        if not cells[0].startswith("#") or (first_is_id and may_have_id_first(cells)):
            found = True
            yield line, cells
        elif may_have_id_first(cells):
            doubtful.append((line, cells))
    if not found:
        yield from doubtful
    elif doubtful:
        notes.append(
            f"{len(doubtful)} rows that begin with # were left out as comments, first at line {doubtful[0][0]}; "
            f"if those are ids, choose with --where '{table.names[0]}=...'"
        )


def chosen_cells(table: Table, where: Conditions, places: Iterable[int], notes: list[str]) -> Cells:
    """The cells at `places` of the rows that meet the conditions. Raises `GridcastError` if a condition meets none."""
    cells = Cells([], {place: [] for place in (*places, *where)})
    passed_over: dict[int, dict[str, None]] = defaultdict(dict)
    width = len(table.names)
    for line, row in data_rows(table, table.rows, where, notes):
        if len(row) > width and "".join(row[width:]).strip() and any(map(is_number, row)):
            raise GridcastError(f"line {line} has {len(row)} cells for {width} columns; is a comma not quoted?")
        if unmet := [place for place, texts in where.items() if normalised(row[place]) not in texts]:
            passed_over[unmet[0]][row[unmet[0]].strip()] = None
            continue
        cells.lines.append(line)
        for place, column in cells.columns.items():
            column.append(row[place])
    _check_all_met(table, where, cells, passed_over)
    return cells


def _check_all_met(table: Table, where: Conditions, cells: Cells, passed_over: Mapping[int, Iterable[str]]) -> None:
    if passed_over and not cells.lines:
        values = [value for each in passed_over.values() for value in each]
        raise GridcastError(f"--where matches no row; the values are {listing(values)}")
    for place, texts in where.items():
        present = dict.fromkeys(map(str.strip, cells.columns[place]))
        for text in sorted(texts.keys() - set(map(normalised, present))):
            values = [*present, *passed_over.get(place, ())]
            raise GridcastError(f"no row has {table.names[place]}={text}; the values are {listing(values)}")


def without_footer(cells: Cells, time: Mapping[str, int], values: Iterable[int], notes: list[str]) -> Cells:
    """Totals and remarks under the table have no time; nor have rows that are all but empty."""
    role, place = next(iter(time.items()))
    is_time = is_date if role == "stamp" else is_number
    stamps = cells.columns[place]
    end = len(stamps)
    while end > max(len(stamps) - _FOOTER_ROWS, 1) and not is_time(stamps[end - 1]):
        end -= 1
    if end < len(stamps):
        notes.append(f"{len(stamps) - end} rows without a time were left out, from line {cells.lines[end]} to the end")
    columns = [cells.columns[each] for each in values]
    kept = [bool(stamps[row].strip()) or not all(is_missing(column[row]) for column in columns) for row in range(end)]
    if not any(kept):
        raise GridcastError("no row has a time and a value")
    return cells.only(kept)


def registers(cells: Cells, where: Conditions) -> Iterator[tuple[str, int, Cells]]:
    """Parts the rows by the texts that are added up: a name, a sign and the rows for each that the file has."""
    added = [place for place, texts in where.items() if len(texts) > 1]
    if not added:
        yield "", 1, cells
        return
    keys = list(zip(*(map(normalised, cells.columns[place]) for place in added), strict=True))
    for key in dict.fromkeys(keys):
        rows = cells.only([each == key for each in keys])
        sign = math.prod(where[place][text] for place, text in zip(added, key, strict=True))
        yield " ".join(rows.columns[place][0].strip() for place in added), sign, rows
