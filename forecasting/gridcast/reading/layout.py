"""Finds, in a sheet's first rows, the header, the columns that tell the time, and the one to forecast."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from gridcast.reading.columns import choices, fitting, listing, mostly, named
from gridcast.reading.dates import normalised
from gridcast.reading.header import Head, find_head
from gridcast.reading.numbers import is_missing, is_number
from gridcast.reading.options import ReadOptions
from gridcast.reading.sheets import Row
from gridcast.reading.time_columns import find_time_columns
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


class Layout(NamedTuple):
    """Which of a sheet's columns holds what. Columns and rows are counted from 0."""

    names: list[str]
    head: Head
    time: dict[str, int]
    """Columns by role: `stamp`, `clock`, `end`, `number`, `hhmm`, the parts of a date, `period`, `interval` within an
    hour, `dst` for a flag on the repeated hour, and `zone`."""
    value: int
    where: list[tuple[int, str]]
    """A row is read only if each of these columns holds that text."""
    known: dict[str, int]
    known_at: dict[str, int]
    """For some of `known`, the column that says when each value became known."""
    notes: list[str]

    def caption(self, place: int) -> str:
        """A column's name, with what the rows of units below the header say of it."""
        return " ".join([self.names[place], *(row[place] for row in self.head.units if place < len(row))]).strip()


def find_layout(sample: Sequence[Row], options: ReadOptions) -> Layout:
    """Works out the layout from a sheet's first rows. Raises `GridcastError` where the user has to choose."""
    if not sample:
        raise GridcastError("it is empty")
    rows = [[cell.strip() for cell in cells] for _, cells in sample]
    head = find_head(rows)
    header = head.header or [""] * len(rows[head.first])
    names = [name or f"column {place + 1}" for place, name in enumerate(header)]
    data = [row for row in rows[head.first :] if not row[0].startswith("#") and row != header]
    columns = [[row[place] if place < len(row) else "" for row in data] for place in range(len(names))]
    filled = [[cell for cell in column if not is_missing(cell)] for column in columns]
    known = {name: named(names, name, "--known") for name in options.known}
    known_at = _known_at_columns(names, known)
    if options.versioned:
        known_at = {KNOWN_AT: _dating_column(names)}
    aside = {*known.values(), *known_at.values()}
    where = [condition_of(names, condition) for condition in options.where]
    wanted = fitting(names, options.value_column) if options.value_column else []
    for_time = [[""] * len(data) if place in aside else cells for place, cells in enumerate(columns)]
    time = find_time_columns(names, for_time, {*dict(where), *wanted}, options)
    rest = [place for place in range(len(names)) if place not in {*time.values(), *dict(where), *aside}]
    numeric = [place for place in rest if mostly(filled[place], is_number)]
    notes = []
    if (fullest := _fullest_namesake(names, wanted, filled)) is not None:
        value = fullest
        notes.append(f"of {choices(names, wanted)}, 'column {value + 1}' is read, since it has by far the most values")
    else:
        value = _value_column(names, numeric or [place for place in rest if not filled[place]], options)
    for place, row in enumerate(head.units, start=head.first - len(head.units)):
        if value < len(row) and is_number(row[value]) and re.search(r"\d", "".join(row[:value][:1] + row[value + 1 :])):
            notes.append(f"line {sample[place][0]} has no valid time, and was left out")
    if value in aside:
        raise GridcastError(f"column {names[value]!r} is the one to forecast, so it cannot be known ahead")
    return Layout(names, head, time, value, where, known, known_at, notes)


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


def _fullest_namesake(names: list[str], places: list[int], filled: list[list[str]]) -> int | None:
    """Of columns with one name, as for a meter's hours and its quarter-hours, the one that has most of the values."""
    if len(places) < 2 or len({names[place] for place in places}) > 1:
        return None
    *_, second, first = sorted(places, key=lambda place: len(filled[place]))
    return first if len(filled[first]) > 1.5 * len(filled[second]) else None


def _value_column(names: list[str], candidates: list[int], options: ReadOptions) -> int:
    if options.value_column is not None:
        return named(names, options.value_column, "--value-column")
    candidates = [
        place for place in candidates if not re.match(r"(column 1$|unnamed|path$)", names[place].lower())
    ] or candidates
    usual = _USUAL_NAMES.get(options.kind or "", "")
    # A state is Home Assistant's value, but elsewhere a plant's status.
    value = "value|state" if "entity_id" in names else "_?value"
    # Beside a column of speeds, the one named value is a turbine's power.
    for pattern in (usual, value, ".*") if options.kind == "speed" else (value, ".*", usual):
        matching = [place for place in candidates if re.fullmatch(pattern, normalised(names[place]))]
        if len(matching) == 1:
            return matching[0]
    if not candidates:
        raise GridcastError(f"no column holds numbers; the columns are {listing(names)}")
    if len(candidates) in (24, 48, 96, 288) and all(names[place].startswith("column ") for place in candidates):
        raise GridcastError(
            f"{len(candidates)} columns hold numbers; if that is a day in each row, add a header that numbers them "
            "from 1, and otherwise choose with --value-column, as in 'column 2'"
        )
    raise GridcastError(f"several columns hold numbers; choose with --value-column: {choices(names, candidates)}")


def condition_of(names: list[str], condition: str) -> tuple[int, str]:
    """The column and the normalised text of one `--where`."""
    column, equals, wanted = condition.partition("=")
    if not equals:
        raise GridcastError(f"--where {condition!r} is not of the form COLUMN=VALUE")
    return named(names, column, "--where"), normalised(wanted)
