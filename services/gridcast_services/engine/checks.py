"""Tries what a configuration asks for, and says what to fix. It is safe beside a running engine."""

from __future__ import annotations

import os
import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import urlsplit

from gridcast.models.registry import model_options, unused_inputs
from gridcast.reading.history import read_history
from gridcast.timeseries.day_types import calendar_code
from gridcast_actors.cluster import check_reachable
from gridcast_connectors.kafka.advice import kafka_advice
from gridcast_connectors.kafka.bus import KafkaBus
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
from gridcast_schemas.names import SHADOW_SUFFIX
from gridcast_schemas.patterns import SITE, STREAM, matches
from gridcast_schemas.stream_layers import SAMPLE_SITE
from gridcast_schemas.stream_tables import unfed_inputs
from gridcast_services.archive.file import ArchiveFile
from gridcast_services.archive.writer import MEGABYTE, SPARE_BYTES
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
        "streams": (partial(_streams, config), ""),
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


def check_streams(config: Config) -> None:
    """Raises `GridcastError` for a bad model, model option or history file, before any tick would meet it."""
    for section, streams in (("defaults", config.defaults), ("streams", config.fleet.samples | {**config.streams})):
        for name, settings in streams.items():
            try:
                model_options(settings)
                if name in config.streams and not _lacks_history(config, name):
                    read_history(settings)
            except GridcastError as error:
                raise GridcastError(f"[{section}.{name}]: {error}") from None


def _lacks_history(config: Config, name: str) -> bool:
    """Whether a listed stream's file is named by a placeholder, and is not there, as a new site's is not."""
    own, first = config.streams[name], name.removesuffix(SHADOW_SUFFIX)
    written = config.layers.written(first, "history") or config.layers.by_kind[own.kind].get("history", "")
    return (STREAM in written or SITE in written) and own.history is not None and not Path(own.history).exists()


def check_patterns(config: Config, streams: PartitionMap) -> None:
    """Raises `GridcastError` if the patterns fail for a stream that the engine has, which would lose its state."""
    for name, partition in streams.assigned().items() if config.layers.patterns else ():
        if not config.fleet.is_shadow_id(name) and (problem := config.fleet.problem(name, partition.kind)):
            raise GridcastError(f"the engine has the stream {name!r}, which these patterns do not suit: {problem}")


def idle_inputs(config: Config) -> list[str]:
    """A warning for each stream whose known inputs will not be read, or are unlikely to come."""
    texts = ((name, unused_inputs(own) or unfed_inputs(own, config.streams)) for name, own in config.streams.items())
    return [f"{name!r}: {text}" for name, text in texts if text]


def _engine_is_running(config: Config) -> bool:
    try:
        with closing(RedisAccess.of(config)) as access:
            return Lease(access).held()
    except GridcastError:
        return False


def _streams(config: Config) -> Iterator[str]:
    check_streams(config)
    yield from idle_inputs(config)
    yield from _patterns(config)
    groups = [settings.group for settings in (*config.streams.values(), *config.fleet.samples.values())]
    listed = {
        settings.group for name, settings in config.streams.items() if "group" in config.layers.listed.get(name, ())
    }
    for group in sorted(each for each in listed if each and groups.count(each) == 1):
        yield f"group {group!r} has one member only; is its name misspelt on another?"
    if not (config.streams or config.layers.patterns) and not config.engine.accept_unlisted:
        yield "none is listed and accept_unlisted is false, so every tick will be rejected"
    others = "accepted" if config.engine.accept_unlisted else "rejected"
    patterns = f", and any that match its {len(config.layers.patterns):,} patterns" * bool(config.layers.patterns)
    yield f"{len(config.streams):,} listed{patterns}; others are {others}{_calendars(config)}"


def _patterns(config: Config) -> Iterator[str]:
    if cold := [name for name in config.streams if _lacks_history(config, name)]:
        yield f"{len(cold):,} listed streams will start without a history, since there is no file, as for {cold[0]!r}"
    folders = {Path(own.history).parent for own in config.fleet.samples.values() if own.history}
    for folder in sorted(each for each in folders if SAMPLE_SITE not in str(each) and not each.is_dir()):
        yield f"there is no folder {folder}, so the streams of a pattern will start without a history"
    for pattern, _ in config.layers.patterns:
        setting = config.layers.why_listed(config.layers.samples(pattern)[0])
        if setting and not any(matches(pattern, name) for name in config.streams):
            yield f"the pattern {pattern!r} sets {setting} in a way that needs its streams listed, and none is"


def _calendars(config: Config) -> str:
    """Which public holidays the listed loads and prices follow."""
    names = defaultdict[str, list[str]](list)
    for name, settings in config.streams.items():
        if settings.follows_calendar and not config.fleet.is_shadow_id(name):
            names[calendar_code(settings.holidays, settings.timezone) or "none"].append(name)
    parts = []
    for code, (first, *rest) in names.items():
        parts.append(f"{code} for {first!r}" + (f" and {len(rest):,} more" if rest else ""))
    return f"; holidays: {', '.join(parts)}" if parts else ""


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
