"""The granules that a partition's ticks have made due, and their forecasts, which are made many streams at a time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import msgspec

from gridcast.pipeline.rolling.core import RollingCore, issue_together
from gridcast.timeseries.granules import Granule
from gridcast_actors.shard.backlog import arrival
from gridcast_actors.shard.dispatch import BatchState
from gridcast_actors.shard.hosted import HostedStream
from gridcast_actors.shard.publisher import Publisher
from gridcast_actors.shard.roster import SHARD_ERRORS, STREAM_ERRORS, Roster
from gridcast_actors.shard.slow_streams import MOST_WAITING
from gridcast_connectors.bus import Partition, Record

_GRANULES_AT_ONCE = 16


class WaveFailed(BaseException):
    """One of several streams that were forecast together has failed, and left the others half changed."""

    def __init__(self, partition: Partition, offset: int) -> None:
        self.partition, self.offset = partition, offset


class Due(msgspec.Struct, gc=False):
    """A granule that is ready to close, with its stream, and the record that completed it and when that arrived."""

    stream: HostedStream
    core: RollingCore
    granule: Granule
    record: Record
    arrival: float


class Waves:
    """Gathers a batch's due granules, and closes every stream's first one together, then every second one, and so on.

    Up to offset `apart_until`, streams are forecast one by one, which gives the same numbers and shows whose fault an
    error is.
    """

    def __init__(self, roster: Roster, out: Publisher, batch: BatchState, apart_until: int) -> None:
        self._roster, self._out, self._batch, self._apart_until = roster, out, batch, apart_until
        self._due: dict[str, list[Due]] = defaultdict(list)
        self.put_off: list[Due] = []
        """What one tick has made due, if that is too much for one commit. Each becomes an item of its record."""

    def touch(self, stream: HostedStream) -> None:
        """Has a stream saved and reported after this batch, even if nothing of it is due."""
        self._due.setdefault(stream.name, [])

    def add(self, stream: HostedStream, core: RollingCore, granules: list[Granule], record: Record) -> None:
        """Takes the granules that one tick has completed."""
        if core.slow or core.waiting:
            granules = self._queued(stream.name, core, granules)
        too_many = self.put_off or len(granules) > _GRANULES_AT_ONCE
        take = self.put_off.append if too_many else self.make_due
        for granule in granules:
            take(Due(stream, core, granule, record, self._batch.arrival))

    def _queued(self, name: str, core: RollingCore, granules: list[Granule]) -> list[Granule]:
        """Lets the granules wait for the slow model, and returns the oldest ones if there is no room for them."""
        core.waiting += granules
        self._roster.queued.add(name)
        self._roster.slow_stream(name)
        return [core.waiting.popleft() for _ in range(len(core.waiting) - MOST_WAITING)]

    def make_due(self, due: Due) -> None:
        """Has a granule closed in this batch."""
        self._batch.spent += due.stream.forecast_bytes
        self._due[due.stream.name].append(due)

    def release(self, stream: HostedStream, core: RollingCore, record: Record) -> None:
        """Has the oldest granule that waits for a slow model closed in this batch."""
        self._due[stream.name].append(Due(stream, core, core.waiting.popleft(), record, arrival(record)))

    def take_put_off(self) -> list[Due]:
        """Returns what was put off, and forgets it."""
        put_off, self.put_off = self.put_off, []
        return put_off

    def hurry(self) -> None:
        """Makes due now what was put off."""
        for due in self.take_put_off():
            self.make_due(due)

    def catch_up(self, stream: HostedStream, record: Record) -> Iterator[bool]:
        """Closes all the granules that a stream has admitted, since their forecasts may not see what comes next."""
        self.hurry()
        if isinstance(core := stream.core, RollingCore):
            while core.waiting:
                self.release(stream, core, record)
        if self._due.get(stream.name):
            yield from self.forecast()

    def forecast(self) -> Iterator[bool]:
        """Closes all that is due, in a batch's steps. Raises `WaveFailed` if it cannot tell which stream has failed."""
        names, queues = list(self._due), list(self._due.values())
        self._due = defaultdict(list)
        self._roster.unsaved.update(names)
        depth = 0
        while queues := [queue for queue in queues if len(queue) > depth]:
            wave = [queue[depth] for queue in queues]
            depth += 1
            for due in wave:
                if due.core.refitting.under_way:
                    yield from due.stream.wait_for_refit(due.core.takes_over_at(due.granule))
            apart = min(due.record.offset for due in wave) <= self._apart_until
            for some in [[due] for due in wave] if apart else [wave]:
                self._close([due for due in some if due.stream is self._roster.streams[due.stream.name]])
            yield False
        # Only now, or a report between two waves would be the last.
        self._roster.unreported.update(names)

    def _close(self, wave: list[Due]) -> None:
        try:
            for place, issue in issue_together([(due.core, due.core.close(due.granule)) for due in wave]):
                self._out.publish(wave[place].stream, issue, wave[place].record, wave[place].arrival)
        except SHARD_ERRORS:
            raise
        except STREAM_ERRORS as error:
            if len(wave) > 1:
                raise WaveFailed(self._roster.partition, max(due.record.offset for due in wave)) from error
            self._out.fail(wave[0].stream.name, error, wave[0].record)
