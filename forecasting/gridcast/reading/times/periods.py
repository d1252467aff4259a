"""Numbered hours and periods of a local day, as markets publish them, through the days on which clocks change.

Markets number such a day in one of two ways: straight through, to 23 or 25 hours, or by the clock, with an hour left
out or repeated. Each day shows which by its own numbers.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridcast.arrays import Array
from gridcast.reading.times.clock_changes import second_pass
from gridcast.timeseries.zones import newest_first
from gridcast_schemas.durations import DAY, HOUR, MINUTE
from gridcast_schemas.errors import GridcastError

PERIOD = re.compile(r"\s*(?:(?:he?|qh?)\s*)?(\d{1,4})(?::00(?::00)?|[.,]0+)?\s*([abxr*']|dst)?\s*", re.IGNORECASE)
"""A period's number, and the mark with which some markets tell a repeated hour, as in `02X` or `3B`."""

_PER_DAY = np.array([24, 48, 96, 144, 288, 1440])
_PER_HOUR = np.array([1, 2, 4, 6, 12, 60])


class Periods(NamedTuple):
    """For each row, its period of the day."""

    numbers: Array
    """From 1."""
    lengths: Array
    """In seconds."""
    marks: Array
    """The text after the number, in lower case."""


def read_numbers(cells: Sequence[str], lines: Sequence[int], what: str) -> tuple[Array, Array]:
    """The number and the mark in each cell. An error names the line, and calls the number `what`."""
    codes, distinct = pd.factorize(np.array(cells, object))
    numbers, marks = [], []
    for cell in distinct:
        if not (found := PERIOD.fullmatch(cell)):
            raise GridcastError(f"line {lines[cells.index(cell)]}: the {what} {cell[:40]!r} is not a whole number")
        numbers.append(int(found[1]))
        marks.append((found[2] or "").lower())
    return np.array(numbers)[codes], np.array(marks)[codes]


def counts_through_days(dates: Sequence[Hashable], cells: Sequence[str]) -> bool:
    """Whether the cells count each date's rows up to the hours, half-hours or the like of a day."""
    days: dict[Hashable, set[int]] = {}
    for date, cell in zip(dates, cells, strict=True):
        if found := PERIOD.fullmatch(cell):
            days.setdefault(date, set()).add(int(found[1]))
    whole = sum(len(day) for day in days.values() if min(day) <= 1 and len(day) > 0.9 * max(*day, 20))
    return 2 * whole > sum(map(len, days.values()))


def within_hours(hours: Array, marks: Array, intervals: Array, lines: Sequence[int]) -> Periods:
    """The periods of rows that give an hour, counted from 1, and an interval within it."""
    intervals = intervals + (intervals.min() == 0)
    if intervals.max() not in _PER_HOUR:
        raise GridcastError(
            f"line {lines[intervals.argmax()]}: intervals are numbered up to {intervals.max()}, "
            "which is no usual division of an hour"
        )
    return Periods((hours - 1) * intervals.max() + intervals, np.full(len(hours), HOUR / intervals.max()), marks)


def period_lengths(days: Array, numbers: Array, name: str) -> Array:
    """The seconds in each row's period: as the column's name says, or else as the count of a whole day shows."""
    if stated := re.search(r"(?<!\d)([1-9]\d?) ?min", name):
        return np.full(len(days), int(stated[1]) * MINUTE)
    if re.search(r"(settlement|trading) ?period|half.?hour|^sp$", name) and numbers.max() <= 50:
        return np.full(len(days), HOUR / 2)
    highest = pd.Series(numbers).groupby(days).max()
    least = _PER_DAY[np.searchsorted(_PER_DAY + _PER_HOUR, highest).clip(max=len(_PER_DAY) - 1)]
    whole = np.isin(np.abs(highest - least) * 24, [0, *_PER_DAY]) & (np.abs(highest - least) * 24 <= least)
    if not whole.any():
        raise GridcastError(
            f"no day is whole, so the length of the periods in {name!r} is unknown; "
            "put it into that column's name, as in 'period (30min)'"
        )
    # Markets make their periods shorter, and never longer; so a later day with fewer is cut short.
    per_day = pd.Series(least, highest.index).where(whole).cummax().ffill().bfill()
    return DAY / np.maximum(per_day, least).loc[days].to_numpy(float)


def period_ends(
    days: Array, periods: Periods, values: Array, flags: Array | None, zone: tzinfo, lines: Sequence[int]
) -> tuple[Array, list[str]]:
    """The end of each row's period in UTC seconds, and notes. NaN for an empty row of a period that its day lacks.

    `days` are local midnights on the wall clock, and `flags` is the file's DST column, if it has one.
    """
    ends, notes = np.full(len(days), np.nan), []
    order = -1 if newest_first(days + periods.numbers) else 1
    for day, places in pd.Series(days).groupby(days).indices.items():
        rows = places[::order]
        local = datetime.fromtimestamp(day, UTC).replace(tzinfo=zone)
        midnight = local.timestamp()
        span = (local + timedelta(days=1)).timestamp() - midnight
        length, valued = periods.lengths[rows], ~np.isnan(values[rows])
        starts = (periods.numbers[rows] - 1) * length
        if span < DAY:
            starts = _short_day(starts, values[rows], _change(local, span), DAY - span)
        elif span > DAY:
            marks = periods.marks[rows] if flags is None else np.char.add(periods.marks[rows], flags[rows])
            starts = _long_day(starts, valued, marks, _change(local, span), span - DAY, length[0])
            if len(rows) * length[0] == DAY:
                notes.append(f"{local:%Y-%m-%d} has 24 hours of values, but {span / HOUR:g} hours in {zone}")
        elif _lacks_spring_hour(local, starts[valued], length[0]):
            notes.append(f"{local:%Y-%m-%d} lacks an hour, as when clocks go forward; if they did, give --timezone")
        outside = ~((starts >= 0) & (starts < span))
        for row in rows[outside & valued & (values[rows] != 0)][:1]:
            advice = "give --timezone the market's zone"
            if span < DAY:
                advice = "if the market ignores summer time, give --timezone a zone that has none"
            raise GridcastError(
                f"line {lines[row]}: {local:%Y-%m-%d} has {span / HOUR:g} hours in {zone}, which leaves no room "
                f"for this row's value; {advice}"
            )
        ends[rows] = np.where(outside, np.nan, midnight + starts + length)
    return ends, notes


def _change(local: datetime, span: float) -> float:
    """The seconds from midnight until the clocks change."""
    before = local.utcoffset()
    moments = np.arange(0, span, 15 * MINUTE).tolist()
    changed = (
        at for at in moments if datetime.fromtimestamp(local.timestamp() + at, local.tzinfo).utcoffset() != before
    )
    return float(next(changed, min(span, DAY)))


def _short_day(starts: Array, values: Array, change: float, shift: float) -> Array:
    """The seconds since midnight; NaN in the hour that is skipped."""
    skipped, before = ((starts >= at) & (starts < at + shift) for at in (change, change - shift))
    last, valued = starts >= DAY - shift, ~np.isnan(values)
    # A table of fixed size may have zeros for the hour that the day lacks.
    for spare in (skipped, last):
        if not values[spare & valued].any() and values[valued & ~spare].all():
            valued = valued & ~spare
    if (skipped & valued).any():
        # New England and Alberta leave out the number before, since that hour ends as the clock shows 3.
        by_clock, skipped = (last & valued).any() and not (before & valued).any(), before
    else:
        by_clock = last.any() or not (skipped.any() or (starts >= DAY - 2 * shift).any())
    return np.where(skipped, np.nan, np.where(starts >= change, starts - shift, starts)) if by_clock else starts


def _long_day(starts: Array, valued: Array, marks: Array, change: float, shift: float, length: float) -> Array:
    """The seconds since midnight, where `change` ends the first pass of the repeated hour."""
    extra = (starts >= DAY) & valued
    if extra.any():
        # California numbers the repeated hour 25, and lists it in its place.
        beside = np.flatnonzero(extra)[[0, -1]] + np.array([-1, 1])
        inside = beside.min() >= 0 and beside.max() < len(starts)
        if inside and (np.abs(starts[beside] - change) <= shift).all():
            return np.where(extra, starts - DAY + change, np.where(starts >= change, starts + shift, starts))
        return starts
    # Poland repeats the number before that of the hour which the clock repeats.
    for end in (change, change - shift):
        repeated = np.flatnonzero((starts >= end - shift) & (starts < end))
        if len(set(starts[repeated].tolist())) < len(repeated) or len(set(marks[repeated]) - set(marks[starts >= end])):
            usual = marks[starts < end - shift][-1:].tolist() or [min(marks[repeated])]
            moved = starts >= end
            moved[repeated] = second_pass(starts[repeated], marks[repeated], usual[0])
            return starts + shift * moved
    # Markets count periods of less than an hour straight through, so that is how a day cut short is read.
    if starts.max() >= DAY or (length < HOUR and starts.max() < DAY - length):
        return starts
    return np.where(starts >= change, starts + shift, starts)


def _lacks_spring_hour(local: datetime, starts: Array, length: float) -> bool:
    if local.weekday() != 6 or local.month not in (3, 9, 10):
        return False
    missing = np.setdiff1d(np.arange(0, DAY, length), starts)
    return len(missing) * length == HOUR and np.ptp(missing) < HOUR and missing[0] / HOUR in (1, 2, 3, 23)
