"""One partition of another system's topic: its messages go on to the ticks topics, in the shard's transaction."""

from __future__ import annotations

from collections import deque

import msgspec

from gridcast_actors.shard.backlog import Batch
from gridcast_actors.shard.context import ShardContext
from gridcast_actors.shard.outbox import Outbox
from gridcast_connectors.bus import OffsetRange, Partition, Position, Record
from gridcast_schemas.admission import shadow_refusal
from gridcast_schemas.feeds import feed_ticks
from gridcast_schemas.messages import instant
from gridcast_schemas.ticks import Refusal

_RECORDS_AT_ONCE, _BYTES_AT_ONCE = 1024, 1 << 20


class Relay:
    """Turns the messages of one partition of a feed into ticks. Its only durable state is the committed offset."""

    def __init__(self, partition: Partition, context: ShardContext, offsets: OffsetRange) -> None:
        self.partition, self._context = partition, context
        self._feeds = {name: feed for name, feed in context.config.feeds.items() if feed.topic == partition.topic}
        committed = offsets.committed if offsets.committed and offsets.committed <= offsets.end else 0
        if 0 < committed < offsets.first:
            context.collector.notice(f"retention has removed messages of {partition} that were not yet read")
        self.position = self.committed = Position(max(committed, offsets.first))

    def batch(self, records: deque[Record]) -> Batch:
        """Maps the first records to ticks and rejects, and moves the position past them."""
        outbox = Outbox(self._context)
        for _ in range(min(len(records), _RECORDS_AT_ONCE)):
            self._map(record := records.popleft(), outbox)
            if outbox.size > _BYTES_AT_ONCE:
                break
            yield False
        self.position = outbox.positions[self.partition] = Position(record.offset + 1)
        return outbox

    def _map(self, record: Record, outbox: Outbox) -> None:
        config, arrival = self._context.config, instant(record.time) if record.time > 0 else None
        for name, feed in self._feeds.items():
            for kind, item in feed_ticks(name, feed, record.value, arrival):
                if isinstance(item, Refusal):
                    outbox.reject(item, self.partition, record.offset, record.value)
                elif refusal := shadow_refusal(config, item.stream) or outbox.send(
                    config.names.ticks(kind), item.stream, msgspec.json.encode(item)
                ):
                    refusal = refusal._replace(reason=f"[feeds.{name}]: {refusal.reason}")
                    outbox.reject(refusal, self.partition, record.offset, record.value)
                else:
                    outbox.counts["ticks", "mapped"] += 1
