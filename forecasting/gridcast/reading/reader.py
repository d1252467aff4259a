"""From a file to a series of ticks in UTC."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from gridcast.reading.files.source import Source, open_source
from gridcast.reading.header import SAMPLE_ROWS
from gridcast.reading.layouts import table_of
from gridcast.reading.options import ReadOptions
from gridcast.reading.register import Register, unit_columns
from gridcast.reading.result import Reading
from gridcast.reading.roles import Roles, find_roles
from gridcast.reading.selection import chosen_cells, registers, without_footer
from gridcast.reading.several_series import choose_series, id_columns, telling_columns
from gridcast.reading.table import Cells, Table
from gridcast.reading.times.order import StampsRepeat
from gridcast.reading.totals import total
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import timezone_problem

Opener = Callable[[], tuple[str, Table]]
"""Gives a layout's name and its table, from the first row again at each call."""


def read_series(path: Path, options: ReadOptions) -> Reading:
    """Reads one series from a file of any supported format, in time order and with one tick per stamp.

    Raises `GridcastError`, naming the file, if it cannot be read or leaves a doubt that only an option can settle.
    """
    if options.timezone and (problem := timezone_problem(options.timezone)):
        raise GridcastError(problem)
    try:
        source = open_source(path, options.wanted())
        return read_table(source, lambda: table_of(source, options), options)
    except GridcastError as error:
        raise GridcastError(f"{path}: {error}") from None


def read_table(source: Source, opener: Opener, options: ReadOptions) -> Reading:
    """Like `read_series`, for the table that `opener` gives of this source. An error does not name the file."""
    layout, table = opener()
    rest = iter(table.rows)
    sample = list(islice(rest, SAMPLE_ROWS))
    table = table._replace(rows=chain(sample, rest))
    roles = find_roles(table, sample, options)
    options = options._replace(label=table.label or options.label)
    notes = list(roles.notes)
    # They may show the decimal mark where the values do not.
    others = [cell for _, row in sample for place, cell in enumerate(row) if place not in roles.time.values()]
    places = *roles.values, *roles.known.values(), *roles.known_at.values(), *unit_columns(table)
    terms = []
    for name, sign, cells in _registers(table, roles, [*places, *id_columns(table), *table.ids], notes):
        try:
            terms += Register(table, roles, cells, options, others).terms(name, sign)
        except StampsRepeat as repeat:
            raise _several_series(opener()[1], roles, name, repeat) from None
    reading = total(terms, options)
    if np.isnan(reading.ticks.values).all():
        raise GridcastError(f"column {reading.value_column!r} has no value")
    return reading._replace(format=source.format, layout=f"{layout}, since {table.why}", notes=notes + reading.notes)


def _registers(table: Table, roles: Roles, places: list[int], notes: list[str]) -> Iterator[tuple[str, int, Cells]]:
    cells = chosen_cells(table, roles.where, [*roles.time.values(), *places], notes)
    return registers(without_footer(cells, roles.time, roles.values, notes), roles.where)


def _several_series(table: Table, roles: Roles, register: str, repeat: StampsRepeat) -> GridcastError:
    """Reads the table again with all its columns, since the second series may start far down."""
    rest = [place for place in range(len(table.names)) if place not in (*roles.time.values(), *roles.values)]
    cells = next(own for name, _, own in _registers(table, roles, [*roles.values, *rest], []) if name == register)
    if telling := telling_columns(repeat.seconds, {place: cells.columns[place] for place in rest}):
        return choose_series(table.names, telling)
    return GridcastError(
        f"stamps repeat with other values, first at line {repeat.line}; if it holds several series, choose one "
        "with --where COLUMN=VALUE, and if the time of day or a period's number is in another column, "
        "name that with --time-column"
    )
