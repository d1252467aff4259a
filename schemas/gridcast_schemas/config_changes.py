"""What a running engine can take up of a changed configuration, and what needs a restart."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

from msgspec import Struct, structs

from gridcast_schemas.config import Config, Secrets
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.hosts import is_loopback


def reloaded(old: Config, new: Config) -> tuple[Config, list[str]]:
    """The configuration to go on with, and the names of the changed settings that it leaves as they were.

    Raises `GridcastError` if going on would leave the HTTP server open to other machines without a token.
    """
    fixed = {name: getattr(old.engine, name) for name in ("prefix", "shards", "data_dir", "runtime")}
    engine = structs.replace(new.engine, **fixed)
    http = structs.replace(new.http, host=old.http.host, port=old.http.port)
    if not (is_loopback(http.host) or new.secrets.http or http.allow_anonymous):
        raise GridcastError(f"[http]: until a restart it listens on {http.host}, and so needs its token")
    merged = replace(
        old,
        engine=engine,
        http=http,
        defaults=new.defaults,
        streams=new.streams,
        plants=new.plants,
        feeds=new.feeds,
        mqtt=new.mqtt,
        weather=new.weather,
        tariffs=new.tariffs,
        tokens=new.tokens,
        layers=new.layers,
        secrets=replace(new.secrets, kafka=old.secrets.kafka, redis=old.secrets.redis),
    )
    if problem := merged.token_problem:
        raise GridcastError(problem)
    left = [
        name
        for each in fields(Config)
        for name in _differences(each.name, getattr(merged, each.name), getattr(new, each.name))
    ]
    return merged, left


def concerns_shards(old: Config, new: Config) -> bool:
    """Whether two configurations differ in more than HTTP's users, how MQTT is reached, weather and tariffs."""
    needs_rights = bool(new.kafka) and _writers(new) != _writers(old)
    rest = replace(new, http=old.http, mqtt=old.mqtt, secrets=old.secrets, weather=old.weather, tariffs=old.tariffs)
    # The tables of a listed stream count only through the settings that they give.
    layers = replace(new.layers, listed=old.layers.listed)
    return needs_rights or replace(rest, tokens=old.tokens, layers=layers) != old


def _writers(config: Config) -> tuple[bool, set[str]]:
    return config.http.accept_ticks, set(config.weather)


def _differences(table: str, old: Any, new: Any) -> list[str]:
    if isinstance(old, Secrets):
        return [
            f"the password of {each.name}" for each in fields(old) if getattr(old, each.name) != getattr(new, each.name)
        ]
    if isinstance(old, Struct) and isinstance(new, Struct):
        return [f"[{table}] {name}" for name in old.__struct_fields__ if getattr(old, name) != getattr(new, name)]
    return [f"[{table}]"] * (old != new)
