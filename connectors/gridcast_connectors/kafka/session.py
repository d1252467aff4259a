"""A shard's session on Kafka. Exactly once for `read_committed` consumers: outputs and offsets share a transaction."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition, errors

from gridcast_connectors.bus import Fenced, OffsetRange, Outgoing, Partition, Position, Record, ShardSlot
from gridcast_connectors.kafka.access import explained
from gridcast_connectors.kafka.base_session import FETCH_WAIT_MS, RECORDS_PER_POLL, BaseKafkaSession
from gridcast_connectors.kafka.broker import REQUEST_MS, KafkaBroker, abandon, send_all

_FENCED = ("ProducerFenced", "InvalidProducerEpoch")


class KafkaSession(BaseKafkaSession):
    """A `Session` through kafka-python, the default client."""

    def __init__(self, bus: KafkaBroker, slot: ShardSlot, partitions: Sequence[Partition]) -> None:
        super().__init__(bus)
        self._partitions = {TopicPartition(*partition): partition for partition in partitions}
        # First, so that a predecessor's open transaction is settled before its offsets are read.
        self._producer = bus.transactional_producer(slot.shard, bus.batch_bytes())
        with explained(bus.settings):
            # The consumer is assigned its partitions and joins no group, so no poll or session timeout can evict it.
            self._consumer = KafkaConsumer(
                **bus.options,
                group_id=self.group,
                enable_auto_commit=False,
                auto_offset_reset="none",
                isolation_level="read_committed",
                fetch_max_wait_ms=FETCH_WAIT_MS,
                allow_auto_create_topics=False,
                metrics_enabled=False,
            )
            self._consumer.assign(list(self._partitions))

    def offset_ranges(self) -> dict[Partition, OffsetRange]:
        """Asks the brokers for each partition's first, end and committed offsets."""
        logs, assigned = self.bus.logs(), list(self._partitions)
        with explained(self.bus.settings):
            firsts = self._consumer.beginning_offsets(assigned, timeout_ms=REQUEST_MS)
            ends = self._consumer.end_offsets(assigned, timeout_ms=REQUEST_MS)
            found = {}
            for key, partition in self._partitions.items():
                last = self._consumer.committed(key, metadata=True, timeout_ms=REQUEST_MS)
                committed, note = (last.offset, last.metadata or "") if last else (-1, "")
                found[partition] = self._range(partition, logs[partition], firsts[key], ends[key], committed, note)
            return found

    def seek(self, positions: Mapping[Partition, int]) -> None:
        """Sets the offset to read next in each partition."""
        for partition, position in positions.items():
            self._consumer.seek(TopicPartition(*partition), position)

    def poll(self, seconds: float) -> list[Record]:
        """Waits up to `seconds`, and returns at most `RECORDS_PER_POLL` records, grouped by partition."""
        with explained(self.bus.settings):
            fetched = self._consumer.poll(timeout_ms=round(seconds * 1000), max_records=RECORDS_PER_POLL)
        self.polled |= {self._partitions[key]: records[-1].offset + 1 for key, records in fetched.items()}
        return [
            Record(partition, record.offset, record.timestamp / 1000, record.value)
            for partition, records in zip(map(self._partitions.__getitem__, fetched), fetched.values(), strict=True)
            for record in records
        ]

    def pause(self, partition: Partition, paused: bool) -> None:
        """Stops or resumes fetching a partition."""
        (self._consumer.pause if paused else self._consumer.resume)(TopicPartition(*partition))

    def commit(self, outputs: Sequence[Outgoing], positions: Mapping[Partition, Position]) -> None:
        """Sends outputs and read positions in one Kafka transaction. Raises `Fenced` for a replaced shard."""
        offsets = {
            TopicPartition(*partition): OffsetAndMetadata(offset, str(items or ""), -1)
            for partition, (offset, items) in positions.items()
        }
        with explained(self.bus.settings):
            try:
                self._producer.begin_transaction()
                send_all(self._producer, outputs)
                self._producer.send_offsets_to_transaction(offsets, self.group)
                self._producer.commit_transaction()
            except errors.KafkaError as error:
                # If the client's own thread heard of the fencing first, it wraps the cause in a plain KafkaError.
                if any(name in repr(error) for name in _FENCED):
                    raise Fenced("a newer holder has this shard's transactional id") from None
                raise

    def _progress(self, partition: Partition) -> tuple[int, int]:
        key = TopicPartition(*partition)
        return self._consumer.position(key, timeout_ms=0) or 0, self._consumer.highwater(key) or 0

    def close(self) -> None:
        """Closes the producer and the consumer without committing anything."""
        abandon(self._producer)
        self._consumer.close(autocommit=False, timeout_ms=1000)
