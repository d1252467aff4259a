"""When a stream counts as silent, and how one looks that has never sent."""

from __future__ import annotations

import math

from gridcast.monitoring.scorecard import RollingScores
from gridcast.pipeline.issue import Issue
from gridcast_actors.telemetry.report import StreamStatus
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings

_MISSED_STEPS = 3
_DARK_SHARE = 0.02
"""Of the highest median in the horizon."""


def patience_of(settings: StreamSettings, step: float) -> float:
    """How many seconds a stream may go without a tick or a forecast, if its ticks are at most `step` apart."""
    if settings.silent_after is not None:
        return settings.silent_after
    usual = _MISSED_STEPS * step + settings.grace
    return usual + DAY * settings.day_ahead  # an auction's prices, and many meters' readings, come once a day


def rests_until(settings: StreamSettings, issue: Issue) -> float:
    """If a solar stream's night is about to begin: when it ends. Many inverters send nothing till then. Else 0."""
    if not settings.solar or settings.day_ahead:
        return 0.0
    medians = issue.quantiles[:, settings.median_column].tolist()
    faint = _DARK_SHARE * max(medians)
    dusk = next((lead for lead, median in enumerate(medians[: _MISSED_STEPS + 1]) if median <= faint), None)
    if dusk is None:
        return 0.0
    dawn = next((lead for lead in range(dusk, len(medians)) if medians[lead] > faint), len(medians))
    return settings.end_of(issue.number + dawn)


def never_sent(settings: StreamSettings, since: float) -> StreamStatus:
    """The status of a stream that the engine expects, and has not heard of since this time."""
    scores = RollingScores(0, {}, None)
    status = StreamStatus(settings.kind, settings.published_unit, since, scores, -math.inf, never_sent=True)
    return status._replace(derived_from=settings.irradiance)
