"""The floor: a bare kafka-python loop with gridcast's transactions and Redis writes, and no forecasting."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from benchmarks.load.stage import Stage
from benchmarks.load.workers import spawned
from gridcast.pipeline.compose import Composer
from gridcast_actors.supervision.assignment import assign
from gridcast_connectors.bus import Partition, ShardSlot
from gridcast_connectors.opening import open_bus
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.latest import Latest, LatestStore
from gridcast_schemas.config import Config
from gridcast_schemas.messages import Tick

ReadyMade = dict[str, tuple[int, bytes, bytes]]
"""By sort: the granule, a forecast and its scenarios."""


@contextmanager
def running(stage: Stage) -> Iterator[None]:
    ready: ReadyMade = {}
    for sort, (core, issue) in stage.fleet.originals.items():
        composer, name = Composer(core.settings), f"{sort}-00000"
        messages = composer.forecast(name, issue), composer.scenarios(name, issue)
        ready[sort] = (int(core.settings.granule), *map(msgspec.json.encode, messages))
    assigned = assign(stage.partitions, stage.config.engine.shards).items()
    with spawned(_loop, [(stage.config, shard, own, ready) for shard, own in assigned]):
        yield


def _loop(config: Config, shard: int, partitions: list[Partition], ready: ReadyMade) -> None:
    bus, store, names = open_bus(config), LatestStore(RedisAccess.of(config)), config.names
    producer, decode = bus.transactional_producer(shard, bus.batch_bytes()), msgspec.json.Decoder(Tick).decode
    consumer = KafkaConsumer(
        **bus.options, isolation_level="read_committed", auto_offset_reset="earliest", metrics_enabled=False
    )
    consumer.assign([TopicPartition(*partition) for partition in partitions])
    while True:
        if not (polled := consumer.poll(timeout_ms=200, max_records=5000)):
            continue
        producer.begin_transaction()
        latest, expires = {}, time.time() + 3600
        for key, records in polled.items():
            kind = Partition(*key).kind
            topics = (names.forecasts(kind), names.scenarios(kind))
            for record in records:
                tick = decode(record.value)
                granule, forecast, scenarios = ready[tick.stream[:-6]]
                if (seconds := int(tick.time.timestamp())) % granule == 0:
                    producer.send(topics[0], forecast, record.key)
                    producer.send(topics[1], scenarios, record.key)
                    latest[tick.stream] = Latest(tick.stream, seconds, expires, forecast, scenarios)
        producer.flush()
        offsets = {key: OffsetAndMetadata(records[-1].offset + 1, "", -1) for key, records in polled.items()}
        producer.send_offsets_to_transaction(offsets, f"{names.prefix}-floor")
        producer.commit_transaction()
        store.write(ShardSlot(shard, 0), list(latest.values()))
