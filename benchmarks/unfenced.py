"""Takes the fencing out of a shard's process, to show that the fault run can fail. Never part of the product."""

from __future__ import annotations

import os
from typing import Any

from gridcast_connectors.kafka.bus import KafkaBus
from gridcast_connectors.redis.access import RedisAccess

_fencing_producer = KafkaBus.transactional_producer


def _producer_of_its_own(bus: KafkaBus, shard: int, *batch_bytes: int) -> Any:
    return _fencing_producer(bus, os.getpid(), *batch_bytes)


KafkaBus.transactional_producer = _producer_of_its_own  # type: ignore[method-assign,assignment]
RedisAccess.token_key = lambda access, shard: "a key that nobody sets"  # type: ignore[method-assign,assignment]
