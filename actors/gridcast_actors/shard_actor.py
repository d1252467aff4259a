"""A shard as a Ray actor: one thread runs its loop, others answer the supervisor."""

from __future__ import annotations

from typing import Any

import ray

from gridcast_actors.ray_refits import RayRefits
from gridcast_actors.report import Report
from gridcast_actors.shard import Shard
from gridcast_actors.tally import Tally
from gridcast_connectors.bus import Partition, Seat
from gridcast_schemas.config import Config
from gridcast_schemas.errors import GridcastError, Unreachable, one_line


# It holds no CPU, so that shards cannot crowd out the refits that they wait for.
@ray.remote(num_cpus=0)
class ShardActor:
    def __init__(self) -> None:
        self._tally = Tally()
        self._shard: Shard | None = None

    def run(self, config: Config, seat: Seat, partitions: list[Partition]) -> tuple[str, bool]:
        """Why it ended, and whether a successor could do better."""
        try:
            self._shard = Shard(config, seat, partitions, self._tally, RayRefits(config.engine, self._tally))
            self._shard.run()
        except Exception as error:
            return one_line(error), isinstance(error, Unreachable) or not isinstance(error, GridcastError)
        return "it was stopped", True

    def report(self) -> Report:
        return self._tally.take()

    def detail(self, stream: str) -> dict[str, Any] | None:
        return self._shard.detail(stream) if self._shard else None

    def stop(self) -> None:
        self._tally.stopping = True
