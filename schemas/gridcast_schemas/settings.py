"""The settings of one stream. docs/configuration.md gives the reason for each default."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import date, datetime
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec
from msgspec import Meta, Struct

from gridcast_schemas.durations import DAY, HOUR, MINUTE, Duration
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import KINDS, Kind
from gridcast_schemas.resets import Resets
from gridcast_schemas.tables import convert_table, error_at, unknown_name
from gridcast_schemas.units import joules_per_square_metre

if TYPE_CHECKING:
    from numpy.typing import NDArray

_NumberT = TypeVar("_NumberT", int, float, "NDArray[Any]")

DEFAULT_LEVELS = (0.005, 0.025, *(round(0.05 * i, 2) for i in range(1, 20)), 0.975, 0.995)
PERCENTILES = tuple(round(0.01 * i, 2) for i in range(1, 100))
DEFAULT_GRANULES = {"irradiance": "10min", "price": "5min", "pv": "10min", "wind": "10min", "load": "15min"}
DEFAULT_UNITS = {"irradiance": "W/m2", "price": "per MWh", "pv": "kW", "wind": "kW", "load": "kW"}

ENGINE_ONLY = ("known_from", "ticks_from", "shadow", "sum")
"""The settings that tie a stream to others."""

LARGEST = 1e15
"""The greatest size of any value, input or limit."""

MAX_LEADS = 288
MAX_LEVELS = 201
MAX_WINDOW_GRANULES = 600_000
_DEFAULT_WINDOW_GRANULES = 26_000
DAY_AHEAD_DEFAULTS = {"granule": "1h", "window": "1456d", "refit_every": "1d", "score_window": "28d"}
_DAY_AHEAD_GRANULES = (15 * MINUTE, 30 * MINUTE, HOUR)
_MIN_DAY_AHEAD_WINDOW = 21 * DAY
_MAX_GROUP_RANKS = 6_000_000
_MAX_KNOWN_PER_DAY = 1_000_000
_LONGEST_SILENCE = 7 * DAY
_MOST_CLOSED_DAYS = 2000
_MOST_PERIODS = 4
_MOST_THRESHOLDS, _MOST_EVENTS = 1000, 30_000
"""In one step, and in one forecast, which must fit into a message."""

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
    offsets = {midnight % HOUR % granule for midnight in _midnights(timezone)}
    return offsets.pop() if len(offsets) == 1 else 0


def _midnights(timezone: str) -> list[int]:
    return [int(datetime(2026, month, 1, tzinfo=ZoneInfo(timezone)).timestamp()) for month in (1, 7)]


def interval_levels(coverage: float) -> tuple[float, float]:
    """The levels that bound the central interval of a coverage in percent."""
    return round(0.5 - coverage / 200, 6), round(0.5 + coverage / 200, 6)


def check_kind(kind: object, where: str = "") -> None:
    """Raises `GridcastError` unless `kind` is a kind of stream. The message starts with `where`."""
    if kind not in KINDS:
        problem = "kind is missing" if kind is None else unknown_name("kind", str(kind), KINDS)
        raise error_at(where, problem)


def check_alone(table: Mapping[str, Any]) -> None:
    """Raises `GridcastError` for a setting that only an engine with other streams can follow."""
    for name in ENGINE_ONLY:
        if table.get(name) is not None:
            raise GridcastError(f"{name} is for the engine's configuration, where a stream has others beside it")


def stream_settings(table: Mapping[str, Any], where: str = "") -> StreamSettings:
    """Checks a user's settings for one stream, and fills in the defaults.

    Raises `GridcastError` at the first problem. The message starts with `where`, such as `[streams.hub]`.
    """
    check_kind(table.get("kind"), where)
    kind = table["kind"]
    by_kind = {"granule": DEFAULT_GRANULES[kind], "unit": DEFAULT_UNITS[kind]}
    by_kind |= {"refit_every": "2d"} if kind == "price" else {}
    by_kind |= DAY_AHEAD_DEFAULTS if table.get("day_ahead") else {}
    given = convert_table({**by_kind, **table}, StreamSettings, where)
    if given.granule == 0 or DAY % given.granule:
        problem: str | None = f"granule {given.granule} does not divide a day"
    else:
        given = _completed(given, table)
        problem = _first_problem(given)
    if problem:
        raise error_at(where, problem)
    return given


def _completed(given: StreamSettings, table: Mapping[str, Any]) -> StreamSettings:
    bounds = [level for coverage in given.coverages for level in interval_levels(coverage)]
    changes: dict[str, Any] = {
        "levels": tuple(sorted({0.5, *bounds, *(round(level, 6) for level in given.levels)})),
        "coverages": tuple(sorted(set(given.coverages))),
        "periods": tuple(sorted(set(given.periods))),
    }
    if given.sampling in ("hold", "counter"):  # a held value begins its span, and a reading ends its interval
        changes["label"] = "start" if given.sampling == "hold" else "end"
    if given.day_ahead:
        auction = given.kind == "price" if given.auction is None else given.auction
        return msgspec.structs.replace(given, **changes, horizon=Duration(DAY), auction=auction)
    if "horizon" not in table:
        changes["horizon"] = Duration(min(-(-max([HOUR, *given.periods]) // given.granule), MAX_LEADS) * given.granule)
    if "window" not in table:
        days = min(max(_DEFAULT_WINDOW_GRANULES // given.per_day, 3), 365)
        changes["window"] = Duration(days * DAY)
    return msgspec.structs.replace(given, **changes)


def _first_problem(settings: StreamSettings) -> str | None:
    return (
        timezone_problem(settings.timezone)
        or _sampling_problem(settings)
        or _day_ahead_problem(settings)
        or _duration_problem(settings)
        or _output_problem(settings)
        or _site_problem(settings)
        or _period_problem(settings)
        or _known_problem(settings)
        or _group_problem(settings)
        or _plant_problem(settings)
    )


def _duration_problem(settings: StreamSettings) -> str | None:
    granule, horizon, window = settings.granule, settings.horizon, settings.window
    if horizon == 0 or horizon % granule:
        return f"horizon {horizon} is not a multiple of the granule, {granule}"
    if settings.leads > MAX_LEADS:
        return f"horizon {horizon} is {settings.leads} granules of {granule}; the limit is {MAX_LEADS}"
    if window < max(2 * DAY, 2 * horizon):
        return f"window {window} is shorter than two days or two horizons"
    if window // granule > MAX_WINDOW_GRANULES:
        return f"window {window} is {window // granule} granules; the limit is {MAX_WINDOW_GRANULES}"
    for name in ("grace", "refit_lag"):
        if getattr(settings, name) > DAY:
            return f"{name} {getattr(settings, name)} is longer than a day"
    for name in ("refit_every", "score_window", "silent_after"):
        if (duration := getattr(settings, name)) is not None and duration < granule:
            return f"{name} {duration} is shorter than the granule, {granule}"
    return None


def _output_problem(settings: StreamSettings) -> str | None:
    if len(settings.levels) > MAX_LEVELS:
        return f"there are {len(settings.levels)} levels; the limit is {MAX_LEVELS}"
    thresholds = len(settings.above) + len(settings.below) + len(settings.ramp)
    if thresholds > (most := min(_MOST_THRESHOLDS, _MOST_EVENTS // settings.leads)):
        return f"above, below and ramp have {thresholds:,} thresholds; with this horizon, the limit is {most:,}"
    return None


def _site_problem(settings: StreamSettings) -> str | None:
    if (settings.latitude is None) != (settings.longitude is None):
        return "latitude and longitude go together; give both or neither"
    if settings.closed and not settings.follows_calendar:
        return f"closed is for loads and prices; for a {settings.kind} stream's outage, plan a maximum of 0"
    if settings.scale == 0:
        return "scale multiplies every value, so it cannot be 0"
    if settings.capacity is not None and settings.maximum is not None:
        return "capacity and maximum both set the upper limit; give one"
    upper = settings.maximum if settings.capacity is None else settings.capacity
    if settings.minimum is not None and upper is not None and settings.minimum >= upper:
        return f"minimum {settings.minimum:g} is not below the upper limit, {upper:g}"
    return None


def _sampling_problem(settings: StreamSettings) -> str | None:
    sampling, silence = settings.sampling, settings.max_silence
    if (settings.granule_offset or 0) >= settings.granule:
        return f"granule_offset {settings.granule_offset} is not shorter than the granule, {settings.granule}"
    if silence is not None and sampling not in ("hold", "counter"):
        return 'max_silence is for sampling = "hold" or "counter"'
    if silence is not None and not 0 < silence <= _LONGEST_SILENCE:
        return f"max_silence {silence} is not between 1s and {Duration(_LONGEST_SILENCE)}"
    if sampling in ("counter", "energy") and (settings.kind == "price" or (settings.day_ahead and settings.auction)):
        return f'sampling = "{sampling}" turns energy into power, so it is not for prices or auctions'
    if sampling == "hold" and settings.irradiation:
        return f'{settings.unit} is an amount for each interval, which cannot be held; leave out sampling = "hold"'
    return None


def _day_ahead_problem(settings: StreamSettings) -> str | None:
    if not settings.day_ahead:
        given = ["auction"] * (settings.auction is not None) + ["gate"] * (settings.gate != "12:00")
        return f"{given[0]} is for day-ahead streams only" if given else None
    if settings.granule not in _DAY_AHEAD_GRANULES:
        return f"a day-ahead stream has a granule of 15min, 30min or 1h, not {settings.granule}"
    if any((midnight - settings.end_of(0)) % settings.granule for midnight in _midnights(settings.timezone)):
        return f"midnight in {settings.timezone} falls inside a granule of {settings.granule}; choose a shorter one"
    if settings.window < _MIN_DAY_AHEAD_WINDOW:
        return f"a day-ahead stream needs a window of at least {Duration(_MIN_DAY_AHEAD_WINDOW)}"
    return "a day-ahead stream cannot be in a group" if settings.group else None


def _period_problem(settings: StreamSettings) -> str | None:
    granule = settings.granule
    for period in settings.periods:
        if settings.day_ahead:
            return "periods is for rolling streams only"
        if period <= granule or period % granule or DAY % period:
            return f"periods: {period} must divide a day, and be two or more whole granules of {granule}"
        if period > settings.horizon:
            return f"periods: {period} is longer than the horizon, {settings.horizon}"
        if any((midnight - settings.end_of(0)) % granule for midnight in _midnights(settings.timezone)):
            return f"periods: midnight in {settings.timezone} falls inside a granule of {granule}; choose a shorter one"
    return None


def _known_problem(settings: StreamSettings) -> str | None:
    if len(set(settings.known)) < len(settings.known):
        return "known names an input twice"
    if settings.known_from is not None and not settings.known:
        return "known_from needs known, the names of the inputs to take"
    if settings.rival is not None and settings.day_ahead:
        return "rival is for rolling streams only"
    if settings.rival is not None and settings.rival not in settings.known:
        return f"rival must be one of the known inputs, and {settings.rival!r} is not among them"
    if not settings.day_ahead and len(settings.known) * settings.per_day * settings.leads > _MAX_KNOWN_PER_DAY:
        return "a stream cannot remember so many known inputs; choose fewer, fewer leads or a wider granule"
    return None


def _group_problem(settings: StreamSettings) -> str | None:
    if settings.group is None:
        return None
    if settings.scenarios < 2:
        return "a member of a group needs at least 2 scenarios"
    if settings.scenarios * settings.per_day * settings.leads > _MAX_GROUP_RANKS:
        return "a member of a group cannot remember so much; choose fewer scenarios, fewer leads or a wider granule"
    return None


def _plant_problem(settings: StreamSettings) -> str | None:
    if settings.irradiance is None:
        return (
            None
            if settings.tilt is None and settings.azimuth is None
            else "tilt and azimuth need irradiance, the stream to derive from"
        )
    if settings.kind != "pv":
        return "only a pv stream can be derived from irradiance"
    lacking = [name for name in ("tilt", "azimuth", "capacity") if getattr(settings, name) is None]
    return f"a stream that is derived from irradiance needs {' and '.join(lacking)}" if lacking else None


def timezone_problem(name: str) -> str | None:
    """Why `name` is not an IANA time zone, or None if it is one."""
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return f"unknown timezone {name!r}; use an IANA name such as Europe/Berlin"
    return None
