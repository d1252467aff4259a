"""Stores forecasts and outcomes together with the place on the bus, and keeps the archive within its age and size."""

from __future__ import annotations

import math
import shutil
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

import msgspec
import zstandard

from gridcast_connectors.bus import Partition, Record
from gridcast_connectors.stores.outcomes import Outcome
from gridcast_connectors.tail import Place, Places
from gridcast_schemas.config import ArchiveSettings
from gridcast_schemas.errors import Unreachable
from gridcast_schemas.messages import Instant
from gridcast_services.archive.file import FORMAT, SCENARIOS, TABLES, ArchiveFile

MEGABYTE = 1_000_000
SPARE_BYTES = 256 * MEGABYTE
"""The archive leaves this much of its disk free, since the embedded servers may need the same one."""

_STEP_BYTES, _STEP_ROWS = 16 * MEGABYTE, 10_000
"""About the most that one transaction removes, which bounds the write-ahead log."""
_PRAGMAS = f"""
PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;
PRAGMA journal_size_limit = {8 * MEGABYTE}; PRAGMA cache_size = -64000;
"""
_OUTCOME_KEY = 'stream, "end", granule, unit'


class _Heading(msgspec.Struct):
    """What a forecast is filed under."""

    stream: str
    issued_at: Instant


class ArchiveWriter:
    """The one writer of an archive. `say` is told what an operator should know. Errors are SQLite's and the OS's."""

    def __init__(self, file: ArchiveFile, settings: ArchiveSettings, say: Callable[[str], None]) -> None:
        self._file, self._settings, self._say = file, settings, say
        self._limit = settings.max_megabytes * MEGABYTE
        self._compress = zstandard.ZstdCompressor(level=1, write_checksum=True).compress
        self._heading = msgspec.json.Decoder(_Heading).decode
        self._streams: dict[str, int] = {}
        with ExitStack() as stack:
            self._database = stack.enter_context(closing(sqlite3.connect(file.path, isolation_level=None)))
            empty = not file.version(self._database)
            self._database.executescript(_PRAGMAS)
            if empty:
                self._database.executescript(f"BEGIN; {TABLES} PRAGMA user_version = 1; COMMIT;")
            if settings.scenarios:
                self._database.executescript(f"PRAGMA user_version = {FORMAT}")
            self._inode = file.path.stat().st_ino
            rows = self._database.execute('SELECT topic, number, log, "offset" FROM places')
            self.places = {Partition(topic, number): Place(log, offset) for topic, number, log, offset in rows}
            stack.pop_all()

    def intact(self) -> bool:
        """Whether the file is still the one that was opened. An operator may have deleted it."""
        return self._file.path.exists() and self._file.path.stat().st_ino == self._inode

    def store(self, records: Sequence[Record], outcomes: Sequence[Outcome], places: Places) -> None:
        """Stores forecasts, outcomes and the places after them in one transaction. A repeat changes nothing."""
        moved = {partition: place for partition, place in places.items() if place != self.places.get(partition)}
        if not (records or outcomes or moved):
            return
        free = shutil.disk_usage(self._file.folder).free
        if free < SPARE_BYTES and self._bytes("freelist_count") < _STEP_BYTES:
            raise Unreachable(f"the disk of {self._file.folder} has less than {SPARE_BYTES // MEGABYTE} MB free")
        now = time.time()
        with self._transaction() as database:
            database.executemany(
                "INSERT OR IGNORE INTO forecasts (stream, issued_at, crc, published_at, message) VALUES (?,?,?,?,?)",
                list(self._rows(records, now)),
            )
            self._store_outcomes(outcomes, int(now) + 1)
            database.executemany(
                "INSERT OR REPLACE INTO places VALUES (?,?,?,?)", [(*key, *place) for key, place in moved.items()]
            )
            self._make_room()
        self.places |= moved
        self.shrink()

    def _store_outcomes(self, outcomes: Sequence[Outcome], stored_at: int) -> None:
        """The newest outcome of a granule stands."""
        newest = {(self._id(each.stream), each.end, each.granule, each.unit): each for each in outcomes}
        gone = [key for key, each in newest.items() if math.isnan(each.mean)]
        rows = [(*key, each.mean, each.scored, stored_at) for key, each in newest.items() if not math.isnan(each.mean)]
        self._database.executemany(f"DELETE FROM outcomes WHERE ({_OUTCOME_KEY}) = (?,?,?,?)", gone)
        self._database.executemany("INSERT OR REPLACE INTO outcomes VALUES (?,?,?,?,?,?,?)", rows)

    def _rows(self, records: Sequence[Record], now: float) -> Iterator[tuple[int, int, int, float, bytes]]:
        for partition, _, stamp, message in records:
            published_at = stamp if 0 < stamp < now else now
            if not message or published_at < now - self._settings.retention:
                continue
            try:
                heading = self._heading(message)
            except (msgspec.DecodeError, UnicodeError, RecursionError):
                self._say(f"the archive leaves out a message on {partition.topic} that is not a forecast")
                continue
            issued_at = round(heading.issued_at.timestamp())
            name = SCENARIOS * (partition.topic.rsplit(".", 2)[-2] == "scenarios") + heading.stream
            yield self._id(name), issued_at, zlib.crc32(message), published_at, self._compress(message)

    def _id(self, stream: str) -> int:
        if stream not in self._streams:
            self._database.execute("INSERT OR IGNORE INTO streams (name) VALUES (?)", [stream])
            [self._streams[stream]] = self._database.execute(
                "SELECT id FROM streams WHERE name = ?", [stream]
            ).fetchone()
        return self._streams[stream]

    def expire(self) -> None:
        """Removes what was published longer ago than the retention, and the names of streams that have nothing left."""
        before, removed = time.time() - self._settings.retention, 1
        while removed:
            with self._transaction() as database:
                removed = self._remove_forecasts(_STEP_BYTES, before) + self._remove_outcomes(before)
        with self._transaction() as database:
            if database.execute(
                "DELETE FROM streams WHERE NOT EXISTS (SELECT 1 FROM forecasts WHERE stream = streams.id) "
                "AND NOT EXISTS (SELECT 1 FROM outcomes WHERE stream = streams.id)"
            ).rowcount:
                self._streams.clear()

    def shrink(self) -> None:
        """Brings the file down to its limit in small steps, as is needed after the limit was lowered."""
        while self._excess() > 0:
            with self._transaction():
                if not self._make_room():
                    break
        while (pages := min(self._bytes("page_count") - self._limit, self._bytes("freelist_count"))) > 0:
            self._database.executescript(f"PRAGMA incremental_vacuum({min(pages, _STEP_BYTES) // 4096 + 1})")

    def _make_room(self) -> int:
        """Removes the oldest rows, by up to one step, if the archive is over its limit. Returns their number."""
        total, goal = 0, max(self._excess() - _STEP_BYTES, 0)
        while (excess := self._excess() - goal) > 0:
            # A row can take twice its length in pages, so removing the whole excess at once could overshoot.
            removed = self._remove_forecasts(excess // 2, math.inf)
            [oldest] = self._database.execute("SELECT min(published_at) FROM forecasts").fetchone()
            if not (removed := removed + self._remove_outcomes(math.inf if oldest is None else oldest)):
                break
            total += removed
        if total:
            self._say(
                f"the archive is at its limit of {self._settings.max_megabytes} MB, so its oldest forecasts go before "
                f"they are {self._settings.retention} old; raise [archive] max_megabytes to keep them"
            )
        return total

    def _remove_forecasts(self, size: int, before: float) -> int:
        """Removes the oldest forecasts that were published before a time, until they add up to `size` bytes."""
        chosen = []
        query = "SELECT id, length(message) FROM forecasts WHERE published_at < ? ORDER BY published_at, id"
        with closing(self._database.execute(query, [before])) as rows:
            for number, length in rows:
                chosen.append([number])
                if (size := size - length) <= 0:
                    break
        self._database.executemany("DELETE FROM forecasts WHERE id = ?", chosen)
        return len(chosen)

    def _remove_outcomes(self, before: float) -> int:
        """An outcome is stored after the forecasts of its granule were published, and so outlasts them."""
        oldest = f"SELECT {_OUTCOME_KEY} FROM outcomes WHERE stored_at < ? ORDER BY stored_at LIMIT {_STEP_ROWS}"
        return self._database.execute(f"DELETE FROM outcomes WHERE ({_OUTCOME_KEY}) IN ({oldest})", [before]).rowcount

    def _excess(self) -> int:
        return self._bytes("page_count") - self._bytes("freelist_count") - self._limit

    def _bytes(self, pages: str) -> int:
        query = f"SELECT {pages} * page_size FROM pragma_{pages}, pragma_page_size"
        return int(self._database.execute(query).fetchone()[0])

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        self._database.execute("BEGIN IMMEDIATE")
        try:
            with self._database:
                yield self._database
        except BaseException:
            self._streams.clear()  # some of these ids may have been rolled back
            raise

    def close(self) -> None:
        """Closes the database."""
        self._database.close()
