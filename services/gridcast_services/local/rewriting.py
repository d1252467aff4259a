"""Has the embedded Redis write its append-only file anew, once a full disk has left a gap in it.

Redis does not count the gap in the file's length. At a second full disk it would cut the file too short, and lose data.
"""

from __future__ import annotations

import logging
import re
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridcast_schemas.config import LOOPBACK
from gridcast_services.local.append_only import listed_files

_LOOK_SECONDS, _RETRY_SECONDS = 1.0, 10.0
_FIELDS = re.compile(rb"^(\w+):(\w+)\r$", re.MULTILINE)

_log = logging.getLogger("gridcast")


@contextmanager
def gaps_rewritten(folder: Path, port: int) -> Iterator[None]:
    """Watches the Redis that has this folder and loopback port, for the length of the context."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_LOOK_SECONDS):
            with suppress(OSError, KeyError):  # the engine tells of a Redis that is away
                if _has_gap(folder, port):
                    text = "a full disk has left a gap in the embedded Redis's file, so Redis writes the file anew"
                    _log.warning(text, extra={"fields": {"event": "redis_repaired"}})
                    _ask(port, b"BGREWRITEAOF")
                    done.wait(_RETRY_SECONDS)

    threading.Thread(target=watch, name="redis-gaps", daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _has_gap(folder: Path, port: int) -> bool:
    """Whether the files are longer than Redis knows. They are measured first, since a write in between adds to both."""
    before = _persistence(port)
    # Redis does not count the empty base file that it makes at its first start.
    counted = "bi" if int(before[b"aof_base_size"]) else "i"
    length = sum(path.stat().st_size for path in listed_files(folder, counted))
    after = _persistence(port)
    same_files = before[b"aof_rewrites"] == after[b"aof_rewrites"] and before[b"aof_rewrite_in_progress"] == b"0"
    at_work = before[b"loading"] == b"0" and after[b"aof_last_write_status"] == b"ok"
    return same_files and at_work and length > int(after[b"aof_current_size"])


def _persistence(port: int) -> dict[bytes, bytes]:
    return dict(_FIELDS.findall(_ask(port, b"INFO persistence")))


def _ask(port: int, command: bytes) -> bytes:
    with socket.create_connection((LOOPBACK, port), timeout=5) as connection, connection.makefile("rb") as reply:
        connection.sendall(command + b"\r\nQUIT\r\n")
        return reply.read()
