"""Finds, in a table's first rows, the columns that tell the time, those to forecast, and the rows that flags choose."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from gridcast.reading.cells.dates import normalised
from gridcast.reading.cells.numbers import is_missing, is_number
from gridcast.reading.columns import choices, fitting, listing, mostly, named, the_one
from gridcast.reading.options import ReadOptions
from gridcast.reading.selection import Conditions, conditions_of, data_rows
from gridcast.reading.table import Row, Table
from gridcast.reading.times.columns import find_time_columns
from gridcast.reading.values.units import is_quantity
from gridcast.timeseries.series import KNOWN_AT
from gridcast_schemas.errors import GridcastError

_USUAL_NAMES = {
    "irradiance": r"ghi(_0)?( .*)?|global(?!.*accumulated).*|irradiance.*|shortwave_radiation( .*)?|gs_10|fg_lberg",
    "price": r"rrp|lbmp.*|lmp|.*price.*|.*preis.*",
    "pv": r".*power.*|pv.*",
    "wind": r".*power.*",
    "speed": r".*speed.*|.*gust.*|ws",
    "load": r".*load.*|.*demand.*",
}


class Roles(NamedTuple):
    """Which of a table's columns holds what. Columns are counted from 0."""

    time: dict[str, int]
    """Columns by role: `stamp`, `clock`, `end`, `end_date`, `number`, `hhmm`, the parts of a date, `period`, `interval`
    within an hour, `dst` for a flag on the repeated hour, and `zone`."""
    values: dict[int, int]
    """The columns to add up, each with its sign."""
    where: Conditions
    known: dict[str, int]
    known_at: dict[str, int]
    """For some of `known`, the column that says when each value became known."""
    notes: list[str]


def find_roles(table: Table, sample: Sequence[Row], options: ReadOptions) -> Roles:
    """Works out the roles from a table's first rows. Raises `GridcastError` where the user has to choose."""
    names = table.names
    where, taken_off = conditions_of(names, options)
    known = {name: named(names, name, "--known") for name in options.known}
    known_at = {KNOWN_AT: _dating_column(names)} if options.versioned else _known_at_columns(names, known)
    inputs = {*known.values(), *known_at.values()}
    rows = [[cell.strip() for cell in cells] for _, cells in data_rows(table, sample, where, [])]
    columns = [[row[place] for row in rows] for place in range(len(names))]

    chosen = {place for name in (*options.value_columns, *taken_off) for place in _fitting(table, name)}
    time = _time_columns(table, columns, inputs, {*where, *chosen}, options)
    values = _Values(table, [[cell for cell in column if not is_missing(cell)] for column in columns], [])
    signs = values.signs(taken_off, {*time.values(), *where, *inputs}, options)
    for place in inputs.intersection(signs):
        raise GridcastError(f"column {names[place]!r} is the one to forecast, so it cannot be known ahead")
    return Roles(time, signs, where, known, known_at, values.notes + _lost_rows(table, next(iter(signs))))


def _fitting(table: Table, name: str) -> list[int]:
    aliased = [place for alias, place in table.aliases.items() if alias.lower() == name.lower()]
    return aliased or fitting(table.names, name)


def _time_columns(
    table: Table, columns: list[list[str]], inputs: set[int], chosen: set[int], options: ReadOptions
) -> dict[str, int]:
    if table.time is not None and options.time_column is None:
        return dict(table.time)
    without_inputs = [[""] * len(cells) if place in inputs else cells for place, cells in enumerate(columns)]
    return find_time_columns(table.names, without_inputs, chosen, options)


def _lost_rows(table: Table, value: int) -> list[str]:
    """Notes on rows that were taken for units, and look like data."""
    return [
        f"line {line} has no valid time, and was left out"
        for line, row in table.units
        if value < len(row) and is_number(row[value]) and re.search(r"\d", "".join(row[:value][:1] + row[value + 1 :]))
    ]


def _dating_column(names: list[str]) -> int:
    lowered = [name.lower() for name in names]
    if KNOWN_AT not in lowered:
        raise GridcastError(f"a file of revisions needs a column {KNOWN_AT}, for when each became known")
    return lowered.index(KNOWN_AT)


def _known_at_columns(names: list[str], known: dict[str, int]) -> dict[str, int]:
    places = {name.lower(): place for place, name in enumerate(names)}
    found = {
        name: places.get(f"{names[place].lower()}_known_at", places.get("known_at")) for name, place in known.items()
    }
    return {name: place for name, place in found.items() if place is not None}


class _Values(NamedTuple):
    """Chooses the columns of values."""

    table: Table
    filled: list[list[str]]
    """Of each column, the cells of the sample that are not missing."""
    notes: list[str]

    def signs(self, taken_off: list[str], taken: set[int], options: ReadOptions) -> dict[int, int]:
        """`taken_off` are the names in `--minus`, and `taken` the columns that have other roles."""
        minus = [self._named(name, "--minus") for name in taken_off]
        plus = [self._named(name, "--value-column") for name in options.value_columns]
        plus = plus or [self._unnamed({*taken, *minus}, options.kind)]
        for place in set(plus) & set(minus):
            raise GridcastError(f"column {self.table.names[place]!r} is both added and taken off")
        return dict.fromkeys(plus, 1) | dict.fromkeys(minus, -1)

    def _named(self, name: str, flag: str) -> int:
        names, places = self.table.names, _fitting(self.table, name)
        if (fullest := self._fullest_namesake(places)) is not None:
            self.notes.append(
                f"of {choices(names, places)}, 'column {fullest + 1}' is read, since it has by far the most values"
            )
            return fullest
        possible = [place for place in places if not self.filled[place] or mostly(self.filled[place], _is_value)]
        return the_one(names, possible or places, name, flag)

    def _fullest_namesake(self, places: list[int]) -> int | None:
        """Of columns with one name, as for a meter's hours and its quarter-hours, the one with most of the values."""
        if len(places) < 2 or len({self.table.names[place] for place in places}) > 1:
            return None
        *_, second, first = sorted(places, key=lambda place: len(self.filled[place]))
        return first if len(self.filled[first]) > 1.5 * len(self.filled[second]) else None

    def _unnamed(self, taken: set[int], kind: str | None) -> int:
        if self.table.value is not None:
            return self.table.value
        names = self.table.names
        rest = [place for place in range(len(names)) if place not in taken]
        numbers = [place for place in rest if mostly(self.filled[place], is_number)]
        quantities = [place for place in rest if mostly(self.filled[place], is_quantity)]
        empty = [place for place in rest if not self.filled[place]]
        chosen = _likeliest(names, numbers or quantities or empty, kind)
        # One quantity throughout is a rating.
        if others := [place for place in quantities if place != chosen and len({*self.filled[place]}) > 1]:
            self.notes.append(f"{names[chosen]!r} is read; --value-column can also choose {choices(names, others)}")
        return chosen


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_quantity(cell)


def _likeliest(names: list[str], candidates: list[int], kind: str | None) -> int:
    titled = [place for place in candidates if not re.match(r"(column 1$|unnamed|path$)", names[place].lower())]
    candidates = titled or candidates
    usual = _USUAL_NAMES.get(kind or "", "")
    # A state is Home Assistant's value, but elsewhere a plant's status.
    value = "value|state" if "entity_id" in names else "_?value"
    # Beside a column of speeds, the one named value is a turbine's power.
    for pattern in (usual, value, ".*") if kind == "speed" else (value, ".*", usual):
        matching = [place for place in candidates if re.fullmatch(pattern, normalised(names[place]))]
        if len(matching) == 1:
            return matching[0]
    raise _unclear(names, candidates)


def _unclear(names: list[str], candidates: list[int]) -> GridcastError:
    if not candidates:
        return GridcastError(f"no column holds numbers; the columns are {listing(names)}")
    if len(candidates) in (24, 48, 96, 288) and all(names[place].startswith("column ") for place in candidates):
        return GridcastError(
            f"{len(candidates)} columns hold numbers; if that is a day in each row, add a header that numbers them "
            "from 1, and otherwise choose with --value-column, as in 'column 2'"
        )
    return GridcastError(f"several columns hold numbers; choose with --value-column: {choices(names, candidates)}")
