"""A shard's loop: read, forecast, commit. docs/guarantees.md says what a failure at each step means.

It does not retry. On any error it ends, and its successor recovers from what is durable.
"""

from __future__ import annotations

import gc
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from itertools import groupby
from operator import attrgetter
from typing import Any

from gridcast.detail import describe
from gridcast.refit import one_thread
from gridcast_actors.keeper import Keeper
from gridcast_actors.lane import Lane, Surroundings
from gridcast_actors.outbox import Outbox
from gridcast_actors.relay import Relay
from gridcast_actors.report import Lag
from gridcast_actors.takeover import Pool, Takeovers
from gridcast_actors.tally import Interrupted, Tally
from gridcast_connectors.bus import Partition, Record, Seat, open_bus
from gridcast_connectors.homes import Homes
from gridcast_connectors.latest import LatestStore
from gridcast_connectors.redis_access import RedisAccess
from gridcast_connectors.snapshots import SnapshotStore
from gridcast_schemas.config import Config

_POLL_SECONDS = 0.2
_BATCH_SECONDS = 0.5
"""While catching up, the most work that waits for one commit."""
_RECORDS_AT_ONCE = 1024
_REPORT_SECONDS, _BUSY_REPORT_SECONDS = 0.5, 3.0
_QUIET_SECONDS, _CHORE_SECONDS = 0.03, 0.06
"""Chores wait for so long a pause in the ticks, and then take about this long before the next look for ticks."""
_SNAPSHOT_PATIENCE = 1.25
"""Times `snapshot_every`, after which a snapshot no longer waits for a pause."""
_YOUNG_OBJECTS = 50_000
"""Between two runs of the garbage collector. At Python's 700, it walks a burst's messages over and over."""


class Shard:
    def __init__(self, config: Config, seat: Seat, partitions: Sequence[Partition], tally: Tally, pool: Pool) -> None:
        self._config, self._seat, self._partitions = config, seat, partitions
        self._tally, self._pool = tally, pool
        self._lanes: dict[Partition, Lane] = {}
        self._readers: dict[Partition, Lane | Relay] = {}
        self._keepers: list[Keeper] = []
        self._outbox = Outbox()
        self._reported = self._streams_reported = time.monotonic()

    def run(self) -> None:
        """Until the tally says to stop."""
        with ExitStack() as stack, suppress(Interrupted), one_thread():
            gc.set_threshold(_YOUNG_OBJECTS)
            self._recover(stack)
            gc.freeze()  # or each full collection would stall the ticks to walk through all streams
            chores = True
            while not self._tally.stopping:
                records = self._around.session.poll(_QUIET_SECONDS if chores else _POLL_SECONDS)
                self._take(records)
                chores = bool(records) or self._do_chores()
                self._pool.tend()
            self.save_snapshots()
            self._report(streams=True)

    def detail(self, name: str) -> dict[str, Any] | None:
        """For another thread. It only reads, and at worst sees a granule half entered."""
        found = (lane.streams.get(name) for lane in list(self._lanes.values()))
        return next((describe(stream.core) for stream in found if stream), None)

    def _recover(self, stack: ExitStack) -> None:
        access = stack.enter_context(closing(RedisAccess.of(self._config)))
        bus = stack.enter_context(closing(open_bus(self._config)))
        access.check_seat(self._seat)  # or a shard that slept through its replacement would fence that one
        session = stack.enter_context(closing(bus.session(self._seat, self._partitions)))
        access.check_seat(self._seat)
        self._around = Surroundings(self._config, self._seat, session, Homes(access), LatestStore(access), self._tally)
        for partition, extent in session.extents().items():
            if partition.topic in self._config.feed_topics:
                self._readers[partition] = Relay(partition, self._around, extent)
                continue
            store = SnapshotStore(access, self._seat, partition)
            lane = self._lanes[partition] = Lane(partition, self._around, Takeovers(self._pool, store, self._tally))
            self._keepers.append(Keeper(lane, store, extent))
            self._readers[partition] = lane
        session.seek({partition: reader.position for partition, reader in self._readers.items()})
        self._report(streams=True)

    def _take(self, records: list[Record]) -> None:
        started = time.monotonic()
        for partition, grouped in groupby(records, attrgetter("partition")):
            own = list(grouped)
            for start in range(0, len(own), _RECORDS_AT_ONCE):
                if self._tally.stopping:
                    break
                self._readers[partition].take(own[start : start + _RECORDS_AT_ONCE], self._outbox)
                if time.monotonic() - started > _BATCH_SECONDS:
                    self._commit()
                    started = time.monotonic()
        for lane in self._lanes.values():
            lane.pass_gates(self._outbox)
        self._commit()

    def _commit(self) -> None:
        outbox, self._outbox = self._outbox, Outbox()
        if outbox.positions:
            self.record_choices()
            self.commit_outputs(outbox)
        self.write_latest(outbox)
        self._tally.published(outbox.counts, outbox.arrivals)
        self._tally.pulse(interruptible=False)
        if self._unsaved(_SNAPSHOT_PATIENCE) or any(lane.seeded for lane in self._lanes.values()):
            self.save_snapshots()
        if time.monotonic() - self._reported >= _REPORT_SECONDS:
            self._report(streams=time.monotonic() - self._streams_reported >= _BUSY_REPORT_SECONDS)

    def _do_chores(self) -> bool:
        """One short piece of the work that ticks should not wait for. Says whether there was any."""
        if time.monotonic() - self._streams_reported >= _REPORT_SECONDS:
            self._report(streams=True)
        deadline = time.monotonic() + _CHORE_SECONDS
        for keeper in self._unsaved(1):
            keeper.save()
            if time.monotonic() > deadline:
                return True
        for lane in self._lanes.values():
            while lane.unprepared:
                if stream := lane.streams.get(lane.unprepared.pop()):
                    stream.core.prepare()
                if time.monotonic() > deadline:
                    return True
        return False

    def _unsaved(self, patience: float) -> list[Keeper]:
        since = time.monotonic() - patience * self._config.engine.snapshot_every
        return [keeper for keeper in self._keepers if keeper.saved_at <= since]

    def record_choices(self) -> None:
        for lane in self._lanes.values():
            lane.takeovers.record()

    def commit_outputs(self, outbox: Outbox) -> None:
        self._around.session.commit(outbox.messages, outbox.positions)

    def write_latest(self, outbox: Outbox) -> None:
        for lane in self._lanes.values():
            if lane.position >= lane.committed:
                replayed = {each.stream: each for name in lane.unannounced for _, each in lane.streams[name].messages()}
                outbox.latest, lane.unannounced = replayed | outbox.latest, set()
        self._around.latest.write(self._seat, list(outbox.latest.values()))

    def save_snapshots(self) -> None:
        for keeper in self._keepers:
            keeper.save()
            self._tally.pulse(interruptible=False)

    def _report(self, streams: bool) -> None:
        if streams:
            for lane in self._lanes.values():
                self._tally.streams(lane.news())
            self._streams_reported = time.monotonic()
        for partition, reader in self._readers.items():
            backlog = self._around.session.backlog(partition, reader.position)
            self._tally.lag(
                partition, Lag(time.time() - reader.arrival if backlog and reader.arrival else 0.0, backlog)
            )
        self._tally.recovered = all(lane.position >= lane.committed for lane in self._lanes.values())
        self._reported = time.monotonic()
