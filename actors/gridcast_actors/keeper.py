"""Restores one lane from its snapshot, and writes the next."""

from __future__ import annotations

import time
from collections.abc import Iterator

from gridcast.saving import Parts
from gridcast_actors.lane import Lane
from gridcast_connectors.bus import Extent
from gridcast_connectors.snapshots import FORMAT, Header, Snapshot, SnapshotStore
from gridcast_schemas.errors import one_line


class Keeper:
    def __init__(self, lane: Lane, store: SnapshotStore, extent: Extent) -> None:
        """Leaves the lane at the position from which it must read."""
        self._lane, self._store, self._log = lane, store, extent.log
        self._rewrite = False
        self._saved_position = 0
        self._recover(store.load(), extent)
        self.saved_at = time.monotonic()

    def _recover(self, snapshot: Snapshot, extent: Extent) -> None:
        lane, header, say = self._lane, snapshot.header, self._lane.around.tally.notice
        position, committed = (header.position if header else 0), extent.committed or 0
        if committed > extent.end:  # the log has lost its end, so these offsets will be given out again
            committed = 0
        if header and (header.log != extent.log or position > extent.end):
            say(f"{lane.partition} is a new or shortened log; its streams keep their state and read it from the start")
            position, self._rewrite = 0, True
        damaged = self._restore_streams(snapshot, position) if header else []
        lane.position, lane.committed = position, max(committed, position)
        self._saved_position = position
        if damaged or (header is None and (snapshot.found or committed)):
            what = f"of {', '.join(damaged)}" if damaged else f"of {lane.partition}"
            outcome = (
                "the oldest ticks are gone, so it warms up again on the rest"
                if extent.first
                else "it is rebuilt from the ticks"
            )
            say(f"the snapshot {what} is {'damaged' if snapshot.found else 'missing'}; {outcome}")
            lane.position, self._rewrite = extent.first, True
        if position < extent.first and (header or 0 < committed < extent.first):
            say(f"retention has removed ticks of {lane.partition} that were still needed; its streams go on with a gap")
        lane.position = max(lane.position, extent.first)

    def _restore_streams(self, snapshot: Snapshot, position: int) -> list[str]:
        """Returns the streams that cannot be restored."""
        assert snapshot.header
        lane, around, damaged, dropped = self._lane, self._lane.around, [], []
        for name, resident in snapshot.header.streams.items():
            around.tally.pulse()
            listed = around.config.streams.get(name)
            if (
                (listed.kind != lane.kind or listed.irradiance is not None)
                if listed
                else not around.config.engine.accept_unlisted
            ):
                dropped.append(name)
                continue
            stream = lane.host(name)
            try:
                change = stream.restore(self._store.parts(name, snapshot.names.get(name, [])))
            except (KeyError, ValueError, TypeError) as error:
                damaged.append(f"{name!r} ({one_line(error)})")
                continue
            if change:
                around.tally.notice(f"{name!r}: {change}")
                self._rewrite = True
            else:
                stream.saver.mark_saved()
            stream.resident, stream.resume_at, lane.streams[name] = resident, position, stream
        around.homes.settle(around.seat, lane.partition, lane.streams)
        lane.unreported.update(lane.streams)
        lane.unprepared.update(lane.streams)
        self._rewrite |= snapshot.header.format < FORMAT
        if dropped:
            around.tally.notice(
                f"the configuration no longer has these {lane.kind} streams: {', '.join(map(repr, dropped))}"
            )
            around.homes.leave(around.seat, lane.partition, dropped)
            self._rewrite = True
        return damaged

    def save(self) -> None:
        """Only between commits. Retiring happens here, so that no recovery can undo it halfway."""
        lane, around = self._lane, self._lane.around
        lane.seeded, self.saved_at = False, time.monotonic()
        if lane.position < lane.committed:
            return  # in a replay, some streams may be ahead of the position
        silent_since = time.time() - around.config.engine.retire_after
        retired = [name for name, stream in lane.streams.items() if stream.resident.heard < silent_since]
        if around.session.backlog(lane.partition, lane.position):
            retired = []
        if not (lane.streams or lane.position != self._saved_position or self._rewrite):
            return
        complete = self._rewrite or not self._store.intact()
        if not (complete or retired or lane.position != self._saved_position):
            return
        gone: list[tuple[str, str]] = []
        for name in retired:
            stream = lane.streams.pop(name)
            stream.core.cancel_refit()
            gone += [(name, part) for part in stream.saver.saved_parts()]
        header = Header(
            FORMAT, self._log, lane.position, {name: stream.resident for name, stream in lane.streams.items()}
        )
        if complete:
            self._store.replace(header, self._whole_streams())
        else:
            parts = {}
            for name in lane.unsaved.intersection(lane.streams):
                parts[name], removed = lane.streams[name].saver.changes()
                gone += [(name, part) for part in removed]
            self._store.update(header, parts, gone)
        self._saved_position, self._rewrite = lane.position, False
        lane.unsaved.clear()
        self._tidy(retired, complete)

    def _whole_streams(self) -> Iterator[tuple[str, Parts]]:
        for name, stream in self._lane.streams.items():
            self._lane.around.tally.pulse(interruptible=False)
            yield name, stream.saver.changes(complete=True)[0]

    def _tidy(self, retired: list[str], complete: bool) -> None:
        lane, around = self._lane, self._lane.around
        if complete:
            around.homes.settle(around.seat, lane.partition, lane.streams)
        if retired:
            around.homes.leave(around.seat, lane.partition, retired)
            around.latest.forget(around.seat, lane.with_plants(retired))
            around.tally.notice(
                f"retired after {around.config.engine.retire_after} of silence: {', '.join(map(repr, retired[:10]))}"
            )
            lane.unreported.update(retired)
        lane.takeovers.keep_only({(name, each.core.refit[0]) for name, each in lane.streams.items() if each.core.refit})
        around.session.release(lane.partition, lane.position)
