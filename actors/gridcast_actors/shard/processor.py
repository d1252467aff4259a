"""One partition inside a shard: takes its records in bounded batches, and gathers what they give for a commit."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from datetime import UTC, datetime

from gridcast.pipeline.day_ahead.core import DayAheadCore
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.pipeline.tick import StreamTick
from gridcast.timeseries.members import Members
from gridcast_actors.shard import amendments
from gridcast_actors.shard.backlog import Batch, arrival
from gridcast_actors.shard.commands import carry_out
from gridcast_actors.shard.dispatch import TICK_BYTES, BatchState, Dispatcher, only_inputs
from gridcast_actors.shard.hosted import HostedStream
from gridcast_actors.shard.outbox import Outbox
from gridcast_actors.shard.publisher import Publisher
from gridcast_actors.shard.roster import SHARD_ERRORS, STREAM_ERRORS, Roster
from gridcast_actors.shard.shares import joined
from gridcast_actors.shard.waves import Due, Waves
from gridcast_connectors.bus import Position, Record
from gridcast_connectors.stores.snapshots import HeldTick
from gridcast_schemas.commands import COMMAND_START, Answer, Command, decode_command
from gridcast_schemas.errors import one_line
from gridcast_schemas.messages import Tick
from gridcast_schemas.ticks import Refusal, decode_ticks

_BATCH_BYTES = 5 << 20
"""About how much output a batch may give."""
_TICKS_PER_STEP = 256
_BYTES_PER_STEP, _ORDINARY_BYTES = _BATCH_BYTES // 4, TICK_BYTES // 4
_ENDLESS = Position((1 << 63) - 1)
_HELD_BYTES = 4 * _BATCH_BYTES
"""The most output that the ticks which wait for a stream's history may give."""
_ENDINGS = ("reset", "remove")
"""These commands need not wait for a stream's history."""


class PartitionProcessor:
    """Runs the streams of one partition of a tick topic.

    It decodes records, gives each tick to its stream, and puts forecasts and rejects into an outbox. A tick whose
    stream is assigned to another partition is forwarded there. `Waves` says what `apart_until` is for.
    """

    def __init__(self, roster: Roster, apart_until: int) -> None:
        self.roster, self.partition, self.context = roster, roster.partition, roster.context
        self.position = self.committed = Position(0)
        self.busy = False
        """Whether a batch is under way, so that the streams are ahead of `position`."""
        self._streams, self._takeovers = roster.streams, roster.takeovers
        self._items: Sequence[Tick | Refusal | Due] = ()
        """Of the record that `position` is inside of."""
        self._lanes = roster.lanes
        self._out, self._batch = Publisher(roster), BatchState()
        self._dispatcher = Dispatcher(roster, self._out, self._batch)
        self._waves = Waves(roster, self._out, self._batch, apart_until)

    def batch(self, records: deque[Record]) -> Batch:
        """Works off the first records, or a part of the first, and moves the position past that.

        What was committed before is replayed: it rebuilds the streams' state, and its outputs are dropped.
        """
        first, outbox = records[0], self._out.outbox
        position = max(self.position, Position(first.offset))
        replaying = self._takeovers.replaying = position < self.committed
        self.busy, self._batch.spent, self._batch.now = True, 0, time.time()
        if _is_command(first) and not self._items:
            yield from self._obey(first)
            put_off = self._waves.take_put_off()
            self._items = put_off[:1] + put_off  # the first stands for the command
            position = Position(first.offset, 1) if self._items else Position(records.popleft().offset + 1)
        else:
            position = yield from self._read(records, position)
            self.roster.account_for_lanes(self._batch.now)
            if not records:
                self._lanes.rest()
        yield from self._waves.forecast()
        self._dispatcher.send_copies(first)
        outbox.counts.update({("ticks", verdict): count for verdict, count in self.roster.verdicts.items()})
        self.roster.verdicts.clear()
        self.busy, self.position, self._out.outbox = False, position, Outbox(self.context)
        if not replaying:
            outbox.positions[self.partition] = position
            return outbox
        kept = Outbox(self.context)
        kept.answers = outbox.answers
        if position >= self.committed:
            self._out.announce_replayed(kept)
        return kept

    def tell_time(self, outbox: Outbox) -> None:
        """Wakes the streams that have waited for the wall clock or for a slow model. Does nothing during a replay."""
        if self.position < self.committed:
            return
        if ticks := self.roster.clock.due(self._streams) + ([] if self.busy else self.roster.forecast_commands()):
            outbox.messages += ticks
            outbox.positions[self.partition] = self.position

    def _obey(self, record: Record) -> Iterator[bool]:
        command = decode_command(record.value or b"")
        if isinstance(command, Refusal):
            self._out.reject(command, record)
        elif (stream := self._streams.get(command.stream)) and record.offset < stream.resume_at:
            pass
        elif (undone := self.roster.undone) and record.offset < undone.until and command.action in undone.actions:
            self._pass_over(command)
        elif command.action == "forecast":
            yield from self._release(command, record)
        else:
            yield from self._carry_out(command, stream, record)

    def _carry_out(self, command: Command, stream: HostedStream | None, record: Record) -> Iterator[bool]:
        """Brings the stream up to the command's place among its ticks, and answers the command."""
        if stream:
            self._lanes.settle(stream)
        if stream and stream.header.waiting and not stream.header.quarantine and command.action not in _ENDINGS:
            yield from self._onboard(stream, record)
            if command.action != "onboard":
                self._waves.hurry()
            yield from self._waves.forecast()
        if command.action == "onboard":
            return
        if stream and command.action in amendments.ACTIONS:
            yield from self._waves.catch_up(stream, record)
        try:
            answer = carry_out(command, self.roster, self._out.outbox)
        except SHARD_ERRORS:
            raise
        except STREAM_ERRORS as error:
            cause = self._out.fail(command.stream, error, record)
            answer = Answer(False, f"{command.stream!r} has failed: {cause}")
        self._out.outbox.answers[command.id] = answer
        if answer.done and not self._takeovers.replaying:
            self.context.collector.notice(answer.text, event=f"stream_{command.action}", stream=command.stream)

    def _pass_over(self, command: Command) -> None:
        text = (
            f"the {command.action} of {command.stream!r} at {command.time:%Y-%m-%d %H:%M} UTC is undone by the restore"
        )
        self.context.collector.notice(text, event="command_undone", stream=command.stream)
        self._out.restored.add(command.stream)

    def _release(self, command: Command, record: Record) -> Iterator[bool]:
        """Makes the granule due that a slow model has answered for. After a restart, it must answer again."""
        if slow := self.roster.slow_stream(command.stream):
            core = (stream := self._streams[command.stream]).core
            assert isinstance(core, RollingCore)
            if core.settings.end_of(core.waiting[0].number) == command.time.timestamp():
                while not slow.ready():
                    yield True
                self._waves.release(stream, core, record)

    def _read(self, records: deque[Record], position: Position) -> Generator[bool, None, Position]:
        """Takes ticks until the batch is full or a command comes. Returns the position after them."""
        end, pause_at = self.committed if self._takeovers.replaying else _ENDLESS, _BYTES_PER_STEP
        while records and self._batch.spent < _BATCH_BYTES and (self._items or not _is_command(records[0])):
            count = len(records)
            if not (self._items or position.items) and (last := self._lanes.file(records, end.offset)):
                self._batch.spent += (count - len(records)) * _ORDINARY_BYTES
                position = Position(last.offset + 1)
                if not records or _is_command(records[0]):
                    break
            record = records[0]
            start = position.items if position.offset == record.offset else 0
            if (record.offset, start) >= end:
                return end
            done = yield from self._read_record(record, start, end.items if end.offset == record.offset else math.inf)
            if self._items:
                return Position(record.offset, done)
            position = Position(records.popleft().offset + 1)
            if start:  # here a snapshot can be taken
                break
            if self._batch.spent > pause_at:
                pause_at = self._batch.spent + _BYTES_PER_STEP
                yield False
        return position

    def _read_record(self, record: Record, start: int, stop: float) -> Generator[bool, None, int]:
        """Takes a record's items from `start` on, and returns how many are done. If not all, they stay in `_items`."""
        lone = None if self._items else self._lanes.tick_of(record)
        items, done = [lone] if lone else self._items or _decoded(record), start
        self._batch.arrival, self._batch.spent = arrival(record), self._batch.spent + TICK_BYTES * (not items)
        while done < min(stop, len(items)) and (done == start or self._batch.spent < _BATCH_BYTES):
            item, done, self._batch.spent = items[done], done + 1, self._batch.spent + TICK_BYTES
            if isinstance(item, Refusal):
                self._out.reject(item, record)
            elif isinstance(item, Due):
                self._waves.make_due(item)
            elif stream := self._dispatcher.route(item, seconds := item.time.timestamp(), record):
                self._lanes.settle(stream)
                if stream.members:
                    yield from self._join(stream, stream.members, item, record)
                elif stream.header.started and not (stream.in_steps or item.revised):
                    self._admit(stream, item, _stream_tick(item, seconds), record)
                    if done == len(items) and stream.has_ordinary_ticks and stream is self._streams[stream.name]:
                        self._lanes.open(stream)
                else:
                    yield from self._admit_in_steps(stream, item, seconds, record)
                if self._waves.put_off:
                    items = [*items[:done], *self._waves.take_put_off(), *items[done:]]
            if not done % _TICKS_PER_STEP:
                yield False
        self._items = items if done < len(items) else ()
        return done

    def _join(self, stream: HostedStream, members: Members, tick: Tick, record: Record) -> Iterator[bool]:
        """For a tick of a sum, which becomes a value once all members have sent their share."""
        self.roster.unsaved.add(stream.name)
        self.roster.unreported.add(stream.name)
        if isinstance(own := joined(members, tick), Refusal):
            self._out.reject(own, record)
        elif own:
            yield from self._admit_in_steps(stream, own, own.time.timestamp(), record)

    def _admit_in_steps(self, stream: HostedStream, tick: Tick, seconds: float, record: Record) -> Iterator[bool]:
        """For a tick that may bring its stream to read its history or to make a day's forecast, or be a revision."""
        # An input may be dated far ahead, and says nothing of where the history ends and the ticks begin.
        header = stream.header
        if header.waiting or (not header.started and (stream.settings.day_ahead or not only_inputs(tick))):
            if header.waiting or stream.source.name:
                yield from self._hold(stream, tick, record)
                return
            header.started, header.history = True, ""
        own = _stream_tick(tick, seconds)
        if stream.core.revises(own):
            yield from self._waves.catch_up(stream, record)
            if stream is not self._streams[stream.name]:  # it has failed
                return
        if stream.core.refitting.under_way and isinstance(stream.core, DayAheadCore):
            yield from stream.wait_for_refit(stream.core.takes_over_at(own))
        self._admit(stream, tick, own, record)
        yield False

    def _hold(self, stream: HostedStream, tick: Tick, record: Record) -> Iterator[bool]:
        """Lets a tick wait for its stream's history. With too many, the partition waits too."""
        stream.header.waiting.append(HeldTick(tick, self._batch.arrival))
        stream.header.heard = self._batch.now
        self.roster.unsaved.add(stream.name)
        self.roster.unreported.add(stream.name)
        self.roster.onboarding_of(stream)
        if len(stream.header.waiting) * (stream.forecast_bytes + TICK_BYTES) > _HELD_BYTES:
            yield from self._onboard(stream, record)

    def _onboard(self, stream: HostedStream, record: Record) -> Iterator[bool]:
        """Starts a stream on its history, and admits the ticks that have waited."""
        try:
            yield from self.roster.start(stream)
        except SHARD_ERRORS:
            raise
        except STREAM_ERRORS as error:
            stream.header.waiting = []
            self._out.fail(stream.name, error, record)
            return
        waiting, stream.header.waiting, arrived = stream.header.waiting, [], self._batch.arrival
        for held in waiting:
            if stream is self._streams[stream.name]:  # else it has failed
                self._batch.arrival, own = held.arrival, record._replace(time=held.arrival, value=None)
                yield from self._admit_in_steps(stream, held.tick, held.tick.time.timestamp(), own)
        self._batch.arrival = arrived

    def _admit(self, stream: HostedStream, tick: Tick, own: StreamTick, record: Record) -> None:
        core, seconds = stream.core, own.seconds
        held = core.guard.held
        self._waves.touch(stream)
        try:
            if tick.extra:
                self._dispatcher.count_undeclared(tick, core.settings.known)
                stream.informed = self._batch.now
            if stream.watch and tick.value is not None and not tick.revised:
                stream.look_at(seconds, tick.value)
            if isinstance(core, RollingCore):  # for an abstract class, a match is far quicker to find
                self._waves.add(stream, core, core.take(own, self._batch.arrival), record)
            else:
                for issue in core.push(own, record.time if record.time > 0 else math.inf):
                    self._batch.spent += stream.forecast_bytes
                    self._out.publish(stream, issue, record, self._batch.arrival)
        except SHARD_ERRORS:
            raise
        except STREAM_ERRORS as error:
            self._out.fail(stream.name, error, record)
            return
        if stream.misdated:
            self._refuse_misdated(stream, seconds, record)
        if core.guard.held is not held:
            stream.header.held_offset = record.offset
        if own.measures:
            stream.header.heard = self._batch.now

    def _refuse_misdated(self, stream: HostedStream, seconds: float, record: Record) -> None:
        """Rejects each tick that the stream has found misdated, and logs the first."""
        for time_of_tick, reason in stream.misdated:
            own = record if time_of_tick == seconds else record._replace(offset=stream.header.held_offset, value=None)
            when = datetime.fromtimestamp(time_of_tick, UTC).isoformat() if time_of_tick > 0 else "a time before 1970"
            text = f"the tick of {when} was dropped: {reason}"
            self._out.reject(Refusal("misdated", text, stream.name), own)
            stream.warn("misdated_tick", text)
        stream.misdated.clear()


def _is_command(record: Record) -> bool:
    return record.value is not None and record.value.startswith(COMMAND_START)


def _decoded(record: Record) -> Sequence[Tick | Refusal]:
    try:
        return decode_ticks(record.value)
    except Exception as error:  # no record may stop the shard
        return [Refusal("malformed", one_line(error))]


def _stream_tick(tick: Tick, seconds: float) -> StreamTick:
    known_at = tick.known_at.timestamp() if tick.known_at else None
    return StreamTick(seconds, tick.value, tick.extra, known_at, tick.revised)
