"""Stamps that are numbers: a count since 1970, a spreadsheet's days, or the digits of a date and a time."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from gridcast.arrays import Array
from gridcast.reading.cells.dates import is_date, read_clock, read_date, split_stamp
from gridcast.reading.cells.numbers import parse_numbers
from gridcast_schemas.durations import DAY, MINUTE
from gridcast_schemas.errors import GridcastError

_EXCEL_1970 = 25569
_EPOCH_UNITS = (1, 1e3, 1e6, 1e9)
_OUR_TIME = 1e9, 2.2e9
"""Seconds since 1970, from 2001 to 2039."""
_SHORT_YEAR = re.compile(r"(\d\d)(\d\d)(\d\d)([01]\d|2[0-4])([0-5]\d)([0-5]\d)?")


def refusal(texts: Sequence[str], lines: Sequence[int], row: int, problem: str) -> GridcastError:
    """The error for one row's time."""
    return GridcastError(f"line {lines[row]}: the time {texts[row].strip()[:60]!r} {problem}")


def spelt_out(cells: Sequence[str], lines: Sequence[int]) -> list[str]:
    """As text, if the numbers are digits such as 202506140010 or 250614001000; otherwise empty.

    As milliseconds since 1970, those would be in 1976 and 1977.
    """
    first = parse_numbers(cells[:50], lines, None, True, ())
    if not all(2e9 <= number < 1e14 for number in first):
        return []
    digits = [f"{number:.0f}" for number in parse_numbers(cells, lines, None, True, ())]
    short = list(map(_with_short_year, digits))
    long_valid, short_valid = sum(map(_is_stamp, digits)), sum(map(_is_stamp, short))
    # The same four digits in the middle throughout are the year of DDMMYYYYhhmm.
    middles = {each[4:8] for each in digits}
    has_year_inside = len(middles) <= 2 and all(middle.startswith("20") for middle in middles)
    if short_valid > max(long_valid, 0.9 * len(short)) and not has_year_inside:
        return short
    return digits if all(map(is_date, digits[:50])) else []


def _is_stamp(text: str) -> bool:
    date, clock = split_stamp(text)
    return bool(read_date(date)) and read_clock(clock) is not None


def _with_short_year(digits: str) -> str:
    if not (found := _SHORT_YEAR.fullmatch(digits)):
        return f"{digits}?"
    return f"{found[1]}-{found[2]}-{found[3]} {found[4]}:{found[5]}:{found[6] or '00'}"


def counted(cells: Sequence[str], lines: Sequence[int]) -> tuple[Array, bool]:
    """Seconds since 1970, and whether they are in UTC. The sizes of the units that files count in do not overlap."""
    numbers = parse_numbers(cells, lines, None, True, ())
    typical = np.median(numbers[~np.isnan(numbers)]) if not np.isnan(numbers).all() else 0
    unit = next((unit for unit in _EPOCH_UNITS if 1e8 <= typical / unit < 5e9), None)
    seconds = numbers / unit if unit else ((numbers.clip(0, 1e9) - _EXCEL_1970) * DAY).round()
    for row in np.flatnonzero(~((seconds >= 1e8) & (seconds < 5e9)))[:1]:
        raise refusal(cells, lines, row, "is not a date, or not in the unit of the other rows")
    if any(re.search(r"e\+?\d", cell, re.IGNORECASE) for cell in cells[:50]) and 2 * len(set(cells)) < len(cells):
        raise refusal(cells, lines, 0, "has lost its last digits to a spreadsheet; export the file again")
    # Records of other decades are on whole minutes. Digits of a date that are taken for a count are not.
    if unit and not _OUR_TIME[0] <= typical / unit < _OUR_TIME[1] and (seconds % MINUTE != 0).mean() > 0.5:
        year = np.datetime64(int(seconds[0]), "s").astype("datetime64[Y]")
        problem = f"would be in {year} as a count since 1970; if it is a date, write it like 2026-06-01 10:00"
        raise refusal(cells, lines, 0, problem)
    return seconds, unit is not None
