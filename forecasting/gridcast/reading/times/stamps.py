"""Reads a file's time columns into seconds, on the wall clock or in UTC."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from gridcast.arrays import Array
from gridcast.reading.cells.dates import normalised, read_clock, read_date, split_range, split_stamp
from gridcast.reading.cells.numbers import is_missing, whole_numbers
from gridcast.reading.options import DateOrder
from gridcast.reading.times.numeric_stamps import counted, refusal, spelt_out
from gridcast.timeseries.zones import newest_first, stamp_offset
from gridcast_schemas.durations import DAY, HOUR, MINUTE
from gridcast_schemas.errors import GridcastError

_ISO_UTC = re.compile(r"[12]\d{3}-\d\d-\d\dT\d\d:\d\d:\d\dZ")
_TWELVE_DIGITS = re.compile(r"\s*[0-9]{12}\s*")
_SEASONS = {"s": 1.0, "w": 0.0}

_ByRole = Mapping[str, Sequence[str]]


class Stamps(NamedTuple):
    """The time of each row. `wall` is the clock as written, in seconds since 1970; less `offset`, it is UTC."""

    wall: Array
    offset: Array
    """Seconds east of UTC; NaN where a stamp does not say."""
    length: Array | None = None
    """The seconds in each row's interval, where the file gives both its ends, or NaN for an open end. `wall` is then
    the start."""
    summer: Array | None = None
    """1 where a letter marks summer time, 0 for winter time, and otherwise NaN."""


class _Clocks(NamedTuple):
    seconds: Array
    offset: Array
    summer: Array


def read_stamps(cells: _ByRole, lines: Sequence[int], order: DateOrder | None, usual: DateOrder | None) -> Stamps:
    """Reads the time columns, which `cells` holds by their role in `Roles.time`. `lines` is for errors.

    `order` fixes the order of day, month and year. The `usual` order only breaks a tie.
    """
    if "number" in cells:
        if not (digits := spelt_out(cells["number"], lines)):
            return _from_counts(cells, lines)
        cells, usual = {"stamp": digits}, "ymd"
    elif cells.keys() == {"stamp"} and all(map(_TWELVE_DIGITS.fullmatch, cells["stamp"])):
        # Those of 2019 and 2020 begin like a year of four digits.
        cells, usual = {"stamp": spelt_out(cells["stamp"], lines) or cells["stamp"]}, "ymd"
    if cells.keys() == {"stamp"} and all(map(_ISO_UTC.fullmatch, cells["stamp"])):
        with contextlib.suppress(ValueError):  # the slow path names the line
            wall = np.array([cell[:-1] for cell in cells["stamp"]], "datetime64[s]").astype(float)
            return Stamps(wall, np.zeros(len(wall)))
    return _from_texts(cells, lines, order, usual)


def _from_counts(cells: _ByRole, lines: Sequence[int]) -> Stamps:
    wall, in_utc = counted(cells["number"], lines)
    starts = Stamps(wall, np.full(len(wall), 0.0 if in_utc else np.nan))
    if "end" not in cells:
        return starts
    lengths = counted(cells["end"], lines)[0] - wall
    for row in np.flatnonzero(lengths <= 0)[:1]:
        raise refusal(cells["end"], lines, row, "does not come after its row's start")
    return starts._replace(length=lengths)


def _from_texts(cells: _ByRole, lines: Sequence[int], order: DateOrder | None, usual: DateOrder | None) -> Stamps:
    written = [cells[role] for role in ("stamp", "clock") if role in cells]
    texts = list(map(" ".join, zip(*written, strict=True)))
    dates, times_of_day, ends = _parts(cells)
    clocks = _clocks(times_of_day or [""] * len(lines), texts, lines)
    seconds = clocks.seconds + _numbered_time(cells, lines)
    if dates:
        wall, order = _settle_dates(dates, seconds, texts, lines, order, usual)
    else:
        wall = _numbered_days(cells, lines) + seconds
    starts = Stamps(wall, clocks.offset, summer=None if np.isnan(clocks.summer).all() else clocks.summer)
    if not any(ends):
        return starts._replace(wall=wall + DAY * _closing_midnights(wall))
    return starts._replace(length=_lengths(starts, ends, order or "ymd", cells.get("end", texts), lines))


def _parts(cells: _ByRole) -> tuple[list[str], list[str], list[str]]:
    """Of each row, its date, its time of day, and its end, which may be empty."""
    ranges = [split_range(normalised(cell)) for cell in cells.get("clock", cells.get("stamp", ()))]
    if "clock" in cells:
        dates, _ = _split(map(normalised, cells.get("stamp", ())))
        clocks = [start or "?" for start, _ in ranges]
    else:
        dates, clocks = _split(start for start, _ in ranges)
    return dates, clocks, _ends(cells) if "end" in cells else [end or "" for _, end in ranges]


def _ends(cells: _ByRole) -> list[str]:
    ends = ["" if is_missing(cell) else normalised(cell) for cell in cells["end"]]
    if "end_date" not in cells:
        return ends
    dates, _ = _split(map(normalised, cells["end_date"]))
    return [end and f"{date} {end}".strip() for date, end in zip(dates, ends, strict=True)]


def _lengths(starts: Stamps, ends: list[str], order: DateOrder, texts: Sequence[str], lines: Sequence[int]) -> Array:
    """An end is the next time at which the clock shows it, unless its own date or offset says otherwise."""
    dates, times_of_day = _split(ends)
    clocks = _clocks(times_of_day, texts, lines)
    by_clock = DAY - (starts.wall - clocks.seconds) % DAY
    days = {date: _day_of_end(date, order) for date in set(dates)}
    by_date = np.array([days[date] for date in dates]) * DAY + clocks.seconds - starts.wall
    exact = by_date - clocks.offset + starts.offset
    lengths = np.where(exact > 0, exact, np.where(by_date > DAY, by_date, by_clock))
    return np.where(list(map(bool, ends)), lengths, np.nan)


def _day_of_end(date: str, order: DateOrder) -> float:
    return np.inf if "9999" in date else read_date(date).get(order, np.nan)


def _closing_midnights(wall: Array) -> Array:
    """The rows at 00:00 that stand for 24:00, in a file where they come last under their date."""
    order = -1 if newest_first(wall) else 1
    wall = wall[::order]
    midnights = np.flatnonzero((wall[1:] % DAY == 0) & (np.diff(wall) != 0)) + 1
    late = wall[midnights - 1] - wall[midnights]
    closing = wall[midnights[(late >= DAY - HOUR) & (late < DAY)]]
    return np.isin(wall[::order], closing) & (2 * len(closing) > len(midnights))


def _split(texts: Iterable[str]) -> tuple[list[str], list[str]]:
    pairs = [split_stamp(text) for text in texts]
    return [date for date, _ in pairs], [clock for _, clock in pairs]


def _clocks(clocks: list[str], texts: Sequence[str], lines: Sequence[int]) -> _Clocks:
    codes, distinct = pd.factorize(np.array(clocks, object))
    table = []
    for text in distinct:
        if (clock := read_clock(text)) is None:
            raise refusal(texts, lines, clocks.index(text), "has no valid time of day")
        offset = stamp_offset(clock.zone) if clock.zone and clock.zone not in _SEASONS else np.nan
        if offset is None:
            raise refusal(texts, lines, clocks.index(text), f"ends in {clock.zone!r}, which is no known zone")
        table.append((clock.seconds, offset, _SEASONS.get(clock.zone, np.nan)))
    return _Clocks(*np.array(table)[codes].T)


def _settle_dates(
    dates: list[str],
    seconds: Array,
    texts: Sequence[str],
    lines: Sequence[int],
    order: DateOrder | None,
    usual: DateOrder | None,
) -> tuple[Array, DateOrder]:
    """The one reading of all the dates that is valid or, failing that, that keeps the series' step."""
    codes, distinct = pd.factorize(np.array(dates, object))
    readings = [read_date(text) for text in distinct]
    orders: list[DateOrder] = [order] if order else list(get_args(DateOrder))
    for text, reading in zip(distinct, readings, strict=True):
        orders = [each for each in orders if each in reading]
        if not orders:
            problem = "has day and month in another order than the rest" if reading else "has no valid date"
            raise refusal(texts, lines, dates.index(text), problem)
    orders.sort(key=lambda each: each != usual)
    candidates: dict[tuple[int, ...], DateOrder] = {}
    for each in orders:
        candidates.setdefault(tuple(reading[each] for reading in readings), each)
    walls = {each: np.array(days)[codes] * float(DAY) + seconds for days, each in candidates.items()}
    best, *others = sorted(walls, key=lambda each: _breaks(walls[each]))
    if others and _breaks(walls[best]) == _breaks(walls[others[0]]) and usual not in orders:
        choices = " or ".join(f"--date-order {each}" for each in orders)
        raise refusal(texts, lines, 0, f"is ambiguous, and the series' step does not settle it; say {choices}")
    return walls[best], best


def _breaks(wall: Array) -> int:
    """How often the series pauses for longer than any reading that keeps its days together would."""
    return int((np.diff(np.unique(wall)) > 20 * DAY).sum())


def _numbered_time(cells: _ByRole, lines: Sequence[int]) -> Array:
    parts = {role: whole_numbers(cells[role], lines, role) for role in ("hour", "minute", "hhmm") if role in cells}
    none = np.zeros(len(lines), np.int64)
    hours, minutes = (
        np.divmod(parts["hhmm"], 100) if "hhmm" in parts else (parts.get("hour", none), parts.get("minute", none))
    )
    for row in np.flatnonzero((hours < 0) | (minutes < 0) | (minutes > 59) | (hours * 60 + minutes > 24 * 60))[:1]:
        raise GridcastError(f"line {lines[row]}: hour {hours[row]}, minute {minutes[row]} is no time of day")
    return hours * HOUR + minutes * MINUTE


def _numbered_days(cells: _ByRole, lines: Sequence[int]) -> Array:
    roles = ("year", "month", "day") if {"month", "day"} <= cells.keys() else ("year", "day_of_year")
    parts = {role: whole_numbers(cells[role], lines, role.replace("_", " ")) for role in roles}
    days = parts.pop("day_of_year", np.ones(len(lines))) - 1
    dates = pd.to_datetime(pd.DataFrame({"month": 1, "day": 1} | parts), errors="coerce")
    for row in np.flatnonzero(dates.isna() | (days < 0) | (days > 365))[:1]:
        raise GridcastError(
            f"line {lines[row]}: {', '.join(f'{role} {cells[role][row]}' for role in roles)} is no date"
        )
    return dates.to_numpy("datetime64[s]").astype(float) + days * DAY
