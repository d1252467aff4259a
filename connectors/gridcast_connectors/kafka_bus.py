"""Kafka as the bus. Exactly once for `read_committed` consumers: outputs and offsets share a transaction."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from importlib.util import find_spec
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition, errors
from kafka.partitioner.default import DefaultPartitioner, murmur2

from gridcast_connectors.bus import Extent, Fenced, Outgoing, Partition, Record, Seat, Session
from gridcast_connectors.kafka_access import check_reachable, client_options, explained
from gridcast_schemas.config import KafkaSettings
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_schemas.names import Names

MAX_OUTPUT_BYTES = 4 << 20
"""Above the largest forecast that the limits on leads and levels allow."""
REQUEST_MS = 30_000
RECORDS_PER_POLL = 5000
_SMALL_CLUSTER = "with fewer than three brokers, lower its transaction.state.log.replication.factor and min.isr"
_FENCED = ("ProducerFenced", "InvalidProducerEpoch")


class _RememberingPartitioner(DefaultPartitioner):
    """The client hashes keys in Python, which costs a third of a send."""

    _hash = staticmethod(lru_cache(maxsize=1 << 16)(murmur2))

    def partition(self, topic: str, key: Any, serialized_key: bytes | None, *value_and_cluster: Any) -> int:
        if serialized_key is None or not (partitions := value_and_cluster[-1].partitions_for_topic(topic)):
            return super().partition(topic, key, serialized_key, *value_and_cluster)
        return (self._hash(serialized_key) & 0x7FFFFFFF) % len(partitions)


class KafkaBus:
    def __init__(self, settings: KafkaSettings, password: str | None, names: Names, feed_topics: list[str]) -> None:
        self.settings, self.names, self._feed_topics = settings, names, feed_topics
        self.description = f"Kafka at {', '.join(settings.addresses)}"
        self.options = client_options(settings, password)
        if settings.client == "confluent-kafka" and not find_spec("confluent_kafka"):
            raise GridcastError("[kafka] client: install gridcast with its confluent extra")
        check_reachable(settings)
        with explained(settings):
            self._admin = KafkaAdminClient(**self.options)

    def topics(self) -> list[str]:
        with explained(self.settings):
            return self._admin.list_topics()

    def prepare(self) -> None:
        size = {"num_partitions": self.settings.partitions}
        wanted: dict[str, Any] = dict.fromkeys(self.names.tick_topics, size)
        wanted |= dict.fromkeys(
            self.names.output_topics, size | {"configs": {"max.message.bytes": str(MAX_OUTPUT_BYTES)}}
        )
        with explained(self.settings):
            while missing := sorted(wanted.keys() - self.topics()):
                with contextlib.suppress(errors.TopicAlreadyExistsError):  # a replay may be making them too
                    self._admin.create_topics({topic: wanted[topic] for topic in missing})
                self._admin.wait_for_topics(missing, timeout_ms=REQUEST_MS)

    def partitions(self) -> list[Partition]:
        return sorted(self.logs())

    def logs(self) -> dict[Partition, str]:
        with explained(self.settings):
            topics = self._admin.describe_topics([*self.names.tick_topics, *self._feed_topics])
        return {
            Partition(topic["name"], partition["partition_index"]): f"kafka {topic.get('topic_id')}"
            for topic in topics
            for partition in topic["partitions"]
        }

    def fence(self, shards: Iterable[int]) -> None:
        for shard in shards:
            self.transactional_producer(shard).close(timeout=0)

    def transactional_id(self, shard: int) -> str:
        return f"{self.names.prefix}-shard-{shard}"

    def transactional_producer(self, shard: int) -> Any:
        with explained(self.settings):
            producer = self._producer(transactional_id=self.transactional_id(shard))
            try:
                producer.init_transactions()
            except BaseException as error:
                _abandon(producer)
                if isinstance(error, errors.KafkaTimeoutError):
                    raise Unreachable(f"{self.description} starts no transaction; {_SMALL_CLUSTER}") from None
                raise
        return producer

    def session(self, seat: Seat, partitions: Sequence[Partition]) -> Session:
        if self.settings.client == "confluent-kafka":
            from gridcast_connectors.confluent_session import ConfluentSession

            return ConfluentSession(self, seat, partitions)
        return KafkaSession(self, seat, partitions)

    def publish(self, messages: Sequence[Outgoing]) -> None:
        with explained(self.settings):
            _send(self._plain_producer, messages)

    @cached_property
    def _plain_producer(self) -> Any:
        return self._producer()

    def _producer(self, **more: Any) -> Any:
        return KafkaProducer(
            **self.options,
            **more,
            partitioner=_RememberingPartitioner(),
            batch_size=256 << 10,
            linger_ms=50,  # a flush or a commit does not wait for it
            max_request_size=MAX_OUTPUT_BYTES,
            max_block_ms=REQUEST_MS,
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )

    def close(self) -> None:
        if "_plain_producer" in self.__dict__:
            _abandon(self._plain_producer)
        self._admin.close()


class KafkaLog(ABC):
    """What a session is, whichever client it uses."""

    def __init__(self, bus: KafkaBus) -> None:
        self.bus, self.group = bus, f"{bus.names.prefix}-engine"
        self.polled: dict[Partition, int] = {}
        self._existing: set[Partition] = set()

    @abstractmethod
    def _progress(self, partition: Partition) -> tuple[int, int]:
        """The consumer's position and the log's end, as last heard."""

    def backlog(self, partition: Partition, position: int) -> int:
        consumed, end = self._progress(partition)
        # The consumer has also passed the markers of transactions, which are no records.
        return max(end - (max(consumed, position) if position >= self.polled.get(partition, 0) else position), 0)

    def exists(self, partition: Partition) -> bool:
        if partition not in self._existing:
            self._existing = set(self.bus.logs())
        return partition in self._existing

    def release(self, partition: Partition, position: int) -> None:  # noqa: B027
        """The topic's own retention decides."""

    def shown(self, offset: int) -> int:
        return offset


class KafkaSession(KafkaLog):
    def __init__(self, bus: KafkaBus, seat: Seat, partitions: Sequence[Partition]) -> None:
        super().__init__(bus)
        self._partitions = {TopicPartition(*partition): partition for partition in partitions}
        # First, so that a predecessor's open transaction is settled before its offsets are read.
        self._producer = bus.transactional_producer(seat.shard)
        with explained(bus.settings):
            # Assigned by hand, it joins no group, so no poll or session timeout can evict it.
            self._consumer = KafkaConsumer(
                **bus.options,
                group_id=self.group,
                enable_auto_commit=False,
                auto_offset_reset="none",
                isolation_level="read_committed",
                allow_auto_create_topics=False,
                metrics_enabled=False,
            )
            self._consumer.assign(list(self._partitions))

    def extents(self) -> dict[Partition, Extent]:
        logs, assigned = self.bus.logs(), list(self._partitions)
        with explained(self.bus.settings):
            firsts = self._consumer.beginning_offsets(assigned, timeout_ms=REQUEST_MS)
            ends = self._consumer.end_offsets(assigned, timeout_ms=REQUEST_MS)
            return {
                partition: Extent(
                    firsts[key], ends[key], self._consumer.committed(key, timeout_ms=REQUEST_MS), logs[partition]
                )
                for key, partition in self._partitions.items()
            }

    def seek(self, positions: Mapping[Partition, int]) -> None:
        for partition, position in positions.items():
            self._consumer.seek(TopicPartition(*partition), position)

    def poll(self, seconds: float) -> list[Record]:
        with explained(self.bus.settings):
            fetched = self._consumer.poll(timeout_ms=round(seconds * 1000), max_records=RECORDS_PER_POLL)
        self.polled |= {self._partitions[key]: records[-1].offset + 1 for key, records in fetched.items()}
        return [
            Record(partition, record.offset, record.timestamp / 1000, record.value)
            for partition, records in zip(map(self._partitions.__getitem__, fetched), fetched.values(), strict=True)
            for record in records
        ]

    def commit(self, outputs: Sequence[Outgoing], positions: Mapping[Partition, int]) -> None:
        offsets = {
            TopicPartition(*partition): OffsetAndMetadata(position, "", -1) for partition, position in positions.items()
        }
        with explained(self.bus.settings):
            try:
                self._producer.begin_transaction()
                _send(self._producer, outputs)
                self._producer.send_offsets_to_transaction(offsets, self.group)
                self._producer.commit_transaction()
            except errors.KafkaError as error:
                # If its own thread heard of it first, the client wraps the cause in a plain KafkaError.
                if any(name in repr(error) for name in _FENCED):
                    raise Fenced("a newer holder has this shard's transactional id") from None
                raise

    def _progress(self, partition: Partition) -> tuple[int, int]:
        key = TopicPartition(*partition)
        return self._consumer.position(key, timeout_ms=0) or 0, self._consumer.highwater(key) or 0

    def close(self) -> None:
        _abandon(self._producer)
        self._consumer.close(autocommit=False, timeout_ms=1000)


def _send(producer: Any, messages: Sequence[Outgoing]) -> None:
    futures = [
        producer.send(message.topic, message.value, message.key and message.key.encode(), partition=message.partition)
        for message in messages
    ]
    producer.flush()
    for future in futures:
        if future.failed():
            raise future.exception


def _abandon(producer: Any) -> None:
    """Closing flushes first, and raises if the broker is away."""
    with contextlib.suppress(errors.KafkaError):
        producer.close(timeout=0)
