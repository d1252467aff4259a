"""Lets a new stream learn its history file in another process, while the other streams of its partition go on.

Its ticks wait in its header, and so in the snapshot. Once the history is learned, an `onboard` command goes to the
stream's own partition. So the stream's start has its place in the log, and a replay starts it there.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from functools import partial

import msgspec

from gridcast.packing import unpack_as
from gridcast.pipeline.cores import saver_of, seed_in_steps
from gridcast.training.refit import RefitResult
from gridcast_actors.refits.seeding import Seeded, SeedJob
from gridcast_actors.refits.takeover import Takeovers
from gridcast_actors.shard.clock import WallClock
from gridcast_actors.shard.hosted import HostedStream
from gridcast_connectors.bus import Outgoing, Partition
from gridcast_schemas.commands import Command
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import instant

_GLANCE_SECONDS = 0.001


class Onboarding:
    """The job that learns one stream's history, up to its first tick at the time `before`."""

    def __init__(self, stream: HostedStream, before: float, takeovers: Takeovers) -> None:
        self.stream, self._before, self._takeovers = stream, before, takeovers
        parts, _ = saver_of(stream.core).changes(complete=True)
        self._task = takeovers.pool.submit(partial(SeedJob, stream.source, parts, before))
        self._result: RefitResult | None = None
        self._woken, self._began = False, time.monotonic()
        text = f"{stream.name!r} is reading its history, {stream.source.name}"
        takeovers.collector.progress(text, event="history_reading", stream=stream.name)

    def _ended(self, seconds: float) -> bool:
        self._result = self._result or self._task.poll(seconds)
        return self._result is not None

    def command(self, partition: Partition) -> Outgoing | None:
        """The command to start the stream, once, when the job has ended."""
        if self._woken or not self._ended(0):
            return None
        self._woken = True
        command = Command("onboard", "0", self.stream.name, instant(time.time()))
        return Outgoing(partition.topic, self.stream.name, msgspec.json.encode(command), partition.number)

    def finish(self, clock: WallClock, others: int) -> Iterator[bool]:
        """Gives the stream what was learned, in a batch's steps. So many `others` of its partition are still to do."""
        stream = self.stream
        while not self._ended(_GLANCE_SECONDS):
            yield True
        assert self._result
        stream.header.history = stream.source.name
        if self._result.packed:
            seeded = unpack_as(self._result.packed, Seeded)
            stream.take_up(seeded.parts)
            for note in seeded.notes:
                self._say(note)
            if seeded.dropped_input is not None:
                stream.input_dropped(seeded.dropped_input)
        else:
            yield from self._seed_here(clock)
        if stream.header.history:
            seconds, left = time.monotonic() - self._began, f"; {others:,} more wait on its partition" * bool(others)
            text = f"{stream.name!r} has learned its history after {seconds:.1f} s{left}"
            self._takeovers.collector.progress(text, event="history_learned", stream=stream.name)

    def _say(self, note: str) -> None:
        name = self.stream.name
        self._takeovers.collector.notice(f"{name!r} reads {note}", event="history_note", stream=name)

    def _seed_here(self, clock: WallClock) -> Iterator[bool]:
        """The job may have failed by chance, which a replay would not repeat. Here it ends as it does every time."""
        stream, takeovers = self.stream, self._takeovers
        try:
            history = stream.source.read(self._say)
        except GridcastError as error:
            takeovers.collector.notice(f"{stream.name!r} starts without its history: {error}")
            history = None
        if history is None:
            stream.header.history = ""
            return
        kept = takeovers.replaying, stream.verdicts, stream.outcomes, stream.shares
        takeovers.replaying, stream.ticks, stream.outcomes, stream.shares = True, Counter(), None, None
        clock.seeding = stream.name
        try:
            for number in seed_in_steps(stream.core, history, self._before):
                yield False
                yield from stream.wait_for_refit(number)
        finally:
            takeovers.replaying, stream.ticks, stream.outcomes, stream.shares = kept
            clock.seeding = None
        stream.misdated.clear()

    def cancel(self) -> None:
        """Abandons the job."""
        self._task.cancel()
