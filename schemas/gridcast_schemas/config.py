"""The engine's configuration as types. docs/configuration.md describes each setting."""

from __future__ import annotations

import ipaddress
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal

from msgspec import Meta, Struct

from gridcast_schemas.durations import DAY, MINUTE, Duration
from gridcast_schemas.feeds import FeedSettings
from gridcast_schemas.messages import KINDS
from gridcast_schemas.names import Names
from gridcast_schemas.settings import StreamSettings, stream_settings

LOCAL = "local"
LOOPBACK = "127.0.0.1"

Port = Annotated[int, Meta(ge=0, le=65535)]


class EngineSettings(Struct, frozen=True):
    prefix: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,100}\Z")] = "gridcast"
    shards: Annotated[int, Meta(ge=1, le=1024)] = 2
    accept_unlisted: bool = True
    max_streams: Annotated[int, Meta(ge=1)] = 10_000
    max_ahead: Duration = Duration(30 * DAY)
    retire_after: Duration = Duration(30 * DAY)
    snapshot_every: Duration = Duration(MINUTE)
    refit_timeout: Duration = Duration(10 * MINUTE)
    data_dir: str = ".gridcast"


class KafkaSettings(Struct, frozen=True):
    brokers: str
    port: Port = 9092
    partitions: Annotated[int, Meta(ge=1, le=10_000)] = 4
    client: Literal["kafka-python", "confluent-kafka"] = "kafka-python"
    tls: bool = False
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None

    @property
    def addresses(self) -> list[str]:
        if self.brokers == LOCAL:
            return [f"{LOOPBACK}:{self.port}"]
        return [address.strip() for address in self.brokers.split(",")]


class RedisSettings(Struct, frozen=True):
    url: str = LOCAL
    port: Port = 6390
    ca_file: str | None = None
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None

    @property
    def address(self) -> str:
        return f"redis://{LOOPBACK}:{self.port}" if self.url == LOCAL else self.url


class RaySettings(Struct, frozen=True):
    address: str = LOCAL
    cpus: Annotated[int, Meta(ge=1)] | None = None


class HttpSettings(Struct, frozen=True):
    host: str = LOOPBACK
    port: Port = 8000
    token_env: str | None = None
    token_file: str | None = None
    allow_anonymous: bool = False


@dataclass(frozen=True)
class Secrets:
    """Kept apart from the settings, and out of every repr."""

    kafka: str | None = field(default=None, repr=False)
    redis: str | None = field(default=None, repr=False)
    http: str | None = field(default=None, repr=False)


def _default_streams() -> dict[str, StreamSettings]:
    return {kind: stream_settings({"kind": kind}) for kind in KINDS}


@dataclass(frozen=True)
class Config:
    engine: EngineSettings = field(default_factory=EngineSettings)
    kafka: KafkaSettings | None = None
    """Without it, Redis Streams is the bus."""
    redis: RedisSettings = field(default_factory=RedisSettings)
    ray: RaySettings = field(default_factory=RaySettings)
    http: HttpSettings = field(default_factory=HttpSettings)
    defaults: Mapping[str, StreamSettings] = field(default_factory=_default_streams)
    streams: Mapping[str, StreamSettings] = field(default_factory=dict)
    plants: Mapping[str, Mapping[str, StreamSettings]] = field(default_factory=dict)
    """Of `streams`, those that are derived, by the irradiance stream behind them."""
    feeds: Mapping[str, FeedSettings] = field(default_factory=dict)
    secrets: Secrets = field(default_factory=Secrets)

    @property
    def feed_topics(self) -> list[str]:
        return sorted({feed.topic for feed in self.feeds.values()})

    @property
    def names(self) -> Names:
        return Names(self.engine.prefix)

    def settings_of(self, stream: str, kind: str) -> StreamSettings:
        return self.streams.get(stream) or self.defaults[kind]


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
