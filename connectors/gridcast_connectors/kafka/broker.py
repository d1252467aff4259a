"""A Kafka cluster: its topics, and the producers that write to them."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, lru_cache
from importlib.util import find_spec
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer, errors
from kafka.partitioner.default import DefaultPartitioner, murmur2

from gridcast_connectors.bus import Outgoing, Partition
from gridcast_connectors.kafka.access import REQUEST_MS, Denied, check_reachable, client_options, explained, lacking
from gridcast_connectors.kafka.needs import MAX_OUTPUT_BYTES, Needs, Rights
from gridcast_connectors.kafka.topics import Topic, Topics
from gridcast_schemas.config import Config
from gridcast_schemas.errors import GridcastError, Unreachable

_BROKER_MESSAGE_BYTES = 1_048_588
"""Kafka's default."""
_LARGEST_BATCH, _USUAL_BATCH = 256 << 10, 16 << 10
"""The second is the default of Kafka's own clients."""
_PROBE_SECONDS, _FENCED_AT_ONCE = 60, 8
_SMALL_CLUSTER = "with fewer than three brokers, lower its transaction.state.log.replication.factor and min.isr"


@lru_cache(maxsize=1 << 16)
def partition_of(key: bytes, partitions: int) -> int:
    """The partition that Kafka's default partitioner gives a key, out of this many."""
    return (murmur2(key) & 0x7FFFFFFF) % partitions


class _RememberingPartitioner(DefaultPartitioner):
    """The default partitioner with a cache. The client hashes keys in Python, which costs a third of a send."""

    def partition(self, topic: str, key: Any, serialized_key: bytes | None, *value_and_cluster: Any) -> int:
        """The partition that the default partitioner would give this key."""
        if serialized_key is None or not (partitions := value_and_cluster[-1].partitions_for_topic(topic)):
            return super().partition(topic, key, serialized_key, *value_and_cluster)
        return partition_of(serialized_key, len(partitions))


class KafkaBroker:
    """A connection to a Kafka cluster: all of the `Bus` protocol except sessions, which `KafkaBus` adds."""

    def __init__(self, config: Config) -> None:
        assert config.kafka
        settings = self.settings = config.kafka
        self.names, self.needs = config.names, Needs(config)
        self._feed_topics, self._shards = config.feed_topics, config.engine.shards
        self._own_topics = [*self.names.tick_topics, *self.names.output_topics]
        self.description = f"Kafka at {', '.join(settings.addresses)}"
        self.options = client_options(settings, config.secrets.kafka)
        if settings.client == "confluent-kafka" and not find_spec("confluent_kafka"):
            raise GridcastError("[kafka] client: install gridcast with its confluent extra")
        check_reachable(settings)
        with explained(settings):
            self._admin = KafkaAdminClient(**self.options)
        self.topics = Topics(self._admin, settings, self.needs)
        self._probe_at = 0.0

    def prepare(self, writes: Collection[str] | None = None) -> None:
        """Makes the missing topics that it may, and raises `GridcastError` if the engine lacks a topic or a right.

        A producer names the topics that it `writes`, and needs no others.
        """
        if writes is None:
            self.survey()
        else:
            self.topics.demand({(topic, "Write") for topic in writes}, self.topics.make(self._own_topics))

    def survey(self, pretend: bool = False) -> dict[str, Topic]:
        """Does what `prepare` does for the engine, and returns the topics. With `pretend`, none is made."""
        found = self.topics.make(self._own_topics, pretend) | self.topics.describe(self._feed_topics)
        rights = self.needs.required
        if not any(own <= rights for own in self.needs.by_kind.values()):  # any kind will do, but one must work
            rights = rights | min(self.needs.by_kind.values(), key=lambda own: len(_unmet(own, found)))
        self.topics.demand(rights, found, self._missing_for_commits())
        return found

    def kinds(self, found: Mapping[str, Topic]) -> list[str]:
        """The kinds whose ticks the engine may read, and whose outputs it may write."""
        return [kind for kind, rights in self.needs.by_kind.items() if not _unmet(rights, found)]

    def _missing_for_commits(self) -> list[str]:
        """Read and Write imply Describe, which can be tried without fencing a shard or moving its offsets."""
        if time.monotonic() < self._probe_at:
            return []
        group = f"{self.names.prefix}-engine"
        probes = {f"Read on Group {group}": (self._admin.describe_groups, group)}
        for name in map(self.transactional_id, range(self._shards)):
            probes[f"Write on TransactionalId {name}"] = self._admin.describe_transactions, name
        missing = []
        for right, (describe, name) in probes.items():
            try:
                describe([name])
            except errors.AuthorizationError:
                missing.append(right)
            except (errors.KafkaTimeoutError, errors.KafkaConnectionError):
                break  # a shard would fail too, and say so
            except errors.KafkaError:
                continue  # not in use yet, or the cluster has yet to make its coordinator
        self._probe_at = 0.0 if missing else time.monotonic() + _PROBE_SECONDS
        return missing

    def broker_count(self) -> int:
        """The number of brokers in the cluster."""
        with explained(self.settings):
            return len(self._admin.describe_cluster()["brokers"])

    def partitions(self) -> list[Partition]:
        """The partitions of the feeds' topics, and of the tick topics of the kinds that the engine may use, sorted."""
        found = self.topics.describe([*self._own_topics, *self._feed_topics])
        whole = [kind for kind in self.kinds(found) if all(found[name].exists for name, _ in self.needs.by_kind[kind])]
        read = [*map(self.names.ticks, whole), *self._feed_topics]
        return sorted(Partition(topic, number) for topic in read for number in found[topic].replicas)

    def logs(self) -> dict[Partition, str]:
        """For each partition of ticks or of a feed, an identity that changes when its topic is made anew."""
        found = self.topics.describe([*self.names.tick_topics, *self._feed_topics])
        return {Partition(name, number): topic.log for name, topic in found.items() for number in topic.replicas}

    def message_limit(self, topic: str) -> int:
        """A topic's `max.message.bytes`. Without the right to read it, the value that gridcast would have given it.

        It is 0 for a ticks topic without Write, which is a right that the engine can do without.
        """
        if topic in self.names.tick_topics and not self.topics.describe([topic])[topic].allows("Write"):
            return 0
        usual = MAX_OUTPUT_BYTES if topic in self.names.output_topics else _BROKER_MESSAGE_BYTES
        return min(int(self.topics.configs([topic]).get(topic, {}).get("max.message.bytes", usual)), MAX_OUTPUT_BYTES)

    def batch_bytes(self) -> int:
        """How large a producer's batches may be. A topic's `max.message.bytes` limits them, and not each message."""
        found = self.topics.describe(self._own_topics)
        written = [name for name, topic in found.items() if topic.exists and topic.allows("Write")]
        configs = self.topics.configs(written) if written else {}
        limits = [int(configs.get(name, {}).get("max.message.bytes", 2 * _USUAL_BATCH)) for name in written]
        return min(min(limits, default=2 * _USUAL_BATCH) // 2, _LARGEST_BATCH)  # the clients only estimate a batch

    def fence(self, shards: Iterable[int]) -> None:
        """Takes over these shards' transactional ids, which aborts any transaction of their earlier holders."""
        with ThreadPoolExecutor(_FENCED_AT_ONCE) as pool:  # each takes some round trips, and a standby waits for all
            list(pool.map(lambda shard: self.transactional_producer(shard).close(timeout=0), shards))

    def transactional_id(self, shard: int) -> str:
        """The id that all holders of a shard's slot share, so that Kafka lets only the newest one write."""
        return f"{self.names.prefix}-shard-{shard}"

    def transactional_producer(self, shard: int, batch_bytes: int = _USUAL_BATCH) -> Any:
        """A kafka-python producer that is ready for a shard's transactions. Making it fences earlier producers."""
        with explained(self.settings):
            producer = self._producer(batch_bytes, transactional_id=self.transactional_id(shard))
            try:
                producer.init_transactions()
            except BaseException as error:
                abandon(producer)
                if isinstance(error, errors.KafkaTimeoutError):
                    raise Unreachable(f"{self.description} starts no transaction; {_SMALL_CLUSTER}") from None
                if isinstance(error, errors.TransactionalIdAuthorizationFailedError):
                    right = f"Write on TransactionalId {self.transactional_id(shard)}"
                    raise Denied(lacking(self.settings, [right])) from None
                raise
        return producer

    def publish(self, messages: Sequence[Outgoing]) -> None:
        """Sends messages outside any transaction, and returns once the brokers have them."""
        with explained(self.settings):
            send_all(self._plain_producer, messages)

    @cached_property
    def _plain_producer(self) -> Any:
        return self._producer(self.batch_bytes())

    def _producer(self, batch_bytes: int, **more: Any) -> Any:
        return KafkaProducer(
            **self.options,
            **more,
            partitioner=_RememberingPartitioner(),
            batch_size=batch_bytes,
            linger_ms=50,  # a flush or a commit does not wait for it
            max_request_size=MAX_OUTPUT_BYTES,
            max_block_ms=REQUEST_MS,
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )

    def close(self) -> None:
        """Closes the admin client, and the producer that `publish` uses."""
        if "_plain_producer" in self.__dict__:
            abandon(self._plain_producer)
        self._admin.close()


def _unmet(rights: Rights, found: Mapping[str, Topic]) -> list[str]:
    return [name for name, operation in rights if not found[name].allows(operation) or found[name].refusal is not None]


def send_all(producer: Any, messages: Sequence[Outgoing]) -> None:
    """Sends messages through a kafka-python producer, waits for all of them, and raises the first failure."""
    futures = [
        producer.send(message.topic, message.value, message.key and message.key.encode(), partition=message.partition)
        for message in messages
    ]
    producer.flush()
    for future in futures:
        if future.failed():
            raise future.exception


def abandon(producer: Any) -> None:
    """Closes a producer at once, and ignores the error that its last flush raises if the broker is away."""
    with contextlib.suppress(errors.KafkaError):
        producer.close(timeout=0)
