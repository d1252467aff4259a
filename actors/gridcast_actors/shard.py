"""A shard's loop: read, forecast, commit. docs/guarantees.md says what a failure at each step means.

It does not retry. On any error it ends, and its successor recovers from what is durable.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress

from gridcast.refit import one_thread
from gridcast_actors.keeper import Keeper
from gridcast_actors.lane import Lane, Outbox, Surroundings
from gridcast_actors.report import Interrupted, Lag, Tally
from gridcast_actors.takeover import Pool, Takeovers
from gridcast_connectors.bus import Partition, Record, Seat, open_bus
from gridcast_connectors.homes import Homes
from gridcast_connectors.latest import LatestStore
from gridcast_connectors.redis_access import RedisAccess
from gridcast_connectors.snapshots import SnapshotStore
from gridcast_schemas.config import Config

_POLL_SECONDS = 0.2
_BATCH_SECONDS = 0.5
"""While catching up, the most work that waits for one commit."""
_REPORT_SECONDS = 0.5


class Shard:
    def __init__(self, config: Config, seat: Seat, partitions: Sequence[Partition], tally: Tally, pool: Pool) -> None:
        self._config, self._seat, self._partitions = config, seat, partitions
        self._tally, self._pool = tally, pool
        self._lanes: dict[Partition, Lane] = {}
        self._keepers: list[Keeper] = []
        self._outbox = Outbox()
        self._saved = self._reported = time.monotonic()

    def run(self) -> None:
        """Until the tally says to stop."""
        with ExitStack() as stack, suppress(Interrupted), one_thread():
            self._recover(stack)
            while not self._tally.stopping:
                self._take(self._around.session.poll(_POLL_SECONDS))
                self._pool.tend()
            self.save_snapshots()
            self._report()

    def _recover(self, stack: ExitStack) -> None:
        access = stack.enter_context(closing(RedisAccess.of(self._config)))
        bus = stack.enter_context(closing(open_bus(self._config)))
        access.check_seat(self._seat)  # or a shard that slept through its replacement would fence that one
        session = stack.enter_context(closing(bus.session(self._seat, self._partitions)))
        access.check_seat(self._seat)
        self._around = Surroundings(self._config, self._seat, session, Homes(access), LatestStore(access), self._tally)
        for partition, extent in session.extents().items():
            store = SnapshotStore(access, self._seat, partition)
            lane = self._lanes[partition] = Lane(partition, self._around, Takeovers(self._pool, store, self._tally))
            self._keepers.append(Keeper(lane, store, extent))
        session.seek({partition: lane.position for partition, lane in self._lanes.items()})
        self._report()

    def _take(self, records: list[Record]) -> None:
        started = time.monotonic()
        for record in records:
            if self._tally.stopping:
                break
            self._lanes[record.partition].take(record, self._outbox)
            if time.monotonic() - started > _BATCH_SECONDS:
                self._commit()
                started = time.monotonic()
        self._commit()

    def _commit(self) -> None:
        outbox, self._outbox = self._outbox, Outbox()
        if outbox.positions:
            self.record_choices()
            self.commit_outputs(outbox)
        self.write_latest(outbox)
        now = time.time()
        for arrival in outbox.arrivals:
            self._tally.latency(now - arrival)
        self._tally.count_each(outbox.counts)
        self._tally.pulse(interruptible=False)
        overdue = time.monotonic() - self._saved >= self._config.engine.snapshot_every
        if overdue or any(lane.seeded for lane in self._lanes.values()):
            self.save_snapshots()
        if time.monotonic() - self._reported >= _REPORT_SECONDS:
            self._report()

    def record_choices(self) -> None:
        for lane in self._lanes.values():
            lane.takeovers.record()

    def commit_outputs(self, outbox: Outbox) -> None:
        self._around.session.commit(outbox.messages, outbox.positions)

    def write_latest(self, outbox: Outbox) -> None:
        for lane in self._lanes.values():
            if lane.position >= lane.committed:
                replayed = {name: lane.streams[name].messages() for name in lane.unannounced}
                outbox.latest, lane.unannounced = replayed | outbox.latest, set()
        self._around.latest.write(self._seat, list(outbox.latest.values()))

    def save_snapshots(self) -> None:
        for keeper in self._keepers:
            keeper.save()
            self._tally.pulse(interruptible=False)
        self._saved = time.monotonic()

    def _report(self) -> None:
        for partition, lane in self._lanes.items():
            for name in lane.unreported:
                self._tally.stream(name, lane.streams[name].status() if name in lane.streams else None)
            lane.unreported.clear()
            backlog = self._around.session.backlog(partition, lane.position)
            self._tally.lag(partition, Lag(time.time() - lane.arrival if backlog and lane.arrival else 0.0, backlog))
        self._tally.recovered = all(lane.position >= lane.committed for lane in self._lanes.values())
        self._reported = time.monotonic()
