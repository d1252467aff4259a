"""Fits settings to a recorded series, and chooses the walk for them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from typing import Any
from zoneinfo import ZoneInfo

from gridcast.backtesting.changes import Change
from gridcast.backtesting.day_ahead_walk import DayAheadWalk
from gridcast.backtesting.walk import Walk
from gridcast.timeseries.series import Recording, Ticks
from gridcast.timeseries.windows import LONGEST_INTERVAL
from gridcast_schemas.durations import DAY, HOUR, MINUTE, Duration
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import DEFAULT_GRANULES, StreamSettings, check_kind, stream_settings


def settings_for(ticks: Ticks, table: Mapping[str, Any]) -> StreamSettings:
    """Builds stream settings from `table`, with a granule that fits the ticks unless one is given.

    Raises `GridcastError` if the ticks are further apart than the granule, and cannot hold for several.
    """
    check_kind(table.get("kind"))
    steps = [] if table.get("sampling") == "hold" else ticks.steps()
    coarsest = max((step for _, step in steps), default=0)
    if "granule" not in table and table.get("day_ahead"):
        table = {**table, "granule": Duration(int(coarsest) if coarsest in (15 * MINUTE, 30 * MINUTE) else HOUR)}
    elif "granule" not in table and coarsest > Duration.parse(DEFAULT_GRANULES[table["kind"]]):
        fitting = next((size for size in range(int(coarsest), DAY) if DAY % size == 0), DAY)
        table = {**table, "granule": Duration(fitting)}
    settings = stream_settings(table)
    if settings.granule_offset is None and settings.end_of(0) and _on_utc_grid(ticks, settings):
        settings = stream_settings({**table, "granule_offset": Duration(0)})
    if coarsest > settings.granule and settings.sampling != "counter" and not _can_hold(steps, settings):
        story = [
            f"{Duration(step)} apart from {datetime.fromtimestamp(since, UTC):%Y-%m-%d %H:%M} UTC"
            for since, step in steps
        ]
        raise GridcastError(
            f"ticks are {', then '.join(story[:3])}, so granules of {settings.granule} would be empty; "
            f"choose a granule of {Duration(coarsest)} or more"
        )
    return settings


def _on_utc_grid(ticks: Ticks, settings: StreamSettings) -> bool:
    """Whether the ticks' intervals follow UTC's hours, and so would be cut by the local ones."""
    return settings.sampling != "hold" and not (ticks.seconds % settings.granule).any()


def _can_hold(steps: list[tuple[float, float]], settings: StreamSettings) -> bool:
    """A measured series that is coarse throughout has nothing to teach about finer granules. A price does hold."""
    coarse = [step for _, step in steps if step > settings.granule]
    worthwhile = settings.kind == "price" or settings.day_ahead or len(coarse) < len(steps)
    return worthwhile and all(step <= LONGEST_INTERVAL and not step % settings.granule for step in coarse)


def parse_day(written: date | str | None, option: str) -> date | None:
    """Reads a date like 2026-06-01; a date or None passes through. `option` names the argument in an error."""
    try:
        return date.fromisoformat(written) if isinstance(written, str) else written
    except ValueError:
        raise GridcastError(f"{option} {written!r} is not a date like 2026-06-01") from None


def first_issue(day: date | None, settings: StreamSettings) -> int:
    """The number of the granule that ends as this local day begins, or 0 without a day."""
    if day is None:
        return 0
    midnight = datetime(day.year, day.month, day.day, tzinfo=ZoneInfo(settings.timezone))
    return settings.last_ended(midnight.timestamp() - 1) + 1


def walk_of(settings: StreamSettings, recording: Recording, first: int = 0, changes: Iterable[Change] = ()) -> Walk:
    """The rolling or day-ahead walk for these settings. Forecasts before granule `first` are not shown."""
    return (DayAheadWalk if settings.day_ahead else Walk)(settings, recording, first, changes)
