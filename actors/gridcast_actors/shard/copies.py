"""Passes ticks on to the streams that follow their id, and granules to sums, in the shard's transaction."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import msgspec

from gridcast.timeseries.members import Share
from gridcast_actors.shard.outbox import Outbox
from gridcast_actors.shard.shares import tick_of
from gridcast_schemas.config import Config
from gridcast_schemas.messages import Tick
from gridcast_schemas.ticks import Refusal

_TICKS_IN_A_MESSAGE = 100


class Copies:
    """Gathers one batch's copies by the stream that they are for."""

    def __init__(self, config: Config) -> None:
        self._config, self._followers = config, config.followers
        self._ticks: dict[str, list[Tick]] = defaultdict(list)

    def add(self, tick: Tick) -> int:
        """Copies to each follower what it takes of the tick, and returns how many copies that gave."""
        count = 0
        tells_time = tick.value is None and tick.known_at and not (tick.extra or tick.revised)
        if tells_time:  # each stream is told the time for itself
            return count
        for name, settings in self._followers[tick.stream].items():
            extra = {each: value for each, value in (tick.extra or {}).items() if each in settings.known}
            measures = settings.ticks_from == tick.stream and (tick.value is not None or not tick.extra)
            if measures or extra:
                value = tick.value if measures else None
                revised = tick.revised and measures
                self._ticks[name].append(Tick(name, tick.time, value, extra or None, tick.known_at, revised))
                count += 1
        return count

    def add_shares(self, shares: list[Share]) -> None:
        """Moves members' granules out of this list, to each of their sums."""
        for share in shares:
            for name in self._config.sums[share.member]:
                self._ticks[name].append(tick_of(name, share))
        shares.clear()

    def names_taken(self, stream: str) -> set[str]:
        """The inputs that any follower of this id declares."""
        return {name for settings in self._followers.get(stream, {}).values() for name in settings.known}

    def send(self, outbox: Outbox) -> Iterator[Refusal]:
        """Moves the copies to the outbox, and yields why any could not go."""
        ticks, self._ticks = self._ticks, defaultdict(list)
        for name, own in ticks.items():
            topic = self._config.names.ticks(self._config.streams[name].kind)
            for start in range(0, len(own), _TICKS_IN_A_MESSAGE):
                if refusal := outbox.send(topic, name, msgspec.json.encode(own[start : start + _TICKS_IN_A_MESSAGE])):
                    yield refusal
