"""The runtime on Ray: each shard is an actor, on the node with the most room."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ray

from gridcast_actors.shard.host import Ending
from gridcast_actors.supervision.placement import Cores, emptiest, misplaced, without
from gridcast_actors.supervision.runtime import Placed, ShardLost
from gridcast_actors.supervision.workers import Spares, Worker, live_cores, worker_on
from gridcast_actors.telemetry.report import Report
from gridcast_connectors.bus import Partition, ShardSlot
from gridcast_schemas.config import Config
from gridcast_schemas.errors import one_line

_DETAIL_SECONDS = 3
_SHUNNED_SECONDS = 120
"""Ray is slow to call a node dead that is cut off, and a successor that went there would wait until it does."""


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except ray.exceptions.RayActorError:
        raise ShardLost("its process died") from None
    except ray.exceptions.RayError as error:
        raise ShardLost(one_line(error)[:300]) from None


class RayShard:
    """The `Handle` of a shard's actor. It always has one call for a report under way."""

    def __init__(self, worker: Worker, config: Config, slot: ShardSlot, partitions: list[Partition]) -> None:
        self.node, self._actor = worker
        self._ended = self._actor.run.remote(config, slot, partitions)
        self._asked = self._actor.report.remote()

    @_explained()
    def ending(self) -> Ending | None:
        """How it has ended, or None while it runs."""
        return ray.get(self._ended) if _done(self._ended) else None

    @_explained()
    def report(self) -> Report | None:
        """The report that was asked for, if it has come. The next one is then asked for."""
        if not _done(self._asked):
            return None
        report, self._asked = ray.get(self._asked), self._actor.report.remote()
        return report

    @_explained()
    def last_reports(self, seconds: float) -> list[Report]:
        """The one that was asked for, and one more."""
        return [ray.get(self._asked, timeout=seconds), ray.get(self._actor.report.remote(), timeout=seconds)]

    def detail(self, stream: str) -> dict[str, Any] | None:
        """The dashboard's data for a stream, if the actor answers within a few seconds."""
        try:
            return ray.get(self._actor.detail.remote(stream), timeout=_DETAIL_SECONDS)
        except ray.exceptions.RayError:
            return None

    def stop(self) -> None:
        """Tells it to stop."""
        self._actor.stop.remote()

    def settle(self) -> None:
        """Tells it to stop once it has nothing left to replay."""
        self._actor.settle.remote()

    def await_end(self, seconds: float) -> None:
        """Waits so long at most."""
        ray.wait([self._ended], timeout=seconds)

    def kill(self) -> None:
        """Kills the actor."""
        ray.kill(self._actor)


class RayRuntime:
    """The `Runtime` on the Ray that this process has joined, through `cluster.connected`."""

    def __init__(self) -> None:
        self._spares = Spares()
        self._shunned: dict[str | None, float] = {}
        """Until when each node is avoided."""

    def prepare(self, config: Config) -> bool:
        """Keeps a warm actor for each shard. Says whether all are ready."""
        return self._spares.fill(config)

    def start(self, config: Config, slot: ShardSlot, partitions: list[Partition], placed: Placed) -> RayShard:
        """Starts a shard in a warm actor, or else in a new one on the emptiest node."""
        return RayShard(self._spares.take() or worker_on(emptiest(self._cores(), placed)), config, slot, partitions)

    def misplaced(self, placed: Placed) -> int | None:
        """A shard that shares a core, and would get more of one on another node."""
        return misplaced(self._cores(), placed)

    def shun(self, node: str | None) -> None:
        """Avoids a node for two minutes."""
        self._shunned[node] = time.monotonic() + _SHUNNED_SECONDS

    def problem(self) -> str | None:
        """Says so if this process's node has died. No actor could start then, and Ray would wait for ever."""
        own = ray.get_runtime_context().get_node_id()
        if any(node["Alive"] for node in ray.nodes() if node["NodeID"] == own):
            return None
        return "the Ray node that the engine runs on has died; start the engine again"

    def _cores(self) -> Cores:
        self._shunned = {node: until for node, until in self._shunned.items() if until > time.monotonic()}
        return without(live_cores(), self._shunned)


def _done(reference: Any) -> bool:
    return bool(ray.wait([reference], timeout=0)[0])
