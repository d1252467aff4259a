"""Weekdays and public holidays. A day is counted from 1970 by its local date."""

from __future__ import annotations

from collections.abc import Container
from datetime import date, datetime, timedelta
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

import numpy as np

from gridcast.arrays import Array
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import StreamSettings

_EPOCH = date(1970, 1, 1)
_REGIONS = {
    "America/Edmonton": "AB",
    "America/Halifax": "NS",
    "America/Moncton": "NB",
    "America/Regina": "SK",
    "America/St_Johns": "NL",
    "America/Toronto": "ON",
    "America/Vancouver": "BC",
    "America/Whitehorse": "YT",
    "America/Winnipeg": "MB",
    "Atlantic/Azores": "20",
    "Atlantic/Canary": "CN",
    "Atlantic/Madeira": "30",
    "Australia/Adelaide": "SA",
    "Australia/Brisbane": "QLD",
    "Australia/Broken_Hill": "NSW",
    "Australia/Darwin": "NT",
    "Australia/Hobart": "TAS",
    "Australia/Melbourne": "VIC",
    "Australia/Perth": "WA",
    "Australia/Sydney": "NSW",
    "Europe/London": "ENG",
    "Europe/Zurich": "ZH",
}
"""The region of a zone's city, in countries whose regions set days that most people take off."""
_ALIASES = {
    "Africa/Asmera": "ER",
    "Africa/Timbuktu": "ML",
    "America/Coral_Harbour": "CA-NU",
    "America/Montreal": "CA-QC",
    "America/Virgin": "VI",
    "Atlantic/Jan_Mayen": "NO",
    "Australia/ACT": "AU-ACT",
    "Australia/Canberra": "AU-ACT",
    "Europe/Belfast": "GB-NIR",
    "Iceland": "IS",
    "Pacific/Ponape": "FM",
    "Pacific/Truk": "FM",
    "Pacific/Yap": "FM",
}
"""Names that share another zone's clock, and not its holidays."""
_NO_PLACE = frozenset({"CET", "EET", "EST", "HST", "MET", "MST", "WET", "CST6CDT", "EST5EDT", "MST7MDT", "PST8PDT"})
"""They link to one city's zone, and are used in many countries."""


def date_of(day: int) -> date:
    """The date of a day that is counted from 1970-01-01."""
    return _EPOCH + timedelta(day)


def day_of_date(local: date) -> int:
    """The days from 1970-01-01 to this date."""
    return (local - _EPOCH).days


def weekday(days: Array) -> Array:
    """The weekday of each day, from 0 for Monday to 6 for Sunday."""
    return (days + _EPOCH.weekday()) % 7


def days_off(days: Array, settings: StreamSettings) -> Array:
    """Whether each day is a public holiday, or one of the site's `closed` days."""
    closed = np.isin(days, [day_of_date(each) for each in settings.closed])
    return closed | holidays_on(days, settings.holidays, settings.timezone)


def is_closed(settings: StreamSettings, number: int) -> bool:
    """Whether a granule lies on one of the site's `closed` days."""
    if not settings.closed:
        return False
    return datetime.fromtimestamp(settings.end_of(number - 0.5), ZoneInfo(settings.timezone)).date() in settings.closed


def holidays_on(days: Array, code: str | None, timezone: str) -> Array:
    """Whether each day is among `holidays_of(code, timezone)`."""
    known = holidays_of(code, timezone)
    return np.array([date_of(day) in known for day in days.tolist()], bool)


@cache
def holidays_of(code: str | None, timezone: str) -> Container[date]:
    """The public holidays of `calendar_code(code, timezone)`. Raises `GridcastError` for an unknown code."""
    import holidays

    chosen = calendar_code(code, timezone)
    if chosen is None:
        return ()
    country, _, region = chosen.partition("-")
    try:
        return holidays.country_holidays(country, region or None)
    except NotImplementedError:
        raise GridcastError(f"unknown holidays {code!r}; give a code like DE or AU-NSW, or none") from None


@cache
def calendar_code(code: str | None, timezone: str) -> str | None:
    """The calendar in force, such as DE or AU-NSW: that of `code`, or else of the time zone. None if there is none."""
    if code:
        return None if code.upper() == "NONE" else code.upper()
    if timezone in _ALIASES:
        return _ALIASES[timezone]
    countries = _countries()
    zone = timezone if timezone in countries else _links().get(timezone)
    if zone not in countries or timezone in _NO_PLACE:
        return None
    import holidays

    country = countries[zone]
    if country not in holidays.list_supported_countries():
        return None
    return f"{country}-{_REGIONS[zone]}" if zone in _REGIONS else country


@cache
def _countries() -> dict[str, str]:
    """By time zone."""
    rows = [line.split("\t") for line in _tz_lines("zone.tab") if not line.startswith("#")]
    return {zone: country for country, _, zone, *_ in rows}


@cache
def _links() -> dict[str, str]:
    """The zone that each older name stands for."""
    rows = [line.split() for line in _tz_lines("tzdata.zi") if line.startswith("L ")]
    return {name: zone for _, zone, name in rows}


def _tz_lines(name: str) -> list[str]:
    return files("tzdata.zoneinfo").joinpath(name).read_text("utf-8").splitlines()
