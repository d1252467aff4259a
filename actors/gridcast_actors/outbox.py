"""What waits for a shard's next commit."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from gridcast_connectors.bus import Outgoing, Partition
from gridcast_connectors.latest import Latest


@dataclass
class Outbox:
    messages: list[Outgoing] = field(default_factory=list)
    positions: dict[Partition, int] = field(default_factory=dict)
    latest: dict[str, Latest] = field(default_factory=dict)
    arrivals: list[float] = field(default_factory=list)
    """Of the tick behind each forecast."""
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
