"""Puts one partition's forecasts and rejects into its outbox."""

from __future__ import annotations

from gridcast.pipeline.issue import Issue
from gridcast_actors.shard.hosted import HostedStream
from gridcast_actors.shard.outbox import Outbox
from gridcast_actors.shard.roster import Roster
from gridcast_connectors.bus import Record
from gridcast_schemas.ticks import Refusal


class Publisher:
    """Fills the `outbox` of a batch. During a replay it only remembers which streams have a new forecast."""

    def __init__(self, roster: Roster) -> None:
        self._roster, self._context = roster, roster.context
        self.outbox = Outbox(roster.context)
        self._unannounced: set[str] = set()
        """Streams whose replayed forecast may never have reached Redis."""
        self.restored: set[str] = set()
        """Streams whose forecast in Redis may rest on a command that a restore has undone."""

    def publish(self, stream: HostedStream, issue: Issue, record: Record, arrived: float) -> None:
        """Sends a forecast that this record has led to, unless it is out already."""
        issued_at, outbox = issue.issued_at(stream.settings), self.outbox
        stream.note(issue, arrived)
        if "model_failed" in issue.flags:
            cause, stream.model_error = stream.model_error or "its forecast is not finite or has the wrong shape", ""
            stream.warn("model_failed", f"its model failed, and a fallback serves: {cause}, {self._place(record)}")
        if issue.number % stream.settings.per_day == 0:
            self._roster.unprepared.add(stream.name)
        if stream.is_shadow:
            self._context.shadows.waiting += [latest for _, latest in stream.messages()]
        elif self._roster.takeovers.replaying:
            self._unannounced.add(stream.name)
        elif issued_at > stream.published_until:
            names = self._context.config.names
            for kind, latest in stream.messages():
                outbox.latest[latest.stream] = latest
                for topic, message in (
                    (names.forecasts(kind), latest.forecast),
                    (names.scenarios(kind), latest.scenarios),
                ):
                    if message and (refusal := outbox.send(topic, latest.stream, message)):
                        self.reject(refusal, record)
                        stream.warn("too_large", f"a forecast is not on the bus: {refusal.reason}")
                outbox.arrivals.append(arrived)
                outbox.counts["forecasts", issue.status] += 1

    def fail(self, name: str, error: BaseException, record: Record) -> str:
        """Puts a stream into quarantine, rejects the record, and returns the cause."""
        cause = self._roster.quarantine(name, error, self._place(record))
        self.reject(Refusal("quarantined", cause, name), record)
        return cause

    def _place(self, record: Record) -> str:
        return f"at offset {self._context.session.shown(record.offset)} of {self._roster.partition}"

    def reject(self, refusal: Refusal, record: Record) -> None:
        """Sends a reject that points at the record."""
        self.outbox.reject(refusal, self._roster.partition, record.offset, record.value)

    def announce_replayed(self, outbox: Outbox) -> None:
        """Adds the newest forecast of each stream that a replay has moved on, for Redis only."""
        for name in self._unannounced.intersection(self._roster.streams):
            outbox.withdrawn += self._roster.with_plants(name) * (name in self.restored)
            with self._roster.guarded(name, "after a replay"):
                outbox.latest |= {each.stream: each for _, each in self._roster.streams[name].messages()}
        self._unannounced.clear()
