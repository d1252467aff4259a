"""The engine as its supervisor last saw it. The HTTP thread reads copies."""

from __future__ import annotations

import copy
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

from gridcast_actors.telemetry.levels import Levels
from gridcast_actors.telemetry.report import Lag, Notice, Report, StreamStatus, alarm_notice
from gridcast_actors.telemetry.silence import never_sent
from gridcast_schemas.config import Config
from gridcast_schemas.names import SHADOW_SUFFIX


class EngineStatus:
    """The sum of all shards' reports. The supervisor writes it, and the HTTP routes and metrics read it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.counts: Counter[tuple[str, str]] = Counter()
        self.latencies: Counter[float] = Counter()
        self.latency_sum = 0.0
        self.lags: dict[tuple[str, int], Lag] = {}
        self._progressed: dict[tuple[str, int], float] = {}
        """For each partition that has records waiting: since when, by the monotonic clock, none was committed."""
        self.by_shard: dict[int, dict[str, StreamStatus]] = {}
        self._unconfirmed: dict[int, set[str]] = {}
        """By shard: the streams that only its predecessor has reported."""
        self._left: frozenset[str] = frozenset()
        """The listed streams that were removed or have retired, and so are no longer expected."""
        self._config, self._since = Config(), time.time()
        self.complete = False
        """Whether every shard has reported, so that a stream which none has named has never sent."""
        self.levels = Levels()
        self.reading_history: dict[str, int] = {}
        """The streams that are reading their history, each with its shard. It is replaced, and never changed."""
        self.problem: str | None = "starting"
        """Why the engine is not ready, or None if it is ready."""
        self.standing_by = False
        """Whether it is a standby that could take over at once."""
        self.links: dict[str, str | None] = {}
        """For each connection to the MQTT broker, by its role: what is wrong with it, or None."""
        self.ask_shard: Callable[[int, str], dict[str, Any] | None] = lambda shard, stream: None

    def configure(self, config: Config) -> None:
        """Takes the configuration, which says which streams to expect."""
        with self._lock:
            self._config = config
            self.levels.pair(config)

    def find(self, stream: str) -> tuple[int | None, StreamStatus] | None:
        """The number of a stream's shard, if it has one, and the stream's status. None for an unknown stream."""
        with self._lock:
            found, shadow = self._reported(stream), self._reported(stream + SHADOW_SUFFIX)
        if found is None:  # only the whole fleet tells whether it is expected
            expected = self.copy().streams.get(stream)
            return expected and (None, expected)
        shard, status = found
        if status.is_shadow:
            return None
        return shard, status._replace(shadow=shadow[1]) if shadow and shadow[1].is_shadow else status

    def _reported(self, stream: str) -> tuple[int, StreamStatus] | None:
        return next(((shard, own[stream]) for shard, own in self.by_shard.items() if stream in own), None)

    @property
    def streams(self) -> dict[str, StreamStatus]:
        """Each stream's status by id, with its shadow's. This takes no lock, so other threads should ask a `copy`."""
        found = {name: status for streams in self.by_shard.values() for name, status in streams.items()}
        for name in [name for name, status in found.items() if status.is_shadow]:
            shadow, first = found.pop(name), name.removesuffix(SHADOW_SUFFIX)
            if first in found:
                found[first] = found[first]._replace(shadow=shadow)
        return found | self._never_sent(found) if self.complete else found

    def _never_sent(self, found: dict[str, StreamStatus]) -> dict[str, StreamStatus]:
        """A pattern names no stream, but a sum that has begun does name its members."""
        fleet = self._config.fleet
        listed = (name for name in self._config.streams if name not in self._left)
        expected = (*listed, *(member for own in found.values() for member in own.late_members))
        lacking = (name for name in expected if name not in found and not fleet.is_shadow_id(name))
        return {name: never_sent(own, self._since) for name in lacking if (own := fleet.declared(name))}

    def absorb(self, shard: int, report: Report) -> list[Notice]:
        """Adds a shard's report to the totals, and updates that shard's streams. Returns news of level alarms."""
        notices = []
        with self._lock:
            self.counts.update(report.counts)
            self.latencies.update(report.latencies)
            self.latency_sum += report.latency_sum
            for partition, lag in report.lags.items():
                self._take_lag(partition, lag)
            streams = self.by_shard.setdefault(shard, {})
            self._unconfirmed.get(shard, set()).difference_update(report.streams)
            if left := [name for name, own in report.streams.items() if not own and name in self._config.streams]:
                self._left = self._left.union(left)
            gone = dict.fromkeys(self._unconfirmed.pop(shard, ())) if report.recovered else {}
            for name, status in (gone | report.streams).items():
                if status is None:
                    streams.pop(name, None)
                else:
                    streams[name] = status
                notices += self._settle_levels(streams, name, status)
            for name, heard in report.heard.items():
                if name in streams and heard > streams[name].heard:
                    streams[name] = streams[name]._replace(heard=heard)
            reading = {name: shard for name, own in report.streams.items() if own and own.waiting_ticks}
            others = {name: own for name, own in self.reading_history.items() if name not in report.streams}
            self.reading_history = others | reading
        return notices

    def _take_lag(self, partition: tuple[str, int], lag: Lag) -> None:
        before = self.lags.get(partition)
        if not lag.messages:
            self._progressed.pop(partition, None)
        elif before and before.messages and before.committed == lag.committed:
            lag = lag._replace(since=min(lag.since, before.since))  # a successor has yet to read that record
        else:
            self._progressed[partition] = time.monotonic()
        self.lags[partition] = lag

    def stalls(self) -> dict[tuple[str, int], float]:
        """For each partition, the seconds for which records have waited and none was committed."""
        now = time.monotonic()
        return {partition: now - self._progressed.get(partition, now) for partition in self.lags}

    def keep_partitions(self, partitions: Collection[tuple[str, int]]) -> None:
        """Forgets the lags of all other partitions, which the engine no longer reads."""
        with self._lock:
            self.lags = {partition: lag for partition, lag in self.lags.items() if partition in partitions}

    def keep_shards(self, shards: Collection[int]) -> None:
        """Forgets the streams of all other shards, which have no partitions any more."""
        with self._lock:
            self.by_shard = {shard: streams for shard, streams in self.by_shard.items() if shard in shards}

    def _settle_levels(self, streams: dict[str, StreamStatus], name: str, status: StreamStatus | None) -> list[Notice]:
        notices, touched = [], self.levels.take(name, status)
        if status:
            streams[name] = self.levels.settled(name, status)
        for each, changed in touched:
            for own in (own for own in self.by_shard.values() if each in own):
                own[each] = self.levels.settled(each, own[each])
            if changed:
                self.counts["alarms", "level"] += self.levels.stands(each)
                notices.append(alarm_notice(each, "level", self.levels.stands(each)))
        return notices

    def ended(self, shard: int, failed: bool) -> None:
        """Counts a restart if a shard has failed. Its streams stay on show until its successor has reported."""
        with self._lock:
            self.counts["shard_restarts", ""] += failed
            self._unconfirmed[shard] = set(self.by_shard.get(shard, ()))
            self.reading_history = {name: own for name, own in self.reading_history.items() if own != shard}

    def count(self, metric: str, label: str, number: int = 1) -> None:
        """Adds to a counter of the supervisor's own."""
        with self._lock:
            self.counts[metric, label] += number

    def link(self, role: str, problem: str | None) -> None:
        """Notes what is wrong with a connection to the MQTT broker, or None if it works."""
        with self._lock:
            self.links = self.links | {role: problem}

    def unlink(self, role: str) -> None:
        """Forgets a connection that is not wanted."""
        with self._lock:
            self.links = {each: problem for each, problem in self.links.items() if each != role}

    def copy(self) -> EngineStatus:
        """A consistent copy that later reports do not change."""
        with self._lock:
            twin = copy.copy(self)
            twin.counts = self.counts.copy()
            twin.latencies = self.latencies.copy()
            twin.lags, twin._progressed = dict(self.lags), dict(self._progressed)
            twin.by_shard = {shard: dict(streams) for shard, streams in self.by_shard.items()}
        return twin
