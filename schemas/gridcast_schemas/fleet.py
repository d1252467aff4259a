"""What a configuration says of any stream id: one that is listed, one that matches a pattern, or any other."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Generic, TypeVar

from gridcast_schemas.errors import GridcastError
from gridcast_schemas.names import SHADOW_SUFFIX
from gridcast_schemas.settings import ENGINE_ONLY, StreamSettings
from gridcast_schemas.stream_layers import Layers, is_declared
from gridcast_schemas.stream_tables import sample_settings, settings_from, shadow_of
from gridcast_schemas.ticks import stream_id_problem

KEPT_FOR_SHADOWS = f"an id that ends in {SHADOW_SUFFIX} is kept for a shadow model, and takes no ticks of its own"

_MOST_REMEMBERED = 100_000
_Key = TypeVar("_Key")
_Found = TypeVar("_Found")


class _Remembered(dict[_Key, _Found], Generic[_Key, _Found]):
    """Anyone who can send a tick can ask for a new id, so there is a limit."""

    def __init__(self, find: Callable[[_Key], _Found]) -> None:
        self._find = find

    def __missing__(self, key: _Key) -> _Found:
        if len(self) > _MOST_REMEMBERED:
            self.clear()
        return self.setdefault(key, self._find(key))


class Fleet:
    """Answers for ids. One is *declared* if it is listed, or a pattern gives it a kind."""

    def __init__(
        self, layers: Layers, defaults: Mapping[str, StreamSettings], listed: Mapping[str, StreamSettings]
    ) -> None:
        self._layers, self._defaults, self._listed = layers, defaults, listed
        self._found, self._sums = _Remembered(self._find), _Remembered(self._find_sums)
        self.followers: Mapping[str, Mapping[str, StreamSettings]] = _Remembered(self._followers_of)
        """For any id: the streams that take the ticks or the inputs which come under it."""

    def __reduce__(self) -> tuple[type[Fleet], tuple[object, ...]]:
        return Fleet, (self._layers, self._defaults, self._listed)

    def declared(self, stream: str) -> StreamSettings | None:
        """The settings of a declared stream, or of a shadow."""
        found = self._listed.get(stream) or self._found[stream, None]
        return None if isinstance(found, str) else found

    def settings(self, stream: str, kind: str) -> StreamSettings:
        """The settings in force for an id. One that has a `problem` never runs, and is given the defaults."""
        found = self.declared(stream) or self._found[stream, kind]
        return found if isinstance(found, StreamSettings) else self._defaults[kind]

    def problem(self, stream: str, kind: str) -> str | None:
        """Why the tables give an id no settings."""
        found = self.declared(stream) or self._found[stream, kind]
        return found if isinstance(found, str) else None

    def _find(self, key: tuple[str, str | None]) -> StreamSettings | str | None:
        (stream, kind), layers = key, self._layers
        if stream.endswith(SHADOW_SUFFIX):
            first = self.declared(name := stream.removesuffix(SHADOW_SUFFIX))
            return (
                shadow_of(name, first) if first and first.shadow and not stream_id_problem(stream) else KEPT_FOR_SHADOWS
            )
        try:
            table = layers.table(stream)
            if not is_declared(table):
                if kind is None or not (table or layers.by_kind[kind].get("history")):
                    return None
                for name in table.keys() & ENGINE_ONLY:
                    return f"its pattern sets {name}, which needs a kind too"
            if setting := layers.why_listed(stream):
                return f"its pattern sets {setting} in a way that needs the stream listed, as [streams.{stream}]"
            settings = settings_from(layers, stream, kind)
            if settings.shadow:
                shadow_of(stream, settings)
            return settings
        except GridcastError as error:
            return str(error)

    @cached_property
    def samples(self) -> dict[str, StreamSettings]:
        """What the patterns give, by made-up ids."""
        return sample_settings(self._layers)

    @cached_property
    def _listed_dependants(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name, own in self._listed.items():
            for source in filter(None, {own.ticks_from, own.known_from, *(own.sum or ())}):
                found.setdefault(source, []).append(name)
        return found

    def _dependants(self, stream: str) -> dict[str, StreamSettings]:
        matched = list(self._layers.dependants(stream))
        shadows = [name + SHADOW_SUFFIX for name in (stream, *matched) if name not in self._listed]
        names = (*self._listed_dependants.get(stream, ()), *matched, *shadows)
        return {name: own for name in names if (own := self.declared(name))}

    def _followers_of(self, stream: str) -> dict[str, StreamSettings]:
        return {
            name: own for name, own in self._dependants(stream).items() if stream in (own.ticks_from, own.known_from)
        }

    def sums_of(self, stream: str) -> dict[str, StreamSettings]:
        """The sums that a stream is a member of."""
        return self._sums[stream]

    def _find_sums(self, stream: str) -> dict[str, StreamSettings]:
        return {name: own for name, own in self._dependants(stream).items() if stream in (own.sum or ())}

    def members_of(self, settings: StreamSettings) -> dict[str, StreamSettings]:
        """The members of a sum, or none for another stream."""
        return {name: own for name in settings.sum or () if (own := self.declared(name))}

    def is_shadow_id(self, stream: str) -> bool:
        """Whether an id is that of a shadow model, present or past. A table of its own makes it an ordinary id."""
        return stream.endswith(SHADOW_SUFFIX) and stream not in self._layers.listed

    def only_feeds_inputs(self, stream: str) -> bool:
        """Whether an id is not declared, but some streams take their inputs from it."""
        return stream in self._listed_dependants and self.declared(stream) is None
