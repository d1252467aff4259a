"""The actors that shards run in, and those that a standby starts ahead."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from gridcast_actors.shard.actor import ShardActor
from gridcast_actors.supervision.placement import Cores, emptiest
from gridcast_schemas.config import Config
from gridcast_schemas.durations import DAY


class Worker(NamedTuple):
    """A `ShardActor`, and the id of its node if one was chosen."""

    node: str | None
    actor: Any


def worker_on(node: str | None) -> Worker:
    """Starts an actor, without waiting for it."""
    # Ray places an actor that holds no CPU at random, unless the affinity is hard.
    where = NodeAffinitySchedulingStrategy(node, soft=False) if node else "DEFAULT"
    return Worker(node, ShardActor.options(max_concurrency=4, scheduling_strategy=where).remote())  # type: ignore[attr-defined]


def live_cores() -> Cores:
    """The cores of each live node that has any. A head node is often given none, to keep work off it."""
    return {node["NodeID"]: cores for node in ray.nodes() if node["Alive"] and (cores := node["Resources"].get("CPU"))}


class Spares:
    """Workers that have loaded their code, and wait for a shard."""

    def __init__(self) -> None:
        self._warming: dict[Any, Worker] = {}
        self._ready: list[Worker] = []
        self._warmed: tuple[Config, int] | None = None
        """With which configuration, and on which day."""

    def fill(self, config: Config) -> bool:
        """Keeps one for each shard, without waiting. Says whether all are ready."""
        cores = live_cores()
        self._ready = [each for each in self._ready if each.node is None or each.node in cores]
        for done in ray.wait(list(self._warming), num_returns=len(self._warming), timeout=0)[0]:
            worker = self._warming.pop(done)
            try:
                ray.get(done)
            except ray.exceptions.RayError:
                ray.kill(worker.actor)
            else:
                self._ready.append(worker)
        if self._warmed != (now := (config, int(time.time() // DAY))):
            self._warming |= {each.actor.warm.remote(config): each for each in self._ready}
            self._ready, self._warmed = [], now
        while len(every := [*self._ready, *self._warming.values()]) < config.engine.shards:
            worker = worker_on(emptiest(cores, {place: each.node for place, each in enumerate(every) if each.node}))
            self._warming[worker.actor.warm.remote(config)] = worker
        return not self._warming

    def take(self) -> Worker | None:
        """The next one, if any is left."""
        return self._ready.pop(0) if self._ready else self._warming.popitem()[1] if self._warming else None
