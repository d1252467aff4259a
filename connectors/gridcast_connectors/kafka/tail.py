"""Reads the forecast topics on Kafka for the archive. The only right that this needs is Read on those topics."""

from __future__ import annotations

import time
from contextlib import ExitStack

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition, errors
from kafka.admin import OffsetSpec

from gridcast_connectors.bus import Partition, Record
from gridcast_connectors.kafka.access import check_reachable, client_options, explained
from gridcast_connectors.tail import OnLoss, Place, Places
from gridcast_schemas.config import Config

_POLL_MS, _REQUEST_MS = 50, 30_000
_FETCH_BYTES = 8 << 20
_RECORDS_PER_READ = 2000
_DENIED_SECONDS = 3
"""How long a topic is left out after Kafka has refused it."""


class KafkaTail:
    """A `Tail` through kafka-python, whichever client the shards use. It follows topics as they come and go."""

    def __init__(self, config: Config, places: Places, on_loss: OnLoss) -> None:
        assert config.kafka
        self._settings, self._on_loss = config.kafka, on_loss
        self._topics = config.archived_topics
        self.places = dict(places)
        self.problem: str | None = None
        self._logs: dict[Partition, str] = {}
        self._ends: dict[Partition, int] = {}
        self._denied: dict[str, float] = {}
        """When Kafka last refused each topic that has not been read since."""
        check_reachable(config.kafka)
        options = client_options(config.kafka, config.secrets.kafka)
        with explained(config.kafka), ExitStack() as stack:
            self._admin = KafkaAdminClient(**options)
            stack.callback(self._admin.close)
            self._consumer = KafkaConsumer(
                **options,
                group_id=None,
                enable_auto_commit=False,
                auto_offset_reset="none",
                isolation_level="read_committed",
                allow_auto_create_topics=False,
                metrics_enabled=False,
                fetch_max_bytes=_FETCH_BYTES,
            )
            stack.pop_all()

    def aim(self) -> None:
        """Notes each partition's high watermark. The last stable offset could leave out a committed forecast."""
        waiting = {topic for topic, when in self._denied.items() if time.monotonic() - when < _DENIED_SECONDS}
        with explained(self._settings):
            logs = {
                Partition(topic["name"], partition["partition_index"]): f"kafka {topic.get('topic_id')}"
                for topic in self._admin.describe_topics(self._topics)
                for partition in topic["partitions"]
            }
            ends = self._offsets(logs, OffsetSpec.LATEST)
            logs = {partition: log for partition, log in logs.items() if partition.topic not in waiting}
            self._ends = {partition: ends[partition] for partition in logs}
            if logs != self._logs or any(end < self.places[each].offset for each, end in self._ends.items()):
                self._assign(logs)
        unread = {each.topic for each, end in ends.items() if end > self.places.get(each, Place("", 0)).offset}
        denied = ", ".join(sorted(unread.intersection(self._denied)))  # a kind that is not in use needs no right
        self.problem = f"Kafka does not give this user the right Read on the topic {denied}" if denied else None

    def _offsets(self, logs: dict[Partition, str], which: OffsetSpec) -> dict[Partition, int]:
        asked = {TopicPartition(*partition): which for partition in logs}
        found = self._admin.list_partition_offsets(asked, timeout_ms=_REQUEST_MS) if asked else {}
        return {Partition(*key): each.offset for key, each in found.items()}

    def _assign(self, logs: dict[Partition, str]) -> None:
        firsts, self._logs = self._offsets(logs, OffsetSpec.EARLIEST), logs
        self._consumer.assign([TopicPartition(*partition) for partition in logs])
        for partition, log in logs.items():
            place, offset = self.places.get(partition), firsts[partition]
            if place and place.log == log and place.offset <= self._ends[partition]:
                if place.offset < offset:
                    self._on_loss(partition)
                offset = max(offset, place.offset)
            self.places[partition] = Place(log, offset)
            self._consumer.seek(TopicPartition(*partition), offset)

    def behind(self) -> bool:
        """Whether any record from before the last `aim` is still to be read, or is in an open transaction."""
        return any(self.places[partition].offset < end for partition, end in self._ends.items())

    def read(self) -> list[Record]:
        """Waits a moment for committed records, and returns them."""
        with explained(self._settings):
            try:
                fetched = self._consumer.poll(timeout_ms=_POLL_MS, max_records=_RECORDS_PER_READ)
            except (errors.TopicAuthorizationFailedError, errors.OffsetOutOfRangeError) as error:
                if isinstance(error, errors.TopicAuthorizationFailedError):
                    self._denied |= dict.fromkeys(error.args[0], time.monotonic())
                self._logs, fetched = {}, {}
                self.aim()  # which seeks anew, since the consumer may have passed records that it did not return
            for partition, log in self._logs.items():
                # The consumer's position has also passed aborted records and the markers of transactions.
                offset = self._consumer.position(TopicPartition(*partition), timeout_ms=0)
                if offset is not None and offset > self.places[partition].offset:
                    self.places[partition] = Place(log, offset)
                    self._denied.pop(partition.topic, None)
        return [
            Record(partition, record.offset, record.timestamp / 1000, record.value)
            for partition, records in ((Partition(*key), records) for key, records in fetched.items())
            for record in records
        ]

    def close(self) -> None:
        """Closes the consumer and the admin client."""
        self._consumer.close(autocommit=False, timeout_ms=1000)
        self._admin.close()
