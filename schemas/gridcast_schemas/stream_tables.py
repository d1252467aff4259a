"""The settings that a configuration's tables give each stream, and the rules between streams."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import msgspec

from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import KINDS
from gridcast_schemas.names import SHADOW_SUFFIX
from gridcast_schemas.settings import ENGINE_ONLY, StreamSettings, check_kind, stream_settings
from gridcast_schemas.stream_layers import Layers, Table, is_declared, over
from gridcast_schemas.sums import kind_of, member_names, sum_settings
from gridcast_schemas.tables import unknown_name
from gridcast_schemas.ticks import stream_id_problem

_OF_THE_TICKS = ("unit", "label", "sampling", "max_silence", "scale")
"""A stream takes these from the one whose ticks it follows, unless it sets them."""
_OF_A_PLANT = ("kind", "unit", "irradiance", "tilt", "azimuth", "losses", "capacity", "above", "below", "ramp")
"""The settings that a derived PV stream may set. It takes the others from its irradiance stream."""


def default_settings(layers: Layers) -> dict[str, StreamSettings]:
    """By kind: the settings of a stream that no table bears on."""
    return {
        kind: stream_settings(table | {"kind": kind, "history": None}, f"[defaults.{kind}]")
        for kind, table in layers.by_kind.items()
    }


def listed_settings(layers: Layers) -> dict[str, StreamSettings]:
    """By id: the settings of the listed streams, and of their shadows."""
    streams = {name: settings_from(layers, name) for name in layers.listed}
    _check_groups(streams)
    _check_known_sources(streams)
    return streams | _shadows(streams)


def sample_settings(layers: Layers) -> dict[str, StreamSettings]:
    """By made-up ids: what the patterns give. Raises `GridcastError` for a pattern that could give no stream."""
    streams = {}
    for pattern, _ in layers.patterns:
        for name in layers.samples(pattern):
            try:
                streams[name] = _sample(layers, name)
            except GridcastError as error:
                cause = str(error).removeprefix(f"[streams.{name}]: ")
                raise GridcastError(f'[streams."{pattern}"], for an id like {name!r}: {cause}') from None
    _check_groups(streams)
    return streams | _shadows(streams)


def _sample(layers: Layers, name: str) -> StreamSettings:
    if is_declared(table := layers.table(name)):
        return settings_from(layers, name)
    errors = []
    for kind in KINDS:  # the ticks' topic will tell
        try:
            return stream_settings(over(layers.defaults(name, kind), table) | {"kind": kind})
        except GridcastError as error:
            errors.append(error)
    raise errors[0]


def settings_from(layers: Layers, name: str, kind: str | None = None) -> StreamSettings:
    """The settings of one id. It is of this `kind` unless a table says otherwise."""
    own, where = layers.table(name), f"[streams.{name}]"
    if "sum" in own:
        return _sum(layers, name, own, where)
    own = {"kind": kind} | own
    check_kind(own["kind"], where)
    inherited = layers.defaults(name, own["kind"])
    if "ticks_from" in own:
        source = _source(layers, own, where)
        inherited |= {key: source[key] for key in _OF_THE_TICKS if key in source}
    settings = stream_settings(over(inherited, own), where)
    return settings if settings.irradiance is None else _derived(layers, settings, layers.listed.get(name, {}), where)


def _sum(layers: Layers, name: str, own: Table, where: str) -> StreamSettings:
    tables = {member: layers.table(member) for member in own["sum"]} if isinstance(own["sum"], dict) else {}
    known = {**layers.listed, **{member: table for member, table in tables.items() if is_declared(table)}}
    for member in member_names(own, known, where):
        if "sum" in tables[member]:
            raise GridcastError(f"{where}: sum: {member!r} is a sum too; name its members")
    members = {member: settings_from(layers, member) for member in tables}
    check_kind(kind := own.get("kind", kind_of(members)), where)
    defaults = over(layers.defaults(name, kind), {"model": own["model"]} if "model" in own else {})
    defaults.pop("history", None)  # it starts on its members'
    return sum_settings(own, members, defaults, where)


def _source(layers: Layers, own: Table, where: str) -> Table:
    name = own["ticks_from"]
    if not (isinstance(name, str) and is_declared(source := layers.table(name))):
        raise GridcastError(f"{where}: ticks_from: {unknown_name('stream', str(name), layers.listed)}")
    if source.get("kind") != own.get("kind") or source.keys() & {"ticks_from", "irradiance", "sum"}:
        raise GridcastError(f"{where}: ticks_from must name a {own.get('kind')} stream that has ticks of its own")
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
    shadows = {name + SHADOW_SUFFIX: shadow_of(name, own) for name, own in streams.items() if own.shadow is not None}
    for taken in shadows.keys() & streams.keys():
        first = taken.removesuffix(SHADOW_SUFFIX)
        raise GridcastError(f"[streams.{first}]: its shadow needs an id, but {taken!r} is listed")
    return shadows


def shadow_of(name: str, settings: StreamSettings) -> StreamSettings:
    """A shadow model is a stream of its own, so that nothing it does can touch the first. A sum's is a sum too."""
    if problem := stream_id_problem(name + SHADOW_SUFFIX):
        raise GridcastError(f"[streams.{name}]: its shadow needs an id, but {problem}")
    changes: dict[str, Any] = dict.fromkeys(["shadow", "known_from", "group"]) | {"model_options": {}}
    return msgspec.structs.replace(settings, **changes, model=settings.shadow, ticks_from=name)


def _derived(layers: Layers, plant: StreamSettings, own: Table, where: str) -> StreamSettings:
    sky = plant.irradiance or ""
    table = layers.table(sky)
    source = settings_from(layers, sky) if table.get("kind") == "irradiance" else None
    if source is None or source.latitude is None:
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
