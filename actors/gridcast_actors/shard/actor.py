"""A shard as a Ray actor: one thread runs its loop, others answer the supervisor."""

from __future__ import annotations

from typing import Any, NamedTuple

import ray

from gridcast_actors.ray_logs import prune_node_logs
from gridcast_actors.refits.tasks import RayRefits
from gridcast_actors.shard.loop import Shard
from gridcast_actors.shard.warming import warm_up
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


# The actor reserves no CPU, so that shards cannot crowd out the refits that they wait for.
@ray.remote(num_cpus=0)
class ShardActor:
    """The Ray actor that hosts one shard. `run` blocks one thread, while the other methods answer the supervisor."""

    def __init__(self) -> None:
        prune_node_logs()
        self._collector = ReportCollector()
        self._shard: Shard | None = None

    def warm(self, config: Config) -> None:
        """Loads the libraries and models that this configuration's streams will need."""
        warm_up(config)

    def run(self, config: Config, slot: ShardSlot, partitions: list[Partition]) -> Ending:
        """Runs the shard until it stops or fails."""
        try:
            self._shard = Shard(config, slot, partitions, self._collector, RayRefits(config.engine, self._collector))
            return Ending("it was stopped", saved=self._shard.run())
        except Exception as error:
            return Ending(
                one_line(error), final=isinstance(error, GridcastError) and not isinstance(error, Unreachable)
            )

    def report(self) -> Report:
        """What has happened in the shard since the last call."""
        return self._collector.take()

    def detail(self, stream: str) -> dict[str, Any] | None:
        """The dashboard's data for one stream, or None if this shard does not host the stream."""
        return self._shard.detail(stream) if self._shard else None

    def stop(self) -> None:
        """Tells the shard to stop, without waiting for it to do so."""
        self._collector.stopping = True

    def settle(self) -> None:
        """Tells the shard to stop as soon as its snapshots can hold all that it has committed."""
        self._collector.settling = True
