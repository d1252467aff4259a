"""Tries what a configuration asks for, and says what to fix. It is safe beside a running engine."""

from __future__ import annotations

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import urlsplit

from gridcast_actors.cluster import check_reachable
from gridcast_connectors.mqtt import Connection
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.redis.advice import redis_advice
from gridcast_connectors.redis.bus import RedisBus
from gridcast_connectors.stores.lease import Lease
from gridcast_connectors.stores.partition_map import PartitionMap
from gridcast_connectors.tls import tls_context
from gridcast_schemas.config import LOCAL, LOOPBACK, Config
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.hosts import is_loopback
from gridcast_services.archive.file import ArchiveFile
from gridcast_services.archive.writer import MEGABYTE, SPARE_BYTES
from gridcast_services.engine.stream_checks import check_patterns, check_streams, stream_findings
from gridcast_services.local.kafka_install import find_java
from gridcast_services.local.process import listen
from gridcast_services.weather.subscription import subscriptions

_SUBSCRIBE_SECONDS = 5


class Finding(NamedTuple):
    """One line of `gridcast check`: a verdict, the part that was checked, and what was found."""

    verdict: Literal["ok", "warning", "error"]
    subject: str
    text: str


def check(config: Config) -> Iterator[Finding]:
    """Checks the streams, Redis, the bus, Ray, HTTP, the archive, any MQTT broker and weather, and yields findings.

    Each part gives either one error, or any warnings followed by one `ok`.
    """
    running = _engine_is_running(config)
    # Each check yields its warnings and then one line on what works, or it raises.
    checks: dict[str, tuple[Callable[[], Iterator[str]], str]] = {
        "streams": (partial(stream_findings, config), ""),
        "redis": (partial(_redis, config, running), "[redis]"),
        "bus": (partial(_bus, config, running), "[kafka]" if config.kafka else "[redis]"),
        "ray": (partial(_ray, config), "[ray]"),
        "http": (partial(_http, config, running), "[http]"),
    }
    if config.archive.enabled:
        checks["archive"] = partial(_archive, config), ""
    if config.mqtt:
        checks["mqtt"] = partial(_mqtt, config), "[mqtt]"
    for place in config.weather:
        checks[f"weather.{place}"] = partial(_weather, config, place), f"[weather.{place}]"
    for subject, (run, table) in checks.items():
        try:
            *warnings, found = run()
        except GridcastError as error:
            yield Finding("error", subject, str(error).rstrip(".") + (table and f"; see the {table} table"))
        else:
            yield from (Finding("warning", subject, text) for text in warnings)
            yield Finding("ok", subject, found)


def check_files(config: Config) -> None:
    """Raises `GridcastError` for what `check_streams` finds, or for an MQTT certificate that cannot be loaded."""
    check_streams(config)
    if config.mqtt and config.mqtt.tls:
        tls_context(config.mqtt)


def _engine_is_running(config: Config) -> bool:
    try:
        with closing(RedisAccess.of(config)) as access:
            return Lease(access).held()
    except GridcastError:
        return False


def _redis(config: Config, running: bool) -> Iterator[str]:
    if config.redis.url == LOCAL and not running:
        yield _embedded(config, "Redis", config.redis.port)
        return
    with closing(RedisAccess.of(config)) as access:
        check_patterns(config, PartitionMap(access))
        yield from redis_advice(access)
        yield f"{access.description} answers" + ", and an engine is running on it" * running


def _bus(config: Config, running: bool) -> Iterator[str]:
    if config.kafka is None:
        if config.redis.url != LOCAL or running:
            with closing(RedisBus(config)) as streams:
                streams.prepare()
        yield "Redis Streams"
    elif config.kafka.brokers == LOCAL and not running:
        find_java()
        yield _embedded(config, "Kafka", config.kafka.port)
    else:
        from gridcast_connectors.kafka.advice import kafka_advice  # only an engine on Kafka loads its client
        from gridcast_connectors.kafka.bus import KafkaBus

        with closing(KafkaBus(config)) as bus:
            yield from kafka_advice(bus, config)


def _try_folder(folder: Path) -> Path:
    """Writes a file where the engine would, and returns that folder. Its mode says nothing of a read-only mount."""
    existing = folder
    try:
        while not existing.exists():
            existing = existing.parent
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise GridcastError(f"cannot write to {existing}: {error.strerror}; choose another [engine] data_dir") from None
    return existing


def _archive(config: Config) -> Iterator[str]:
    folder = ArchiveFile(config).folder
    if shutil.disk_usage(_try_folder(folder)).free < SPARE_BYTES:
        yield f"its disk has less than {SPARE_BYTES // MEGABYTE} MB free, so nothing will be stored"
    yield f"it can be written in {folder}"


def _embedded(config: Config, server: str, port: int) -> str:
    _try_folder(Path(config.engine.data_dir))
    listen(LOOPBACK, port, f"the embedded {server}").close()
    return f"an embedded {server} can start on port {port}"


def _ray(config: Config) -> Iterator[str]:
    if config.engine.runtime == LOCAL:
        yield 'none is used, since runtime = "local"'
        return
    if config.ray.address == LOCAL:
        yield f"a local one will start, on {config.ray.cpus or os.cpu_count()} cores"
        return
    check_reachable(config.ray.address)
    tokens = "RAY_AUTH_TOKEN" in os.environ or "RAY_AUTH_TOKEN_PATH" in os.environ
    if not (tokens or os.environ.get("RAY_AUTH_MODE") == "disabled" or Path("~/.ray/auth_token").expanduser().exists()):
        yield "Ray asks for a token by default; set RAY_AUTH_TOKEN to the cluster's"
    yield f"its port at {config.ray.address} is open"


def _http(config: Config, running: bool) -> Iterator[str]:
    if not running:
        listen(config.http.host, config.http.port, "HTTP").close()
    yield (
        f"port {config.http.port} is {'left to the running engine' if running else 'free'}"
        + ", and takes ticks" * config.http.accept_ticks
    )


def _mqtt(config: Config) -> Iterator[str]:
    assert config.mqtt
    filters, deadline = config.mqtt_filters, time.monotonic() + _SUBSCRIBE_SECONDS
    # Under the engine's own id, this would take over its session and its messages.
    with closing(Connection(config, f"{config.mqtt_client_id}-check")) as connection:
        connection.subscribe(filters)
        while len(grants := connection.grants) < len(filters):
            if time.monotonic() > deadline:
                raise GridcastError(f"{connection.description} does not answer a subscription")
            connection.acknowledge(connection.take(0.05))
    for each, qos in grants.items():
        if qos is None:
            raise GridcastError(f"{connection.description} refuses a subscription to {each}")
        if qos == 0:
            yield f"it gives only QoS 0 for {each}, so messages are lost while the engine is away"
    if config.secrets.mqtt and not (config.mqtt.tls or is_loopback(config.mqtt.address[0])):
        yield "the password crosses the network unencrypted; an mqtts:// url would hide it"
    if not (filters or config.mqtt.publish):
        yield "no feed has an mqtt filter and publish is false, so the engine will not connect"
    yield f"{connection.description} answers" + ", and takes the feeds' topic filters" * bool(filters)


def _weather(config: Config, name: str) -> Iterator[str]:
    if not (subscription := subscriptions(config).get(name)):
        raise GridcastError(f'no listed stream has known_from = "{name}"')
    address, key = subscription.place.address, config.secrets.weather.get(name)
    hours = subscription.fetch(key)
    for variable in subscription.absent(hours):
        yield f"the forecast has no values of {variable}; another model may have them"
    if key and address.startswith("http:") and not is_loopback(urlsplit(address).hostname or ""):
        yield "the key crosses the network unencrypted; an https:// url would hide it"
    yield f"{address} gives {len(hours)} hours of {', '.join(subscription.variables)}"
