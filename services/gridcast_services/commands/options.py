"""Options that several commands share."""

from __future__ import annotations

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from typer import Argument, Option

from gridcast_schemas.errors import GridcastError

File = Annotated[Path, Argument(metavar="FILE", help="CSV, TSV, JSON, XML, Parquet or xlsx, compressed or not.")]
Kind = Annotated[str, Option("--kind", metavar="KIND", help="irradiance, price, pv, wind or load.")]
ConfigArgument = Annotated[Path, Argument(metavar="CONFIG.toml")]
ConfigFile = Annotated[Path | None, Option("--config", metavar="CONFIG.toml", help="An engine's configuration.")]

Timezone = Annotated[str | None, Option(metavar="ZONE", help="The calendar, and the zone of stamps that have none.")]
Label = Annotated[
    Literal["start", "end"] | None, Option(help="Which end of its interval a stamp marks; usually the end.")
]
ValueColumn = Annotated[
    list[str] | None, Option(metavar="NAME", help="The column to forecast, or a part of its name. Several add up.")
]
Where = Annotated[
    list[str] | None, Option(metavar="COLUMN=VALUE", help="Picks one series of several. Values of one column add up.")
]
Minus = Annotated[
    list[str] | None, Option(metavar="NAME|COLUMN=VALUE", help="A column or a series to take off, such as export.")
]
TimeColumn = Annotated[str | None, Option(metavar="NAME", help="The column of stamps, if several could be.")]
DateOrder = Annotated[Literal["dmy", "mdy", "ymd"] | None, Option(help="For dates that could be read in two ways.")]
Decimal = Annotated[Literal["point", "comma"] | None, Option(help="For numbers that could be read in two ways.")]

Stream = Annotated[str, Option("--stream", metavar="ID", help="The stream's id, and so its settings in --config.")]
Granule = Annotated[str | None, Option(metavar="DURATION", help="The width of a step, such as 10min.")]
Horizon = Annotated[str | None, Option(metavar="DURATION", help="How far ahead to forecast; 60min unless given.")]
NoCalibration = Annotated[bool, Option("--no-calibration", help="Publish the model's own quantiles.")]
Seed = Annotated[int | None, Option(help="The same ticks and seed give the same forecasts.")]
Latitude = Annotated[float | None, Option(help="Degrees north.")]
Longitude = Annotated[float | None, Option(help="Degrees east.")]
Altitude = Annotated[float | None, Option(help="Metres.")]
Capacity = Annotated[float | None, Option(help="The upper limit of forecasts, in the file's unit.")]
Scale = Annotated[float | None, Option(help="Multiplies every value; -1 mends a reversed sign.")]
From = Annotated[
    str | None, Option("--from", metavar="DATE", help="The first local day to forecast; earlier rows are history.")
]

DayAhead = Annotated[bool, Option("--day-ahead", help="Issue once a day, at the gate, for the next local day.")]
Gate = Annotated[str | None, Option(metavar="HH:MM", help="The local time of a day-ahead issue; 12:00 unless given.")]
Known = Annotated[
    str | None, Option(metavar="COLUMN,...", help="Inputs that are known ahead, such as weather forecasts.")
]
Rival = Annotated[
    str | None, Option(metavar="COLUMN", help="One of --known that is itself a forecast of the value, to score it too.")
]
Holidays = Annotated[str | None, Option(metavar="CODE", help="Like DE or AU-NSW; that of --timezone unless given.")]
NoAuction = Annotated[bool, Option("--no-auction", help="Prices are known only once delivered, as in real time.")]

Sampling = Annotated[
    Literal["mean", "hold", "counter", "energy"] | None,
    Option(help="What a value is: a mean, held until the next, a register's reading, or an interval's energy."),
]
MaxSilence = Annotated[str | None, Option(metavar="DURATION", help="The longest gap that hold or counter bridges.")]
Unit = Annotated[str | None, Option("--unit", metavar="UNIT", help="The values' unit. Wh/m2 and the like become W/m2.")]

Name = Annotated[str, Argument(metavar="NAME", help="The stream's id.")]
SpanId = Annotated[int, Argument(metavar="NUMBER", help="As `streams show` lists it.")]
End = Annotated[str, Option("--to", metavar="TIME", help="The end of the span.")]


def span_of(start: str, end: str, timezone: str = "UTC") -> tuple[datetime, datetime]:
    """The times of `--from` and `--to`, which are in `timezone` if they name none. Raises `GridcastError` if bad."""
    span = _instant("--from", start, timezone), _instant("--to", end, timezone)
    if span[0] >= span[1]:
        raise GridcastError("--from must be before --to")
    return span


def _instant(option: str, text: str, timezone: str) -> datetime:
    try:
        time = datetime.fromisoformat(text)
        return (time if time.tzinfo else time.replace(tzinfo=ZoneInfo(timezone))).astimezone(UTC)
    except (ValueError, OverflowError):
        raise GridcastError(f"{option} {text!r} is not a time like 2026-06-01T10:00Z") from None
