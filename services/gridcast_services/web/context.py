"""What the dashboard says of a forecast's circumstances: its days, a sum's members, and the alarms that stood."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

from gridcast.timeseries.day_types import calendar_code, holidays_of
from gridcast_schemas.messages import Forecast
from gridcast_schemas.settings import StreamSettings
from gridcast_services.web.access import Scope


def days_of(settings: StreamSettings, forecast: Forecast) -> list[str]:
    """The local days that a forecast covers, each with its type. Empty for a stream that follows no calendar."""
    if not settings.follows_calendar:
        return []
    zone = ZoneInfo(settings.timezone)
    days = dict.fromkeys(step.start.astimezone(zone).date() for step in forecast.steps)
    return [f"{day:%A} {day.day} {day:%b}: {_type_of(day, settings)}" for day in days]


def _type_of(day: date, settings: StreamSettings) -> str:
    code = calendar_code(settings.holidays, settings.timezone)
    if day in settings.closed:
        return "the site is closed"
    if day in holidays_of(settings.holidays, settings.timezone):
        return f"a public holiday in {code}"
    return f"no public holiday in {code}" if code else "no calendar of holidays is set"


def members_of(settings: StreamSettings, scope: Scope) -> list[tuple[str | None, float]]:
    """A sum's members with their weights. One that is outside the scope has no name."""
    return [(name if scope.allows(name) else None, weight) for name, weight in (settings.sum or {}).items()]


def alarms_at(seconds: float, standing: Iterable[str], notes: Sequence[Sequence[Any]]) -> list[str] | None:
    """The alarms that stood at a past time, from those now `standing` and the notes. None if those begin later."""
    if not notes or notes[0][0] > seconds:
        return None
    stood = set(standing)
    for time, topic, text in reversed(notes):
        if topic == "alarm" and time > seconds:
            alarm, change = text.split()
            stood = stood - {alarm} if change == "raised" else stood | {alarm}
    return sorted(stood)
