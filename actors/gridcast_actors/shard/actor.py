"""A shard as a Ray actor."""

from __future__ import annotations

import ray

from gridcast_actors.ray_logs import prune_node_logs
from gridcast_actors.refits.tasks import RayWorkers
from gridcast_actors.shard.host import Ending, ShardHost
from gridcast_actors.shard.warming import warm_up
from gridcast_connectors.bus import Partition, ShardSlot
from gridcast_schemas.config import Config


# The actor reserves no CPU, so that shards cannot crowd out the refits that they wait for.
@ray.remote(num_cpus=0)
class ShardActor(ShardHost):
    """The Ray actor that hosts one shard."""

    def __init__(self) -> None:
        super().__init__()
        prune_node_logs()

    def warm(self, config: Config) -> None:
        """Loads the libraries and models that this configuration's streams will need."""
        warm_up(config)

    def run(self, config: Config, slot: ShardSlot, partitions: list[Partition]) -> Ending:
        """Runs the shard, with its refits on Ray, until it stops or fails."""
        return self.serve(config, slot, partitions, RayWorkers(config.engine.shards, self.collector))
