"""Gathers a shard's next report, and carries its heartbeat and the order to stop."""

from __future__ import annotations

import threading
import time
from bisect import bisect_left
from collections import Counter

from gridcast_actors.telemetry.report import LATENCY_BUCKETS, Lag, Report, StreamStatus, notice_of


class Interrupted(BaseException):
    """The shard was told to stop in the middle of long work."""


class ReportCollector:
    """Gathers counts, stream statuses and notices for a shard's next report.

    The shard's loop writes to the collector, and another thread takes the report for the supervisor.
    """

    def __init__(self) -> None:
        self._lock, self._report = threading.Lock(), Report()
        self._heartbeat = time.monotonic()
        self.recovered = False
        self.stopping = False
        self.settling = False
        """Like `stopping`, but the shard goes on until it can save all that it has done, however long that takes."""

    def heartbeat(self, interruptible: bool = True) -> None:
        """Shows that the shard is not stuck. Long work calls this often.

        Raises `Interrupted` if the shard has been told to stop, unless `interruptible` is false.
        """
        self._heartbeat = time.monotonic()
        if self.stopping and interruptible:
            raise Interrupted

    def count(self, metric: str, label: str, amount: int = 1) -> None:
        """Adds `amount` to the counter of a metric and label."""
        with self._lock:
            self._report.counts[metric, label] += amount

    def published(self, counts: Counter[tuple[str, str]], arrivals: list[float]) -> None:
        """Adds the counts and latencies of a batch that has just become readable.

        `arrivals` has, for each forecast, when the tick behind it reached the bus, in seconds since 1970.
        """
        now = time.time()
        with self._lock:
            self._report.counts.update(counts)
            self._report.latencies.update(
                LATENCY_BUCKETS[bisect_left(LATENCY_BUCKETS, now - each)] for each in arrivals
            )
            self._report.latency_sum += sum(now - each for each in arrivals)

    def streams(self, statuses: dict[str, StreamStatus | None], heard: dict[str, float]) -> None:
        """Notes the new statuses of streams, by id, and when others were `heard` of. None marks one that retired."""
        with self._lock:
            self._report.streams.update(statuses)
            self._report.heard.update(heard)

    def lag(self, partition: tuple[str, int], lag: Lag) -> None:
        """Notes how far the shard is behind on one partition."""
        with self._lock:
            self._report.lags[partition] = lag

    def notice(self, text: str, **fields: str) -> None:
        """Adds a line for the supervisor to log as a warning, with `fields` for the structured log."""
        with self._lock:
            self._report.notices.append(notice_of(text, **fields))

    def progress(self, text: str, **fields: str) -> None:
        """Like `notice`, for a line that is no warning."""
        with self._lock:
            self._report.progress.append(notice_of(text, **fields))

    def take(self) -> Report:
        """Returns all that was gathered since the last call, and starts a new report."""
        with self._lock:
            report, self._report = self._report, Report()
        report.recovered, report.silent_for = self.recovered, time.monotonic() - self._heartbeat
        return report
