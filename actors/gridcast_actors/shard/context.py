"""The settings and connections that every partition of a shard uses."""

from __future__ import annotations

from typing import NamedTuple

from gridcast.pipeline.rolling.commons import Commons
from gridcast_actors.telemetry.collector import ReportCollector
from gridcast_connectors.bus import Session, ShardSlot
from gridcast_connectors.stores.latest import LatestStore
from gridcast_connectors.stores.outcomes import OutcomeQueue
from gridcast_connectors.stores.partition_map import PartitionMap
from gridcast_connectors.stores.shadows import ShadowForecasts
from gridcast_schemas.config import Config


class ShardContext(NamedTuple):
    """The configuration, connections and report collector that the partitions of one shard share."""

    config: Config
    slot: ShardSlot
    session: Session
    partition_map: PartitionMap
    latest: LatestStore
    collector: ReportCollector
    outcomes: OutcomeQueue
    shadows: ShadowForecasts
    commons: Commons
