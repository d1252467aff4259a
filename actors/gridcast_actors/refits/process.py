"""One process that runs functions for this one, in turn. It starts when it is needed, and can end when it is idle.

Run as a module, this is that process. It ends with its standard input, and so with its parent.
"""

from __future__ import annotations

import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from gridcast_schemas.errors import GridcastError, one_line

_TRIES = 3
"""After the loss of the process. A function's exception is not tried again, since it would come again."""


class _Call(NamedTuple):
    future: Future[Any]
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class WorkerProcess:
    """The process ends after `idle_seconds` without work, to give its memory back; with None, only at `close`."""

    def __init__(self, idle_seconds: float | None) -> None:
        self._idle_seconds = idle_seconds
        self._calls: SimpleQueue[_Call | None] = SimpleQueue()
        self._lock = threading.Lock()
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None
        self._current: Future[Any] | None = None
        self._closed = False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Queues a call of an importable function. Any failure becomes the future's `GridcastError`."""
        self._calls.put(call := _Call(Future(), function, arguments))
        return call.future

    def cancel(self, future: Future[Any] | None) -> None:
        """Drops a call. If it is running, the process is killed."""
        with self._lock:
            if future and not future.cancel() and future is self._current:
                self._current = None
                if self._child:
                    self._child[0].kill()

    def close(self) -> None:
        """Drops all calls, and ends the process."""
        with self._lock:
            self._closed = True
        self.cancel(self._current)
        self._calls.put(None)
        self._thread.join()

    def _serve(self) -> None:
        while not self._closed:
            try:
                call = self._calls.get(timeout=self._idle_seconds if self._child else None)
            except Empty:
                self._end_child()
                continue
            with self._lock:
                if call is None or self._closed or not call.future.set_running_or_notify_cancel():
                    continue
                self._current = call.future
            done, result = self._run(call)
            with self._lock:
                cancelled, self._current = self._current is None, None
            if cancelled:
                self._end_child()
            call.future.set_result(result) if done else call.future.set_exception(GridcastError(result))
        self._end_child()

    def _run(self, call: _Call) -> tuple[bool, Any]:
        """Whether the call has returned, and its result or else why not."""
        problem = "it was cancelled"
        for _ in range(_TRIES):
            try:
                with self._lock:
                    if self._current is None:
                        break
                    self._child = self._child or _started()
                self._child[1].send((call.function, call.arguments))
                return self._child[1].recv()
            except (EOFError, OSError) as error:
                problem = f"the worker process {self._end_child() or f'did not start: {one_line(error)}'}"
            except Exception as error:  # what a plug has made cannot be sent, or not be read
                return False, one_line(error)
        return False, problem

    def _end_child(self) -> str | None:
        """Returns how it has ended, if there was one."""
        with self._lock:
            child, self._child = self._child, None
        if child is None:
            return None
        with child[0] as process, child[1]:
            process.kill()
        code = process.returncode
        return f"died of signal {-code}" if code < 0 else f"ended with exit code {code}"


def _started() -> tuple[subprocess.Popen[bytes], Connection]:
    ours, theirs = socket.socketpair()
    with ours, theirs:
        command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
        # In a process group of its own, so that Ctrl-C does not reach it while it starts.
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            process_group=0,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        return process, Connection(ours.detach())


def _work(connection: Connection) -> None:
    # A service manager may signal every process. The engine stops this one itself, after the shard.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)

    def stop_at_end_of_input() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=stop_at_end_of_input, daemon=True).start()
    while True:
        try:
            function, arguments = connection.recv()
            connection.send((True, function(*arguments)))
        except Exception as error:  # any plug may be at fault
            connection.send((False, one_line(error)))


if __name__ == "__main__":
    with suppress(OSError):
        _work(Connection(int(sys.argv[1])))
