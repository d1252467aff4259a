"""The archive inside a running engine: it is filled, and answers the HTTP routes and the Python client alike."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress

import msgspec

from gridcast_connectors.clients.outlook import NoForecast
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.archive_requests import ArchiveRequests, Reply, Request
from gridcast_connectors.stores.latest import LatestStore
from gridcast_schemas.config import LOCAL, Config
from gridcast_schemas.errors import GridcastError, Unreachable, one_line
from gridcast_schemas.messages import Forecast
from gridcast_services.archive.file import SCENARIOS, ArchiveFile
from gridcast_services.archive.process import ArchiverProcess, ArchiverThread, RunningArchiver
from gridcast_services.archive.reader import Entry, reading, stamp

_PATIENCE_SECONDS = 8
_ANSWERED_AT_ONCE, _WAITING_AT_ONCE = 8, 16
"""The second is below the number of HTTP's threads, so that an archive that is behind holds up no other route."""


class Archive:
    """Finds published forecasts. Without a `process` the archive is off, and only the latest ones are found."""

    def __init__(self, config: Config, latest: LatestStore, process: RunningArchiver | None) -> None:
        self.file, self._settings = ArchiveFile(config), config.archive
        self._latest, self._process = latest, process
        self._waiting, self._started = threading.Semaphore(_WAITING_AT_ONCE), time.time()

    @property
    def enabled(self) -> bool:
        """Whether forecasts are archived."""
        return self._process is not None

    def lag(self) -> float:
        """Seconds since the archive last had all that was published, counted from the engine's start at most."""
        return time.time() - max(self.file.complete_until, self._started)

    def forecast(self, stream: str, issued_at: float) -> bytes:
        """The message that was first published with exactly this issue time, in seconds since 1970.

        Raises `NoForecast` if there is none, and `Unreachable` if the archive is too far behind to tell.
        """
        if stream.startswith(SCENARIOS):
            raise NoForecast(f"{stream!r} is no stream's id")
        if message := self._stored(stream, issued_at):
            return message
        complete = self._await_complete()
        if message := self._stored(stream, issued_at) or self._current(stream, issued_at):
            return message
        wanted = f"forecast of {stream!r} issued at {stamp(issued_at)}"
        if self._process is None:
            raise NoForecast(f"there is no {wanted}: [archive] enabled is false")
        if not complete:
            cause = self._process.problem or "it is catching up, so ask again"
            raise Unreachable(f"the archive has no {wanted} yet: {cause}")
        raise NoForecast(f"the archive has no {wanted}; {self._nearest(stream, issued_at)}")

    def scenarios(self, stream: str, issued_at: float) -> bytes:
        """Like `forecast`, for its scenarios. Raises `GridcastError` if the archive does not keep those."""
        if message := self._stored(SCENARIOS + stream, issued_at):
            return message
        if not (self.enabled and self._settings.scenarios):
            raise GridcastError("issued_at: scenarios are not archived; [archive] scenarios = true keeps them")
        complete, wanted = self._await_complete(), f"scenarios of {stream!r} issued at {stamp(issued_at)}"
        if message := self._stored(SCENARIOS + stream, issued_at):
            return message
        if not complete:
            raise Unreachable(f"the archive has no {wanted} yet, and is behind, so ask again")
        raise NoForecast(f"the archive has no {wanted}; {self._nearest(SCENARIOS + stream, issued_at)}")

    def _stored(self, stream: str, issued_at: float) -> bytes | None:
        if not self.enabled:
            return None
        with reading(self.file) as reader:
            entry = reader.issued(stream, issued_at)
            return reader.message(entry) if entry else None

    def _await_complete(self) -> bool:
        if self._process is None or self._process.problem or not self._waiting.acquire(blocking=False):
            return False
        try:
            return self.file.await_complete(_PATIENCE_SECONDS)
        finally:
            self._waiting.release()

    def _current(self, stream: str, issued_at: float) -> bytes | None:
        """The latest forecast, if it is the very one that was asked for."""
        with suppress(Unreachable):
            message = self._latest.forecast(stream)
            if message and msgspec.json.decode(message, type=Forecast).issued_at.timestamp() == issued_at:
                return message
        return None

    def _nearest(self, stream: str, issued_at: float) -> str:
        with reading(self.file) as reader:
            before, after = reader.before(stream, Entry(issued_at, 0)), reader.after(stream, Entry(issued_at, 0))
        if not (before or after):
            kept = f"{self._settings.retention}, within {self._settings.max_megabytes} MB"
            return f"it has none of this stream, and keeps forecasts for {kept}"
        sides = ("the one before", before), ("the next" if before else "the oldest", after)
        return ", and ".join(f"{name} was issued at {stamp(entry.issued_at)}" for name, entry in sides if entry)


@contextmanager
def archiving(config: Config, redis: RedisAccess) -> Iterator[Archive]:
    """Fills the archive, if it is enabled, for the length of the context."""
    with ExitStack() as stack:
        start = ArchiverThread if config.engine.runtime == LOCAL else ArchiverProcess
        process = stack.enter_context(closing(start(config))) if config.archive.enabled else None
        yield Archive(config, LatestStore(redis), process)


@contextmanager
def answering(archive: Archive, redis: RedisAccess) -> Iterator[None]:
    """Answers the Python client's requests for the length of the context. Only one engine of a prefix may."""
    over = threading.Event()
    threading.Thread(target=_answer, args=[archive, ArchiveRequests(redis), over], daemon=True).start()
    try:
        yield
    finally:
        over.set()


def _answer(archive: Archive, requests: ArchiveRequests, over: threading.Event) -> None:
    free = threading.Semaphore(_ANSWERED_AT_ONCE)

    def answer(request: Request) -> None:
        try:
            find = archive.scenarios if request.scenarios else archive.forecast
            requests.answer(request, Reply(find(request.stream, request.issued_at)))
        except (GridcastError, ValueError, OverflowError) as error:
            requests.answer(request, Reply(None, one_line(error), isinstance(error, NoForecast)))
        finally:
            free.release()

    with ThreadPoolExecutor(_ANSWERED_AT_ONCE) as pool:
        for request in requests.listen(over):
            free.acquire()
            pool.submit(answer, request)
