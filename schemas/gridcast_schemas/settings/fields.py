"""The settings of one stream as a struct, with what follows from them."""

from __future__ import annotations

import re
from datetime import date, datetime
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, get_args
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

from gridcast_schemas.durations import DAY, HOUR, MINUTE, Duration
from gridcast_schemas.messages import Kind
from gridcast_schemas.resets import Resets
from gridcast_schemas.units import joules_per_square_metre

if TYPE_CHECKING:
    from numpy.typing import NDArray

_NumberT = TypeVar("_NumberT", int, float, "NDArray[Any]")

DEFAULT_LEVELS = (0.005, 0.025, *(round(0.05 * i, 2) for i in range(1, 20)), 0.975, 0.995)
PERCENTILES = tuple(round(0.01 * i, 2) for i in range(1, 100))

LARGEST = 1e15
"""The greatest size of any value, input or limit."""

_MOST_CLOSED_DAYS = 2000
_MOST_PERIODS = 4

Number = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Meta(gt=0, le=LARGEST)]
_Level = Annotated[float, Meta(ge=0.0001, le=0.9999)]
_Coverage = Annotated[float, Meta(gt=1, le=99.98)]
_Covariance = Literal["exponential", "recursive", "similar-day"]

CheckName = Literal[
    "outlier",
    "reversed_sign",
    "wild_input",
    "gap",
    "sparse",
    "stuck",
    "dark",
    "sun_mismatch",
    "plan_broken",
    "scale_change",
    "fault",
    "regime_change",
]
CHECK_NAMES: tuple[CheckName, ...] = get_args(CheckName)

_HISTORY = Resets(["history"], day_ahead=["history"])
_SHAPE = Resets(["model", "calibration", "scores", "scenarios"], day_ahead=["calibration", "scores", "scenarios"])
_MODEL = Resets(["model", "calibration"], day_ahead=["model"])
_OTHER_MODEL = Resets(["model", "calibration", "scores"], day_ahead=["model", "scores"])
_SITE = Resets(["model", "calibration"])
_GATE = Resets(day_ahead=["model"])


class StreamSettings(Struct, frozen=True, kw_only=True):
    """How one stream is summarised, forecast and scored. Durations are in seconds.

    Build one with `stream_settings`, which checks it and fills in the defaults that depend on other settings. A
    field's `Resets` says what a stored stream gives up when that setting changes. Without one, it keeps all.
    """

    kind: Annotated[Kind, _HISTORY]
    unit: str = ""
    granule: Annotated[Duration, _HISTORY] = Duration(10 * MINUTE)
    horizon: Annotated[Duration, Resets(_SHAPE.rolling)] = Duration(HOUR)
    window: Duration = Duration(90 * DAY)
    grace: Duration = Duration(2 * MINUTE)
    refit_every: Duration = Duration(4 * DAY)
    refit_lag: Duration = Duration(30 * MINUTE)
    refit_on_alarm: bool = False
    score_window: Annotated[Duration, Resets(["scores"], day_ahead=["scores"])] = Duration(7 * DAY)
    label: Annotated[Literal["start", "end"], _HISTORY] = "end"
    timezone: Annotated[str, Resets(_SITE.rolling, day_ahead=["history"])] = "UTC"
    granulation: Annotated[Literal["minmax", "fcm"], Resets(["history"])] = "minmax"
    model: Annotated[str, _OTHER_MODEL] = "auto"
    model_options: Annotated[dict[str, Any], _OTHER_MODEL] = {}
    calibration: bool = True
    seed: Annotated[int, Meta(ge=0)] = 0
    levels: Annotated[tuple[_Level, ...], Resets(_SHAPE.rolling, day_ahead=_SHAPE.rolling)] = DEFAULT_LEVELS
    coverages: Annotated[tuple[_Coverage, ...], Meta(min_length=1), _SHAPE] = (90.0, 95.0, 99.0)
    scenarios: Annotated[int, Meta(ge=0, le=200)] = 20
    covariance: Annotated[_Covariance, Resets(["scenarios"], day_ahead=["scenarios"])] = "recursive"
    group: Annotated[str, Meta(min_length=1, max_length=200)] | None = None
    above: tuple[Number, ...] = ()
    below: tuple[Number, ...] = ()
    ramp: tuple[Positive, ...] = ()
    latitude: Annotated[Annotated[float, Meta(ge=-90, le=90)] | None, _SITE] = None
    longitude: Annotated[Annotated[float, Meta(ge=-180, le=180)] | None, _SITE] = None
    altitude: Annotated[float, Meta(ge=-500, le=9000), _SITE] = 0.0
    capacity: Positive | None = None
    minimum: Number | None = None
    maximum: Number | None = None
    irradiance: str | None = None
    tilt: Annotated[float, Meta(ge=0, le=90)] | None = None
    azimuth: Annotated[float, Meta(ge=0, le=360)] | None = None
    losses: Annotated[float, Meta(ge=0, lt=1)] = 0.14
    history: str | None = None
    history_column: str | tuple[str, ...] | None = None
    history_where: tuple[str, ...] = ()
    day_ahead: Annotated[bool, _HISTORY] = False
    gate: Annotated[str, Meta(pattern=r"^([01]\d|2[0-3]):[0-5]\d\Z"), _GATE] = "12:00"
    auction: Annotated[bool | None, Resets(day_ahead=["history"])] = None
    known: Annotated[tuple[Annotated[str, Meta(min_length=1)], ...], Meta(max_length=32), _MODEL] = ()
    holidays: Annotated[str | None, _GATE] = None
    scale: Annotated[Number, _HISTORY] = 1.0
    sampling: Annotated[Literal["mean", "hold", "counter", "energy"], _HISTORY] = "mean"
    max_silence: Duration | None = None
    granule_offset: Duration | None = None
    known_from: str | None = None
    ticks_from: str | None = None
    shadow: str | None = None
    closed: Annotated[tuple[date, ...], Meta(max_length=_MOST_CLOSED_DAYS)] = ()
    late_ticks: Literal["drop", "revise"] = "drop"
    skip_checks: tuple[CheckName, ...] = ()
    rival: str | None = None
    periods: Annotated[tuple[Duration, ...], Meta(max_length=_MOST_PERIODS)] = ()
    sum: Annotated[Annotated[dict[str, Number], Meta(min_length=1)] | None, _HISTORY] = None
    silent_after: Duration | None = None
    history_minus: tuple[str, ...] = ()

    def end_of(self, number: _NumberT) -> _NumberT:
        """When granule `number` ends, in seconds since 1970. It also takes an array of numbers."""
        offset = _local_offset(self.timezone, self.granule) if self.granule_offset is None else self.granule_offset
        return number * int(self.granule) + int(offset)

    def last_ended(self, seconds: float) -> int:
        """The number of the newest granule that has ended by this time."""
        return int((seconds - self.end_of(0)) // self.granule)

    @property
    def irradiation(self) -> float | None:
        """The J/m² in one `unit`, if the ticks are amounts of irradiation."""
        return joules_per_square_metre(self.unit) if self.kind == "irradiance" else None

    @property
    def published_unit(self) -> str:
        """The unit of granules and forecasts. It is `unit`, unless the ticks are energy that becomes power."""
        if self.sampling in ("counter", "energy") and self.kind != "irradiance":
            return re.sub(r"(?i)(w|va|var)\W?h\Z", r"\1", self.unit)
        return "W/m2" if self.irradiation else self.unit

    @property
    def leads(self) -> int:
        """The number of granules in the horizon."""
        return self.horizon // self.granule

    @property
    def forecasts_per_granule(self) -> int:
        """How many forecasts cover each granule: one at each lead, or only one for a day-ahead stream."""
        return 1 if self.day_ahead else self.leads

    @property
    def per_day(self) -> int:
        """The number of granules in 24 hours."""
        return DAY // self.granule

    @property
    def solar(self) -> bool:
        """Whether the stream follows the sun, as irradiance and PV power do."""
        return self.kind in ("irradiance", "pv")

    @property
    def follows_calendar(self) -> bool:
        """Whether people's weekdays and holidays shape the stream, as they do loads and prices."""
        return self.kind in ("load", "price")

    @property
    def median_column(self) -> int:
        """The position of 0.5 in `levels`."""
        return self.levels.index(0.5)

    @property
    def rival_column(self) -> int | None:
        """The position of `rival` in `known`."""
        return None if self.rival is None else self.known.index(self.rival)

    @property
    def interval_columns(self) -> dict[str, tuple[int, int]]:
        """For each coverage, named as on the wire, the positions of its two bounds in `levels`."""
        bounds = {f"{coverage:g}": interval_levels(coverage) for coverage in self.coverages}
        return {name: (self.levels.index(low), self.levels.index(high)) for name, (low, high) in bounds.items()}


@lru_cache(maxsize=256)
def _local_offset(timezone: str, granule: int) -> int:
    """Puts the granules' edges on the zone's hours. A zone whose clocks change by half an hour has no such offset."""
    offsets = {midnight % HOUR % granule for midnight in midnights(timezone)}
    return offsets.pop() if len(offsets) == 1 else 0


def midnights(timezone: str) -> list[int]:
    """One in January and one in July, in seconds since 1970, so as to have both of the zone's offsets."""
    return [int(datetime(2026, month, 1, tzinfo=ZoneInfo(timezone)).timestamp()) for month in (1, 7)]


def interval_levels(coverage: float) -> tuple[float, float]:
    """The levels that bound the central interval of a coverage in percent."""
    return round(0.5 - coverage / 200, 6), round(0.5 + coverage / 200, 6)
