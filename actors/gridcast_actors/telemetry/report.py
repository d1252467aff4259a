"""What a shard tells its supervisor: counts since the last report, and the streams that have changed."""

from __future__ import annotations

import math
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gridcast.monitoring.level import Days, Fall
from gridcast.monitoring.scorecard import RollingScores
from gridcast.timeseries.overlay import Span
from gridcast_schemas.messages import Kind, Status
from gridcast_schemas.replies import Alarm

LATENCY_BUCKETS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, float("inf"))


class StreamStatus(NamedTuple):
    """What the HTTP routes and the metrics show of one stream. Times are in seconds since 1970."""

    kind: Kind
    unit: str
    heard: float
    """When the stream's last tick was read, by the wall clock."""
    scores: RollingScores
    expires: float
    """When the stream turns stale, by the wall clock."""
    issued_at: int | None = None
    status: Status = "warming_up"
    flags: tuple[str, ...] = ()
    model: str | None = None
    fitted_at: int | None = None
    alarms: tuple[Alarm, ...] = ()
    derived_from: str | None = None
    poor_skill: str = ""
    """What `health.poor_skill` says of the stream, or of the one that it is derived from."""
    late: bool = False
    """Whether nearly all its recent ticks were dropped as late."""
    fall: Fall | None = None
    """What is behind a level alarm."""
    days: Days | None = None
    """Of a measured solar stream."""
    quarantine: str = ""
    """Why the stream, or the one that it is derived from, is in quarantine."""
    is_shadow: bool = False
    """Whether it only runs another stream's shadow model."""
    shadow: Any = None
    """The `StreamStatus` of its shadow model, once the supervisor has put the two together."""
    spans: tuple[Span, ...] = ()
    waiting_ticks: int = 0
    """If not 0, the stream is reading its history."""
    late_members: tuple[str, ...] = ()
    """Of a sum: the members that it waits for."""
    never_sent: bool = False
    patience: float = math.inf
    """How many seconds it may go without a tick or a forecast, and how far behind the clock its ticks may be."""
    arrival: float = 0.0
    """When the tick behind its latest forecast reached the bus."""
    rests_until: float = 0.0
    """Until when no tick is to be expected."""
    crps_buckets: dict[int, list[float]] | None = None
    """Of a shadow and of its stream: what `DecisionScores.crps_buckets` gives."""
    recent_coverage: dict[Alarm, tuple[float, float]] | None = None
    """What is behind an alarm on coverage: the nominal share of outcomes, and the recent one."""

    @property
    def shadow_relative_crps(self) -> float | None:
        """The shadow's CRPS over the stream's. Either may have begun first, so only what both have scored counts."""
        rivals = (self.shadow.crps_buckets if self.shadow else None) or {}
        own_total = shadow_total = 0.0
        for bucket, (loss, steps) in (self.crps_buckets or {}).items():
            shadow_loss, shadow_steps = rivals.get(bucket, (0.0, 0))
            if shadow_steps == steps:
                own_total += loss
                shadow_total += shadow_loss
        return shadow_total / own_total if own_total else None

    def stale(self, now: float) -> bool:
        """Whether the stream is overdue for a new forecast at `now`."""
        return now > self.expires


class Notice(str):
    """A line for the log, with fields for its structured form."""

    fields: dict[str, str]


def notice_of(text: str, /, **fields: str) -> Notice:
    """A line with these fields."""
    notice = Notice(text)
    notice.fields = fields
    return notice


def alarm_notice(stream: str, alarm: Alarm, raised: bool) -> Notice:
    """The line that says that an alarm was raised or cleared."""
    change = "raised" if raised else "cleared"
    return notice_of(
        f"the {alarm} alarm of {stream!r} is {change}", event=f"alarm_{change}", stream=stream, alarm=alarm
    )


class Lag(NamedTuple):
    """How far the commits of one partition are behind its log."""

    messages: int
    """How many records have not been committed."""
    since: float
    """When the oldest of them reached the bus, in seconds since 1970."""
    committed: tuple[int, int]
    """The committed position, which changes with any progress."""

    @property
    def seconds(self) -> float:
        """How long that record has waited. It goes on growing while the shard is away."""
        return max(time.time() - self.since, 0) if self.messages else 0.0


@dataclass
class Report:
    """What has happened in one shard since its last report."""

    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By metric and label."""
    latencies: Counter[float] = field(default_factory=Counter)
    """The number of forecasts in each latency bucket, by the bucket's upper bound in seconds."""
    latency_sum: float = 0.0
    streams: dict[str, StreamStatus | None] = field(default_factory=dict)
    """The streams that have changed, by id. None marks a stream that has retired."""
    heard: dict[str, float] = field(default_factory=dict)
    """When streams were last heard of, which for most ticks is all that changes."""
    lags: dict[tuple[str, int], Lag] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    progress: list[Notice] = field(default_factory=list)
    """Lines for the log that are no warnings."""
    recovered: bool = False
    """Whether, on each of its partitions, the shard has committed something new or has found nothing to do."""
    silent_for: float = 0.0
    """Seconds since the shard's last heartbeat."""
