"""Settles each solar stream's level alarm. A plant and its irradiance stream may live on different shards."""

from __future__ import annotations

from collections import defaultdict

from gridcast.monitoring.level import Days, Fall, against_irradiance
from gridcast_actors.telemetry.report import StreamStatus
from gridcast_schemas.config import Config


class Levels:
    """Holds each measured plant of a group against the first irradiance member of that group."""

    def __init__(self) -> None:
        self._reported: dict[str, tuple[Days, Fall | None]] = {}
        self._falls: dict[str, Fall] = {}
        """They outlive a shard, so that its successor does not raise them again."""
        self.pair(Config())

    def pair(self, config: Config) -> None:
        """Takes the configuration, whose groups say which plant is held against which irradiance."""
        self._fleet = config.fleet
        self._skies: dict[str, str] = {}
        self._plants: dict[str, set[str]] = defaultdict(set)
        """Both by group."""
        self._groups: dict[str, str] = {}
        for name in (*config.streams, *self._reported):
            self._join(name)

    def _join(self, name: str) -> None:
        if (own := self._fleet.declared(name)) and own.group and own.irradiance is None:
            if own.kind == "irradiance":
                self._skies.setdefault(own.group, name)
            elif own.kind == "pv":
                self._plants[own.group].add(name)
            self._groups[name] = own.group

    def _plants_of(self, name: str) -> list[str]:
        group = self._groups.get(name, "")
        return sorted(self._plants[group]) if self._skies.get(group) == name else []

    def _sky_of(self, name: str) -> str:
        group = self._groups.get(name, "")
        return self._skies.get(group, "") if name in self._plants[group] else ""

    def take(self, name: str, status: StreamStatus | None) -> list[tuple[str, bool]]:
        """Takes a status as its shard reported it. Returns the streams that it bears on, and whose alarm changed."""
        if status is None:
            self._reported.pop(name, None)
            self._falls.pop(name, None)
        elif status.days is None or self._reported.get(name) == (status.days, status.fall):
            return []
        else:
            self._reported[name] = status.days, status.fall
            self._join(name)
        return [(each, self._judge(each)) for each in (name, *self._plants_of(name)) if each in self._reported]

    def _judge(self, name: str) -> bool:
        days, fall = self._reported[name]
        if sky := self._reported.get(self._sky_of(name)):
            fall = against_irradiance(fall, days, sky[0])
        before = self._falls.pop(name, None)
        if fall:
            self._falls[name] = fall
        return (before is None) != (fall is None)

    def stands(self, name: str) -> bool:
        """Whether a stream has a level alarm."""
        return name in self._falls

    def settled(self, name: str, status: StreamStatus) -> StreamStatus:
        """The status with the level alarm as it stands."""
        fall = self._falls.get(name)
        if status.days is None or fall == status.fall:
            return status
        others = tuple(alarm for alarm in status.alarms if alarm != "level")
        return status._replace(fall=fall, alarms=(*others, "level") if fall else others)
