"""A shard's loop: read, forecast, commit. docs/guarantees.md says what a failure at each step means.

The loop does not retry. On any error of a server the shard ends, and its successor recovers from what is durable.
"""

from __future__ import annotations

import gc
import math
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from itertools import groupby
from operator import attrgetter
from typing import Any

from gridcast.pipeline.rolling.commons import Commons
from gridcast.solar import sky
from gridcast.training.refit import one_thread
from gridcast_actors.refits.takeover import Pool, Takeovers
from gridcast_actors.shard.backlog import Backlog, Reader
from gridcast_actors.shard.checkpointer import Checkpointer
from gridcast_actors.shard.context import ShardContext
from gridcast_actors.shard.disk_shelf import DiskShelf
from gridcast_actors.shard.failover import FailoverWatch
from gridcast_actors.shard.memory import release_free_memory
from gridcast_actors.shard.outbox import Outbox
from gridcast_actors.shard.processor import PartitionProcessor
from gridcast_actors.shard.relay import Relay
from gridcast_actors.shard.roster import STREAM_ERRORS, Roster
from gridcast_actors.shard.waves import WaveFailed
from gridcast_actors.telemetry.collector import Interrupted, ReportCollector
from gridcast_connectors.bus import Partition, ShardSlot
from gridcast_connectors.opening import open_bus
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.answers import AnswerStore
from gridcast_connectors.stores.latest import LatestStore
from gridcast_connectors.stores.outcomes import OutcomeQueue
from gridcast_connectors.stores.partition_map import PartitionMap
from gridcast_connectors.stores.shadows import ShadowForecasts
from gridcast_connectors.stores.snapshot_requests import SnapshotRequests
from gridcast_connectors.stores.snapshots import SnapshotStore
from gridcast_schemas.config import Config

_POLL_SECONDS, _BLOCKED_SECONDS, _RESTING_SECONDS = 0.2, 0.01, 1.0
"""How long a poll waits for a record: as a rule, while a refit is waited for, and while nothing else is."""
_TURN_SECONDS = 0.05
"""How long the shard works on a backlog before it looks at the other partitions."""
_COMMIT_SECONDS, _COMMIT_BYTES = 0.5, 8 << 20
"""While catching up, the most work and output that wait for one commit."""
_POLLED_BYTES, _PARTITION_BYTES = 128 << 20, 3 << 20
"""Of records that wait in memory: in all, and for one partition."""
_STOP_SECONDS = 5
"""How long a shard that must stop works on, to reach a place where it can save a snapshot."""
_REPORT_SECONDS, _BUSY_REPORT_SECONDS = 0.5, 3.0
_QUIET_SECONDS, _CHORE_SECONDS = 0.03, 0.06
"""The pause in the ticks that chores wait for, and about how long chores may run before the next poll."""
_IDLE_SECONDS = 2
_SNAPSHOT_PATIENCE = 1.25
"""After this multiple of `snapshot_every`, a snapshot no longer waits for a pause in the ticks."""
_YOUNG_OBJECTS = 50_000
"""Allocations between runs of the garbage collector. At Python's 700, it walks a burst's messages over and over."""


class Shard:
    """Reads a fixed set of partitions in turns, forecasts their streams, and commits outputs and offsets together.

    Each commit goes in this order: `record_choices`, `commit_outputs`, `write_latest` and, when due, `save_snapshots`.
    """

    def __init__(
        self, config: Config, slot: ShardSlot, partitions: Sequence[Partition], collector: ReportCollector, pool: Pool
    ) -> None:
        self._config, self._slot, self._partitions = config, slot, partitions
        self._collector, self._pool = collector, pool
        self._processors: list[PartitionProcessor] = []
        self._apart_until: dict[Partition, int] = {}
        self._looked_at: set[str] = set()
        """Streams whose inputs someone wants explained."""
        self._behind = False
        """Whether it has worked on a backlog since it last had nothing to do."""
        self._reported = self._streams_reported = self._committed_at = self._worked_at = time.monotonic()
        self._refitted_at = time.monotonic()

    def run(self) -> bool:
        """Recovers from the snapshots, works until the collector says to stop, and then saves snapshots.

        Returns whether they hold all that was committed, so that a successor has nothing to replay.
        """
        gc.set_threshold(_YOUNG_OBJECTS)
        while True:
            try:
                with ExitStack() as stack, one_thread():
                    self._recover(stack)
                    gc.freeze()  # or each full collection would stall the ticks to walk through all streams
                    return self._serve()
            except Interrupted:
                return False
            except WaveFailed as failure:
                self._apart_until[failure.partition] = failure.offset
                for processor in self._processors:
                    for name in processor.roster.streams:
                        processor.roster.abandon(name)
                gc.unfreeze()

    def detail(self, name: str) -> dict[str, Any] | None:
        """The dashboard's data for one stream, or None if this shard does not host the stream.

        Another thread may call this. It only reads, and at worst sees a granule half entered.
        """
        found = (processor.roster.streams.get(name) for processor in list(self._processors))
        if (stream := next(filter(None, found), None)) is None:
            return None
        if stream.settings.known:
            self._looked_at.add(name)
        return stream.detail()

    def _recover(self, stack: ExitStack) -> None:
        access = stack.enter_context(closing(RedisAccess.of(self._config)))
        bus = stack.enter_context(closing(open_bus(self._config)))
        access.check_slot(self._slot)  # or a shard that slept through its replacement would fence its successor
        session = stack.enter_context(closing(bus.session(self._slot, self._partitions)))
        access.check_slot(self._slot)
        context = self._context = ShardContext(
            self._config,
            self._slot,
            session,
            PartitionMap(access),
            LatestStore(access),
            self._collector,
            OutcomeQueue(access),
            ShadowForecasts(access, self._config.archive.enabled),
            Commons(stack.enter_context(closing(DiskShelf(self._collector.notice))), self._pool.compute),
        )
        self._answers, self._outbox, self._processors = AnswerStore(access), Outbox(context), []
        self._backlogs: dict[Partition, Backlog] = {}
        self._checkpointers: list[Checkpointer] = []
        most_bytes = min(_POLLED_BYTES // len(self._partitions), _PARTITION_BYTES)
        self._requests = SnapshotRequests(access)
        for partition, offsets in session.offset_ranges().items():
            reader: Reader
            if partition.topic in self._config.feed_topics:
                reader = Relay(partition, context, offsets)
            else:
                store = SnapshotStore(access, self._slot, partition)
                roster = Roster(partition, context, store, Takeovers(self._pool, store, self._collector))
                reader = processor = PartitionProcessor(roster, self._apart_until.get(partition, -1))
                self._checkpointers.append(Checkpointer(processor, offsets))
                self._processors.append(processor)
            self._backlogs[partition] = Backlog(reader, session, most_bytes)
        takeovers = [processor.roster.takeovers for processor in self._processors]
        self._failover = stack.enter_context(FailoverWatch(access, self._slot, takeovers, self._collector))
        session.seek({partition: backlog.reader.position.offset for partition, backlog in self._backlogs.items()})
        self._report(streams=True)

    def _serve(self) -> bool:
        collector, every, chores, give_up = self._collector, self._backlogs.values(), True, math.inf
        while True:
            ending = collector.stopping or collector.settling
            if collector.stopping:
                give_up = min(give_up, time.monotonic() + _STOP_SECONDS)
            if ending and (all(backlog.settled for backlog in every) or time.monotonic() > give_up):
                break
            waiting = [backlog for backlog in every if backlog.waiting and not (ending and backlog.settled)]
            if waiting:
                seconds = _BLOCKED_SECONDS if all(backlog.blocked for backlog in waiting) else 0
            else:
                seconds = _QUIET_SECONDS if chores else _RESTING_SECONDS if self._may_rest() else _POLL_SECONDS
            self._poll(seconds)
            chores = self._take_turns(ending) or self._do_chores()
            if self._pool.tend():
                self._refitted_at = time.monotonic()
            self._failover.check()
        self._commit()
        self.save_snapshots(self._checkpointers)
        self._report(streams=True)
        return all(backlog.settled for backlog in every)

    def _may_rest(self) -> bool:
        if time.monotonic() - max(self._worked_at, self._refitted_at) < _IDLE_SECONDS:
            return False
        return not any(each.roster.clock.told or each.roster.queued for each in self._processors)

    def _poll(self, seconds: float) -> None:
        for partition, records in groupby(self._context.session.poll(seconds), attrgetter("partition")):
            backlog = self._backlogs[partition]
            idle = not backlog.waiting
            backlog.add(list(records))
            if idle:  # before the work, which may be what kills the shard
                self._collector.lag(partition, backlog.lag())

    def _take_turns(self, ending: bool) -> bool:
        """Gives each partition that has records a turn, and commits if it is time. Says whether any could work."""
        worked = caught_up = more = far_behind = False
        for backlog in self._backlogs.values():
            if not backlog.waiting or (ending and backlog.settled):
                continue
            if outbox := backlog.work(_TURN_SECONDS):
                self._outbox.add(outbox)
                caught_up |= not backlog.waiting
                if outbox.answers or self._outbox.size >= _COMMIT_BYTES:
                    self._commit()
            worked |= not backlog.blocked
            more |= backlog.waiting and not backlog.blocked
            far_behind |= not (backlog.finishing or backlog.blocked)
        for processor in self._processors:
            processor.tell_time(self._outbox)
        late = time.monotonic() - self._committed_at > _COMMIT_SECONDS
        self._behind |= far_behind
        self._worked_at = time.monotonic() if worked else self._worked_at
        # A burst on all partitions shares one transaction, but a live partition does not wait for a backlog.
        if (caught_up and far_behind) or late or not more or self._unsaved(_SNAPSHOT_PATIENCE):
            self._commit()
        return worked

    def _commit(self) -> None:
        outbox, self._outbox = self._outbox, Outbox(self._context)
        if outbox.withdrawn:  # first, since no replay repeats it
            self._context.latest.forget(self._slot, outbox.withdrawn, withdraw=True)
        if outbox.positions:
            self.record_choices()
            self.commit_outputs(outbox)
        self.write_latest(outbox)
        for partition, position in outbox.positions.items():
            self._backlogs[partition].commit(position)
            self._collector.lag(partition, self._backlogs[partition].lag())
        self._collector.published(outbox.counts, outbox.arrivals)
        self._context.outcomes.send()
        self._context.shadows.send()
        self._collector.heartbeat(interruptible=False)
        if self._requests.pending():
            for processor in self._processors:
                processor.roster.urgent = True
        if due := self._unsaved(_SNAPSHOT_PATIENCE):
            self.save_snapshots(due)
        if outbox.answers:
            self._report(streams=True)
            self._answers.write(outbox.answers)
        elif time.monotonic() - self._reported >= _REPORT_SECONDS:
            self._report(streams=time.monotonic() - self._streams_reported >= _BUSY_REPORT_SECONDS)
        self._committed_at = time.monotonic()

    def _do_chores(self) -> bool:
        """One short piece of the work that ticks should not wait for. Says whether there was any."""
        if time.monotonic() - self._streams_reported >= _REPORT_SECONDS:
            self._report(streams=True)
        deadline = time.monotonic() + _CHORE_SECONDS
        for checkpointer in self._unsaved(1):
            checkpointer.save()
            if time.monotonic() > deadline:
                return True
        for processor in self._processors:
            while processor.roster.unprepared and not processor.busy:
                processor.roster.prepare_one()
                if time.monotonic() > deadline:
                    return True
        self._explain()
        sky.AHEAD.clear()  # the rest is for the streams of other shards
        if self._behind and time.monotonic() - self._worked_at > _IDLE_SECONDS:
            self._behind = False
            release_free_memory()
        return False

    def _explain(self) -> None:
        while self._looked_at:
            name = self._looked_at.pop()
            for processor in self._processors:
                if not processor.busy and (stream := processor.roster.streams.get(name)):
                    with suppress(*STREAM_ERRORS):  # a look at the dashboard must not put a stream into quarantine
                        stream.explain()

    def _unsaved(self, patience: float) -> list[Checkpointer]:
        return [checkpointer for checkpointer in self._checkpointers if checkpointer.due(patience)]

    def record_choices(self) -> None:
        """Stores which refits were overdue or failed, so that a replay gives the forecasts about to be committed."""
        for processor in self._processors:
            processor.roster.takeovers.record()

    def commit_outputs(self, outbox: Outbox) -> None:
        """Publishes the outbox's messages and its read positions in one transaction."""
        self._context.session.commit(outbox.messages, outbox.positions)

    def write_latest(self, outbox: Outbox) -> None:
        """Writes each stream's newest forecast to Redis.

        At the end of a partition's replay, this includes replayed forecasts, which a crash may have kept from Redis.
        """
        self._context.latest.write(self._slot, list(outbox.latest.values()))

    def save_snapshots(self, checkpointers: list[Checkpointer]) -> None:
        """Saves a snapshot of each of these partitions that has changed."""
        for checkpointer in checkpointers:
            checkpointer.save()
            self._collector.heartbeat(interruptible=False)

    def _report(self, streams: bool) -> None:
        if streams:
            for processor in self._processors:
                self._collector.streams(processor.roster.news(), processor.roster.take_heard())
            self._streams_reported = time.monotonic()
        recovered = True
        for partition, backlog in self._backlogs.items():
            self._collector.lag(partition, lag := backlog.lag())
            recovered &= backlog.progressed or (backlog.settled and not lag.messages)
        self._collector.recovered |= recovered
        self._reported = time.monotonic()
