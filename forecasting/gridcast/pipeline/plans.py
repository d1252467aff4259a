"""Makes spans of what a user plans, and puts any span into words."""

from __future__ import annotations

import math

from gridcast.pipeline.intake import EARLIEST, LATEST
from gridcast.timeseries.calendar import Calendar
from gridcast.timeseries.limits import Limits
from gridcast.timeseries.overlay import Span
from gridcast_schemas.commands import Plan
from gridcast_schemas.durations import HOUR, MINUTE
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import instant
from gridcast_schemas.replies import SpanSummary
from gridcast_schemas.settings import LARGEST, StreamSettings

_FINDINGS = {
    "stuck": "The value stood still, and is not learned from.",
    "dark": "The sensor saw nothing under a high sun, and is not learned from.",
    "reversed_sign": "The output was negative, and is not learned from.",
}


def spans_of(settings: StreamSettings, start: float, end: float, plan: Plan) -> list[Span]:
    """The spans of a plan from one time to another. Raises `GridcastError` if this stream cannot follow it."""
    if not EARLIEST < start < end < LATEST:
        raise GridcastError("a plan must start before it ends, and lie between 1970 and 2200")
    limited = plan.minimum is not None or plan.maximum is not None
    if not (plan.closed or limited):
        raise GridcastError("a plan needs closed, a minimum or a maximum")
    spans = [_closure(settings, start, end)] if plan.closed else []
    return [*spans, _limit(settings, start, end, plan)] if limited else spans


def _closure(settings: StreamSettings, start: float, end: float) -> Span:
    if not settings.follows_calendar:
        raise GridcastError(f"closed is for loads and prices; for a {settings.kind} stream, plan a maximum of 0")
    if settings.day_ahead and not Calendar(settings).days_in(start, end):
        raise GridcastError("a day-ahead stream is closed for the days whose noon a plan covers, and this covers none")
    return Span("closed", start, end)


def _limit(settings: StreamSettings, start: float, end: float, plan: Plan) -> Span:
    if not all(abs(each) <= LARGEST for each in (plan.minimum, plan.maximum) if each is not None):
        raise GridcastError("a plan's minimum and maximum must be finite numbers")
    least = -math.inf if plan.minimum is None else float(plan.minimum)
    most = math.inf if plan.maximum is None else float(plan.maximum)
    limits = Limits(settings)
    if least > most:
        raise GridcastError(f"the plan's minimum, {least:g}, is above its maximum, {most:g}")
    if most < limits.lower or least > limits.upper:
        raise GridcastError(f"the plan lies outside the stream's own limits, {limits.lower:g} to {limits.upper:g}")
    return Span("limit", start, end, minimum=least, maximum=most)


def summary_of(span: Span, unit: str) -> SpanSummary:
    """A span as users see it."""
    least, most, end = (each if math.isfinite(each) else None for each in (span.minimum, span.maximum, span.end))
    return SpanSummary(
        id=span.id,
        cause=span.cause,
        start=instant(span.start),
        end=None if end is None else instant(end),
        text=_in_words(span, unit),
        minimum=least,
        maximum=most,
        factor=span.factor if span.cause == "scale_change" else None,
    )


def _in_words(span: Span, unit: str) -> str:
    if span.cause == "closed":
        return "The site is closed, as on a holiday."
    if span.cause == "limit":
        limits = {"at least": span.minimum, "at most": span.maximum}
        planned = " and ".join(f"{name} {limit:g}" for name, limit in limits.items() if math.isfinite(limit))
        return f"Planned to be {planned} {unit}".rstrip() + "."
    if span.cause == "scale_change":
        return f"Values are {span.factor:g} times the earlier ones, as after a change of unit."
    if span.cause == "fault":
        times = ", ".join(f"{_clock(since)} to {_clock(until)}" for since, until in span.times_of_day[:3])
        return f"Output was suppressed{f' from {times} UTC' * bool(times)}, so earlier days are read in its place."
    return _FINDINGS[span.cause]


def _clock(seconds: int) -> str:
    return f"{seconds // HOUR:02}:{seconds % HOUR // MINUTE:02}"
