"""Restores one partition's streams from their snapshot, and writes the next snapshot."""

from __future__ import annotations

import time
from collections.abc import Iterator

from gridcast.pipeline.base_saving import Parts
from gridcast_actors.shard.hosted import HostedStream
from gridcast_actors.shard.processor import PartitionProcessor
from gridcast_actors.shard.restoring import restore_streams
from gridcast_connectors.bus import OffsetRange, Position
from gridcast_connectors.stores.snapshots import FORMAT, Header, Snapshot

_UPDATE_BYTES, _UPDATE_BYTES_PER_STREAM, _MOST_UPDATE_BYTES = 16 << 20, 256 << 10, 512 << 20
"""What one transaction may hold. Changes beyond it, as of long horizons, are much of a whole snapshot anyway."""


class Checkpointer:
    """Keeps the snapshot of one `PartitionProcessor`, and retires its streams that have gone silent."""

    def __init__(self, processor: PartitionProcessor, offsets: OffsetRange) -> None:
        """Restores the processor's streams, and sets its position to the offset from which it must read."""
        self._processor, self._roster, self._context = processor, processor.roster, processor.context
        self._store, self._log, self._partition = processor.roster.store, offsets.log, processor.partition
        self._saved_position = 0
        self._recover(self._store.load(), offsets)
        self._saved_at = time.monotonic()

    def _recover(self, snapshot: Snapshot, offsets: OffsetRange) -> None:
        header, partition, say = snapshot.header, self._partition, self._context.collector.notice
        position, committed = (header.position if header else 0), Position(offsets.committed or 0, offsets.items)
        if committed > (offsets.end, 0):  # the log has lost its end, so these offsets will be given out again
            committed = Position(0)
        if header and (header.log != offsets.log or position > offsets.end):
            say(f"{partition} is a new or shortened log; its streams keep their state and read it from the start")
            position, self._roster.rewrite = 0, True
        elif header:
            self._roster.undone = header.undone
        damaged = restore_streams(self._roster, snapshot, position) if header else []
        self._saved_position = start = position
        if damaged or (header is None and (snapshot.found or any(committed))):
            what = f"of {', '.join(damaged)}" if damaged else f"of {partition}"
            outcome = (
                "the oldest ticks are gone, so it warms up again on the rest"
                if offsets.first
                else "it is rebuilt from the ticks"
            )
            say(f"the snapshot {what} is {'damaged' if snapshot.found else 'missing'}; {outcome}")
            start, self._roster.rewrite = offsets.first, True
        if position < offsets.first and (header or 0 < committed.offset < offsets.first):
            say(f"retention has removed ticks of {partition} that were still needed; its streams go on with a gap")
        self._processor.position = Position(max(start, offsets.first))
        self._processor.committed = max(committed, Position(position), self._processor.position)

    def due(self, patience: float) -> bool:
        """Whether a snapshot can be taken, and is urgent or has waited for this multiple of `snapshot_every`."""
        waited = time.monotonic() - self._saved_at >= patience * self._context.config.engine.snapshot_every
        return (waited or self._roster.urgent) and self._possible()

    def _possible(self) -> bool:
        """Inside a batch or a record, and in a replay, some streams are ahead of the position."""
        processor = self._processor
        return not (processor.busy or processor.position.items or processor.position < processor.committed)

    def save(self) -> None:
        """Writes what has changed since the last snapshot, or a whole snapshot if changes alone will not do.

        Call this only between commits. It writes nothing where no snapshot can be taken. Silent streams retire here,
        so that no recovery can undo a retirement halfway.
        """
        if not self._possible():
            return
        roster, position = self._roster, self._processor.position.offset
        roster.urgent, self._saved_at = False, time.monotonic()
        changed = position != self._saved_position or bool(roster.unsaved)
        if not (roster.streams or changed or roster.rewrite):
            return
        retired = self._retire(position)
        complete = roster.rewrite or not self._store.intact() or any(each.header.quarantine for each in retired)
        if not (complete or retired or changed):
            return
        # A stream's header is read when the snapshot is written, and so shows a quarantine that saving it has caused.
        headers = {name: stream.header for name, stream in roster.streams.items()}
        header = Header(FORMAT, self._log, position, headers, roster.undone)
        complete = complete or not self._update(header, retired)
        if complete:
            self._store.replace(header, self._whole_streams())
        self._saved_position, roster.rewrite = position, False
        roster.unsaved.clear()
        self._tidy([stream.name for stream in retired], complete)

    def _update(self, header: Header, retired: list[HostedStream]) -> bool:
        """Writes the changes in one transaction. If they are too large for that, it writes nothing and says False."""
        roster, parts = self._roster, dict[str, Parts]()
        gone = [(stream.name, part) for stream in retired for part in stream.saver.saved_parts()]
        room = min(_UPDATE_BYTES + _UPDATE_BYTES_PER_STREAM * len(roster.streams), _MOST_UPDATE_BYTES)
        for name in roster.unsaved.intersection(roster.streams):
            parts[name], removed = self._changes(name, complete=False)
            gone += [(name, part) for part in removed]
            room -= sum(map(len, parts[name].values()))
            if room < 0:
                return False
        self._store.update(header, parts, gone)
        return True

    def _retire(self, position: int) -> list[HostedStream]:
        if self._context.session.backlog(self._partition, position):
            return []
        silent_since = time.time() - self._context.config.engine.retire_after
        silent = [name for name, stream in self._roster.streams.items() if stream.header.heard < silent_since]
        return [self._roster.remove(name) for name in silent]

    def _changes(self, name: str, complete: bool) -> tuple[Parts, list[str]]:
        """A stream in quarantine keeps the parts that it had."""
        if not self._roster.streams[name].header.quarantine:
            with self._roster.guarded(name, "while it was saved"):
                self._roster.lanes.hand_over(self._roster.streams[name])
                return self._roster.streams[name].saver.changes(complete)
        return self._store.all_parts(name) if complete else {}, []

    def _whole_streams(self) -> Iterator[tuple[str, Parts]]:
        for name in list(self._roster.streams):
            self._context.collector.heartbeat(interruptible=False)
            yield name, self._changes(name, complete=True)[0]

    def _tidy(self, retired: list[str], complete: bool) -> None:
        roster, context = self._roster, self._context
        if complete:
            context.partition_map.settle(context.slot, self._partition, roster.streams)
        if left := roster.removed.difference(roster.streams):
            context.partition_map.leave(context.slot, self._partition, left)
        roster.removed.clear()
        if retired:
            context.latest.forget(context.slot, roster.with_plants(*retired))
            context.collector.notice(
                f"retired after {context.config.engine.retire_after} of silence: {', '.join(map(repr, retired[:10]))}"
            )
        refits = {name: stream.core.refitting.under_way for name, stream in roster.streams.items()}
        roster.takeovers.keep_only({(name, refit.cutoff) for name, refit in refits.items() if refit})
        context.session.release(self._partition, self._saved_position)
