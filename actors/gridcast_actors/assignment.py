"""Which shard reads which partitions."""

from __future__ import annotations

from gridcast_connectors.bus import Partition
from gridcast_schemas.messages import KINDS


def assign(partitions: list[Partition], shards: int) -> dict[int, list[Partition]]:
    """A partition's shard does not change when others are added."""
    assigned: dict[int, list[Partition]] = {}
    for partition in partitions:
        assigned.setdefault((partition.number + KINDS.index(partition.kind)) % shards, []).append(partition)
    return assigned
