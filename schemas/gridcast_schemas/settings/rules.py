"""The rules between a stream's settings, which no single field's type can state."""

from __future__ import annotations

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from gridcast_schemas.durations import DAY, HOUR, MINUTE, Duration
from gridcast_schemas.settings.fields import StreamSettings, midnights

MAX_LEADS = 288
MAX_LEVELS = 201
MAX_WINDOW_GRANULES = 600_000
_DAY_AHEAD_GRANULES = (15 * MINUTE, 30 * MINUTE, HOUR)
_MIN_DAY_AHEAD_WINDOW = 21 * DAY
_MAX_GROUP_RANKS = 6_000_000
_MAX_KNOWN_PER_DAY = 1_000_000
_LONGEST_SILENCE = 7 * DAY
_MOST_THRESHOLDS = 1000
"""In one step."""
_MOST_EVENTS = 30_000
"""In one forecast, which must fit into a message."""


def first_problem(settings: StreamSettings) -> str | None:
    """The first rule that these completed settings break, in words, or None."""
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
    if problem := _midnight_problem(settings):
        return problem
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
        if problem := _midnight_problem(settings):
            return f"periods: {problem}"
    return None


def _midnight_problem(settings: StreamSettings) -> str | None:
    if any((midnight - settings.end_of(0)) % settings.granule for midnight in midnights(settings.timezone)):
        return f"midnight in {settings.timezone} falls inside a granule of {settings.granule}; choose a shorter one"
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
