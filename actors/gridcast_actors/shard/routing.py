"""Decides whether a stream that a partition does not have may start there, belongs elsewhere, or is refused."""

from __future__ import annotations

from gridcast_actors.shard.context import ShardContext
from gridcast_connectors.bus import Partition
from gridcast_schemas.admission import stream_refusal
from gridcast_schemas.names import SHADOW_SUFFIX
from gridcast_schemas.ticks import Refusal

_LISTED_CAP = 1 << 53


def assigned_partition(context: ShardContext, name: str, here: Partition) -> Partition | Refusal:
    """The partition that a stream is assigned to, which is `here` for a new stream, or why it is refused."""
    config = context.config
    if refusal := stream_refusal(config, name, here.kind):
        return refusal
    listed = config.fleet.declared(name)
    most = _LISTED_CAP if name in config.streams else config.engine.max_streams
    assigned = context.partition_map.claim(name, _beside_its_stream(context, name, here), most)
    if assigned is None:
        return Refusal("too_many_streams", f"the engine has its limit of {config.engine.max_streams} streams", name)
    # The configuration has changed the stream's kind, or its partition was on a bus that is gone.
    if (listed and assigned.topic != here.topic) or (assigned != here and not context.session.exists(assigned)):
        context.partition_map.settle(context.slot, here, [name])
        return here
    if assigned.topic != here.topic:
        return Refusal("wrong_kind", f"this stream's ticks belong on {assigned.topic}", name)
    return assigned


def _beside_its_stream(context: ShardContext, name: str, here: Partition) -> Partition:
    """A shadow shares its stream's snapshot, so that a promotion finds both there."""
    if not context.config.fleet.is_shadow_id(name):
        return here
    first = context.partition_map.claim(name.removesuffix(SHADOW_SUFFIX), here, _LISTED_CAP)
    return first if first and first.topic == here.topic else here
