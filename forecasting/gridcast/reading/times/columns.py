"""Finds the columns that tell the time, by their values wherever names would depend on a language."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from itertools import pairwise, permutations
from typing import NamedTuple

from gridcast.reading.cells.dates import (
    is_clock,
    is_date,
    is_epoch,
    normalised,
    read_clock,
    split_range,
    split_stamp,
)
from gridcast.reading.cells.numbers import is_missing, is_number
from gridcast.reading.columns import choices, listing, mostly, named, words
from gridcast.reading.header import TIME_WORDS
from gridcast.reading.options import ReadOptions
from gridcast.reading.times.pairs import are_from_and_to
from gridcast.reading.times.periods import PERIOD, counts_through_days
from gridcast.timeseries.zones import header_zone
from gridcast_schemas.errors import GridcastError

START_WORDS = re.compile(r"start|begin|in[ií][cz]io|d[eé]but|(?<![a-z])(from|von|vanaf|desde)(?![a-z])")
END_WORDS = re.compile(r"(?<![a-z])(end|ending|ende|to|bis|until|he)(?![a-z])|hourending")

_MARKET = r"(?:(?:delivery|settlement|trading|trade|market|opr|operating|dispatch|time) ?)?"
_PARTS = {
    "year": r"year|yyyy|yr|jahr|año|ano|anno",
    "month": r"month|mo|monat|mes|mese",
    "day": r"day|dd|dy|tag|d[ií]a|giorno",
    "day_of_year": r"doy|jday|day.?of.?year",
    "hour": rf"{_MARKET}(hours?|hr|he|hh|stunde|h?ora|heure|uur|hodina|godzina)(.?(end|ending|beginning))?( ?\(.*\))?",
    "minute": r"minutes?|min",
}
_PERIOD_NAME = re.compile(
    rf"{_MARKET}(per[ií]od[oea]?|interval|block|quarter|sp|half.?hour)( ?(number|no|id))?( ?\(.*\))?"
)
_SERIES_NAME = re.compile(r"(\b|\d)id\b|zone|meter|station|site|node|customer|channel|sensor|turbine|inverter|unit")
_HHMM_NAME = re.compile(r"hhmm|time|[a-z]st|utc|gmt|interval ending")
_DST_NAME = re.compile(r"\bdst|dst\b|repeated|duplicate|summer|daylight|sommer|zomer|verano|fold")
_ZONE_NAME = re.compile(r"time ?zone|tz|zeitzone|(utc|gmt|tz) ?offset")
_ASIDE_NAME = re.compile(r"publi|creat|updat|revis|receiv|\bsent\b|insert|issue|modif|\bwoz\b")
"""Times of bookkeeping, and the German weather service's true solar time."""


class _Sample:
    """A sample of the data, by column."""

    def __init__(self, names: list[str], columns: list[list[str]], taken: set[int]) -> None:
        self.names, self.columns = names, columns
        self.words = [words(name) for name in names]
        self.filled = [[cell for cell in column if not is_missing(cell)] for column in columns]
        self.places = range(len(names))
        self.free = [place for place in self.places if place not in taken and self.filled[place]]

    def holding(self, test: Callable[[str], object], among: Iterable[int] | None = None) -> list[int]:
        """The columns most of whose cells pass the test."""
        return [place for place in (self.places if among is None else among) if mostly(self.filled[place], test)]

    def named(self, test: Callable[[str], object], among: Iterable[int]) -> list[int]:
        """The columns whose words pass the test."""
        return [place for place in among if test(self.words[place])]

    def has_times(self, place: int) -> bool:
        """Whether a column of dates has times of day too."""
        return any(map(_has_time, self.filled[place]))

    def distinct(self, *places: int) -> int:
        """How many different rows these columns have together."""
        return len({*zip(*(self.columns[place] for place in places), strict=True)})


class _Found(NamedTuple):
    """The columns that may tell the time, by the form of their cells."""

    dates: list[int]
    clocks: list[int]
    epochs: list[int]
    parts: dict[str, int]
    given: int | None
    """The user's `--time-column`."""
    paired: bool
    """Whether to look for a from and a to. A user who names both the column and its label has said all."""


def find_time_columns(
    names: list[str], columns: list[list[str]], chosen: set[int], options: ReadOptions
) -> dict[str, int]:
    """The columns that tell the time, by their role in `Roles.time`. Raises `GridcastError` if that is unclear.

    `columns` holds a sample of each column's cells, all equally long. The `chosen` ones, which flags name for other
    purposes, are not taken for numbered periods.
    """
    sample = _Sample(names, columns, chosen)
    time = _main_columns(sample, _candidates(sample, options))
    for place in sample.free:
        if place not in time.values() and len(set(sample.filled[place])) <= 3:
            if _ZONE_NAME.fullmatch(sample.words[place]):
                time.setdefault("zone", place)
            elif _DST_NAME.search(sample.words[place]):
                time.setdefault("dst", place)
    return time


def _candidates(sample: _Sample, options: ReadOptions) -> _Found:
    given = None if options.time_column is None else named(sample.names, options.time_column, "--time-column")
    dates, epochs = sample.holding(is_date), sample.holding(is_epoch)
    clocks = [place for place in sample.holding(is_clock) if place not in dates]
    parts: dict[str, int] = {}
    for place in reversed(sample.holding(is_number)):
        parts |= {role: place for role, pattern in _PARTS.items() if re.fullmatch(pattern, sample.words[place])}
    aside = set(sample.named(_ASIDE_NAME.search, dates + epochs)) - {given}
    if {*dates, *sample.named(TIME_WORDS.search, epochs)} - aside or _has_days(parts):
        dates, epochs = sorted(set(dates) - aside), sorted(set(epochs) - aside)
    return _Found(dates, clocks, epochs, parts, given, paired=given is None or options.label is None)


def _has_days(parts: dict[str, int]) -> bool:
    return "year" in parts and ("day_of_year" in parts or {"month", "day"} <= parts.keys())


def _main_columns(sample: _Sample, found: _Found) -> dict[str, int]:
    given = found.given
    if found.dates and given in (None, *found.dates, *found.clocks):
        return _from_stamps(sample, found) or _from_dates(sample, found)
    if given is not None and found.dates and sample.holding(PERIOD.fullmatch, [given]):
        return {"stamp": _date_before(given, found.dates), "period": given}
    if given is None and _has_days(found.parts):
        days = {role: place for role, place in found.parts.items() if role not in ("hour", "minute")}
        return days | _time_of_day(sample, list(days.values()), found.clocks, found.parts)
    return _from_numbers(sample, found)


def _from_numbers(sample: _Sample, found: _Found) -> dict[str, int]:
    if found.paired and (pair := _from_and_to(sample, found.epochs, found.given)):
        return {"number": pair[0], "end": pair[1]}
    if found.given is not None:
        return {"number": found.given}
    timed = sample.named(TIME_WORDS.search, sample.holding(is_number))
    for place in sorted(timed, key=lambda place: place not in found.epochs) + found.epochs:
        return {"number": place}
    raise GridcastError(
        f"no column holds dates or times; the columns are {listing(sample.names)}. "
        "If a date is in parts, name them year, month and day in a header"
    )


def _from_stamps(sample: _Sample, found: _Found) -> dict[str, int]:
    """Columns with both a date and a time of day. Empty if the time is not in such."""
    stamps = list(filter(sample.has_times, found.dates))
    if found.given is None:
        stamps = _likeliest_stamps(sample, stamps, found)
    if not stamps or found.given not in (None, *stamps):
        return {}
    if found.paired and (pair := _from_and_to(sample, stamps + found.clocks, found.given)) and pair[0] in stamps:
        return {"stamp": pair[0], "end": pair[1]}
    return _by_names(sample, stamps if found.given is None else [found.given])


def _likeliest_stamps(sample: _Sample, stamps: list[int], found: _Found) -> list[int]:
    # The bounds of a query, or the time of the export, are the same in each row.
    varying = [place for place in stamps if len(set(sample.filled[place])) > 1]
    stamps = varying or ([] if found.clocks and len(stamps) < len(found.dates) else stamps)
    stamps = [place for place in stamps if sample.names[place] == "_time"] or stamps  # InfluxDB
    return [place for place in stamps if _zone_of(sample, place) != (None, False)] or stamps


def _from_dates(sample: _Sample, found: _Found) -> dict[str, int]:
    """A column of dates, with those that place a row within its day."""
    if found.paired and (time := _from_two_clocks(sample, found)):
        return time
    if found.given in found.clocks:
        return {"stamp": _date_before(found.given, found.dates), "clock": found.given}
    dates = [place for place in found.dates if not sample.has_times(place)]
    time = _by_names(sample, dates if found.given is None else [found.given])
    own_first = sorted(found.clocks, key=lambda place: _date_before(place, dates) != time["stamp"])
    within = _time_of_day(sample, [time["stamp"]], own_first, found.parts)
    return {"stamp": time["stamp"]} | within if within else time


def _from_two_clocks(sample: _Sample, found: _Found) -> dict[str, int]:
    if not (pair := _from_and_to(sample, found.clocks, found.given if found.given in found.clocks else None)):
        return {}
    date, end_date = (_date_of(sample, place, found) for place in pair)
    if found.given in found.dates and found.given not in (date, end_date):
        return {}
    return {"stamp": date, "clock": pair[0], "end": pair[1]} | ({"end_date": end_date} if end_date != date else {})


def _date_of(sample: _Sample, clock: int, found: _Found) -> int:
    """The date that is named like the clock, as in `From (date)`; otherwise the nearest on the side that dates are."""
    own = set(re.findall(r"\w+", sample.words[clock]))
    side = 1 if found.dates[0] < found.clocks[0] else -1

    def nearness(date: int) -> tuple[int, bool, int]:
        shared = own.intersection(re.findall(r"\w+", sample.words[date]))
        return len(shared), side * (clock - date) > 0, -abs(clock - date)

    return max(found.dates, key=nearness)


def _has_time(cell: str) -> bool:
    start, end = split_range(normalised(cell))
    clock = read_clock(split_stamp(start)[1])
    return bool(end or (clock and clock.seconds))


def _date_before(place: int, dates: list[int]) -> int:
    return max((date for date in dates if date < place), default=dates[0])


def _zone_of(sample: _Sample, place: int) -> tuple[object, bool]:
    """The zone in a column's name, and whether its cells have their own."""
    in_cells = re.search(r"(Z|[+-]\d\d:?\d\d)$", sample.filled[place][0][10:], re.IGNORECASE)
    return header_zone(sample.names[place]) or header_zone(sample.words[place]), bool(in_cells)


def _by_names(sample: _Sample, places: list[int]) -> dict[str, int]:
    ends = [place for place in places if END_WORDS.search(sample.words[place])]
    starts = [place for place in places if place not in ends]
    lone_date = len(starts) == 1 and not any(map(_has_time, sample.filled[starts[0]][1:]))
    if starts and ends and (lone_date or START_WORDS.search(sample.words[starts[0]])):
        return {"stamp": starts[0], "end": ends[0]}
    if len(places) > 1 and _zone_of(sample, places[0]) == (None, False):
        raise GridcastError(f"several columns hold times; choose with --time-column: {choices(sample.names, places)}")
    return {"stamp": places[0]}


def _from_and_to(sample: _Sample, places: list[int], given: int | None) -> tuple[int, int] | None:
    """Two columns of which one is a step later than the other, and so ends the interval that the other starts."""
    for start, end in permutations(places[:8], 2):
        # In hourly data, the same instant in the next zone is a step later too.
        zones = {(_zone_of(sample, place), "local" in sample.words[place]) for place in (start, end)}
        if (
            len(zones) == 1
            and given in (None, start, end)
            and are_from_and_to(sample.columns[start], sample.columns[end])
        ):
            return start, end
    return None


def _time_of_day(sample: _Sample, days: list[int], clocks: list[int], parts: dict[str, int]) -> dict[str, int]:
    """The columns that place a row within its day: a clock, an hour and minute, or a numbered period."""
    if pair := _from_and_to(sample, clocks, None):
        return {"clock": pair[0], "end": pair[1]}
    if clocks and not _numbers_hours(sample, clocks[0]):
        ends = sample.named(END_WORDS.search, clocks[1:])
        return {"clock": clocks[0]} | ({"end": ends[0]} if ends else {})
    if not clocks and {"hour", "minute"} <= parts.keys():
        return {"hour": parts["hour"], "minute": parts["minute"]}
    numbered = sample.holding(PERIOD.fullmatch, [place for place in sample.free if place not in days])
    periods = [place for place in sample.named(_PERIOD_NAME.fullmatch, numbered) if _counts(sample, place)]
    hour = clocks[0] if clocks else parts.get("hour")
    return _without_hour(sample, days, periods, numbered) if hour is None else _with_hour(sample, days, periods, hour)


def _with_hour(sample: _Sample, days: list[int], periods: list[int], hour: int) -> dict[str, int]:
    """Periods run through the day, or start again in each hour. A tariff's do neither."""
    for place in periods:
        together = sample.distinct(*days, hour, place)
        if together == sample.distinct(*days, place) > 4:
            return {"period": place, "hour": hour}
        if together > sample.distinct(*days, hour) or set(sample.filled[place]) == {"1"}:
            return {"hour": hour, "interval": place}
    return {"hour": hour}


def _without_hour(sample: _Sample, days: list[int], periods: list[int], numbered: list[int]) -> dict[str, int]:
    for place in periods:
        if sample.distinct(*days, place) > sample.distinct(*days):
            return {"period": place}
    dates = list(zip(*(sample.columns[place] for place in days), strict=True))
    for place, name in enumerate(sample.words):
        if place in numbered and not _SERIES_NAME.search(name) and counts_through_days(dates, sample.columns[place]):
            return {"period": place}
        if _HHMM_NAME.fullmatch(name) and sample.holding(str.isdigit, [place]):
            return {"hhmm": place}
    return {}


def _numbers_hours(sample: _Sample, place: int) -> bool:
    """Whether a column of clock times is really the hours' numbers, from 01:00 to 24:00 or 25:00."""
    found = [PERIOD.fullmatch(cell) for cell in set(sample.filled[place]) if ":" in cell]
    hours = [int(each[1]) if each else 0 for each in found]
    return bool(hours) and min(hours) > 0 and (max(hours) >= 24 or bool(END_WORDS.search(sample.words[place])))


def _counts(sample: _Sample, place: int) -> bool:
    """Whether the numbers go up by one, and so are not minutes or an interval's length."""
    numbers = sorted({int(found[1]) for cell in sample.filled[place] if (found := PERIOD.fullmatch(cell))})
    return numbers == [1] or any(later - earlier == 1 for earlier, later in pairwise(numbers))
