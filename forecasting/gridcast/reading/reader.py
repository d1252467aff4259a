"""From a file to a series of ticks in UTC, with an account of how it was understood."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.reading import providers
from gridcast.reading.columns import listing
from gridcast.reading.dates import is_date, normalised
from gridcast.reading.day_rows import unfolded
from gridcast.reading.irradiation import as_irradiance
from gridcast.reading.layout import Layout, find_layout
from gridcast.reading.numbers import is_missing, is_number, parse_numbers
from gridcast.reading.options import Label, ReadOptions
from gridcast.reading.several_series import SERIES_ID, choose_series, telling_columns
from gridcast.reading.sheets import Row, Sheet, open_sheet
from gridcast.reading.timing import ASSUMED, Times, read_known_at, read_times, shown
from gridcast.timeseries.series import KNOWN_AT, Recording, Ticks
from gridcast.timeseries.zones import newest_first
from gridcast_schemas.durations import DAY, HOUR, MINUTE
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import timezone_problem

SAMPLE_ROWS = 2000
_FOOTER_ROWS = 30
_FEW_ROWS, _YEAR = 3, 366 * DAY
_CONFLICT_SHARE = 0.2
"""With more of its stamps repeated than this, a file holds several series, not a few corrections."""
_UNIT_COLUMN = re.compile(r"(.*\.)?(units?|uom|unit_of_measurement|einheit)", re.IGNORECASE)


class Reading(NamedTuple):
    """A file's series, its known inputs, and how the file was understood. `label` says which end the stamps mark."""

    ticks: Ticks
    label: Label
    lengths: Array | None
    """The seconds in each tick's interval, where the file gives both its ends."""
    format: str
    columns: list[str]
    time_columns: list[str]
    value_column: str
    zone: str
    notes: list[str]
    inputs: dict[str, Array]
    known_at: dict[str, Array]
    revisions: dict[str, Array]

    def recording(self, label: Label) -> Recording:
        """The ticks as `labelled` gives them, with the known inputs."""
        return Recording(self.labelled(label), self.inputs, self.known_at, self.revisions)

    @property
    def zone_assumed(self) -> bool:
        """Whether the stamps were taken as UTC because neither the file nor the user named a zone."""
        return self.zone == ASSUMED

    def labelled(self, label: Label) -> Ticks:
        """The ticks, stamped at the `start` or the `end` of their intervals."""
        if label == self.label:
            return self.ticks
        lengths = self.ticks.lengths(self.label) if self.lengths is None else self.lengths
        return self.ticks._replace(seconds=self.ticks.seconds + (lengths if label == "end" else -lengths))


def read_series(path: Path, options: ReadOptions) -> Reading:
    """Reads one series from a file of any supported format, in time order and with one tick per stamp.

    Raises `GridcastError`, naming the file, if it cannot be read or leaves a doubt that only an option can settle.
    """
    if options.timezone and (problem := timezone_problem(options.timezone)):
        raise GridcastError(problem)
    try:
        return read_sheet(open_for(path, options), path, options)
    except GridcastError as error:
        raise GridcastError(f"{path}: {error}") from None


def read_sheet(sheet: Sheet, path: Path, options: ReadOptions) -> Reading:
    """Like `read_series`, for a sheet of the file at `path`. An error does not name the file."""
    sample = list(islice(sheet.rows, SAMPLE_ROWS))
    layout = find_layout(sample, options)
    ids = [place for place, name in enumerate(layout.names) if SERIES_ID.fullmatch(name)]
    units = [place for place, name in enumerate(layout.names) if _UNIT_COLUMN.fullmatch(name)]
    data, notes = sample[layout.head.first :], list(layout.notes)
    lines, cells = _collect(chain(data, sheet.rows), layout, ids + units, notes)
    if mixed := {place: cells[place] for place in ids if len(set(map(normalised, set(cells[place]))) - {""}) > 1}:
        raise choose_series(layout.names, dict(mixed))
    others = (cell for _, row in data for place, cell in enumerate(row) if place not in layout.time.values())
    values = parse_numbers(cells[layout.value], lines, options.decimal, sheet.point_is_decimal, others)
    label = providers.LABELS.get(sheet.format) or options.label
    times = read_times(cells, lines, values, layout, options._replace(label=label))
    notes += times.notes
    try:
        # Versions of a value differ by their nature, so only their presence is compared.
        compared = 0 * values if options.versioned else values
        kept = _in_order(times, compared, lines, notes, revised=bool(layout.known_at))
    except _StampsRepeat as repeat:
        raise _several_series(path, options, layout, times, repeat.line) from None
    if np.isnan(values[kept]).all():
        raise GridcastError(f"column {layout.names[layout.value]!r} has no value")

    ticks = Ticks(times.seconds[kept], values[kept])
    lengths = None if times.lengths is None else _fitted(times.lengths[kept], ticks.seconds, times.label)
    if options.kind == "irradiance" and not options.keep_unit:
        spans = ticks.lengths(times.label) if lengths is None else lengths
        irradiance, said = as_irradiance(
            ticks.values, spans, layout, {cell for place in units for cell in cells[place]}
        )
        ticks, notes = ticks._replace(values=irradiance), notes + said
    inputs = {
        name: parse_numbers(cells[place], lines, options.decimal, sheet.point_is_decimal, cells[layout.value])
        for name, place in layout.known.items()
    }
    if options.versioned:
        inputs = {KNOWN_AT: values}
    known_at = {name: read_known_at(cells[place], lines, options) for name, place in layout.known_at.items()}
    again = np.setdiff1d(np.flatnonzero(np.isin(times.seconds, ticks.seconds)), kept) if known_at else kept[:0]
    rows = np.searchsorted(ticks.seconds, times.seconds[again])
    revisions = {name: np.column_stack([rows, inputs[name][again], own[again]]) for name, own in known_at.items()}
    inputs, known_at = ({name: own[kept] for name, own in each.items()} for each in (inputs, known_at))
    time_names = [layout.names[place] for place in layout.time.values()]
    told = sheet.format, layout.names, time_names, layout.names[layout.value], times.zone, notes
    return Reading(ticks, times.label, lengths, *told, inputs, known_at, revisions)


def open_for(path: Path, options: ReadOptions) -> Sheet:
    """Opens a file with a row for each time."""
    conditions = (part for condition in options.where for part in condition.split("=", 1))
    wanted = [options.value_column or "", options.time_column or "", *options.known, *conditions]
    return unfolded(open_sheet(path, wanted), options.value_column)


class _StampsRepeat(Exception):
    def __init__(self, line: int) -> None:
        self.line = line


def _in_order(times: Times, values: Array, lines: list[int], notes: list[str], revised: bool) -> Array:
    """The rows to keep, in time order: one for each stamp, and no strays. Repeats are usual if inputs are `revised`."""
    seconds = times.seconds
    kept = np.flatnonzero(~np.isnan(seconds))
    if newest_first(seconds[kept]):
        kept = kept[::-1]
    kept = kept[np.lexsort((np.isnan(values[kept]), seconds[kept]))]
    repeats = np.flatnonzero(np.diff(seconds[kept]) == 0) + 1
    conflicts = kept[repeats[np.abs(values[kept[repeats]] - values[kept[repeats - 1]]) > 0]]
    changes = list(filter(_like_clock_change, seconds[conflicts])) if times.zone == ASSUMED else []
    if len(conflicts) > max(_CONFLICT_SHARE * len(kept), 1, len(changes)):
        raise _StampsRepeat(lines[conflicts[0]])
    if changes:
        raise GridcastError(f"the hour of {shown(changes[0])} comes twice, as when clocks go back; give --timezone")
    if len(conflicts if revised else repeats):
        differing = f"; {len(conflicts)} differ, first at line {lines[conflicts[0]]}" if len(conflicts) else ""
        notes.append(f"{len(repeats)} rows repeat a stamp, whose first value stands{differing}")
    kept = np.delete(kept, repeats)
    if strays := _strays(seconds[kept]):
        first = kept[strays[0]]
        notes.append(
            f"{len(strays)} rows dated over a year from all the rest were left out, "
            f"first at line {lines[first]}: {shown(seconds[first])}"
        )
        kept = np.delete(kept, strays)
    return kept


def _fitted(lengths: Array, seconds: Array, label: Label) -> Array:
    """The lengths of intervals whose starts and ends are read off the wall clock."""
    if label == "end":
        return lengths
    # Across a clock change, the two ends of a range are in different zones.
    usual = np.median(lengths)
    room = np.diff(seconds, append=np.inf)
    lengths = np.where((lengths == usual + DAY - HOUR) | ((lengths == usual + HOUR) & (room > lengths)), usual, lengths)
    # 10:00 to 10:14 is a quarter of an hour.
    short = np.median(room - lengths)
    return np.minimum(lengths + (short if short in (1, MINUTE) and usual >= 4 * short else 0), room)


def _collect(
    rows: Iterator[Row], layout: Layout, further: Iterable[int], notes: list[str]
) -> tuple[list[int], dict[int, list[str]]]:
    """The lines that `--where` chooses, and their cells in the layout's columns and the `further` ones."""
    lines: list[int] = []
    wanted_places = *layout.time.values(), layout.value, *layout.known.values(), *layout.known_at.values(), *further
    cells: dict[int, list[str]] = {place: [] for place in wanted_places}
    width, header = len(layout.names), layout.head.header or []
    title = header[-1] if header else None
    passed_over = dict[str, None]()
    for line, row in rows:
        if len(row) != width:
            if "".join(row[width:]).strip() and not row[0].startswith("#") and any(map(is_number, row)):
                raise GridcastError(f"line {line} has {len(row)} cells for {width} columns; is a comma not quoted?")
            row += [""] * (width - len(row))
        if row[0].startswith("#") or (row[width - 1] == title and row[1:width] == header[1:]):
            continue
        if others := [row[place] for place, wanted in layout.where if normalised(row[place]) != wanted]:
            passed_over[others[0].strip()] = None
            continue
        lines.append(line)
        for place, column in cells.items():
            column.append(row[place])
    if passed_over and not lines:
        raise GridcastError(f"--where matches no row; the values are {listing(list(passed_over))}")
    _drop_footer(lines, cells, layout, notes)
    if not lines:
        raise GridcastError("no row has a time and a value")
    return lines, cells


def _drop_footer(lines: list[int], cells: dict[int, list[str]], layout: Layout, notes: list[str]) -> None:
    """Totals and remarks under the table have no time; nor have rows that are all but empty."""
    role, place = next(iter(layout.time.items()))
    is_time = is_date if role == "stamp" else is_number
    end = len(lines)
    while end > max(len(lines) - _FOOTER_ROWS, 1) and not is_time(cells[place][end - 1]):
        end -= 1
    if end < len(lines):
        notes.append(f"{len(lines) - end} rows without a time were left out, from line {lines[end]} to the end")
    kept = [row for row in range(end) if cells[place][row].strip() or not is_missing(cells[layout.value][row])]
    lines[:] = [lines[row] for row in kept]
    for column in cells.values():
        column[:] = [column[row] for row in kept]


def _strays(seconds: Array) -> list[int]:
    """The places of a few stamps that lie years before or after a long series, as from a logger's unset clock."""
    runs = np.split(np.arange(len(seconds)), np.flatnonzero(np.diff(seconds) > _YEAR) + 1)
    strays = [place for run in runs if len(run) <= _FEW_ROWS for place in run.tolist()]
    return strays if len(strays) * _FEW_ROWS < len(seconds) - len(strays) else []


def _like_clock_change(seconds: float) -> bool:
    moment = datetime.fromtimestamp(seconds, UTC)
    return moment.weekday() == 6 and moment.month in (3, 4, 10, 11) and 1 <= moment.hour <= 3


def _several_series(path: Path, options: ReadOptions, layout: Layout, times: Times, line: int) -> GridcastError:
    """Reads the file again with all its columns, since the second series may start far down."""
    rest = [place for place in range(len(layout.names)) if place not in (*layout.time.values(), layout.value)]
    _, cells = _collect(islice(open_for(path, options).rows, layout.head.first, None), layout, rest, [])
    if telling := telling_columns(times.seconds, {place: cells[place] for place in rest}):
        return choose_series(layout.names, telling)
    return GridcastError(
        f"stamps repeat with other values, first at line {line}; if it holds several series, choose one with "
        "--where COLUMN=VALUE, and if the time of day or a period's number is in another column, "
        "name that with --time-column"
    )
