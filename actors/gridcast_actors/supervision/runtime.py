"""What the supervisor needs of the place where shards run: Ray, or the engine's own process."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

from gridcast_actors.shard.host import Ending
from gridcast_actors.telemetry.report import Report
from gridcast_connectors.bus import Partition, ShardSlot
from gridcast_schemas.config import Config

Placed = Mapping[int, str]
"""The node of each running shard that has one."""


class ShardLost(Exception):
    """A shard is gone without a word. The text says how."""


class Handle(Protocol):
    """One running shard. `ending` and the reports raise `ShardLost`."""

    node: str | None

    def ending(self) -> Ending | None:
        """How it has ended, or None while it runs."""
        ...

    def report(self) -> Report | None:
        """Its next report, or None if that has not come yet."""
        ...

    def last_reports(self, seconds: float) -> list[Report]:
        """All that it has yet to report, once it has ended. It waits so long for each."""
        ...

    def detail(self, stream: str) -> dict[str, Any] | None:
        """The dashboard's data for a stream, or None if it has none or does not answer. Any thread may call this."""
        ...

    def stop(self) -> None:
        """Tells it to stop."""
        ...

    def settle(self) -> None:
        """Tells it to stop once it has nothing left to replay."""
        ...

    def await_end(self, seconds: float) -> None:
        """Waits so long at most."""
        ...

    def kill(self) -> None:
        """Ends it, and all that it has started."""
        ...


class Runtime(Protocol):
    """Starts shards, and says where they belong."""

    def prepare(self, config: Config) -> bool:
        """For a standby: loads ahead what shards will need, without waiting. Says whether that is done."""
        ...

    def start(self, config: Config, slot: ShardSlot, partitions: list[Partition], placed: Placed) -> Handle:
        """Starts a shard, without waiting for it. Raises `GridcastError` if none can ever start."""
        ...

    def misplaced(self, placed: Placed) -> int | None:
        """A shard that would have more room elsewhere, if there is one."""
        ...

    def shun(self, node: str | None) -> None:
        """Avoids a node for a while, since its shard has stopped answering."""
        ...

    def problem(self) -> str | None:
        """Why no shard can start any more, if that is so."""
        ...
