"""What a shard tells its supervisor: counts since the last report, and the streams that have changed."""

from __future__ import annotations

import threading
import time
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from gridcast.scorecard import RollingScores
from gridcast_schemas.messages import Kind, Status
from gridcast_schemas.replies import Alarm

LATENCY_BUCKETS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, float("inf"))


class Interrupted(BaseException):
    """The shard was told to stop in the middle of long work."""


class StreamStatus(NamedTuple):
    kind: Kind
    unit: str
    heard: float
    """When its last tick was read, by the wall clock."""
    scores: RollingScores
    expires: float
    """When it turns stale, by the wall clock."""
    issued_at: int | None = None
    status: Status = "warming_up"
    flags: tuple[str, ...] = ()
    model: str | None = None
    fitted_at: int | None = None
    alarms: tuple[Alarm, ...] = ()
    derived_from: str | None = None

    def stale(self, now: float) -> bool:
        return now > self.expires


class Notice(str):
    """A line for the log, with fields for its structured form."""

    fields: dict[str, str]


class Lag(NamedTuple):
    seconds: float
    messages: int


@dataclass
class Report:
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By metric and label."""
    latencies: Counter[float] = field(default_factory=Counter)
    latency_sum: float = 0.0
    streams: dict[str, StreamStatus | None] = field(default_factory=dict)
    """None for one that has retired."""
    lags: dict[tuple[str, int], Lag] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    recovered: bool = False
    silent_for: float = 0.0


class Tally:
    """The shard's loop writes it, and another thread takes it."""

    def __init__(self) -> None:
        self._lock, self._report = threading.Lock(), Report()
        self._pulse = time.monotonic()
        self.recovered = False
        self.stopping = False

    def pulse(self, interruptible: bool = True) -> None:
        """Long work calls this, to show that it is not stuck and to be stopped."""
        self._pulse = time.monotonic()
        if self.stopping and interruptible:
            raise Interrupted

    def count(self, metric: str, label: str, amount: int = 1) -> None:
        with self._lock:
            self._report.counts[metric, label] += amount

    def published(self, counts: Counter[tuple[str, str]], arrivals: list[float]) -> None:
        """Of a batch that has just become readable."""
        now = time.time()
        with self._lock:
            self._report.counts.update(counts)
            self._report.latencies.update(
                LATENCY_BUCKETS[bisect_left(LATENCY_BUCKETS, now - each)] for each in arrivals
            )
            self._report.latency_sum += sum(now - each for each in arrivals)

    def streams(self, statuses: dict[str, StreamStatus | None]) -> None:
        with self._lock:
            self._report.streams.update(statuses)

    def lag(self, partition: tuple[str, int], lag: Lag) -> None:
        with self._lock:
            self._report.lags[partition] = lag

    def notice(self, text: str, **fields: str) -> None:
        notice = Notice(text)
        notice.fields = fields
        with self._lock:
            self._report.notices.append(notice)

    def take(self) -> Report:
        with self._lock:
            report, self._report = self._report, Report()
        report.recovered, report.silent_for = self.recovered, time.monotonic() - self._pulse
        return report
