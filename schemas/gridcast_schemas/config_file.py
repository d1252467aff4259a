"""Reads and checks a TOML configuration. Paths in it are relative to the file."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from gridcast_schemas.config import (
    LOCAL,
    Config,
    EngineSettings,
    HttpSettings,
    KafkaSettings,
    RaySettings,
    RedisSettings,
    Secrets,
    is_loopback,
)
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import KINDS
from gridcast_schemas.settings import StreamSettings, check_kind, stream_settings
from gridcast_schemas.tables import convert_table, unknown_name
from gridcast_schemas.text import decode_text
from gridcast_schemas.ticks import stream_id_problem

_SECTIONS = ("engine", "kafka", "redis", "ray", "http", "defaults", "streams")
_PATHS = ("data_dir", "ca_file", "cert_file", "key_file", "password_file", "token_file", "history")
_SECRETS = ("password", "token")


def load_config(path: Path, secrets: bool = True) -> Config:
    """Without `secrets`, none is looked up: for work that contacts no server."""
    try:
        try:
            text, _ = decode_text(path.read_bytes())
            document = tomllib.loads(re.sub(r"\r\n?", "\n", text))
        except OSError as error:
            raise GridcastError(f"cannot be read: {error.strerror}") from None
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise GridcastError(f"not valid TOML: {error}{_typing_hint(text, str(error))}") from None
        return build_config(document, path.absolute().parent, secrets)
    except GridcastError as error:
        raise GridcastError(f"{path}: {error}") from None


def _typing_hint(text: str, error: str) -> str:
    found = re.search(r"line (\d+)", error)
    line = text.splitlines()[int(found[1]) - 1 :][:1] if found else []
    if any("\\" in each for each in line):
        return "; write a Windows path in single quotes"
    return "; use straight quotes" if any(re.search("[\u201c\u201d\u2018\u2019]", each) for each in line) else ""


def build_config(document: Mapping[str, Any], folder: Path, secrets: bool = True) -> Config:
    for name in document:
        if name not in _SECTIONS:
            raise GridcastError(unknown_name("section", name, _SECTIONS))
    tables = {name: _table(document.get(name, {}), f"[{name}]", folder) for name in _SECTIONS[:-2]}
    tables["engine"].setdefault("data_dir", str(folder / EngineSettings().data_dir))
    kafka = convert_table(tables["kafka"], KafkaSettings, "[kafka]") if "kafka" in document else None
    redis, http = (
        convert_table(tables["redis"], RedisSettings, "[redis]"),
        convert_table(tables["http"], HttpSettings, "[http]"),
    )
    defaults, streams = _streams(document, folder)
    config = Config(
        engine=convert_table(tables["engine"], EngineSettings, "[engine]"),
        kafka=kafka,
        redis=redis,
        ray=convert_table(tables["ray"], RaySettings, "[ray]"),
        http=http,
        defaults=defaults,
        streams=streams,
        secrets=Secrets(
            kafka=_secret("[kafka]", kafka.password_env, kafka.password_file) if kafka else None,
            redis=_secret("[redis]", redis.password_env, redis.password_file),
            http=_secret("[http]", http.token_env, http.token_file),
        )
        if secrets
        else Secrets(),
    )
    if problem := _kafka_problem(kafka) or _redis_problem(redis) or _engine_problem(config):
        raise GridcastError(problem)
    return config


def _table(table: object, where: str, folder: Path | None = None) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise GridcastError(f"{where} must be a table")
    if folder is None:
        return table
    for name in _SECRETS:
        if name in table:
            raise GridcastError(f"{where}: keep the {name} out of this file; give {name}_env or {name}_file")
    paths = {name: value for name, value in table.items() if name in _PATHS and isinstance(value, str)}
    return table | {name: str(folder / Path(value.replace("\\", "/")).expanduser()) for name, value in paths.items()}


def _streams(document: Mapping[str, Any], folder: Path) -> tuple[dict[str, StreamSettings], dict[str, StreamSettings]]:
    by_kind: dict[str, dict[str, Any]] = {kind: {} for kind in KINDS}
    for kind, table in _table(document.get("defaults", {}), "[defaults]").items():
        check_kind(kind, "[defaults]")
        by_kind[kind] = _table(table, f"[defaults.{kind}]", folder)
        if "history" in table:
            raise GridcastError(f"[defaults.{kind}]: history belongs to one stream")
    defaults = {kind: stream_settings(table | {"kind": kind}, f"[defaults.{kind}]") for kind, table in by_kind.items()}
    streams = {}
    for name, table in _table(document.get("streams", {}), "[streams]").items():
        if problem := stream_id_problem(name):
            raise GridcastError(f"[streams]: {problem}")
        where = f"[streams.{name}]"
        own = _table(table, where, folder)
        for key in own.keys() - StreamSettings.__struct_fields__:
            dotted = "; put an id with a dot in quotes" if isinstance(own[key], dict) else ""
            raise GridcastError(f"{where}: {unknown_name('setting', key, StreamSettings.__struct_fields__)}{dotted}")
        check_kind(own.get("kind"), where)
        inherited = dict(by_kind[own["kind"]])
        if own.get("model", inherited.get("model")) != inherited.get("model"):
            inherited.pop("model_options", None)
        streams[name] = stream_settings(inherited | own, where)
    return defaults, streams


def _secret(where: str, variable: str | None, file: str | None) -> str | None:
    if variable is not None:
        if not os.environ.get(variable):
            # Not named, in case the secret itself was put here.
            raise GridcastError(f"{where}: the environment variable that should hold its secret is not set")
        return os.environ[variable]
    if file is None:
        return None
    try:
        secret = decode_text(Path(file).read_bytes())[0].strip()
    except OSError as error:
        raise GridcastError(f"{where}: {file} cannot be read: {error.strerror}") from None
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
    if kafka.brokers == LOCAL and (kafka.tls or kafka.sasl):
        return "[kafka]: the local broker has neither TLS nor SASL"
    return None


def _redis_problem(redis: RedisSettings) -> str | None:
    if "@" in redis.url or "password" in redis.url.partition("?")[2]:
        return "[redis]: keep credentials out of the url; give username and password_env or password_file"
    if redis.url == LOCAL:
        asks = redis.ca_file or redis.username or redis.password_env or redis.password_file
        return "[redis]: the embedded server has neither TLS nor passwords; give the url of your own" if asks else None
    try:
        url = urlsplit(redis.url)
        valid = url.scheme == "unix" or (url.scheme in ("redis", "rediss") and url.hostname and url.port != 0)
    except ValueError:
        valid = False
    if not valid:
        return '[redis]: url is "local", or like redis://HOST:PORT/0 or rediss://HOST:PORT/0'
    return "[redis]: ca_file needs a rediss:// url" if redis.ca_file and url.scheme != "rediss" else None


def _engine_problem(config: Config) -> str | None:
    http, ray = config.http, config.ray
    if not (is_loopback(http.host) or http.token_env or http.token_file or http.allow_anonymous):
        return f"[http]: {http.host} is open to other machines; give token_env, token_file or allow_anonymous = true"
    for name in ("retire_after", "refit_timeout"):
        if not getattr(config.engine, name):
            return f"[engine]: {name} must be longer than 0s"
    if ray.address == LOCAL:
        return None
    if not re.fullmatch(r"[\w.\[\]:-]+:\d{1,5}", ray.address):
        return '[ray]: address is "local", or HOST:PORT of the head node'
    embedded = config.redis.url == LOCAL or (config.kafka and config.kafka.brokers == LOCAL)
    if embedded and not is_loopback(ray.address.rpartition(":")[0]):
        return "[ray]: other machines cannot reach embedded servers; give [redis] url and [kafka] brokers of your own"
    return None
