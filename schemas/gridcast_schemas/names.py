"""The names of topics and keys under a prefix."""

from __future__ import annotations

from typing import NamedTuple
from urllib.parse import quote

from gridcast_schemas.messages import KINDS

SHADOW_SUFFIX = ":shadow"
"""After a stream's id, it names the stream that runs its shadow model."""


class Names(NamedTuple):
    """The names of one engine's topics and Redis keys. Engines with different prefixes can share servers."""

    prefix: str = "gridcast"

    def ticks(self, kind: str) -> str:
        """The topic that takes the ticks of a kind of stream."""
        return f"{self.prefix}.ticks.{kind}"

    def forecasts(self, kind: str) -> str:
        """The topic that carries the forecasts of a kind of stream."""
        return f"{self.prefix}.forecasts.{kind}"

    def scenarios(self, kind: str) -> str:
        """The topic that carries the scenarios of a kind of stream."""
        return f"{self.prefix}.scenarios.{kind}"

    @property
    def rejects(self) -> str:
        """The topic that reports input which could not be used."""
        return f"{self.prefix}.rejects"

    @property
    def tick_topics(self) -> list[str]:
        """The tick topics of all kinds."""
        return [self.ticks(kind) for kind in KINDS]

    @property
    def output_topics(self) -> list[str]:
        """The topics of the engine's results: forecasts and scenarios of all kinds, and rejects."""
        return [*map(self.forecasts, KINDS), *map(self.scenarios, KINDS), self.rejects]

    def forecast_key(self, stream: str) -> str:
        """The Redis key of a stream's latest forecast, and the channel that announces each new one."""
        return f"{self.prefix}:forecast:{stream}"

    def scenarios_key(self, stream: str) -> str:
        """The Redis key of a stream's latest scenarios, and the channel that announces new ones."""
        return f"{self.prefix}:scenarios:{stream}"

    def shadow_key(self, stream: str) -> str:
        """The private Redis key of the latest forecast of the shadow with this id."""
        return self.private_key("shadow", stream)

    @property
    def mqtt_status(self) -> str:
        """The MQTT topic that says whether the engine is `online` or `offline`."""
        return f"{self.prefix}/status"

    def mqtt_forecast(self, stream: str) -> str:
        """The MQTT topic of a stream's latest forecast. The id is percent-encoded, so that it is one plain level."""
        return f"{self.prefix}/forecast/{quote(stream, safe='')}"

    def mqtt_state(self, stream: str) -> str:
        """The MQTT topic of a stream's state, and of its forecast for the present step."""
        return f"{self.prefix}/state/{quote(stream, safe='')}"

    def is_mqtt_output(self, topic: str) -> bool:
        """Whether an MQTT topic is one that the engine publishes to."""
        return topic == self.mqtt_status or topic.startswith((self.mqtt_forecast(""), self.mqtt_state("")))

    def private_key(self, *parts: object) -> str:
        """A Redis key for the engine's own bookkeeping, which is not part of the wire format."""
        return ":".join(map(str, (self.prefix, "engine", *parts)))
