"""The tables that bear on one stream id: those of the patterns that match it, and then its own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import KINDS
from gridcast_schemas.patterns import SITE, STAR, STREAM, as_file_name, filled, matches, site_of
from gridcast_schemas.settings import ENGINE_ONLY, StreamSettings, check_kind
from gridcast_schemas.sums import OF_THE_MEMBERS
from gridcast_schemas.tables import checked_table, unknown_name
from gridcast_schemas.ticks import stream_id_problem

Table = dict[str, Any]

_OF_ONE_STREAM = ("history", "irradiance", "group", *ENGINE_ONLY)
_NAMING = ("group", "irradiance", "known_from", "ticks_from")
"""Besides `history` and `sum`, these take placeholders."""
SAMPLE_SITE = "SITE"


@dataclass(frozen=True)
class Layers:
    """The `[defaults]` tables by kind, and the `[streams]` tables of ids and of patterns, as they are written."""

    by_kind: Mapping[str, Table] = field(default_factory=lambda: {kind: {} for kind in KINDS})
    listed: Mapping[str, Table] = field(default_factory=dict)
    patterns: tuple[tuple[str, Table], ...] = ()
    """The one that counts most is last: that with the most characters besides `*`, or else the later."""

    @classmethod
    def read(cls, document: Mapping[str, Any], folder: Path) -> Layers:
        """Raises `GridcastError` for a table or a name that cannot be."""
        by_kind: dict[str, Table] = {kind: {} for kind in KINDS}
        for kind, table in checked_table(document.get("defaults", {}), "[defaults]").items():
            check_kind(kind, "[defaults]")
            by_kind[kind] = checked_table(table, f"[defaults.{kind}]", folder)
            for name in table.keys() & _OF_ONE_STREAM:
                if name != "history" or STREAM not in str(table[name]) or SITE in str(table[name]):
                    raise GridcastError(f"[defaults.{kind}]: {name} belongs to one stream, or to a pattern of ids")
        tables = checked_table(document.get("streams", {}), "[streams]")
        tables = {name: _own_table(name, table, folder) for name, table in tables.items()}
        patterns = sorted((name for name in tables if STAR in name), key=lambda name: len(name.replace(STAR, "")))
        listed = {name: table for name, table in tables.items() if STAR not in name}
        return cls(by_kind, listed, tuple((name, tables[name]) for name in patterns))

    def of(self, stream: str) -> list[tuple[str, Table]]:
        """The tables for an id, each with its name. A later one overrides an earlier one."""
        found = [(pattern, table) for pattern, table in self.patterns if matches(pattern, stream)]
        found += [(stream, self.listed[stream])] if stream in self.listed else []
        if any("sum" in table for _, table in found):  # what a whole site's meters have in common is not for its sum
            return [(name, own if "sum" in own or name == stream else _of_a_sum(own)) for name, own in found]
        return found

    def table(self, stream: str) -> Table:
        """All that its tables set for an id, with the placeholders filled in."""
        merged: Table = {}
        for name, table in self.of(stream):
            merged = over(merged, self._filled(table, stream, site_of(name, stream)))
        return merged

    def defaults(self, stream: str, kind: str) -> Table:
        """The defaults of a kind, for an id."""
        return self._filled(self.by_kind[kind], stream, "")

    def _filled(self, table: Table, stream: str, site: str) -> Table:
        own: Table = {name: filled(table[name], stream, site) for name in _NAMING if isinstance(table.get(name), str)}
        if isinstance(table.get("history"), str):
            own["history"] = filled(table["history"], as_file_name(stream), as_file_name(site))
        if isinstance(table.get("sum"), dict):
            own["sum"] = {}
            for written, weight in table["sum"].items():
                member = filled(written, stream, site)
                own["sum"] |= dict.fromkeys(self._members(member, stream) if STAR in written else [member], weight)
        return table | own

    def _members(self, pattern: str, stream: str) -> list[str]:
        found = [name for name in self.listed if name != stream and matches(pattern, name)]
        if not found:
            raise GridcastError(f"[streams.{stream}]: sum: {pattern!r} matches no listed stream")
        return found

    def written(self, stream: str, setting: str) -> Any:
        """A setting of an id as it is written, or None."""
        return next((table[setting] for _, table in reversed(self.of(stream)) if setting in table), None)

    def why_listed(self, stream: str) -> str | None:
        """The setting for which an id must be listed, since the stream that it names could not tell who follows."""
        for name in ("irradiance", "known_from"):
            if self.written(stream, name) is not None:
                return name
        for name in ("sum", "ticks_from"):
            if not all(map(_is_reversible, _sources(self.written(stream, name)))):
                return name
        return None

    def dependants(self, stream: str) -> Iterator[str]:
        """Ids that a pattern may make a sum of this stream, or give its ticks."""
        for pattern, source in self._ties:
            if matches(source, stream):
                yield pattern.replace(STAR, site_of(source, stream))

    @cached_property
    def _ties(self) -> list[tuple[str, str]]:
        return [
            (pattern, source.replace(SITE, STAR))
            for pattern, table in self.patterns
            for source in (*_sources(table.get("sum")), *_sources(table.get("ticks_from")))
            if _is_reversible(source)
        ]

    def samples(self, pattern: str) -> list[str]:
        """Ids by which to try a pattern. For one that names no kind, they also match one that does."""
        own = pattern.replace(STAR, SAMPLE_SITE)
        if pattern in self._declaring:
            return [own]
        found = []
        for other in self._declaring:
            nested = pattern.replace(STAR, other.replace(STAR, SAMPLE_SITE)), other.replace(STAR, own)
            found += [each for each in nested if matches(pattern, each) and matches(other, each)][:1]
        return found or [own]

    @cached_property
    def _declaring(self) -> list[str]:
        return [pattern for pattern, table in self.patterns if is_declared(table)]


def is_declared(table: Table) -> bool:
    """Whether a stream's table settles its kind."""
    return "kind" in table or "sum" in table


def over(under: Mapping[str, Any], table: Mapping[str, Any]) -> Table:
    """One table over another. The options of a model do not pass to another model."""
    merged = dict(under)
    if table.get("model", merged.get("model")) != merged.get("model"):
        merged.pop("model_options", None)
    return merged | dict(table)


def _own_table(name: str, table: object, folder: Path) -> Table:
    if problem := stream_id_problem(name):
        raise GridcastError(f"[streams]: {problem}")
    where = f"[streams.{name}]"
    own = checked_table(table, where, folder)
    for key in own.keys() - StreamSettings.__struct_fields__:
        dotted = "; put an id with a dot in quotes" if isinstance(own[key], dict) else ""
        raise GridcastError(f"{where}: {unknown_name('setting', key, StreamSettings.__struct_fields__)}{dotted}")
    if name.count(STAR) != 1 and any(SITE in str(own.get(key)) for key in ("history", "sum", *_NAMING)):
        raise GridcastError(f"{where}: {SITE} is the text that * stands for, so it needs a pattern with one *")
    return own


def _of_a_sum(table: Table) -> Table:
    return {name: value for name, value in table.items() if name not in OF_THE_MEMBERS}


def _sources(setting: object) -> list[str]:
    return [setting] if isinstance(setting, str) else list(setting) if isinstance(setting, dict) else []


def _is_reversible(source: str) -> bool:
    return source.count(SITE) == 1 and STAR not in source and STREAM not in source
