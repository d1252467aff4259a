"""One partition inside a shard: takes its records, and gathers what they give for the next commit."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec

from gridcast.seeding import read_history, seed
from gridcast_actors.hosted import HostedStream
from gridcast_actors.report import Tally
from gridcast_actors.takeover import Takeovers
from gridcast_connectors.bus import Outgoing, Partition, Record, Seat, Session
from gridcast_connectors.homes import Homes
from gridcast_connectors.latest import Latest, LatestStore
from gridcast_schemas.config import Config
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import SCHEMA, Reject, Tick
from gridcast_schemas.ticks import Refusal, decode_ticks

_EXCERPT_BYTES = 200
_LISTED_CAP = 1 << 53


class Surroundings(NamedTuple):
    """What the lanes of a shard share."""

    config: Config
    seat: Seat
    session: Session
    homes: Homes
    latest: LatestStore
    tally: Tally


@dataclass
class Outbox:
    messages: list[Outgoing] = field(default_factory=list)
    positions: dict[Partition, int] = field(default_factory=dict)
    latest: dict[str, Latest] = field(default_factory=dict)
    arrivals: list[float] = field(default_factory=list)
    """Of the tick behind each forecast."""
    counts: list[tuple[str, str]] = field(default_factory=list)


class Lane:
    def __init__(self, partition: Partition, around: Surroundings, takeovers: Takeovers) -> None:
        self.partition, self.around, self.takeovers = partition, around, takeovers
        self.kind = partition.kind
        self.streams: dict[str, HostedStream] = {}
        self.position = 0
        self.committed = 0
        """Records before this offset have had their outputs published, and are only replayed."""
        self.arrival = 0.0
        self.unsaved: set[str] = set()
        self.unreported: set[str] = set()
        self.unannounced: set[str] = set()
        """Streams whose replayed forecast may never have reached Redis."""
        self.seeded = False

    def take(self, record: Record, outbox: Outbox) -> None:
        replaying = self.takeovers.replaying = record.offset < self.committed
        now = time.time()
        self.arrival = min(record.time, now) if record.time > 0 else now
        # What a replay writes here is dropped.
        box = Outbox() if replaying else outbox
        for item in decode_ticks(record.value):
            refusal = item if isinstance(item, Refusal) else self._route(item, record, box)
            if refusal:
                self._reject(refusal, record.offset, record.value, box)
        self.position = box.positions[self.partition] = record.offset + 1

    def _route(self, tick: Tick, record: Record, outbox: Outbox) -> Refusal | None:
        config, seconds = self.around.config, tick.time.timestamp()
        if seconds > self.arrival + config.engine.max_ahead:
            return Refusal(
                "misdated",
                f"{tick.time.isoformat()} is more than {config.engine.max_ahead} ahead of the clock",
                tick.stream,
            )
        stream = self.streams.get(tick.stream)
        if stream is None:
            home = self._home(tick.stream)
            if isinstance(home, Refusal):
                return home
            if home != self.partition:
                outbox.messages.append(Outgoing(home.topic, tick.stream, msgspec.json.encode(tick), home.number))
                outbox.counts.append(("ticks", "forwarded"))
                return None
            stream = self._open(tick.stream, seconds)
        if record.offset >= stream.resume_at:
            self._push(stream, seconds, tick.value, record, outbox)
        return None

    def _home(self, name: str) -> Partition | Refusal:
        config = self.around.config
        listed = config.streams.get(name)
        if listed is None and not config.engine.accept_unlisted:
            return Refusal("unlisted", "the configuration does not list this stream", name)
        if listed and listed.kind != self.kind:
            return Refusal("wrong_kind", f"this stream's ticks belong on {config.names.ticks(listed.kind)}", name)
        home = self.around.homes.claim(name, self.partition, _LISTED_CAP if listed else config.engine.max_streams)
        if home is None:
            return Refusal("too_many_streams", f"the engine has its limit of {config.engine.max_streams} streams", name)
        # The configuration has changed its kind, or its home was on a bus that is gone.
        if (listed and home.topic != self.partition.topic) or (
            home != self.partition and not self.around.session.exists(home)
        ):
            self.around.homes.settle(self.around.seat, self.partition, [name])
            return self.partition
        if home.topic != self.partition.topic:
            return Refusal("wrong_kind", f"this stream's ticks belong on {home.topic}", name)
        return home

    def host(self, name: str) -> HostedStream:
        stream = HostedStream(name, self.around.config.settings_of(name, self.kind), self.takeovers)
        stream.published_until = self.around.latest.newest_issue(name)
        return stream

    def _open(self, name: str, first_tick: float) -> HostedStream:
        stream = self.streams[name] = self.host(name)
        try:
            history = read_history(stream.settings)
        except GridcastError as error:
            self.around.tally.notice(f"{name!r} starts without its history: {error}")
            return stream
        if history is not None:
            replaying, self.takeovers.replaying = self.takeovers.replaying, True
            seed(stream.core, history, before=first_tick, pulse=self.around.tally.pulse)
            self.takeovers.replaying, self.seeded = replaying, True
            stream.ticks.clear()
            stream.misdated.clear()
        return stream

    def _push(self, stream: HostedStream, seconds: float, value: float | None, record: Record, outbox: Outbox) -> None:
        held = stream.core.guard.held
        issues = stream.core.push(seconds, value)
        while stream.misdated:
            time_of_tick, reason = stream.misdated.pop()
            offset = record.offset if time_of_tick == seconds else stream.resident.held_offset
            when = datetime.fromtimestamp(time_of_tick, UTC).isoformat() if time_of_tick > 0 else "a time before 1970"
            excerpt = record.value if time_of_tick == seconds else None
            self._reject(
                Refusal("misdated", f"the tick of {when} was dropped: {reason}", stream.name), offset, excerpt, outbox
            )
        if stream.core.guard.held is not held:
            stream.resident.held_offset = record.offset
        stream.resident.heard = time.time()
        outbox.counts += [("ticks", verdict) for verdict in stream.ticks.elements()]
        stream.ticks.clear()
        self.unsaved.add(stream.name)
        self.unreported.add(stream.name)
        names = self.around.config.names
        for issue in issues:
            stream.note(issue, self.arrival)
            self.around.tally.pulse(interruptible=False)
            if self.takeovers.replaying:
                self.unannounced.add(stream.name)
            elif issue.number * stream.settings.granule > stream.published_until:
                latest = outbox.latest[stream.name] = stream.messages()
                outbox.messages.append(Outgoing(names.forecasts(self.kind), stream.name, latest.forecast))
                if latest.scenarios:
                    outbox.messages.append(Outgoing(names.scenarios(self.kind), stream.name, latest.scenarios))
                outbox.arrivals.append(self.arrival)
                outbox.counts.append(("forecasts", issue.status))

    def _reject(self, refusal: Refusal, offset: int, message: bytes | None, outbox: Outbox) -> None:
        excerpt = (message or b"")[:_EXCERPT_BYTES].decode(errors="replace")
        shown = self.around.session.shown(offset)
        reject = Reject(SCHEMA, refusal.code, refusal.reason[:500], *self.partition, shown, refusal.stream, excerpt)
        outbox.messages.append(Outgoing(self.around.config.names.rejects, refusal.stream, msgspec.json.encode(reject)))
        outbox.counts.append(("rejects", refusal.code))
