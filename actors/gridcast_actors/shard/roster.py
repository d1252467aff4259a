"""The streams of one partition: how each one starts, is put into quarantine, and leaves."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from gridcast.pipeline.base_saving import OtherGrid, Parts
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.timeseries.members import Share
from gridcast_actors.refits.takeover import Takeovers
from gridcast_actors.shard.clock import WallClock
from gridcast_actors.shard.context import ShardContext
from gridcast_actors.shard.hosted import HostedStream
from gridcast_actors.shard.lanes import Lanes
from gridcast_actors.shard.onboarding import Onboarding
from gridcast_actors.shard.slow_streams import SlowStream
from gridcast_actors.telemetry.report import StreamStatus
from gridcast_connectors.bus import Fenced, Outgoing, Partition
from gridcast_connectors.stores.snapshots import SnapshotStore, Undone
from gridcast_schemas.durations import Duration
from gridcast_schemas.errors import Unreachable, one_line

SHARD_ERRORS = (Unreachable, Fenced)
"""They end the shard, wherever they come from."""
STREAM_ERRORS = (Exception, SystemExit)
"""All others of these are the fault of the stream whose code raised them."""


class Roster:
    """Holds a partition's streams by id, and remembers which of them have news for a snapshot or a report."""

    def __init__(self, partition: Partition, context: ShardContext, store: SnapshotStore, takeovers: Takeovers) -> None:
        self.partition, self.context, self.store, self.takeovers = partition, context, store, takeovers
        self.streams: dict[str, HostedStream] = {}
        self.verdicts: Counter[str] = Counter()
        self.shares: list[Share] = []
        """The granules of the batch under way that go on to sums."""
        self.clock = WallClock(partition)
        self.lanes = Lanes(context.config.engine.max_ahead)
        self._heard: set[str] = set()
        """Streams that have had ordinary ticks since the last report."""
        self.unsaved: set[str] = set()
        self.unreported: set[str] = set()
        self.unprepared: set[str] = set()
        """Streams whose next granule may need a new day profile and new paths."""
        self.queued: set[str] = set()
        """Streams whose granules may be waiting for a slow model."""
        self.onboardings: dict[str, Onboarding] = {}
        self.removed: set[str] = set()
        """Streams that keep their place in the partition map until a snapshot is without them."""
        self.undone: Undone | None = None
        self.urgent = False
        """Whether the next snapshot should not wait for its time."""
        self.rewrite = False
        """Whether the next snapshot must be a whole one."""

    def host(self, name: str, offset: Duration | None = None) -> HostedStream:
        """Makes a stream with no state yet. The caller adds it to `streams`."""
        stream = HostedStream(
            name, self.context.config, self.partition.kind, self.takeovers, offset, self.context.commons
        )
        stream.published_until = self.context.latest.newest_issue(name)
        stream.ticks = self.verdicts
        stream.outcomes = self.context.outcomes.waiting if self.context.config.archive.enabled else None
        stream.shares = self.shares if self.context.config.fleet.sums_of(name) else None
        if stream.settings.day_ahead or stream.settings.sampling == "hold":
            self.clock.told[name] = 0
        return stream

    def onboarding_of(self, stream: HostedStream) -> Onboarding:
        """The job that learns the history of a stream whose ticks wait. It is begun if it is not under way."""
        if stream.name not in self.onboardings:
            first = stream.header.waiting[0].tick
            before = math.inf if first.revised else first.time.timestamp()
            self.onboardings[stream.name] = Onboarding(stream, before, self.takeovers)
        return self.onboardings[stream.name]

    def start(self, stream: HostedStream) -> Iterator[bool]:
        """Gives a stream what its history has taught, in a batch's steps. It waits if that is not yet learned."""
        yield from self.onboarding_of(stream).finish(self.clock, len(self.onboardings) - 1)
        del self.onboardings[stream.name]
        stream.header.started = self.urgent = True

    def abandon(self, name: str) -> None:
        """Ends the work that other processes do for a stream, and drops its lane."""
        self.lanes.drop(name)
        self.streams[name].core.refitting.cancel()
        if onboarding := self.onboardings.pop(name, None):
            onboarding.cancel()

    def renew(self, name: str, offset: Duration | None = None) -> HostedStream:
        """Puts a stream with no state in the place of the one with this id."""
        old, new = self.streams[name], self.host(name, offset)
        self.abandon(name)
        new.resume_at, new.header.heard, self.streams[name] = old.resume_at, old.header.heard, new
        self.unreported.add(name)
        return new

    def restore(self, name: str, parts: Parts) -> str | None:
        """Loads a snapshot into this stream, or into a new one on the saved grid. Returns what it gave up."""
        change = self._restored(name, parts)
        if (stream := self.streams[name]).header.waiting:
            self.onboarding_of(stream)
        return change

    def _restored(self, name: str, parts: Parts) -> str | None:
        stream = self.streams[name]
        self.queued.add(name)
        try:
            return stream.saver.restore(parts)
        except OtherGrid as other:
            self.renew(name, other.offset).header = stream.header
            if (other.offset - stream.settings.end_of(0)) % stream.settings.granule:
                way = f"gridcast streams reset {name!r} --yes"
                text = f"{name!r} keeps its stored granules, whose edges differ from its settings; {way} moves them"
                self.context.collector.notice(text, event="grid_kept", stream=name)
            return self.streams[name].saver.restore(parts)

    def remove(self, name: str) -> HostedStream:
        """Takes a stream away, and returns it."""
        self.abandon(name)
        stream = self.streams.pop(name)
        self.removed.add(name)
        self.unreported.add(name)
        return stream

    def quarantine(self, name: str, error: BaseException, where: str) -> str:
        """Sets a stream aside, and returns the cause. Its state may be half changed, so only its snapshot is kept."""
        cause = f"{one_line(error)[:300]}, {where}".encode(errors="replace").decode()
        header = self.streams[name].header
        header.quarantine, self.renew(name).header, self.urgent = cause, header, True
        self.unsaved.add(name)
        text = f"{name!r} is in quarantine: {cause}; see gridcast streams resume, and gridcast streams reset"
        self.context.collector.notice(text, event="quarantined", stream=name)
        return cause

    @contextmanager
    def guarded(self, name: str, where: str) -> Iterator[None]:
        """Puts the stream into quarantine if the code in this context fails."""
        try:
            yield
        except SHARD_ERRORS:
            raise
        except STREAM_ERRORS as error:
            self.quarantine(name, error, f"{where} on {self.partition}")

    def slow_stream(self, name: str) -> SlowStream | None:
        """The stream's link to its slow model, if it has granules that wait."""
        stream = self.streams.get(name)
        if not (stream and isinstance(stream.core, RollingCore) and stream.core.waiting):
            self.queued.discard(name)
            return None
        stream.slow = stream.slow or SlowStream(name, stream.core, self.takeovers.pool, self.context.collector)
        return stream.slow

    def forecast_commands(self) -> list[Outgoing]:
        """A command for each stream whose slow model has newly answered, or whose history has newly been learned."""
        commands = []
        for name in list(self.queued):
            with self.guarded(name, "while its model was asked"):
                if (slow := self.slow_stream(name)) and (command := slow.command(self.partition)):
                    commands.append(command)
        return commands + list(filter(None, (each.command(self.partition) for each in self.onboardings.values())))

    def prepare_one(self) -> None:
        """Does the work ahead for one of `unprepared`."""
        if stream := self.streams.get(self.unprepared.pop()):
            with self.guarded(stream.name, "between ticks"):
                stream.core.prepare()

    def news(self) -> dict[str, StreamStatus | None]:
        """The statuses of the streams that have changed since the last call, and of their derived plants.

        None marks a stream that has left.
        """
        found: dict[str, StreamStatus | None] = {}
        while self.unreported:
            if (name := self.unreported.pop()) not in self.streams:
                found |= dict.fromkeys(self.with_plants(name))
            elif self.streams[name].header.quarantine:
                found |= self.streams[name].statuses()
            else:
                with self.guarded(name, "while its scores were read"):
                    found |= self.streams[name].statuses()
        return found

    def account_for_lanes(self, now: float) -> None:
        """Counts the ticks that lanes have taken, and notes that their streams were heard of `now`."""
        if filed := self.lanes.filed:
            self.verdicts["accepted"] += len(filed)
            names = set(filter(self.streams.__contains__, filed))
            filed.clear()
            for name in names:
                self.streams[name].header.heard = now
            self.unsaved |= names
            self._heard |= names

    def take_heard(self) -> dict[str, float]:
        """When the streams were last heard of that have had ordinary ticks since the last call, and their plants."""
        names, self._heard = [name for name in self._heard if name in self.streams], set()
        return {each: self.streams[name].header.heard for name in names for each in self.with_plants(name)}

    def with_plants(self, *names: str) -> list[str]:
        """The given stream ids, each followed by the ids of the plants that are derived from that stream."""
        return [each for name in names for each in (name, *self.context.config.plants.get(name, ()))]
