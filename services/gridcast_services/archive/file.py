"""The archive's stored form: one SQLite database for each prefix. Every later release must open formats 1 and 2."""

from __future__ import annotations

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from gridcast_schemas.config import Config
from gridcast_schemas.errors import Unreachable

FORMAT = 2
"""Kept as the database's `user_version`. Format 1 is the same without scenarios, and stays until there are some."""
SCENARIOS = " scenarios of "
"""Scenarios are kept like forecasts, under their stream's id with this before it. No id begins with a space."""

# Times are in seconds since 1970. A message is one Zstandard frame with a checksum. The CRC-32 of its plain bytes tells
# a record that is read twice from another forecast with the same issue time, which a reset can give.
TABLES = """
CREATE TABLE streams (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
CREATE TABLE forecasts (
    id INTEGER PRIMARY KEY AUTOINCREMENT, stream INTEGER NOT NULL, issued_at INTEGER NOT NULL, crc INTEGER NOT NULL,
    published_at REAL NOT NULL, message BLOB NOT NULL, UNIQUE (stream, issued_at, crc)
);
CREATE INDEX forecasts_by_age ON forecasts (published_at);
CREATE TABLE outcomes (
    stream INTEGER NOT NULL, "end" INTEGER NOT NULL, granule INTEGER NOT NULL, unit TEXT NOT NULL, mean REAL,
    scored INTEGER NOT NULL, stored_at INTEGER NOT NULL, PRIMARY KEY (stream, "end", granule, unit)
) WITHOUT ROWID;
CREATE INDEX outcomes_by_age ON outcomes (stored_at);
CREATE TABLE places (
    topic TEXT NOT NULL, number INTEGER NOT NULL, log TEXT NOT NULL, "offset" INTEGER NOT NULL,
    PRIMARY KEY (topic, number)
) WITHOUT ROWID;
"""

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_LOOK_SECONDS = 0.02


class Damaged(Unreachable):
    """The archive's file is not a sound database."""


class Claimed(Unreachable):
    """Another process is writing the archive."""


class ArchiveFile:
    """Where an engine's archive is, and how far it is complete.

    The archiver holds a lock file beside the database, and sets that file's time of modification to the time up to
    which it has stored all that was published. Readers in any process can wait on that, and nothing is written for it.
    """

    def __init__(self, config: Config) -> None:
        self.folder = Path(config.engine.data_dir, "archive").absolute()
        self.path = self.folder / f"{config.engine.prefix}.sqlite"
        self._lock = self.folder / f"{config.engine.prefix}.lock"

    def parts(self) -> list[Path]:
        """The database and the two files that SQLite keeps beside it."""
        return [self.path.with_name(self.path.name + suffix) for suffix in ("", "-wal", "-shm")]

    def size(self) -> int:
        """The bytes that the archive takes on disk."""
        total = 0
        for part in self.parts():
            with suppress(OSError):
                total += part.stat().st_size
        return total

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turns the errors of SQLite and of the file system inside the context into `Unreachable` or `Damaged`."""
        try:
            yield
        except sqlite3.Error as error:
            damaged = getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE
            raise (Damaged if damaged else Unreachable)(f"cannot use {self.path}: {error}") from None
        except OSError as error:
            raise Unreachable(f"cannot use {self.folder}: {error.strerror}; check [engine] data_dir") from None

    def version(self, database: sqlite3.Connection) -> int:
        """The format of an open archive, or 0 for an empty one. Raises `Unreachable` for a later release's."""
        [found] = database.execute("PRAGMA user_version").fetchone()
        if found > FORMAT:
            raise Unreachable(f"{self.path} has format {found}, from a later gridcast; this one reads {FORMAT}")
        return int(found)

    def claim(self) -> IO[bytes]:
        """Makes the folder, and returns the lock file. Until that is closed, no other process can claim the archive."""
        self.folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder.mkdir(mode=0o700, exist_ok=True)
        new, lock = not self._lock.exists(), self._lock.open("ab")
        if new:
            self.complete_until = 0
        for _ in range(50):  # `in_use` holds the lock for an instant
            with suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return lock
            time.sleep(_LOOK_SECONDS)
        lock.close()
        raise Claimed(f"another engine is writing {self.path}")

    def in_use(self) -> bool:
        """Whether an archiver is running."""
        try:
            with self._lock.open("rb") as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    @property
    def complete_until(self) -> float:
        """All that was published before this time has been stored. 0 if that has never been so."""
        try:
            return self._lock.stat().st_mtime
        except OSError:
            return 0.0

    @complete_until.setter
    def complete_until(self, seconds: float) -> None:
        os.utime(self._lock, (seconds, seconds))

    def await_complete(self, patience: float) -> bool:
        """Waits up to `patience` seconds until all that has been published by now is stored, and says whether it is."""
        now, deadline = time.time(), time.monotonic() + patience
        while not now <= self.complete_until <= time.time():  # a later time is from before the clock was set back
            if time.monotonic() >= deadline:
                return False
            time.sleep(_LOOK_SECONDS)
        return True
