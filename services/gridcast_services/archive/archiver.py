"""The process that copies forecasts from their topics, and outcomes from Redis, into the archive.

It reads its configuration as one line of standard input, and ends when that input does. Each line that it prints is a
`News`. Shards never wait for it: after any failure it goes on from the places that it last stored.
"""

from __future__ import annotations

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

import msgspec

from gridcast_connectors.bus import Partition, Record
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.archive_queue import ArchiveQueue
from gridcast_connectors.stores.outcomes import OutcomeQueue
from gridcast_connectors.stores.shadows import ShadowForecasts
from gridcast_connectors.tail import OnLoss, Places, Tail
from gridcast_schemas.config import Config
from gridcast_schemas.durations import DAY, Duration
from gridcast_schemas.errors import one_line
from gridcast_services.archive.file import ArchiveFile, Claimed, Damaged
from gridcast_services.archive.writer import MEGABYTE, ArchiveWriter

STOP_SECONDS = 3
"""How long the archiver may go on, once told to stop, to store what the shards published last."""

_ROUND_SECONDS, _RETRY_SECONDS, _EXPIRY_SECONDS = 0.5, 2, 60
_IDLE_ROUND_SECONDS, _IDLE_AFTER_SECONDS = 1.5, 5
_BATCH_BYTES, _BATCH_SECONDS = 16 * MEGABYTE, 1.0
_STUCK_SECONDS = 5
"""After this long without a record, the tail is aimed anew: what it waits for may be gone."""
_NICENESS = 19
_SHADOWS = Partition("the shadows.forecasts.queue", 0)
_KEPT_UP_SECONDS = 15


class News(msgspec.Struct):
    """What the archiver tells the engine."""

    problem: str | None
    """What keeps it from storing all that is published, or None if nothing does."""
    notice: str | None = None
    """A line for the log."""


class Archiver:
    """Fills one archive, and passes each `News` to `tell`."""

    def __init__(self, config: Config, tell: Callable[[News], None]) -> None:
        self._config, self._file, self._tell = config, ArchiveFile(config), tell
        self._problem: str | None = None
        self._said: dict[str, float] = {}
        self._stored_at = time.monotonic()

    def run(self, over: threading.Event) -> None:
        """Works until `over` is set and what was published by then is stored. It tries again after any error."""
        while True:
            try:
                with self._file.explained(), closing(self._file.claim()):
                    if self._work_or_set_aside(over):
                        return
            except Claimed as error:  # by the engine that this one stands by for, or by its standby
                self._report(None if time.time() - self._file.complete_until < _KEPT_UP_SECONDS else str(error))
                if over.is_set():
                    return
            except Exception as error:
                self._report(one_line(error))
                if over.wait(_RETRY_SECONDS):
                    return

    def _work_or_set_aside(self, over: threading.Event) -> bool:
        try:
            with self._file.explained():
                return self._work(over)
        except Damaged as error:
            kept = self._file.path.with_name(f"{self._file.path.name}.damaged")
            for part, suffix in zip(self._file.parts(), ("", "-wal", "-shm"), strict=True):
                with suppress(FileNotFoundError):
                    part.replace(f"{kept}{suffix}")
            self._say(f"{error}; it is kept as {kept.name}, and a new archive starts with what the topics still have")
            return False

    def _work(self, over: threading.Event) -> bool:
        """Stores round after round. Returns True when told to stop, and False if the file must be opened again."""
        settings = self._config.archive
        with ExitStack() as stack:
            writer = stack.enter_context(closing(ArchiveWriter(self._file, settings, self._say)))
            writer.expire()
            writer.shrink()
            expired = time.monotonic()
            redis = stack.enter_context(closing(RedisAccess.of(self._config)))
            outcomes, shadows = OutcomeQueue(redis), ShadowForecasts(redis, archived=True).queue
            tail = stack.enter_context(closing(_open_tail(self._config, writer.places, self._lost)))
            while writer.intact():
                last, started = over.is_set(), time.time()
                if self._catch_up(tail, outcomes, shadows, writer) and not tail.problem:
                    self._file.complete_until = started
                self._report(tail.problem)
                if last:
                    return True
                if time.monotonic() - expired > min(_EXPIRY_SECONDS, settings.retention / 10):
                    writer.expire()
                    expired = time.monotonic()
                idle = time.monotonic() - self._stored_at > _IDLE_AFTER_SECONDS
                pause = _IDLE_ROUND_SECONDS if idle else _ROUND_SECONDS
                over.wait(min(started + pause - time.time(), pause))
        return False

    def _catch_up(self, tail: Tail, outcomes: OutcomeQueue, shadows: ArchiveQueue, writer: ArchiveWriter) -> bool:
        """Stores all that has been published by now, batch by batch. Returns False if the bus holds some of it back."""
        tail.aim()
        heard = time.monotonic()
        while True:
            records = _batch(tail)
            (measured, more_outcomes), (shadowed, more_shadows) = outcomes.read(), shadows.read()
            writer.store(records + [Record(_SHADOWS, 0, 0, each) for each in shadowed], measured, tail.places)
            for queue in (outcomes.queue, shadows):
                queue.drop(f"{socket.gethostname()} {self._file.path}")
            more = more_outcomes or more_shadows
            self._stored_at = time.monotonic() if records else self._stored_at
            if not (more or tail.behind()):
                return True
            if records or more:
                heard = time.monotonic()
                self._report(tail.problem)
            elif time.monotonic() - heard > _STUCK_SECONDS:
                return False

    def _lost(self, partition: Partition) -> None:
        self._say(f"the bus has dropped messages of {partition.topic} that the archive may not have read")

    def _say(self, notice: str) -> None:
        """Has a line logged, and the same line no more than once a day."""
        if time.monotonic() >= self._said.get(notice, 0):
            self._said[notice] = time.monotonic() + DAY
            self._tell(News(self._problem, notice))

    def _report(self, problem: str | None) -> None:
        if problem != self._problem:
            self._problem = problem
            self._tell(News(problem))


def _batch(tail: Tail) -> list[Record]:
    """What one transaction stores."""
    records, size, deadline = list[Record](), 0, time.monotonic() + _BATCH_SECONDS
    while tail.behind() and size < _BATCH_BYTES and time.monotonic() < deadline:
        records += (some := tail.read())
        size += sum(len(record.value or b"") for record in some)
    return records


def _open_tail(config: Config, places: Places, on_loss: OnLoss) -> Tail:
    if config.kafka:
        from gridcast_connectors.kafka.tail import KafkaTail

        return KafkaTail(config, places, on_loss)
    from gridcast_connectors.redis.tail import RedisTail

    return RedisTail(config, places, on_loss)


def main() -> None:
    """Runs an archiver for as long as standard input stays open, which it does not once the engine has died."""
    # A service manager may signal every process. The engine stops this one itself, after the shards.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    config = msgspec.json.decode(sys.stdin.buffer.readline(), type=Config, dec_hook=lambda _, value: Duration(value))
    over = threading.Event()

    def stop_at_end_of_input() -> None:
        os.read(0, 1)
        over.set()
        time.sleep(STOP_SECONDS)
        os._exit(0)

    def tell(news: News) -> None:
        with suppress(BrokenPipeError):
            os.write(1, msgspec.json.encode(news) + b"\n")

    if config.kafka:  # Kafka keeps a backlog for days, so shards go first; on Redis Streams it would be trimmed
        import gridcast_connectors.kafka.tail  # noqa: F401

        os.nice(_NICENESS)
    threading.Thread(target=stop_at_end_of_input, daemon=True).start()
    tell(News(None))
    Archiver(config, tell).run(over)


if __name__ == "__main__":
    main()
