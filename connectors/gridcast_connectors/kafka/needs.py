"""What a configuration needs of Kafka: the settings of each topic, and the rights on it."""

from __future__ import annotations

from collections.abc import Iterable

from gridcast_schemas.config import Config
from gridcast_schemas.durations import DAY, Duration
from gridcast_schemas.messages import KINDS
from gridcast_schemas.settings import StreamSettings
from gridcast_schemas.sizes import message_bytes

MAX_OUTPUT_BYTES = 4 << 20
"""Above the largest forecast that the limits on leads and levels allow."""
MOST_REPLICAS = 3
_SPARE_RETENTION = 7 * DAY
"""Beyond the window: the model in service was fitted some days ago, and the engine may have been down."""

Rights = set[tuple[str, str]]
"""Pairs of a topic and an operation on it, as Kafka's ACLs name it."""


class Needs:
    """The topics and rights that one configuration asks for.

    The engine cannot run without `required`. It reads the ticks of any kind whose rights in `by_kind` it has.
    """

    def __init__(self, config: Config) -> None:
        assert config.kafka
        self._config, self._settings, self._names = config, config.kafka, config.names
        self._hosted: dict[str, list[StreamSettings]] = {kind: [] for kind in KINDS}
        plants: list[StreamSettings] = []
        declared = [*config.streams.values(), *config.fleet.samples.values()]
        for stream in declared:
            (plants if stream.irradiance else self._hosted[stream.kind]).append(stream)
        fed: set[str] = {part.kind for feed in config.feeds.values() for part in feed.parts()}
        fed |= {stream.kind for stream in declared if stream.sum or stream.ticks_from or stream.known_from}
        in_use = fed | {kind for kind, listed in self._hosted.items() if listed}
        if config.engine.accept_unlisted:
            for kind, streams in self._hosted.items():
                streams.append(config.defaults[kind])
        posted = config.http.accept_ticks
        self.by_kind: dict[str, Rights] = {kind: self._to_host(kind, posted or kind in fed) for kind in KINDS}
        self.required: Rights = {(self._names.rejects, "Write"), *((topic, "Read") for topic in config.feed_topics)}
        self.required.update(self._to_publish(plants), *(self.by_kind[kind] for kind in in_use))

    def _to_host(self, kind: str, fed: bool) -> Rights:
        topic, streams = self._names.ticks(kind), self._hosted[kind]
        # Feeds, copies, sums, HTTP and the streams below write ticks.
        # Forwarding does only if a stream is on two partitions.
        writes = fed or any(own.day_ahead or own.sampling == "hold" or own.model == "chronos" for own in streams)
        return {(topic, "Read"), *[(topic, "Write")] * writes} | self._to_publish(streams)

    def _to_publish(self, streams: Iterable[StreamSettings]) -> Rights:
        rights = set()
        for stream in streams:
            rights.add((self._names.forecasts(stream.kind), "Write"))
            if stream.scenarios:
                rights.add((self._names.scenarios(stream.kind), "Write"))
        return rights

    def largest_message(self, topic: str) -> int:
        """About how many bytes the largest forecast or scenarios on one of the output topics have."""
        *_, part, kind = topic.split(".")
        sizes = (message_bytes(stream)[part == "scenarios"] for stream in self._hosted.get(kind, ()))
        return max(sizes, default=0)

    def window(self, kind: str) -> Duration:
        """The longest window among the streams of a kind, which is how far back a rebuild needs their ticks."""
        return max((stream.window for stream in self._hosted[kind]), default=self._config.defaults[kind].window)

    def topic_configs(self, topic: str, replicas: int) -> dict[str, str]:
        """The settings to make one of gridcast's topics with."""
        # Compaction, if it is the broker's default, would keep one message of each stream.
        configs = {"cleanup.policy": "delete", "min.insync.replicas": str(in_sync_replicas(replicas))}
        if topic in self._names.output_topics:
            retention: int = self._settings.output_retention
            configs["max.message.bytes"] = str(MAX_OUTPUT_BYTES)
        else:
            retention = self._settings.tick_retention or self.window(topic.rpartition(".")[2]) + _SPARE_RETENTION
        return configs | {"retention.ms": str(retention * 1000)}


def in_sync_replicas(replicas: int) -> int:
    """Two copies of each write if one broker can still be away, and otherwise one."""
    return 2 if replicas >= MOST_REPLICAS else 1
