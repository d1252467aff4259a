"""A shard as its supervisor sees it: one thread runs its loop, and others ask about it."""

from __future__ import annotations

from typing import Any, NamedTuple

from gridcast_actors.refits.pool import RefitPool, Workers
from gridcast_actors.shard.loop import Shard
from gridcast_actors.telemetry.collector import ReportCollector
from gridcast_actors.telemetry.report import Report
from gridcast_connectors.bus import Partition, ShardSlot
from gridcast_schemas.config import Config
from gridcast_schemas.errors import GridcastError, Unreachable, one_line


class Ending(NamedTuple):
    """How a shard has ended."""

    reason: str
    saved: bool = False
    """Whether its snapshots hold all that it committed."""
    final: bool = False
    """Whether a successor would meet the same error."""


class ShardHost:
    """Hosts one shard. `serve` blocks one thread, while the other methods answer the supervisor."""

    def __init__(self) -> None:
        self.collector = ReportCollector()
        self._shard: Shard | None = None

    def serve(self, config: Config, slot: ShardSlot, partitions: list[Partition], workers: Workers) -> Ending:
        """Runs the shard until it stops or fails."""
        pool = RefitPool(workers, config.engine.refit_timeout)
        try:
            self._shard = Shard(config, slot, partitions, self.collector, pool)
            return Ending("it was stopped", saved=self._shard.run())
        except Exception as error:
            final = isinstance(error, GridcastError) and not isinstance(error, Unreachable)
            return Ending(one_line(error), final=final)

    def let_go(self) -> None:
        """Drops the streams of a shard that has ended."""
        self._shard = None

    def report(self) -> Report:
        """What has happened in the shard since the last call."""
        return self.collector.take()

    def detail(self, stream: str) -> dict[str, Any] | None:
        """The dashboard's data for one stream, or None if this shard does not host the stream."""
        shard = self._shard
        return shard.detail(stream) if shard else None

    def stop(self) -> None:
        """Tells the shard to stop, without waiting for it to do so."""
        self.collector.stopping = True

    def settle(self) -> None:
        """Tells the shard to stop as soon as its snapshots can hold all that it has committed."""
        self.collector.settling = True
