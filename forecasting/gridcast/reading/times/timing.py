"""From a file's time columns to UTC: which zone applies, and which end of its interval each stamp marks."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from gridcast.arrays import Array
from gridcast.reading.cells.dates import normalised
from gridcast.reading.cells.numbers import is_missing
from gridcast.reading.columns import words
from gridcast.reading.options import DateOrder, Label, ReadOptions
from gridcast.reading.preamble import stated_zones, zone_in
from gridcast.reading.table import Cells, Table
from gridcast.reading.times import periods
from gridcast.reading.times.clock_changes import to_utc, true_lengths, with_seasons
from gridcast.reading.times.columns import END_WORDS, START_WORDS
from gridcast.reading.times.stamps import Stamps, read_stamps
from gridcast.timeseries.zones import header_zone, stamp_offset
from gridcast_schemas.durations import DAY, HOUR
from gridcast_schemas.errors import GridcastError

ASSUMED = "UTC, assumed"
IN_EACH_STAMP = "in each stamp"


class Times(NamedTuple):
    """When each row was, in the order of the file."""

    seconds: Array
    """In UTC; NaN for an empty row at a time that the clocks skipped."""
    label: Label
    lengths: Array | None
    """The seconds in each row's interval, where the file tells."""
    zone: str
    """The zone, and where it came from."""
    notes: list[str]


def shown(seconds: float) -> str:
    """A time for a message, to the minute."""
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M}"


class _Written(NamedTuple):
    """The times as the file has them, before a zone is chosen."""

    stamps: Stamps
    periods: periods.Periods | None
    label: Label
    flags: Array | None
    """What a column says of summer time."""
    values: Array
    lines: Sequence[int]

    def in_zone(self, zone: tzinfo, source: str) -> Times:
        """The times in UTC, if those without an offset are in this zone."""
        stamps, said = self.stamps, f"{zone}, {source}"
        if self.periods:
            seconds, notes = periods.period_ends(stamps.wall, self.periods, self.values, self.flags, zone, self.lines)
            return Times(seconds, self.label, self.periods.lengths, said, notes)
        if source == "assumed":
            _check_may_be_utc(stamps)
        stamps = with_seasons(stamps, zone)
        bare = np.isnan(stamps.offset)
        seconds, notes = stamps.wall - stamps.offset, []
        if bare.any():
            own = Stamps(stamps.wall[bare], stamps.offset[bare], None if stamps.length is None else stamps.length[bare])
            flags = None if self.flags is None else self.flags[bare]
            seconds[bare], notes = to_utc(own, self.values[bare], flags, zone, self.label == "end")
        return Times(seconds, self.label, true_lengths(stamps, seconds, zone), said, notes)


def read_times(table: Table, time: Mapping[str, int], cells: Cells, values: Array, options: ReadOptions) -> Times:
    """Reads the `time` columns of `cells`. Raises `GridcastError` where the user has to settle a doubt.

    A stamp's own offset comes first, then a zone that the file names, then the user's.
    """
    by_role = {role: cells.columns[place] for role, place in time.items()}
    flagged, zones = by_role.pop("dst", None), by_role.pop("zone", [])
    flags = np.array(list(map(normalised, flagged or zones))) if flagged or zones else None
    caption = " ".join(table.caption(time[role]) for role in by_role)
    heading = words(" ".join(table.names[time[role]] for role in by_role))
    numbered = {role: by_role.pop(role) for role in _numbering_roles(by_role, heading, options)}
    order = options.date_order or _stated_order(normalised(caption))
    stamps = _with_offsets(read_stamps(by_role, cells.lines, order, _usual_order(heading, table.names)), zones)
    label = "end" if numbered else _label(stamps, heading, options)
    if not numbered and not np.isnan(stamps.offset).any():
        return Times(stamps.wall - stamps.offset, label, stamps.length, IN_EACH_STAMP, [])
    names = {role: table.names[place] for role, place in time.items()}
    counted = _periods(numbered, stamps.wall, cells.lines, names) if numbered else None
    written = _Written(stamps, counted, label, flags, values, cells.lines)
    if named := header_zone(caption) or header_zone(words(caption)) or _provider_zone(heading):
        return written.in_zone(named, "from the header")
    return _in_best_zone(written, _stated_zones(zones, table, options), options.timezone)


def _label(stamps: Stamps, heading: str, options: ReadOptions) -> Label:
    if stamps.length is not None:
        return "start"
    return options.label or ("start" if START_WORDS.search(heading) and not END_WORDS.search(heading) else "end")


def _check_may_be_utc(stamps: Stamps) -> None:
    bare = np.isnan(stamps.offset)
    if not bare.all():
        raise GridcastError(
            f"some stamps have a zone and some, like {shown(stamps.wall[bare][0])}, do not; give --timezone"
        )
    if stamps.summer is not None:
        raise GridcastError("its stamps end in S or W, for summer or winter time, but name no zone; give --timezone")


def _stated_zones(zones: list[str], table: Table, options: ReadOptions) -> list[tuple[tzinfo, str]]:
    in_column = zone_in(zones[0].strip()) if len(set(zones)) == 1 else None
    in_preamble = [(zone, "from the preamble") for zone in stated_zones(table.preamble, options.timezone)]
    return [(in_column, "from its column"), *in_preamble] if in_column else in_preamble


def _in_best_zone(written: _Written, stated: list[tuple[tzinfo, str]], timezone: str | None) -> Times:
    given: list[tuple[tzinfo, str]] = [(ZoneInfo(timezone), "as given")] if timezone else []
    if not stated:
        return written.in_zone(*given[0]) if given else written.in_zone(UTC, "assumed")
    # A portal may state its winter offset over stamps that change with the clocks. Only the stamps can show that.
    readings: dict[str, Times] = {}
    for zone, source in stated + given:
        with contextlib.suppress(GridcastError):
            readings[f"{zone}, {source}"] = written.in_zone(zone, source)
    best = min(readings.values(), key=_unevenness) if readings else written.in_zone(*stated[0])
    users = readings.get(f"{timezone}, as given")
    if users and not np.array_equal(users.seconds, best.seconds, equal_nan=True):
        best.notes.append(f"its stamps are read in {best.zone}, and not in {timezone}")
    return best


def read_known_at(cells: list[str], lines: list[int], options: ReadOptions) -> Array:
    """When each input became known; NaN for an empty cell. A time that comes twice as clocks go back is the later."""
    seconds = np.full(len(cells), np.nan)
    given = [row for row, cell in enumerate(cells) if not is_missing(cell)]
    if given:
        stamps = read_stamps(
            {"stamp": [cells[row] for row in given]}, [lines[row] for row in given], options.date_order, None
        )
        zone = ZoneInfo(options.timezone or "UTC")
        walls = (datetime.fromtimestamp(wall, UTC).replace(tzinfo=zone, fold=1) for wall in stamps.wall.tolist())
        seconds[given] = np.where(
            np.isnan(stamps.offset), [wall.timestamp() for wall in walls], stamps.wall - stamps.offset
        )
    return seconds


def _numbering_roles(by_role: Mapping[str, list[str]], heading: str, options: ReadOptions) -> list[str]:
    """The roles whose columns number the day's periods. Hours from 0 to 23 are a clock instead."""
    if "period" in by_role or "interval" in by_role:
        return [role for role in ("period", "hour", "interval") if role in by_role]
    if "hour" not in by_role or "minute" in by_role or "beginning" in heading:
        return []
    found = [periods.PERIOD.fullmatch(cell) for cell in set(by_role["hour"])]
    hours = {int(each[1]) for each in found if each} or {0}
    counted = max(hours) >= 24 or END_WORDS.search(heading) or (1 in hours and options.label != "start")
    return ["hour"] if counted and 0 not in hours else []


def _periods(
    numbered: Mapping[str, list[str]], days: Array, lines: Sequence[int], names: Mapping[str, str]
) -> periods.Periods:
    role = next(iter(numbered))
    numbers, marks = periods.read_numbers(numbered[role], lines, role)
    # A stray 0 must not move the whole file.
    numbers = numbers + (2 * (numbers == 0).sum() > (numbers == 1).sum())
    if "interval" in numbered:
        intervals, _ = periods.read_numbers(numbered["interval"], lines, "interval")
        return periods.within_hours(numbers, marks, intervals, lines)
    name = words(names[role])
    lengths = np.full(len(days), HOUR) if role == "hour" else periods.period_lengths(days, numbers, name)
    return periods.Periods(numbers, lengths, marks)


def _with_offsets(stamps: Stamps, zones: list[str]) -> Stamps:
    """Takes offsets from a column of zones that changes with the clocks, as from EDT to EST."""
    offsets = {cell: _offset_in(cell) for cell in set(zones)}
    if len(offsets) < 2 or any(offset is None or abs(offset) > DAY for offset in offsets.values()):
        return stamps
    stated = np.array([offsets[cell] for cell in zones], float)
    return stamps._replace(offset=np.where(np.isnan(stamps.offset), stated, stamps.offset))


def _offset_in(cell: str) -> float | None:
    zone = zone_in(cell.strip())
    fixed = zone.utcoffset(None) if zone else None
    return stamp_offset(normalised(cell)) if fixed is None else fixed.total_seconds()


def _unevenness(times: Times) -> int:
    steps = np.diff(np.sort(times.seconds[~np.isnan(times.seconds)]))
    return int((steps != np.median(steps)).sum()) if len(steps) else 0


def _provider_zone(heading: str) -> tzinfo | None:
    return UTC if heading == "mess datum" else None  # the German weather service


def _stated_order(heading: str) -> DateOrder | None:
    return "mdy" if re.search(r"mm.dd.yy", heading) else "dmy" if re.search(r"dd.mm.yy", heading) else None


def _usual_order(heading: str, names: list[str]) -> DateOrder | None:
    """NYISO's, ERCOT's, Elexon's and ENTSO-E's files often hold one day, so that only their headers tell."""
    if (heading == "time stamp" and "PTID" in names) or "DSTFlag" in names:
        return "mdy"
    return "dmy" if heading.startswith(("mtu (", "settlement date settlement period")) else None
