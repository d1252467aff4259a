"""The `[tariffs.NAME]` tables: what a site pays or earns for a kWh, besides or in place of a market's price."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any, Literal, get_args
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import Number, timezone_problem
from gridcast_schemas.tables import checked_table, convert_table

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_CLOCK = r"([01]\d|2[0-3]):[0-5]\d"


class Period(Struct, frozen=True):
    """Local times at which a tariff has another rate. An `end` that is not after `start` is on the next day."""

    rate: Number
    start: Annotated[str, Meta(pattern=rf"^{_CLOCK}\Z")] = "00:00"
    end: Annotated[str, Meta(pattern=rf"^({_CLOCK}|24:00)\Z")] = "24:00"
    days: Annotated[tuple[Weekday, ...], Meta(min_length=1)] = _WEEKDAYS
    months: Annotated[tuple[Annotated[int, Meta(ge=1, le=12)], ...], Meta(min_length=1)] = tuple(range(1, 13))

    def covers(self, local: datetime) -> bool:
        """Whether a local time is in the period. `days` and `months` are those of that time itself."""
        clock = f"{local.hour:02}:{local.minute:02}"
        inside = self.start <= clock < self.end if self.start < self.end else not self.end <= clock < self.start
        return inside and _WEEKDAYS[local.weekday()] in self.days and local.month in self.months


class Tariff(Struct, frozen=True):
    """One `[tariffs.NAME]` table. Amounts are per kWh, and `tax` is a share."""

    rate: Number | None = None
    periods: Annotated[tuple[Period, ...], Meta(max_length=100)] = ()
    timezone: str | None = None
    fee: Number = 0.0
    tax: Annotated[float, Meta(ge=0, le=1)] = 0.0

    def price(self, seconds: float, market: float) -> float:
        """The whole price of a kWh at a time in seconds since 1970, given the market's price per kWh."""
        local = datetime.fromtimestamp(seconds, ZoneInfo(self.timezone or "UTC"))
        rate = next((period.rate for period in self.periods if period.covers(local)), self.rate or 0.0)
        return (market + rate + self.fee) * (1 + self.tax)


def read_tariffs(document: Mapping[str, Any]) -> dict[str, Tariff]:
    """Returns the tariffs by name. Raises `GridcastError` at the first problem."""
    tariffs = {}
    for name, table in checked_table(document.get("tariffs", {}), "[tariffs]").items():
        where = f"[tariffs.{name}]"
        periods = checked_table(table, where).get("periods")
        # One by one, or a misspelt setting in a period would be passed over.
        for place, period in enumerate(periods if isinstance(periods, list) else (), 1):
            convert_table(checked_table(period, f"{where}: period {place}"), Period, f"{where}: period {place}")
        tariffs[name] = convert_table(table, Tariff, where)
        if problem := _problem(tariffs[name]):
            raise GridcastError(f"{where}: {problem}")
    return tariffs


def _problem(tariff: Tariff) -> str | None:
    if tariff.periods and tariff.rate is None:
        return "periods need rate, which holds at all other times"
    if tariff.timezone is None:
        return "periods need timezone, the zone of their times" if tariff.periods else None
    return timezone_problem(tariff.timezone)
