"""Reads an archive, whether or not an engine is writing it. Times are in seconds since 1970."""

from __future__ import annotations

import math
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

import zstandard

from gridcast_connectors.stores.outcomes import Outcome
from gridcast_schemas.messages import instant
from gridcast_services.archive.file import SCENARIOS, TABLES, ArchiveFile, Damaged

_PAGE = 500
"""No query stays open for longer than this many rows, since the write-ahead log grows while one does."""
_OF_STREAM = "stream = (SELECT id FROM streams WHERE name = ?)"
_ENTRIES = f"SELECT issued_at, id, published_at FROM forecasts WHERE {_OF_STREAM}"


class Entry(NamedTuple):
    """One archived forecast of a stream. Entries sort by issue time, and those of one issue time as they came."""

    issued_at: float
    id: float
    published_at: float = 0.0


class ArchiveReader:
    """The queries of an open archive. `reading` makes one."""

    def __init__(self, file: ArchiveFile, database: sqlite3.Connection) -> None:
        self._file, self._database = file, database
        self._decompress = zstandard.ZstdDecompressor().decompress

    def streams(self) -> list[str]:
        """The ids of the streams that have archived forecasts, sorted."""
        query = "SELECT name FROM streams WHERE EXISTS (SELECT 1 FROM forecasts WHERE stream = streams.id) ORDER BY 1"
        return [name for (name,) in self._database.execute(query) if not name.startswith(SCENARIOS)]

    def newest_id(self) -> int:
        """Whatever is stored from now on gets a higher id than this."""
        return int(self._database.execute("SELECT coalesce(max(id), 0) FROM forecasts").fetchone()[0])

    def oldest(self) -> float | None:
        """When the oldest forecast was published, or None if there is none."""
        return self._database.execute("SELECT min(published_at) FROM forecasts").fetchone()[0]

    def issued(self, stream: str, issued_at: float) -> Entry | None:
        """The first forecast that was published with exactly this issue time."""
        found = self.after(stream, Entry(issued_at, -math.inf))
        return found if found and found.issued_at == issued_at else None

    def after(self, stream: str, entry: Entry) -> Entry | None:
        """The entry that follows `entry`, which need not exist."""
        return next(iter(self._page(stream, entry, ">", "ASC", 1)), None)

    def before(self, stream: str, entry: Entry) -> Entry | None:
        """The entry that precedes `entry`, which need not exist."""
        return next(iter(self._page(stream, entry, "<", "DESC", 1)), None)

    def between(self, stream: str, start: float, end: float) -> Iterator[Entry]:
        """Yields in order the entries that were issued from `start` and before `end`."""
        page = [Entry(start, -math.inf)]
        while page[-1].issued_at < end and (page := self._page(stream, page[-1], ">", "ASC", _PAGE)):
            yield from (entry for entry in page if entry.issued_at < end)

    def _page(self, stream: str, entry: Entry, side: str, order: str, count: int) -> list[Entry]:
        query = f"{_ENTRIES} AND issued_at {side}= ? AND (issued_at != ? OR id {side} ?)"
        rows = self._database.execute(
            f"{query} ORDER BY issued_at {order}, id {order} LIMIT {count}",
            [stream, entry.issued_at, entry.issued_at, entry.id],
        )
        return [Entry(*row) for row in rows]

    def message(self, entry: Entry) -> bytes | None:
        """The forecast byte for byte as it was published, or None if it has just been removed."""
        row = self._database.execute("SELECT message FROM forecasts WHERE id = ?", [entry.id]).fetchone()
        try:
            return row and self._decompress(row[0])
        except zstandard.ZstdError:
            raise Damaged(f"a forecast of {stamp(entry.issued_at)} in {self._file.path} is damaged") from None

    def outcomes(self, stream: str, unit: str, granule: int, start: float, end: float) -> list[Outcome]:
        """In order, the outcomes in this unit and granule width that end after `start` and no later than `end`."""
        rows = self._database.execute(
            f'SELECT "end", mean, scored FROM outcomes WHERE {_OF_STREAM} AND "end" > ? AND "end" <= ? '
            'AND granule = ? AND unit = ? AND mean IS NOT NULL ORDER BY "end"',
            [stream, start, end, granule, unit],
        )
        return [Outcome(stream, unit, granule, end, mean, bool(scored)) for end, mean, scored in rows]


@contextmanager
def reading(file: ArchiveFile) -> Iterator[ArchiveReader]:
    """Opens an archive for reading, and explains errors inside the context. One that is not made yet reads as empty."""
    with file.explained():
        if file.path.exists():
            with closing(sqlite3.connect(f"{file.path.as_uri()}?mode=ro", uri=True)) as database:
                if file.version(database):
                    yield ArchiveReader(file, database)
                    return
        with closing(sqlite3.connect(":memory:")) as database:
            database.executescript(TABLES)
            yield ArchiveReader(file, database)


def stamp(seconds: float) -> str:
    """A time as the messages write it."""
    return instant(seconds).isoformat().replace("+00:00", "Z")
