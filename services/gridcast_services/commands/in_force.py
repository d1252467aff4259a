"""The settings in force for one id, each with the table that it comes from."""

from __future__ import annotations

import json
from collections.abc import Iterator
from datetime import date

from gridcast_schemas.admission import stream_refusal
from gridcast_schemas.config import Config
from gridcast_schemas.durations import Duration
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import check_kind
from gridcast_schemas.ticks import stream_id_problem


def settings_in_force(config: Config, stream: str, kind: str | None) -> Iterator[str]:
    """Lines of TOML. Raises `GridcastError` if the engine would refuse the id, or its kind is open."""
    if problem := stream_id_problem(stream):
        raise GridcastError(problem)
    declared = config.fleet.declared(stream)
    if (kind := kind or (declared.kind if declared else None)) is None:
        raise GridcastError(config.fleet.problem(stream, "load") or f"no table gives {stream!r} a kind; add --kind")
    check_kind(kind, "--kind")
    derived = declared and declared.irradiance and declared.kind == kind
    if not derived and (refusal := stream_refusal(config, stream, kind)):
        raise GridcastError(f"{stream!r}: {refusal.reason}")
    origins = dict.fromkeys(config.layers.by_kind[kind], f"[defaults.{kind}]")
    for name, table in config.layers.of(stream):
        origins |= dict.fromkeys(table, f"[streams.{_toml(name)}]")
    settings = config.settings_of(stream, kind)
    yield f"[streams.{_toml(stream)}]"
    for name in settings.__struct_fields__:
        if (value := getattr(settings, name)) is not None:
            yield f"{name} = {_toml(value)}" + (f"    # from {origins[name]}" if name in origins else "")


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(str(value) if isinstance(value, Duration | date) else value, ensure_ascii=False)
