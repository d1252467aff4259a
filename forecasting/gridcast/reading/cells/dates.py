"""The spellings of one date, one time of day, or one stamp with both."""

from __future__ import annotations

import re
from datetime import date
from typing import NamedTuple

from gridcast.reading.options import DateOrder
from gridcast_schemas.durations import DAY, HOUR, MINUTE

_MONTH_NAMES = "jan|jän feb|fév mar|mär|mrz apr|avr may|mai jun|juin jul|juil aug|aoû sep oct|okt nov dec|dez|déc"
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split(), start=1) for name in names.split("|")}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
_STAMP = re.compile(rf"(.*?)[\st,_]*(?<![\d:])({_CLOCK}.*)")
_CLOCK_AND_ZONE = re.compile(rf"{_CLOCK}\s*(.*)")
_HOUR_RANGE = re.compile(r"(\d{1,2})\s*[-\u2013]\s*(\d{1,2})")
_COMPACT = re.compile(r"((?:19|20)\d{6})[t:_ -]?(\d\d):?(\d\d)(\d\d)?(z?)")
_METER = re.compile(r"(\d{6})(\d\d)(\d\d)(\d\d)([sw])")
"""A P1 meter's YYMMDDhhmmss, with a letter for summer or winter time."""
_METER_AROUND_2020 = re.compile(r"(19|20)(0[1-9]|1[0-2])[0-3]\d[0-2]\d([0-5]\d){2}")
"""Without the letter. Some of these are also dates with a year of four digits, and so all must count as dates."""
_EPOCH_STAMP = re.compile(r"1\d{9}(\d{3})*(\.\d+)?")
_DATE_AND_HOUR = re.compile(
    r"((?:19|20)\d{6}(?=\d\d$)|\d{1,4}[./-]\d\d?[./-]\d{1,4}(?=[t ]))[t ]?([01]?\d|2[0-4])(z|[*x]|[+-]\d\d|)"
)
_RANGE = re.compile(r"(.*\d:\d\d.*?)(?:\s+(?:[-\u2013]|to|bis)\s+|/(?=\d{4}-))(.*\d:\d\d.*)")
_CLOCK_RANGE = re.compile(r"((?:.*\s)?\d{1,2}:\d\d)[-\u2013](\d{1,2}:\d\d)")
_REPEAT_MARKS = ("dst", "*", "x")
"""Some markets put these after the repeated hour, which the order of the rows tells as well."""
_YEARS = range(2, 9999)
"""In these, a stamp stays a `datetime` in every zone."""
_EPOCH = date(1970, 1, 1).toordinal()


class Clock(NamedTuple):
    """A time of day in seconds since midnight, and the text of the zone after it, which may be empty."""

    seconds: float
    zone: str


def normalised(cell: str) -> str:
    """The cell in lower case, trimmed and with single spaces: the form that the `split_` and `read_` functions take."""
    return " ".join(cell.lower().split())


def split_range(text: str) -> tuple[str, str | None]:
    """The start and the end of `a - b`; the text and None if it is no range."""
    text = _unlettered(text)
    if hours := _HOUR_RANGE.fullmatch(text):
        return f"{hours[1]}:00", f"{hours[2]}:00"
    found = _RANGE.fullmatch(text) or (text.count(":") == 2 and _CLOCK_RANGE.fullmatch(text))
    # 10:00-05:00 is a time with its offset from UTC.
    if not found or (found.re is _CLOCK_RANGE and (len(found[1]) > 5 and "-" in found[1])):
        return text, None
    return found[1], found[2]


def split_stamp(text: str) -> tuple[str, str]:
    """Splits a stamp into its date, and its time of day with the zone. Either may be empty."""
    text = _unlettered(text)
    if compact := _COMPACT.fullmatch(text):
        return compact[1], f"{compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5]}"
    if meter := _METER.fullmatch(text):
        return f"20{meter[1]}", f"{meter[2]}:{meter[3]}:{meter[4]}{meter[5]}"
    if hourly := _DATE_AND_HOUR.fullmatch(text):
        return hourly[1], f"{hourly[2]}:00{hourly[3]}"
    found = _STAMP.fullmatch(text)
    return (found[1], found[2]) if found else (text, "")


def read_clock(text: str) -> Clock | None:
    """Reads a time of day such as `14:30`, `2:30 pm` or `24:00 cet`; otherwise None. Empty text is midnight."""
    found = _CLOCK_AND_ZONE.fullmatch(text or "0:00")
    if not found:
        return None
    hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
    if found[4]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if found[4] == "p" else 0)
    seconds = hour * HOUR + minute * MINUTE + second
    zone = found[5].strip("() ")
    return (
        Clock(seconds, "" if zone in _REPEAT_MARKS else zone)
        if minute < 60 and second < 61 and seconds <= DAY
        else None
    )


def read_date(text: str) -> dict[DateOrder, int]:
    """Days since 1970 under each order of day, month and year in which the text is a date."""
    text = _WEEKDAY.sub("", text)
    if re.fullmatch(r"(19|20)\d{6}", text):
        return _any_order(text[:4], int(text[4:6]), text[6:])
    if found := _NUMERIC_DATE.fullmatch(text):
        first, separator, middle, last = found.groups()
        if len(first) == 4:
            return _any_order(first, int(middle), last)
        readings: dict[DateOrder, int | None] = {"dmy": _days(last, int(middle), first)}
        if separator != ".":  # nobody writes the month first with points
            readings["mdy"] = _days(last, int(first), middle)
            readings["ymd"] = _days(first, int(middle), last) if separator == "-" else None
        return {order: days for order, days in readings.items() if days is not None}
    words = re.findall(r"[^\W\d]{3,}", text)
    numbers = re.findall(r"\d+", text)
    month = len(words) == 1 and (_MONTHS.get(words[0][:4]) or _MONTHS.get(words[0][:3]))
    if not month or len(numbers) != 2:
        return {}
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return _any_order(year, month, day)


def is_date(cell: str) -> bool:
    """Whether the cell is a date, alone or at the start of a stamp or a range."""
    if _METER_AROUND_2020.fullmatch(cell):
        return True
    return len(cell) < 100 and bool(read_date(split_stamp(split_range(normalised(cell))[0])[0]))


def is_epoch(cell: str) -> bool:
    """Whether the cell counts the seconds, or thousandths and less, from 1970 to a time between 2001 and 2033."""
    return bool(_EPOCH_STAMP.fullmatch(cell))


def is_clock(cell: str) -> bool:
    """Whether the cell is a time of day, or a range that starts with one."""
    start = split_range(normalised(cell))[0] if len(cell) < 100 else ""
    return bool(start) and read_clock(start) is not None


def _unlettered(text: str) -> str:
    """German and Polish markets write the repeated hour as 2A:00 or 2B:00."""
    return re.sub(r"(?<=\d)[ab](?=:\d\d)", "", text) if "a:" in text or "b:" in text else text


def _any_order(year: str, month: int, day: str) -> dict[DateOrder, int]:
    days = _days(year, month, day)
    return {} if days is None else {"dmy": days, "mdy": days, "ymd": days}


def _days(year: str, month: int, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full_year = int(year) if len(year) == 4 else (int(year) - 70) % 100 + 1970
    if full_year not in _YEARS:
        return None
    try:
        return date(full_year, month, int(day)).toordinal() - _EPOCH
    except ValueError:
        return None
