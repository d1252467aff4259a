"""A shard's session on Kafka through confluent-kafka, the client built on librdkafka."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition

from gridcast_connectors.bus import Fenced, OffsetRange, Outgoing, Partition, Position, Record, ShardSlot
from gridcast_connectors.kafka.base_session import FETCH_WAIT_MS, RECORDS_PER_POLL, BaseKafkaSession
from gridcast_connectors.kafka.broker import MAX_OUTPUT_BYTES, REQUEST_MS, KafkaBroker
from gridcast_schemas.errors import Unreachable

_WAIT = REQUEST_MS / 1000
_FENCED = (KafkaError._FENCED, KafkaError.PRODUCER_FENCED, KafkaError.INVALID_PRODUCER_EPOCH)


def _options(bus: KafkaBroker) -> dict[str, Any]:
    settings = bus.settings
    options = {
        "bootstrap.servers": ",".join(settings.addresses),
        "security.protocol": bus.options["security_protocol"],
        "ssl.ca.location": settings.ca_file or "probe",
        "ssl.certificate.location": settings.cert_file,
        "ssl.key.location": settings.key_file or settings.cert_file,
        "sasl.mechanism": settings.sasl,
        "sasl.username": settings.username,
        "sasl.password": bus.options.get("sasl_plain_password"),
        "reconnect.backoff.max.ms": 1000,
        "allow.auto.create.topics": False,
        "enable.metrics.push": False,
        "log_level": 0,
    }
    return {name: value for name, value in options.items() if value is not None}


class ConfluentSession(BaseKafkaSession):
    """A `Session` through confluent-kafka. Exactly once for consumers that read with `read_committed`."""

    def __init__(self, bus: KafkaBroker, slot: ShardSlot, partitions: Sequence[Partition]) -> None:
        super().__init__(bus)
        self._partitions = {tuple(partition): partition for partition in partitions}
        writing = {
            "transactional.id": bus.transactional_id(slot.shard),
            "partitioner": "murmur2_random",  # as kafka-python and the Java client place a key
            "message.max.bytes": MAX_OUTPUT_BYTES,
            "batch.size": bus.batch_bytes(),
            "queue.buffering.max.messages": 0,
        }
        reading = {
            "group.id": self.group,
            "enable.auto.commit": False,
            "auto.offset.reset": "error",
            "isolation.level": "read_committed",
            "queued.max.messages.kbytes": 16 << 10,
            "fetch.wait.max.ms": FETCH_WAIT_MS,
            "fetch.queue.backoff.ms": 10,  # the default of a second would leave a backlog waiting
        }
        with self._explained():
            # First, so that a predecessor's open transaction is settled before its offsets are read.
            self._producer = Producer(_options(bus) | writing)
            self._producer.init_transactions(_WAIT)
            self._consumer = Consumer(_options(bus) | reading)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            if error.args[0].code() in _FENCED:
                raise Fenced("a newer holder has this shard's transactional id") from None
            raise Unreachable(f"{self.bus.description} refused: {error.args[0].str()}") from None

    def offset_ranges(self) -> dict[Partition, OffsetRange]:
        """Asks the brokers for each partition's first, end and committed offsets."""
        logs, found = self.bus.logs(), {}
        with self._explained():
            for key in self._consumer.committed([TopicPartition(*each) for each in self._partitions], _WAIT):
                if key.error:
                    raise KafkaException(key.error)
                partition = self._partitions[key.topic, key.partition]
                first, end = self._consumer.get_watermark_offsets(key, _WAIT)
                found[partition] = self._range(partition, logs[partition], first, end, key.offset, key.metadata or "")
        return found

    def seek(self, positions: Mapping[Partition, int]) -> None:
        """Assigns the partitions to the consumer, each at the offset to read next."""
        with self._explained():
            self._consumer.assign([TopicPartition(*partition, position) for partition, position in positions.items()])

    def poll(self, seconds: float) -> list[Record]:
        """Waits up to `seconds` for a first record, and returns it with those that are ready, by partition."""
        by_partition: dict[Partition, list[Record]] = {partition: [] for partition in self._partitions.values()}
        with self._explained():
            # Asked for many at once, the client would wait until it had them all.
            first = self._consumer.poll(seconds)
            for message in [] if first is None else [first, *self._consumer.consume(RECORDS_PER_POLL - 1, 0)]:
                if message.error():
                    raise KafkaException(message.error())
                partition = self._partitions[message.topic(), message.partition()]
                record = Record(partition, message.offset(), message.timestamp()[1] / 1000, message.value())
                by_partition[partition].append(record)
        self.polled |= {partition: records[-1].offset + 1 for partition, records in by_partition.items() if records}
        return [record for records in by_partition.values() for record in records]

    def pause(self, partition: Partition, paused: bool) -> None:
        """Stops or resumes fetching a partition."""
        with self._explained():
            (self._consumer.pause if paused else self._consumer.resume)([TopicPartition(*partition)])

    def commit(self, outputs: Sequence[Outgoing], positions: Mapping[Partition, Position]) -> None:
        """Sends outputs and read positions in one Kafka transaction. Raises `Fenced` for a replaced shard."""
        offsets = [
            TopicPartition(*partition, offset, str(items or "")) for partition, (offset, items) in positions.items()
        ]
        with self._explained():
            self._producer.begin_transaction()
            try:
                for topic, key, value, partition in outputs:
                    self._producer.produce(topic, value, key, -1 if partition is None else partition)
            except KafkaException as error:
                if error.args[0].code() == KafkaError._FATAL:  # only a transactional call raises its cause
                    self._producer.abort_transaction(_WAIT)
                raise
            self._producer.send_offsets_to_transaction(offsets, self._consumer.consumer_group_metadata(), _WAIT)
            self._producer.commit_transaction(_WAIT)

    def _progress(self, partition: Partition) -> tuple[int, int]:
        [key] = self._consumer.position([TopicPartition(*partition)])
        return key.offset, self._consumer.get_watermark_offsets(key, cached=True)[1]

    def close(self) -> None:
        """Drops unsent messages, and closes the consumer."""
        self._producer.purge()
        self._consumer.close()
