"""The one rule for a stream's health. The API, the dashboard and the metrics all show what it gives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import get_args

from gridcast.monitoring.level import Fall
from gridcast.monitoring.scorecard import RollingScores
from gridcast.timeseries.day_types import date_of
from gridcast_actors.telemetry.report import StreamStatus
from gridcast_schemas.durations import DAY, MINUTE
from gridcast_schemas.replies import Alarm, Reason, State
from gridcast_schemas.settings import StreamSettings

STATES: tuple[State, ...] = get_args(State)

REPLAY_AGE = 7 * DAY
"""Ticks that are older than this when they come are taken for a replay of recorded data."""
POOR_SKILL = -0.5
"""Errors half as large again as the reference's. A sound model often loses a week to it, but seldom by this much."""
_FEWEST_GRANULES = 24
_NAMES_SHOWN = 5

_ALARMS = {
    "coverage": "The published intervals miss far more often than they should, or far less.",
    "coverage_uncalibrated": "The model's own intervals, before calibration, miss far more often than usual.",
    "skill": "The model's errors have grown against those of persistence.",
}
_FLAGS = {
    "gap": "Recent values are missing.",
    "sparse": "The newest granule has too few ticks.",
    "stuck": "The value has stopped changing; check the sensor.",
    "dark": "There is next to no irradiance under a high sun; check the sensor.",
    "sun_mismatch": "There was output at night; check the coordinates and the time zone, and for a battery.",
    "coarse_ticks": "Ticks are further apart than a granule is wide; choose a wider granule.",
    "missing_input": "A known input had not come in time.",
    "member_doubtful": "The newest value of one of this sum's members is in doubt; see their flags.",
    "model_failed": "The model failed, so a simple fallback serves.",
    "regime_change": "Values are unlike earlier days or far outside the forecasts, so the model may lag behind.",
    "scale_change": "Values jumped by a power of ten, as when a unit changes; forecasts follow the new scale.",
    "plan_broken": "The value is beyond a planned limit, to which forecasts still keep; is the plan off?",
    "reversed_sign": "This generator's values are negative; the setting scale = -1 mends that.",
}
REVISE = 'To correct earlier values, send them with "revised": true, use gridcast streams amend, or set late_ticks.'
_LATE = f"Nearly all ticks are dropped as late; check the sender's clock, and that it sends each tick once. {REVISE}"


def reasons_of(stream: StreamStatus, now: float) -> list[Reason]:
    """All that keeps a stream from being `ok` at `now`, gravest first."""
    if stream.quarantine:
        return [Reason("quarantined", "alarm", f"In quarantine, and issues nothing: {stream.quarantine}")]
    if stream.waiting_ticks:
        text = f"Its history file is being read. Ticks that wait for that: {stream.waiting_ticks:,}."
        return [Reason("reading_history", "warming_up", text)]
    if stream.never_sent:
        sender = repr(stream.derived_from) if stream.derived_from else "it"
        return [
            Reason("no_ticks", "stale", f"The configuration expects this stream, but no tick of {sender} has come.")
        ]
    found = [Reason("stale", "stale", "No current forecast.")] if stream.stale(now) else []
    found += [Reason(alarm, "alarm", _alarm_in_words(stream, alarm)) for alarm in stream.alarms]
    found += _untimely(stream, now)
    if stream.late:
        found.append(Reason("late_ticks", "degraded", _LATE))
    if late := stream.late_members:
        names = ", ".join(late[:_NAMES_SHOWN]) + f" and {len(late) - _NAMES_SHOWN:,} more" * (len(late) > _NAMES_SHOWN)
        found.append(Reason("member_late", "degraded", f"This sum issues nothing while it waits for {names}."))
    if stream.poor_skill and stream.status != "warming_up":
        found.append(Reason("poor_skill", "degraded", stream.poor_skill))
    if stream.status == "warming_up":
        found.append(Reason("warming_up", "warming_up", "No model has been fitted to this stream yet."))
    found += [
        Reason(flag, stream.status, _FLAGS.get(flag, f"The forecast is flagged {flag}.")) for flag in stream.flags
    ]
    return found


def _alarm_in_words(stream: StreamStatus, alarm: Alarm) -> str:
    if alarm == "level" and stream.fall:
        return _fall_in_words(stream.fall)
    if alarm not in (recent := stream.recent_coverage or {}):
        return _ALARMS[alarm]
    nominal, share = recent[alarm]
    held = f"{100 * nominal:g}% interval has lately held {share:.0%} of outcomes."
    if alarm == "coverage":
        return f"The published intervals are too {'narrow' if share < nominal else 'wide'}: the {held}"
    return f"{_ALARMS[alarm]} Its {held}"


def _untimely(stream: StreamStatus, now: float) -> Iterator[Reason]:
    if now - max(stream.heard, stream.arrival, stream.rests_until) > stream.patience:
        yield Reason("silent", "degraded", f"No tick has come for {_in_minutes(now - stream.heard)}.")
    if stream.issued_at and stream.patience < (behind := stream.arrival - stream.issued_at) < REPLAY_AGE:
        text = f"Its ticks are dated {_in_minutes(behind)} before they come; check the sender's clock and time zone."
        yield Reason("ticks_behind", "degraded", text)


def _in_minutes(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / MINUTE), 60)
    return f"{hours:,} h {minutes} min" if hours else f"{minutes} min" if minutes else f"{seconds:.0f} s"


def state_of(stream: StreamStatus, reasons: list[Reason]) -> State:
    """The state of the gravest of a stream's reasons, or else the status of its forecast."""
    return reasons[0].state if reasons else stream.status


def poor_skill(settings: StreamSettings, scores: RollingScores) -> str:
    """Says so if a stream has done far worse than its reference, over enough outcomes to tell; or else is empty."""
    # Persistence counts too: after an upgrade its errors reach further back than the reference's.
    for name, skill, outcomes in (
        ("the reference", scores.reference_skill, scores.reference_outcomes),
        ("persistence", scores.skill, scores.outcomes),
    ):
        if skill is not None and skill < POOR_SKILL and outcomes >= _enough_outcomes(settings):
            return f"Recent errors are {1 - skill:,.1f} times those of {name}."
    return ""


def _enough_outcomes(settings: StreamSettings) -> int:
    """How many outcomes it takes to judge a stream's skill: two days' worth, or a week's of day-ahead forecasts."""
    granules = max(settings.per_day * (7 if settings.day_ahead else 2), _FEWEST_GRANULES)
    # A short score window must be able to hold them, and a solar stream is scored for a third of a winter's day.
    granules = min(granules, settings.score_window // settings.granule // 2) // (3 if settings.solar else 1)
    return max(granules, 1) * settings.forecasts_per_granule


def _fall_in_words(fall: Fall) -> str:
    usual = "what it usually gives for the same irradiance" if fall.against == "irradiance" else "its clear days"
    return f"Since {date_of(fall.since)} the level has been at most {fall.share:.0%} of {usual}."
