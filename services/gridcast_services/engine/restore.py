"""Loads a backup into the Redis, prefix and bus that a configuration names, while no engine runs there."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field

from gridcast_connectors.bus import Fenced, Partition, ShardSlot
from gridcast_connectors.kafka.broker import partition_of
from gridcast_connectors.opening import open_bus
from gridcast_connectors.reader import Reader, open_reader
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.backup_file import BackupFile, SavedLatest, SavedPartition, SavedStream
from gridcast_connectors.stores.lease import Lease
from gridcast_connectors.stores.snapshots import FORMAT, Header, RefitChoice, StreamHeader, Undone
from gridcast_connectors.stores.state import StateStore
from gridcast_schemas.config import Config
from gridcast_schemas.durations import DAY
from gridcast_schemas.errors import GridcastError, Unreachable

_ERASING, _AMENDING = ["reset", "remove", "forget"], ["amend", "plan", "withdraw"]

_log = logging.getLogger("gridcast")


@dataclass
class _Source:
    """One partition of the backup, with each stream's header and place in the file."""

    saved: SavedPartition
    streams: dict[str, tuple[StreamHeader, int]] = field(default_factory=dict)


class Restore:
    """The restore of one backup. Making it reads the whole file, and contacts no server."""

    def __init__(self, file: BackupFile) -> None:
        self._file, self._sources = file, list[_Source]()
        self._latest: dict[str, tuple[int, int]] = {}
        """By stream: its newest issue time, and the entry's place in the file."""
        for place, entry in file.entries():
            if isinstance(entry, SavedLatest):
                self._latest[entry.stream] = entry.issued_at, place
            elif isinstance(entry, SavedStream):
                self._sources[-1].streams[entry.name] = entry.header, place
            elif entry.format > FORMAT:
                raise GridcastError(
                    f"{file.path} has snapshot format {entry.format}, from a later gridcast; this one reads {FORMAT}"
                )
            else:
                self._sources.append(_Source(entry))
        self._places = {name: place for source in self._sources for name, (_, place) in source.streams.items()}

    def run(self, config: Config, replace: bool, undo_amendments: bool = False) -> int:
        """Puts the backup's streams in place of all under the prefix, or else changes none. Returns their number.

        On the backup's own topics, the engine then reads the later ticks again, but not the later commands that erase.
        """
        with ExitStack() as stack:
            access = stack.enter_context(closing(RedisAccess.of(config)))
            state, lease = StateStore(access), Lease(access)
            lease.acquire()
            stack.callback(_release, lease)
            snapshots = (state.snapshot(partition).load().header for partition in state.partitions())
            if not replace and (state.assigned() or any(header is None or header.streams for header in snapshots)):
                raise GridcastError(
                    f"{access.description} has streams under the prefix {config.engine.prefix!r} already; "
                    "--replace discards them for the backup's"
                )
            with closing(open_bus(config)) as bus:
                bus.prepare()
            with closing(open_reader(config)) as reader:
                headers = self._headers(config, reader, _ERASING + _AMENDING * undo_amendments)
            # This fences any shard of the last engine that is still alive.
            slot, *_ = [lease.slot(shard) for shard in sorted({0, *lease.slots_ever_held()})]
            try:
                self._load(state, lease, slot, headers)
            except Fenced:
                raise lease.taken() from None
        self._warn_of_retirement(config)
        return len(self._places)

    def _headers(self, config: Config, reader: Reader, undone: list[str]) -> dict[Partition, Header]:
        """The snapshots to write. On its own log a partition goes on where it was, and any other is read anew."""
        logs, headers, short = reader.tick_logs(), dict[Partition, Header](), []
        counts = Counter(partition.topic for partition in logs)
        for source in self._sources:
            saved = source.saved
            own = Partition(saved.topic, saved.number)
            topic = config.names.ticks(own.kind)
            if source.streams and not counts[topic]:
                raise GridcastError(
                    f"the backup has {own.kind} streams, and the engine lacks the topics or rights for that kind; "
                    "list one of them, and gridcast check names what is missing"
                )
            if same_log := own in logs and reader.continues(own, saved.log, saved.position):
                headers.setdefault(own, Header(saved.format, logs[own], 0, {})).position = saved.position
                newest = next(reader.newest_first(own), None)
                headers[own].undone = Undone(newest.offset + 1, undone) if newest else None
            elif saved.behind:
                short.append(str(own))
            for name, (stream, _) in source.streams.items():
                # With as many partitions as before, producers place the stream as before, whatever their partitioner.
                stays = same_log or saved.partitions == counts[topic] > saved.number
                target = Partition(topic, saved.number if stays else partition_of(name.encode(), counts[topic]))
                header = headers.setdefault(target, Header(saved.format, logs[target], 0, {}))
                header.streams[name], header.format = stream, min(header.format, saved.format)
        if short:
            _log.warning("the backup lacks the newest ticks of %s; send them again, or expect a gap", ", ".join(short))
        return headers

    def _load(self, state: StateStore, lease: Lease, slot: ShardSlot, headers: Mapping[Partition, Header]) -> None:
        state.drop_staged(slot)
        try:
            for partition, header in headers.items():
                store, choices = state.staged(slot, partition), dict[tuple[str, int], RefitChoice]()
                store.replace(header, self._parts(header, lease, choices))
                store.record(choices)
            # An engine that ran here may have published later forecasts, which must not come again.
            known = state.issued()
            newer = {name: issued for name, (issued, _) in self._latest.items() if issued > known.get(name, -1)}
            state.swap(slot, headers, {name: each for each in headers for name in headers[each].streams}, newer)
        finally:
            with suppress(Unreachable):
                state.drop_staged(slot)
        for name in newer:
            latest = self._file.entry(self._latest[name][1])
            assert isinstance(latest, SavedLatest)
            state.put_latest(slot, latest)

    def _parts(
        self, header: Header, lease: Lease, choices: dict[tuple[str, int], RefitChoice]
    ) -> Iterator[tuple[str, dict[str, bytes]]]:
        """Reads the streams' parts one stream at a time, and gathers their refit choices in `choices`."""
        for name in header.streams:
            if not lease.renew():
                raise lease.taken()
            stream = self._file.entry(self._places[name])
            assert isinstance(stream, SavedStream)
            choices |= {(name, cutoff): choice for cutoff, choice in stream.choices.items()}
            if stream.parts:
                yield name, stream.parts

    def _warn_of_retirement(self, config: Config) -> None:
        limit = config.engine.retire_after
        since = time.time() - limit + min(DAY, limit / 2)
        if silent := sum(header.heard < since for each in self._sources for header, _ in each.streams.values()):
            _log.warning(
                "%d of the streams last had a tick about %s ago or more, and will retire unless one comes at once; "
                "lengthen [engine] retire_after before you start the engine",
                silent,
                limit,
            )


def _release(lease: Lease) -> None:
    with suppress(Unreachable):
        lease.release()
