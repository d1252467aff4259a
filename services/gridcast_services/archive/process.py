"""Keeps the archiver running: in a process, where it holds up nothing else, or to save memory in a thread."""

from __future__ import annotations

import logging
import subprocess
import sys
import threading
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace

import msgspec

from gridcast_schemas.config import Config
from gridcast_schemas.stream_layers import Layers
from gridcast_services.archive import archiver

_RESTART_SECONDS = 2

_log = logging.getLogger("gridcast")


class RunningArchiver(ABC):
    """An archiver whose news is logged, until `close`."""

    def __init__(self) -> None:
        self.problem: str | None = None
        """What keeps the archiver from storing all that is published, or None if nothing is known to."""
        self._over = threading.Event()

    def _hear(self, news: archiver.News) -> None:
        if news.notice:
            _log.warning("%s", news.notice, extra={"fields": {"event": "archive_notice"}})
        self._note(news.problem)

    def _note(self, problem: str | None) -> None:
        if problem != self.problem and not self._over.is_set():
            if problem:
                text = "the archive is held up, and forecasts go on without it: %s"
                _log.warning(text, problem, extra={"fields": {"event": "archive_held_up"}})
            else:
                _log.info("the archive goes on", extra={"fields": {"event": "archive_resumed"}})
        self.problem = problem

    @abstractmethod
    def close(self) -> None:
        """Lets the archiver store what was published last, for a few seconds at most."""


class ArchiverThread(RunningArchiver):
    """The archiver in a thread of this process."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._thread = threading.Thread(
            target=archiver.Archiver(config, self._hear).run, args=[self._over], daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._over.set()
        self._thread.join(archiver.STOP_SECONDS)


class ArchiverProcess(RunningArchiver):
    """The archiver in a process of its own, which is started again if it dies."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        servers = replace(config, defaults={}, streams={}, plants={}, feeds={}, layers=Layers())
        self._input = msgspec.json.encode(servers, enc_hook=int) + b"\n"  # by a pipe, since it has the passwords
        self._lock = threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._keep, daemon=True)
        self._thread.start()

    def _keep(self) -> None:
        while not self._over.is_set():
            try:
                ending = self._run_once()
            except OSError as error:
                ending = str(error.strerror)
            if not self._over.is_set():
                self._note(f"its process has ended ({ending})")
                self._over.wait(_RESTART_SECONDS)

    def _run_once(self) -> str:
        """Runs the archiver to its end, and returns the likely cause of that."""
        command, pipe, last = [sys.executable, "-P", "-m", archiver.__name__], subprocess.PIPE, ""
        with self._lock:
            if self._over.is_set():
                return ""
            # In a process group of its own, so that Ctrl-C does not reach it while it starts.
            child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, process_group=0)
            assert child.stdin and child.stdout
            self._child = child
            with suppress(BrokenPipeError):
                child.stdin.write(self._input)
                child.stdin.flush()
        with child:
            for line in child.stdout:
                try:
                    news = msgspec.json.decode(line, type=archiver.News)
                except msgspec.DecodeError:
                    last = line.decode(errors="replace").strip()
                    continue
                self._hear(news)
        return f"signal {-child.returncode}" if child.returncode < 0 else last or f"exit code {child.returncode}"

    def close(self) -> None:
        with self._lock:
            self._over.set()
            if self._child and self._child.stdin:
                with suppress(BrokenPipeError):
                    self._child.stdin.close()
        self._thread.join(archiver.STOP_SECONDS + 1)
        if self._child:
            self._child.kill()
        self._thread.join()
