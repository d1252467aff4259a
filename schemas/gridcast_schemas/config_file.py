"""Reads and checks a TOML configuration. Paths in it are relative to the file."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from msgspec import structs

from gridcast_schemas.config import (
    LOCAL,
    ArchiveSettings,
    Config,
    EngineSettings,
    HttpSettings,
    KafkaSettings,
    MqttSettings,
    RaySettings,
    RedisSettings,
    Secrets,
)
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.feed_tables import read_feeds
from gridcast_schemas.hosts import is_loopback
from gridcast_schemas.includes import with_included
from gridcast_schemas.names import Names
from gridcast_schemas.stream_layers import Layers
from gridcast_schemas.stream_tables import default_settings, listed_settings, plants_of, sample_settings
from gridcast_schemas.tables import checked_table, convert_table, unknown_name
from gridcast_schemas.tariffs import read_tariffs
from gridcast_schemas.text import read_text, read_toml
from gridcast_schemas.tokens import read_tokens
from gridcast_schemas.weather import read_weather

_TABLES = ("engine", "kafka", "redis", "ray", "http", "mqtt", "archive")
_SECTIONS = (*_TABLES, "defaults", "streams", "feeds", "weather", "tariffs", "tokens", "include")


def load_config(path: Path, secrets: bool = True) -> Config:
    """Reads and checks a configuration file. Any problem raises a `GridcastError` that names the file.

    With `secrets=False`, no password or token is looked up, which suits work that contacts no server.
    """
    try:
        return build_config(read_toml(path), path.absolute().parent, secrets)
    except GridcastError as error:
        raise GridcastError(f"{path}: {error}") from None


def build_config(document: Mapping[str, Any], folder: Path, secrets: bool = True) -> Config:
    """Checks a parsed TOML document and makes a `Config` of it. Relative paths start at `folder`."""
    for name in document:
        if name not in _SECTIONS:
            raise GridcastError(unknown_name("section", name, _SECTIONS))
    document = with_included(document, folder)
    tables = {name: checked_table(document.get(name, {}), f"[{name}]", folder) for name in _TABLES}
    tables["engine"].setdefault("data_dir", str(folder / EngineSettings().data_dir))
    kafka = convert_table(tables["kafka"], KafkaSettings, "[kafka]") if "kafka" in document else None
    redis = convert_table(tables["redis"], RedisSettings, "[redis]")
    http = convert_table(tables["http"], HttpSettings, "[http]")
    mqtt = convert_table(tables["mqtt"], MqttSettings, "[mqtt]") if "mqtt" in document else None
    layers, tokens = Layers.read(document, folder), read_tokens(document, folder)
    defaults, streams = default_settings(layers), listed_settings(layers)
    sample_settings(layers)  # it raises for a pattern that is at fault
    engine = _engine_settings(tables["engine"], "ray" in document)
    weather = read_weather(document, folder, streams)
    config = Config(
        engine=engine,
        kafka=kafka,
        redis=redis,
        ray=convert_table(tables["ray"], RaySettings, "[ray]"),
        http=http,
        mqtt=mqtt,
        archive=convert_table(tables["archive"], ArchiveSettings, "[archive]"),
        defaults=defaults,
        streams=streams,
        plants=plants_of(streams),
        feeds=read_feeds(document, Names(engine.prefix)),
        weather=weather,
        tariffs=read_tariffs(document),
        tokens=tokens,
        layers=layers,
        secrets=Secrets(
            kafka=_secret("[kafka]", kafka.password_env, kafka.password_file) if kafka else None,
            redis=_secret("[redis]", redis.password_env, redis.password_file),
            http=_secret("[http]", http.token_env, http.token_file),
            http_write=_secret("[http]", http.write_token_env, http.write_token_file),
            mqtt=_secret("[mqtt]", mqtt.password_env, mqtt.password_file) if mqtt else None,
            weather={
                name: key
                for name, place in weather.items()
                if (key := _secret(f"[weather.{name}]", place.api_key_env, place.api_key_file))
            },
            tokens={
                name: _secret(f"[tokens.{name}]", own.token_env, own.token_file) or "" for name, own in tokens.items()
            },
        )
        if secrets
        else Secrets(),
    )
    problem = _kafka_problem(kafka) or _redis_problem(redis) or _mqtt_problem(mqtt)
    if problem := problem or _engine_problem(config) or config.token_problem or _http_feed_problem(config):
        raise GridcastError(problem)
    return config


def _engine_settings(table: dict[str, Any], has_ray_table: bool) -> EngineSettings:
    engine = convert_table(table, EngineSettings, "[engine]")
    if engine.runtime != LOCAL:
        return engine
    if has_ray_table:
        raise GridcastError('[ray]: runtime = "local" uses no Ray; remove one of the two')
    if table.get("shards", 1) != 1:
        raise GridcastError('[engine]: runtime = "local" has one shard; remove shards, or the runtime')
    return structs.replace(engine, shards=1)


def _secret(where: str, variable: str | None, file: str | None) -> str | None:
    if variable is not None:
        if not os.environ.get(variable):
            # Not named, in case the secret itself was put here.
            raise GridcastError(f"{where}: the environment variable that should hold its secret is not set")
        return os.environ[variable]
    if file is None:
        return None
    try:
        secret = read_text(Path(file)).strip()
    except GridcastError as error:
        raise GridcastError(f"{where}: {file} {error}") from None
    if not secret:
        raise GridcastError(f"{where}: {file} is empty")
    return secret


def _kafka_problem(kafka: KafkaSettings | None) -> str | None:
    if kafka is None:
        return None
    if not all(re.fullmatch(r"[\w.\[\]:-]+:\d{1,5}", address) for address in kafka.addresses):
        return '[kafka]: brokers is "local", or HOST:PORT with commas between several'
    if len({bool(kafka.sasl), bool(kafka.username), bool(kafka.password_env or kafka.password_file)}) > 1:
        return "[kafka]: sasl, username and password_env or password_file go together"
    if not kafka.tls and (kafka.ca_file or kafka.cert_file or kafka.key_file):
        return "[kafka]: certificates need tls = true"
    if 0 in (kafka.tick_retention, kafka.output_retention):
        return "[kafka]: a retention must be longer than 0s"
    if kafka.brokers == LOCAL and (kafka.tls or kafka.sasl):
        return "[kafka]: the local broker has neither TLS nor SASL"
    return None


def _redis_problem(redis: RedisSettings) -> str | None:
    if "@" in redis.url or "password" in redis.url.partition("?")[2]:
        return "[redis]: keep credentials out of the url; give username and password_env or password_file"
    if redis.sentinel_problem:
        return f"[redis]: {redis.sentinel_problem}"
    if redis.url == LOCAL:
        asks = (
            redis.ca_file
            or redis.cert_file
            or redis.key_file
            or redis.username
            or redis.password_env
            or redis.password_file
        )
        return "[redis]: the embedded server has neither TLS nor passwords; give the url of your own" if asks else None
    try:
        url = urlsplit(redis.url)
        valid = url.scheme == "unix" or (url.scheme in ("redis", "rediss") and url.hostname and url.port != 0)
    except ValueError:
        valid = False
    if not valid:
        return '[redis]: url is "local", or like redis://HOST:PORT/0 or rediss://HOST:PORT/0'
    for name in ("ca_file", "cert_file", "key_file"):
        if getattr(redis, name) and url.scheme != "rediss":
            return f"[redis]: {name} needs a rediss:// url"
    return "[redis]: key_file needs cert_file" if redis.key_file and not redis.cert_file else None


def _mqtt_problem(mqtt: MqttSettings | None) -> str | None:
    if mqtt is None:
        return None
    if "@" in mqtt.url:
        return "[mqtt]: keep credentials out of the url; give username and password_env or password_file"
    try:
        valid = re.fullmatch(r"mqtts?://[\w.:\[\]-]+/?", mqtt.url) and mqtt.address[0] and urlsplit(mqtt.url).port != 0
    except ValueError:
        valid = False
    if not valid:
        return "[mqtt]: url is like mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS"
    if (mqtt.password_env or mqtt.password_file) and not mqtt.username:
        return "[mqtt]: a password needs a username"
    if not mqtt.tls and (mqtt.ca_file or mqtt.cert_file or mqtt.key_file):
        return "[mqtt]: certificates need an mqtts:// url"
    if mqtt.key_file and not mqtt.cert_file:
        return "[mqtt]: key_file needs cert_file"
    return "[mqtt]: discovery needs publish = true" if mqtt.discovery and not mqtt.publish else None


def _http_feed_problem(config: Config) -> str | None:
    posted = next((name for name, feed in config.feeds.items() if feed.http and not config.http.accept_ticks), None)
    return posted and f"[feeds.{posted}]: http needs accept_ticks = true under [http]"


def _engine_problem(config: Config) -> str | None:
    http, ray = config.http, config.ray
    if not (is_loopback(http.host) or http.token_env or http.token_file or http.allow_anonymous):
        return f"[http]: {http.host} is open to other machines; give token_env, token_file or allow_anonymous = true"
    for name in ("retire_after", "refit_timeout"):
        if not getattr(config.engine, name):
            return f"[engine]: {name} must be longer than 0s"
    if not config.archive.retention:
        return "[archive]: retention must be longer than 0s; enabled = false turns the archive off"
    if ray.address == LOCAL:
        return None
    if not re.fullmatch(r"[\w.\[\]:-]+:\d{1,5}", ray.address):
        return '[ray]: address is "local", or HOST:PORT of the head node'
    embedded = config.redis.url == LOCAL or (config.kafka and config.kafka.brokers == LOCAL)
    if embedded and not is_loopback(ray.address.rpartition(":")[0]):
        return "[ray]: other machines cannot reach embedded servers; give [redis] url and [kafka] brokers of your own"
    return None
