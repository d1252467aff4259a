"""The runtime without Ray: the shard is a thread of the engine's process."""

from __future__ import annotations

import gc
import threading
from contextlib import closing, suppress
from typing import Any

from gridcast_actors.refits.local import LocalWorkers
from gridcast_actors.shard.host import Ending, ShardHost
from gridcast_actors.shard.warming import compile_kernels, warm_up
from gridcast_actors.supervision.runtime import Placed, ShardLost
from gridcast_actors.telemetry.collector import Interrupted
from gridcast_actors.telemetry.report import Report
from gridcast_connectors.bus import Partition, ShardSlot
from gridcast_schemas.config import Config
from gridcast_schemas.errors import GridcastError


class LocalShard:
    """The `Handle` of a shard in a thread. The `first` of a process has the kernels compiled before it starts."""

    node: str | None = None

    def __init__(self, config: Config, slot: ShardSlot, partitions: list[Partition], first: bool) -> None:
        self._host = ShardHost()
        self._workers = LocalWorkers(self._host.collector)
        self._ending: Ending | None = None
        self.thread = threading.Thread(target=self._run, args=(config, slot, partitions, first), daemon=True)
        self.thread.start()

    def _run(self, config: Config, slot: ShardSlot, partitions: list[Partition], first: bool) -> None:
        with closing(self._workers):
            if first:  # elsewhere, since the compiler never gives its memory back
                with suppress(Interrupted):
                    self._workers.compute(compile_kernels)
            ending = self._host.serve(config, slot, partitions, self._workers)
        self._host.let_go()
        gc.unfreeze()  # or a successor would add its streams to those of this shard
        gc.collect()
        self._ending = ending

    def ending(self) -> Ending | None:
        """How it has ended, or None while it runs."""
        if self.thread.is_alive():
            return None
        if self._ending is None:
            raise ShardLost("its thread died")
        return self._ending

    def report(self) -> Report:
        """What has happened since the last call."""
        return self._host.report()

    def last_reports(self, seconds: float) -> list[Report]:
        """The one that is left."""
        return [self._host.report()]

    def detail(self, stream: str) -> dict[str, Any] | None:
        """The dashboard's data for a stream."""
        return self._host.detail(stream)

    def stop(self) -> None:
        """Tells it to stop."""
        self._host.stop()

    def settle(self) -> None:
        """Tells it to stop once it has nothing left to replay."""
        self._host.settle()

    def await_end(self, seconds: float) -> None:
        """Waits so long at most."""
        self.thread.join(seconds)

    def kill(self) -> None:
        """Ends its workers. A thread can only be told to stop."""
        self._host.stop()
        self._workers.close()


class LocalRuntime:
    """The `Runtime` of one shard on one machine."""

    def __init__(self) -> None:
        self._last: LocalShard | None = None
        self._warmed: Config | None = None

    def prepare(self, config: Config) -> bool:
        """Loads the libraries and models now."""
        if config is not self._warmed:
            warm_up(config)
            self._warmed = config
        return True

    def start(self, config: Config, slot: ShardSlot, partitions: list[Partition], placed: Placed) -> LocalShard:
        """Starts the shard. Raises `GridcastError` if the one before is stuck."""
        if self._last and self._last.thread.is_alive():
            raise GridcastError('the shard is stuck, and runtime = "local" cannot replace it; start the engine again')
        self._last = LocalShard(config, slot, partitions, first=not (self._last or self._warmed))
        return self._last

    def misplaced(self, placed: Placed) -> None:
        """There is no other place."""

    def shun(self, node: str | None) -> None:
        """There is no other node."""

    def problem(self) -> None:
        """A thread can always start."""
