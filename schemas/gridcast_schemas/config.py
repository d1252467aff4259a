"""The engine's configuration as types. docs/configuration.md describes each setting."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from gridcast_schemas.durations import DAY, MINUTE, Duration
from gridcast_schemas.feeds import FeedSettings
from gridcast_schemas.fleet import Fleet
from gridcast_schemas.hosts import is_loopback
from gridcast_schemas.messages import KINDS
from gridcast_schemas.names import Names
from gridcast_schemas.settings import StreamSettings, stream_settings
from gridcast_schemas.stream_layers import Layers
from gridcast_schemas.tariffs import Tariff
from gridcast_schemas.tokens import TokenSettings
from gridcast_schemas.weather import WeatherSettings

LOCAL = "local"
LOOPBACK = "127.0.0.1"

Port = Annotated[int, Meta(ge=0, le=65535)]


class EngineSettings(Struct, frozen=True):
    """The `[engine]` table: the prefix of topics and keys, where shards run and how many, limits and timers."""

    prefix: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,100}\Z")] = "gridcast"
    shards: Annotated[int, Meta(ge=1, le=1024)] = 2
    accept_unlisted: bool = True
    max_streams: Annotated[int, Meta(ge=1)] = 10_000
    max_ahead: Duration = Duration(30 * DAY)
    retire_after: Duration = Duration(30 * DAY)
    snapshot_every: Duration = Duration(MINUTE)
    refit_timeout: Duration = Duration(10 * MINUTE)
    data_dir: str = ".gridcast"
    runtime: Literal["ray", "local"] = "ray"


class KafkaSettings(Struct, frozen=True):
    """The `[kafka]` table: where the brokers are, which client library to use, and how to log in."""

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
    replication: Annotated[int, Meta(ge=1, le=100)] | None = None
    tick_retention: Duration | None = None
    output_retention: Duration = Duration(7 * DAY)

    @property
    def addresses(self) -> list[str]:
        """Each broker as `HOST:PORT`. For `brokers = "local"`, the one embedded broker."""
        if self.brokers == LOCAL:
            return [f"{LOOPBACK}:{self.port}"]
        return [address.strip() for address in self.brokers.split(",")]


class RedisSettings(Struct, frozen=True):
    """The `[redis]` table: where Redis is and how to log in. `port` applies to the embedded server only."""

    url: str = LOCAL
    port: Port = 6390
    ca_file: str | None = None
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    sentinels: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @property
    def sentinel_addresses(self) -> list[str]:
        """Each Sentinel as `HOST:PORT`. If there are any, the host of `url` is their name for the primary."""
        return [] if self.sentinels is None else [address.strip() for address in self.sentinels.split(",")]

    @property
    def sentinel_problem(self) -> str | None:
        """What is wrong with `sentinels`, or with the `url` beside them."""
        found = [re.fullmatch(r"(?:[\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})", each) for each in self.sentinel_addresses]
        if not all(each and 0 < int(each[1]) < 1 << 16 for each in found):
            return "sentinels is HOST:PORT, with commas between several"
        if found and not re.fullmatch(r"rediss?://[\w.-]+([/?].*)?", self.url):
            return "with sentinels, url has their name for the primary and no port, like redis://mymaster/0"
        return None

    @property
    def address(self) -> str:
        """The URL to connect to. For `url = "local"`, that of the embedded server."""
        return f"redis://{LOOPBACK}:{self.port}" if self.url == LOCAL else self.url


class RaySettings(Struct, frozen=True):
    """The `[ray]` table: the address of a cluster to join, or the number of cores for a local one."""

    address: str = LOCAL
    cpus: Annotated[int, Meta(ge=1)] | None = None


class HttpSettings(Struct, frozen=True):
    """The `[http]` table: where the HTTP server listens, whether it takes ticks, and where its tokens are kept."""

    host: str = LOOPBACK
    port: Port = 8000
    token_env: str | None = None
    token_file: str | None = None
    allow_anonymous: bool = False
    accept_ticks: bool = False
    write_token_env: str | None = None
    write_token_file: str | None = None
    hosts: tuple[Annotated[str, Meta(pattern=r"^([\w.*-]+|\[[\da-fA-F:]+\])\Z")], ...] = ()


class MqttSettings(Struct, frozen=True):
    """The `[mqtt]` table: where the broker is, how to log in, and whether forecasts are published there."""

    url: str
    client_id: Annotated[str, Meta(pattern=r"^[!-~]{1,200}\Z")] | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    publish: bool = False
    discovery: bool = False
    discovery_prefix: Annotated[str, Meta(pattern=r"^[\w.-]+(/[\w.-]+)*\Z", max_length=200)] = "homeassistant"

    @property
    def tls(self) -> bool:
        """Whether the connection is encrypted."""
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        """The broker's host and port."""
        url = urlsplit(self.url)
        return url.hostname or "", url.port or (8883 if self.tls else 1883)


class ArchiveSettings(Struct, frozen=True):
    """The `[archive]` table: whether forecasts and scenarios are kept, for how long, and in how much space."""

    enabled: bool = True
    retention: Duration = Duration(30 * DAY)
    max_megabytes: Annotated[int, Meta(ge=1)] = 1000
    scenarios: bool = False


@dataclass(frozen=True)
class Secrets:
    """The servers' passwords and the HTTP tokens, kept apart from the settings and out of every repr."""

    kafka: str | None = field(default=None, repr=False)
    redis: str | None = field(default=None, repr=False)
    http: str | None = field(default=None, repr=False)
    http_write: str | None = field(default=None, repr=False)
    mqtt: str | None = field(default=None, repr=False)
    weather: Mapping[str, str] = field(default_factory=dict, repr=False)
    """The API keys, by the id of their place."""
    tokens: Mapping[str, str] = field(default_factory=dict, repr=False)
    """By the name of their table."""


def _default_streams() -> dict[str, StreamSettings]:
    return {kind: stream_settings({"kind": kind}) for kind in KINDS}


@dataclass(frozen=True)
class Config:
    """An engine's whole configuration. `config_file.load_config` reads and checks one."""

    engine: EngineSettings = field(default_factory=EngineSettings)
    kafka: KafkaSettings | None = None
    """None makes Redis Streams the bus."""
    redis: RedisSettings = field(default_factory=RedisSettings)
    ray: RaySettings = field(default_factory=RaySettings)
    http: HttpSettings = field(default_factory=HttpSettings)
    defaults: Mapping[str, StreamSettings] = field(default_factory=_default_streams)
    """By kind: the settings of streams that are not listed."""
    streams: Mapping[str, StreamSettings] = field(default_factory=dict)
    """By stream id: the settings of the listed streams."""
    plants: Mapping[str, Mapping[str, StreamSettings]] = field(default_factory=dict)
    """The PV streams that are derived from irradiance, by the id of their irradiance stream and then their own."""
    feeds: Mapping[str, FeedSettings] = field(default_factory=dict)
    secrets: Secrets = field(default_factory=Secrets)
    archive: ArchiveSettings = field(default_factory=ArchiveSettings)
    mqtt: MqttSettings | None = None
    weather: Mapping[str, WeatherSettings] = field(default_factory=dict)
    tariffs: Mapping[str, Tariff] = field(default_factory=dict)
    tokens: Mapping[str, TokenSettings] = field(default_factory=dict)
    layers: Layers = field(default_factory=Layers)
    """The streams' tables as they are written, from which an id that is not listed gets its settings."""

    @property
    def feed_topics(self) -> list[str]:
        """The other systems' topics on the bus that the feeds read, sorted and without repeats."""
        return sorted({feed.topic for feed in self.feeds.values() if feed.topic})

    @property
    def mqtt_filters(self) -> list[str]:
        """The MQTT topic filters that the feeds subscribe to, sorted and without repeats."""
        return sorted({feed.mqtt for feed in self.feeds.values() if feed.mqtt})

    @property
    def mqtt_client_id(self) -> str:
        """The id under which the MQTT broker keeps the feeds' session."""
        return (self.mqtt and self.mqtt.client_id) or f"{self.engine.prefix}-engine"

    @property
    def names(self) -> Names:
        """The names of this engine's topics and Redis keys."""
        return Names(self.engine.prefix)

    @property
    def archived_topics(self) -> list[str]:
        """The topics that the archive reads."""
        scenarios = list(map(self.names.scenarios, KINDS)) if self.archive.scenarios else []
        return [*map(self.names.forecasts, KINDS), *scenarios]

    @property
    def token_problem(self) -> str | None:
        """What is wrong with who may use the HTTP port, or None."""
        http, secrets = self.http, self.secrets
        for name, token in self.tokens.items():
            if not (http.token_env or http.token_file):
                return f"[tokens.{name}]: without token_env or token_file under [http], anyone could read all streams"
            if token.write and not http.accept_ticks:
                return f"[tokens.{name}]: write needs accept_ticks = true under [http]"
        given = [*secrets.tokens.values(), *{secrets.http, secrets.http_write} - {None}]
        if len(set(given)) < len(given):
            name = next(name for name, own in secrets.tokens.items() if given.count(own) > 1)
            return f"[tokens.{name}]: its token is also given elsewhere; each needs its own"
        return self._write_token_problem() if http.accept_ticks else None

    def _write_token_problem(self) -> str | None:
        http, give = self.http, "so accept_ticks needs write_token_env or write_token_file"
        if http.write_token_env or http.write_token_file:
            same = self.secrets.http and self.secrets.http == self.secrets.http_write
            return "[http]: the write token must differ from the token for reading" if same else None
        if any(token.write for token in self.tokens.values()):
            return None
        if not is_loopback(http.host):
            return f"[http]: {http.host} is open to other machines, {give}"
        return f"[http]: reading needs a token, {give}" if http.token_env or http.token_file else None

    @cached_property
    def fleet(self) -> Fleet:
        """What the configuration says of any id, listed or not."""
        return Fleet(self.layers, self.defaults, self.streams)

    def settings_of(self, stream: str, kind: str) -> StreamSettings:
        """The settings in force for an id. It is of this kind, unless a table says otherwise."""
        return self.fleet.settings(stream, kind)
