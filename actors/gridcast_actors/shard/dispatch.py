"""Finds the stream that takes a tick, and deals with a tick that none here does."""

from __future__ import annotations

from collections.abc import Collection

import msgspec

from gridcast_actors.shard.copies import Copies
from gridcast_actors.shard.hosted import HostedStream
from gridcast_actors.shard.publisher import Publisher
from gridcast_actors.shard.roster import Roster
from gridcast_actors.shard.routing import assigned_partition
from gridcast_actors.telemetry.undeclared import UndeclaredInputs
from gridcast_connectors.bus import Record
from gridcast_schemas.messages import Tick
from gridcast_schemas.ticks import Refusal

TICK_BYTES, _NEW_STREAM_BYTES = 500, 10_000
"""Such work counts as the output that takes as long to make."""


class BatchState(msgspec.Struct):
    """The batch under way. Times are in seconds since 1970."""

    spent: int = 0
    """About how many bytes of output it has given."""
    now: float = 0.0
    arrival: float = 0.0
    """Of the record that is being read."""


class Dispatcher:
    """Opens one partition's streams, and copies, forwards or rejects ticks."""

    def __init__(self, roster: Roster, out: Publisher, batch: BatchState) -> None:
        self._roster, self._out, self._batch = roster, out, batch
        self._context, self._partition, self._streams = roster.context, roster.partition, roster.streams
        self._copies, self._followed = (
            Copies(self._context.config, roster.partition),
            self._context.config.fleet.followers,
        )
        self._undeclared = UndeclaredInputs(self._context.collector)

    def send_copies(self, record: Record) -> None:
        """Ends a batch that began with this record: its copies and its shares of sums go into the outbox."""
        self._copies.add_shares(self._roster.shares)
        for refusal in self._copies.send(self._out.outbox, self._streams):
            self._out.reject(refusal, record)

    def route(self, tick: Tick, seconds: float, record: Record) -> HostedStream | None:
        """The tick's stream, if that is here and is to take the tick. If not, the tick is dealt with."""
        max_ahead, stream = self._context.config.engine.max_ahead, self._streams.get(tick.stream)
        if seconds > self._batch.arrival + max_ahead:
            reason = f"{tick.time.isoformat()} is more than {max_ahead} ahead of the clock"
            self._out.reject(Refusal("misdated", reason, tick.stream), record)
            return None
        if self._followed[tick.stream]:
            if tick.value is None and self._context.config.fleet.only_feeds_inputs(tick.stream):
                self.count_undeclared(tick, ())
                self._copy(tick)
                return None
            if stream := stream or self._open(tick, record):
                self._copy(tick)
            else:
                return None
        if stream is None:
            return self._open(tick, record)
        if record.offset < stream.resume_at:
            return None
        if stream.header.quarantine:
            self._roster.verdicts["quarantined"] += 1
            self._roster.unreported.add(stream.name)
            if not only_inputs(tick):
                stream.header.heard = self._batch.now
            return None
        return stream

    def _copy(self, tick: Tick) -> None:
        copies = self._copies.add(tick)
        self._batch.spent += copies * TICK_BYTES
        self._roster.verdicts["copied"] += copies

    def _open(self, tick: Tick, record: Record) -> HostedStream | None:
        config, kind = self._context.config, self._partition.kind
        # Inputs under a misspelt id would make a stream that never has a value.
        settings = config.settings_of(tick.stream, kind)
        taken = settings.known or settings.sum or self._followed[tick.stream]
        if only_inputs(tick) and config.engine.accept_unlisted and not taken:
            self.count_undeclared(tick, ())
            return None
        assigned = assigned_partition(self._context, tick.stream, self._partition)
        if isinstance(assigned, Refusal):
            self._out.reject(assigned, record)
        elif assigned == self._partition:
            self._batch.spent += _NEW_STREAM_BYTES
            stream = self._streams[tick.stream] = self._roster.host(tick.stream)
            return stream
        elif refusal := self._out.outbox.send(assigned.topic, tick.stream, msgspec.json.encode(tick), assigned.number):
            self._out.reject(refusal, record)
        else:
            self._roster.verdicts["forwarded"] += 1
        return None

    def count_undeclared(self, tick: Tick, declared: Collection[str]) -> None:
        """Counts and logs the inputs of a tick that neither its stream nor a follower declares."""
        if self._followed[tick.stream]:
            declared = self._copies.names_taken(tick.stream).union(declared)
        if not self._roster.takeovers.replaying and (
            names := [name for name in tick.extra or () if name not in declared]
        ):
            self._out.outbox.counts["undeclared_inputs", ""] += len(names)
            self._undeclared.tell(tick.stream, names)


def only_inputs(tick: Tick) -> bool:
    """Whether a tick has inputs and no value."""
    return tick.value is None and bool(tick.extra)
