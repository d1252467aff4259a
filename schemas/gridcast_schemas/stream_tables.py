"""The `[defaults]` and `[streams]` tables of a configuration, and the rules between streams."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import KINDS
from gridcast_schemas.names import SHADOW_SUFFIX
from gridcast_schemas.settings import ENGINE_ONLY, StreamSettings, check_kind, stream_settings
from gridcast_schemas.sums import kind_of, member_names, sum_settings
from gridcast_schemas.tables import checked_table, unknown_name
from gridcast_schemas.ticks import stream_id_problem

_OF_ONE_STREAM = ("history", "irradiance", "group", *ENGINE_ONLY)
_OF_THE_TICKS = ("unit", "label", "sampling", "max_silence", "scale")
"""A stream takes these from the one whose ticks it follows, unless it sets them."""
_OF_A_PLANT = ("kind", "unit", "irradiance", "tilt", "azimuth", "losses", "capacity", "above", "below", "ramp")
"""The settings that a derived PV stream may set. It takes the others from its irradiance stream."""


def read_streams(
    document: Mapping[str, Any], folder: Path
) -> tuple[dict[str, StreamSettings], dict[str, StreamSettings]]:
    """Returns the default settings by kind, and the listed streams' settings by id.

    A listed stream inherits the defaults of its kind, but not their `model_options` if it names another model.
    """
    by_kind: dict[str, dict[str, Any]] = {kind: {} for kind in KINDS}
    for kind, table in checked_table(document.get("defaults", {}), "[defaults]").items():
        check_kind(kind, "[defaults]")
        by_kind[kind] = checked_table(table, f"[defaults.{kind}]", folder)
        for name in table.keys() & _OF_ONE_STREAM:
            raise GridcastError(f"[defaults.{kind}]: {name} belongs to one stream")
    defaults = {kind: stream_settings(table | {"kind": kind}, f"[defaults.{kind}]") for kind, table in by_kind.items()}
    tables = checked_table(document.get("streams", {}), "[streams]")
    tables = {name: _own_table(name, table, folder) for name, table in tables.items()}
    streams = {}
    for name, own in tables.items():
        if "sum" not in own:
            where = f"[streams.{name}]"
            check_kind(own.get("kind"), where)
            inherited = _inherited(by_kind[own["kind"]], own)
            if "ticks_from" in own:
                source = _source(tables, own, where)
                inherited |= {key: source[key] for key in _OF_THE_TICKS if key in source}
            streams[name] = stream_settings(inherited | own, where)
    streams |= {name: _sum(name, tables, streams, by_kind) for name in tables if name not in streams}
    streams = {name: streams[name] for name in tables}
    for name, settings in streams.items():
        if settings.irradiance is not None:
            streams[name] = _derived(settings, document["streams"][name], streams, f"[streams.{name}]")
    _check_groups(streams)
    _check_known_sources(streams)
    return defaults, streams | _shadows(streams)


def _own_table(name: str, table: object, folder: Path) -> dict[str, Any]:
    if problem := stream_id_problem(name):
        raise GridcastError(f"[streams]: {problem}")
    where = f"[streams.{name}]"
    own = checked_table(table, where, folder)
    for key in own.keys() - StreamSettings.__struct_fields__:
        dotted = "; put an id with a dot in quotes" if isinstance(own[key], dict) else ""
        raise GridcastError(f"{where}: {unknown_name('setting', key, StreamSettings.__struct_fields__)}{dotted}")
    return own


def _inherited(defaults: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    inherited = dict(defaults)
    if own.get("model", inherited.get("model")) != inherited.get("model"):
        inherited.pop("model_options", None)
    return inherited


def _sum(
    name: str, tables: Mapping[str, Any], streams: Mapping[str, StreamSettings], by_kind: Mapping[str, Any]
) -> StreamSettings:
    own, where = tables[name], f"[streams.{name}]"
    names = member_names(own, tables, where)
    for member in set(names) - streams.keys():
        raise GridcastError(f"{where}: sum: {member!r} is a sum too; name its members")
    members = {member: streams[member] for member in names}
    check_kind(kind := own.get("kind", kind_of(members)), where)
    return sum_settings(own, members, _inherited(by_kind[kind], own), where)


def _source(tables: Mapping[str, Any], own: Mapping[str, Any], where: str) -> Mapping[str, Any]:
    name = own["ticks_from"]
    if not (isinstance(name, str) and isinstance(source := tables.get(name), dict)):
        raise GridcastError(f"{where}: ticks_from: {unknown_name('stream', str(name), tables)}")
    if source.get("kind") != own["kind"] or source.keys() & {"ticks_from", "irradiance", "sum"}:
        raise GridcastError(f"{where}: ticks_from must name a {own['kind']} stream that has ticks of its own")
    return source


def _check_known_sources(streams: Mapping[str, StreamSettings]) -> None:
    """Copies of copies could go round for ever, and a measured value is no input."""
    for name, settings in streams.items():
        if settings.known_from is None:
            continue
        if problem := stream_id_problem(settings.known_from):
            raise GridcastError(f"[streams.{name}]: known_from: {problem}")
        source = streams.get(settings.known_from)
        if source and (source.known_from or source.ticks_from or source.irradiance):
            raise GridcastError(f"[streams.{name}]: known_from names a stream that follows another; name that one")
        if source and settings.known_from in settings.known and settings.known_from not in source.known:
            raise GridcastError(f"[streams.{name}]: {_no_inputs(settings.known_from)}")


def _no_inputs(source: str) -> str:
    return (
        f"known_from copies the inputs that are sent with the ticks of {source!r}, and never its measured values, "
        "which are not known ahead; send a forecast of them in extra"
    )


def unfed_inputs(settings: StreamSettings, streams: Mapping[str, StreamSettings]) -> str | None:
    """A warning if a stream takes its inputs from a measured stream that has none of them."""
    source = streams.get(settings.known_from or "")
    if source and settings.known_from and not set(source.known) & set(settings.known):
        return _no_inputs(settings.known_from)
    return None


def _shadows(streams: Mapping[str, StreamSettings]) -> dict[str, StreamSettings]:
    """A shadow model is a stream of its own, so that nothing it does can touch the first."""
    shadows = {}
    for name, settings in streams.items():
        if settings.shadow is not None:
            if problem := stream_id_problem(own := name + SHADOW_SUFFIX) or (own in streams and f"{own!r} is listed"):
                raise GridcastError(f"[streams.{name}]: its shadow needs an id, but {problem}")
            changes: dict[str, Any] = dict.fromkeys(["shadow", "known_from", "group"]) | {"model_options": {}}
            shadows[own] = msgspec.structs.replace(settings, **changes, model=settings.shadow, ticks_from=name)
    return shadows


def _derived(
    plant: StreamSettings, own: Mapping[str, Any], streams: Mapping[str, StreamSettings], where: str
) -> StreamSettings:
    source = streams.get(plant.irradiance or "")
    if source is None or source.kind != "irradiance" or source.latitude is None:
        raise GridcastError(f"{where}: {plant.irradiance!r} is not a listed irradiance stream with coordinates")
    for name in sorted(own.keys() - _OF_A_PLANT):
        if name != "group" or plant.group != source.group:
            raise GridcastError(f"{where}: a derived stream follows its irradiance; set {name} on {plant.irradiance!r}")
    changes = {name: getattr(plant, name) for name in _OF_A_PLANT}
    changes |= dict.fromkeys(ENGINE_ONLY)
    return msgspec.structs.replace(source, **changes, minimum=None, maximum=None, history=None, periods=())


def _check_groups(streams: Mapping[str, StreamSettings]) -> None:
    counts: dict[str, int] = {}
    for name, settings in streams.items():
        if settings.group and counts.setdefault(settings.group, settings.scenarios) != settings.scenarios:
            raise GridcastError(
                f"[streams.{name}]: the members of group {settings.group!r} differ in their number of scenarios"
            )


def plants_of(streams: Mapping[str, StreamSettings]) -> dict[str, dict[str, StreamSettings]]:
    """Groups the derived PV streams by the id of the irradiance stream that each follows."""
    plants: dict[str, dict[str, StreamSettings]] = {}
    for name, settings in streams.items():
        if settings.irradiance is not None:
            plants.setdefault(settings.irradiance, {})[name] = settings
    return plants
