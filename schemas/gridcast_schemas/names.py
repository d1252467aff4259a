"""The names of topics and keys under a prefix."""

from __future__ import annotations

from typing import NamedTuple

from gridcast_schemas.messages import KINDS


class Names(NamedTuple):
    prefix: str = "gridcast"

    def ticks(self, kind: str) -> str:
        return f"{self.prefix}.ticks.{kind}"

    def forecasts(self, kind: str) -> str:
        return f"{self.prefix}.forecasts.{kind}"

    def scenarios(self, kind: str) -> str:
        return f"{self.prefix}.scenarios.{kind}"

    @property
    def rejects(self) -> str:
        return f"{self.prefix}.rejects"

    @property
    def tick_topics(self) -> list[str]:
        return [self.ticks(kind) for kind in KINDS]

    @property
    def output_topics(self) -> list[str]:
        return [*map(self.forecasts, KINDS), *map(self.scenarios, KINDS), self.rejects]

    def forecast_key(self, stream: str) -> str:
        return f"{self.prefix}:forecast:{stream}"

    def scenarios_key(self, stream: str) -> str:
        return f"{self.prefix}:scenarios:{stream}"

    def private_key(self, *parts: object) -> str:
        """The engine's own bookkeeping, which is not part of the wire format."""
        return ":".join(map(str, (self.prefix, "engine", *parts)))
