"""Passes ticks on to the streams that follow their id, and granules to sums, in the shard's transaction."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator

import msgspec

from gridcast.timeseries.members import Share
from gridcast_actors.shard.outbox import Outbox
from gridcast_actors.shard.shares import tick_of
from gridcast_connectors.bus import Partition
from gridcast_schemas.config import Config
from gridcast_schemas.messages import Tick
from gridcast_schemas.names import SHADOW_SUFFIX
from gridcast_schemas.ticks import Refusal

_TICKS_IN_A_MESSAGE = 100


class Copies:
    """Gathers one batch's copies by the stream that they are for."""

    def __init__(self, config: Config, partition: Partition) -> None:
        self._names, self._fleet, self._partition = config.names, config.fleet, partition
        self._ticks: dict[tuple[str, str], list[Tick]] = defaultdict(list)
        """By the id and the kind of their stream."""

    def add(self, tick: Tick) -> int:
        """Copies to each follower what it takes of the tick, and returns how many copies that gave."""
        count = 0
        tells_time = tick.value is None and tick.known_at and not (tick.extra or tick.revised)
        if tells_time:  # each stream is told the time for itself
            return count
        for name, settings in self._fleet.followers[tick.stream].items():
            extra = {each: value for each, value in (tick.extra or {}).items() if each in settings.known}
            measures = settings.ticks_from == tick.stream and (tick.value is not None or not tick.extra)
            measures &= not settings.sum  # a sum's shadow has the members' shares itself
            if measures or extra:
                value = tick.value if measures else None
                copy = Tick(name, tick.time, value, extra or None, tick.known_at, tick.revised and measures)
                self._ticks[name, settings.kind].append(copy)
                count += 1
        return count

    def add_shares(self, shares: list[Share]) -> None:
        """Moves members' granules out of this list, to each of their sums."""
        for share in shares:
            for name, settings in self._fleet.sums_of(share.member).items():
                self._ticks[name, settings.kind].append(tick_of(name, share))
        shares.clear()

    def names_taken(self, stream: str) -> set[str]:
        """The inputs that any follower of this id declares."""
        return {name for settings in self._fleet.followers[stream].values() for name in settings.known}

    def send(self, outbox: Outbox, hosted: Container[str]) -> Iterator[Refusal]:
        """Moves the copies to the outbox, and yields why any could not go. A `hosted` stream's shadow is here too."""
        ticks, self._ticks = self._ticks, defaultdict(list)
        for (name, kind), own in ticks.items():
            beside = self._fleet.is_shadow_id(name) and name.removesuffix(SHADOW_SUFFIX) in hosted
            number = self._partition.number if beside else None
            for start in range(0, len(own), _TICKS_IN_A_MESSAGE):
                message = msgspec.json.encode(own[start : start + _TICKS_IN_A_MESSAGE])
                if refusal := outbox.send(self._names.ticks(kind), name, message, number):
                    yield refusal
