"""The batched peer: a confluent-kafka loop with transactions, whose LightGBM models predict all due streams at once.

It has no calibration, scenarios, scores, screening, Redis writes or refits, and keeps its windows in memory only.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import lightgbm
import msgspec
import numpy as np
import orjson
from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks.load.peer_models import LAGS, features, models
from benchmarks.load.stage import Stage
from benchmarks.load.workers import spawned
from gridcast_actors.supervision.assignment import assign
from gridcast_connectors.bus import Partition
from gridcast_schemas.config import Config
from gridcast_schemas.messages import Tick, instant
from gridcast_schemas.settings import StreamSettings

_POLLED, _POLL_SECONDS = 10_000, 0.05


@contextmanager
def running(stage: Stage) -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether all ticks so far have been committed."""
    assigned = assign(stage.partitions, stage.config.engine.shards).items()
    by_sort = {sort: (stage.fleet.settings[sort], texts) for sort, texts in models(stage.fleet).items()}
    arguments = [(stage.config, stage.client(), number, own, by_sort) for number, own in assigned]
    with spawned(_loop, arguments), stage.committed() as done:
        yield done


def _loop(
    config: Config, client: dict[str, object], number: int, partitions: list[Partition], by_sort: dict[str, Any]
) -> None:
    names, decode = config.names, msgspec.json.Decoder(Tick).decode
    producer = Producer(client | {"transactional.id": f"{names.prefix}-{number}"})
    producer.init_transactions()
    # With its defaults, the client stops fetching for a second whenever its queue is full.
    options = {"group.id": names.prefix, "enable.auto.commit": False, "fetch.queue.backoff.ms": 10}
    consumer = Consumer(client | options)
    consumer.assign([TopicPartition(*partition, 0) for partition in partitions])
    kinds = {sort: _Kind(*own) for sort, own in by_sort.items()}
    while True:
        if not (messages := consumer.consume(_POLLED, _POLL_SECONDS)):
            continue
        for message in messages:
            tick = decode(message.value())
            kinds[tick.stream[:-6]].add(tick)
        producer.begin_transaction()
        for kind in kinds.values():
            topic = names.forecasts(kind.settings.kind)
            for stream, forecast in kind.forecasts():
                producer.produce(topic, forecast, stream)
        positions = consumer.position(consumer.assignment())
        producer.send_offsets_to_transaction(positions, consumer.consumer_group_metadata())
        producer.commit_transaction()


class _Kind:
    """The windows of one sort's streams. Ticks are taken to come in order, with none missing."""

    def __init__(self, settings: StreamSettings, texts: list[str]) -> None:
        self.settings, self._granule = settings, int(settings.granule)
        self._boosters = [lightgbm.Booster(model_str=text) for text in texts]
        self._open: dict[str, list[float]] = defaultdict(list)
        self._recent: dict[str, deque[tuple[float, ...]]] = {}
        self._due: list[tuple[str, float, list[tuple[float, ...]]]] = []

    def add(self, tick: Tick) -> None:
        values = self._open[tick.stream]
        values.append(tick.value)
        if not (end := tick.time.timestamp()) % self._granule:
            granule = sum(values) / len(values), min(values), max(values), values[-1]
            if not (recent := self._recent.get(tick.stream)):
                recent = self._recent[tick.stream] = deque([granule] * LAGS, LAGS)
            recent.append(granule)
            values.clear()
            self._due.append((tick.stream, end, list(recent)))

    def forecasts(self) -> Iterator[tuple[str, bytes]]:
        if not self._due:
            return
        (streams, ends, granules), self._due = zip(*self._due, strict=True), []
        recent = np.array(granules)
        rows = features(recent, np.array(ends), self.settings)
        changes = np.column_stack([booster.predict(rows, num_threads=1) for booster in self._boosters])
        quantiles = np.sort(changes).reshape(len(streams), self.settings.leads, -1) + recent[:, -1:, -1:]
        for stream, end, own in zip(streams, ends, quantiles.round(3), strict=True):
            message = {"stream": stream, "issued_at": instant(end), "status": "ok", "levels": self.settings.levels}
            yield stream, orjson.dumps(message | {"quantiles": own}, option=orjson.OPT_SERIALIZE_NUMPY)
