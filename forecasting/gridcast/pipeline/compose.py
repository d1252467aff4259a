"""Writes an issue out as the messages of the wire format."""

from __future__ import annotations

from datetime import datetime
from functools import lru_cache
from operator import itemgetter
from typing import Any

import msgspec

from gridcast.pipeline.issue import Issue
from gridcast.pipeline.stencil import raw_json, rounded_json
from gridcast.pipeline.steps_json import edges_of, steps_writer
from gridcast.postprocessing.distribution import tail_levels
from gridcast.postprocessing.events import Events
from gridcast.postprocessing.readout import Readout
from gridcast.postprocessing.scenarios import PathSet
from gridcast_schemas.messages import SCHEMA, Distribution, Event, Forecast, ModelInfo, Scenarios, Spike, Step, instant
from gridcast_schemas.settings import StreamSettings

_encode, _instant = msgspec.json.Encoder().encode, lru_cache(maxsize=1024)(instant)


class Composer:
    """Turns the issues of streams with these settings into `Forecast` and `Scenarios` messages."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings, self._events = settings, Events(settings)
        self._intervals = {name: itemgetter(*bounds) for name, bounds in settings.interval_columns.items()}.items()
        self._median, self._unit = settings.median_column, settings.published_unit
        self._writer = steps_writer(settings.levels, tuple(settings.interval_columns.items()))
        self._tail_levels = [level for tail in tail_levels(settings.levels) for level in tail]
        self._paths: PathSet | None = None
        self._weights = msgspec.Raw()
        self._links: list[msgspec.Raw] = []
        """Both as JSON, of the paths that were encoded last. They seldom change within a day."""

    def forecast(self, stream: str, issue: Issue) -> Forecast:
        """The forecast message, with each step's mean, intervals, and probabilities of events and spikes."""
        settings = self._settings
        edges = edges_of(settings.end_of(issue.number), settings.granule, len(issue.quantiles))
        steps = self._steps(edges, issue.readout)
        if issue.spikes is not None:
            for step, (limit, chance) in zip(steps, issue.spikes.tolist(), strict=True):
                step.spike = Spike(round(limit, issue.transform.decimals), round(chance, 4))
        readout = issue.readout
        arrays = readout.tails, readout.piles, readout.above_piles, *issue.paths.links
        return self._forecast(stream, issue, edges, steps, list(settings.levels), [each.tolist() for each in arrays])

    def _steps(self, edges: list[datetime], readout: Readout) -> list[Step]:
        rows = zip(edges, edges[1:], readout.means.tolist(), readout.quantiles.tolist(), strict=False)
        steps = [
            Step(start, end, mean, row[self._median], row, {name: bounds(row) for name, bounds in self._intervals})
            for start, end, mean, row in rows
        ]
        if listed := self._events.listed:
            for step, row in zip(steps, readout.chances.tolist(), strict=True):
                step.events = [Event(*event, chance) for event, chance in zip(listed, row, strict=True)]
        return steps

    def _periods(self, issue: Issue) -> list[Step]:
        periods = []
        for own in issue.periods:
            periods += self._steps(list(map(_instant, self._settings.end_of(own.edges).tolist())), own.readout)
        return periods

    def scenarios(self, stream: str, issue: Issue) -> Scenarios | None:
        """The weighted paths through the issue's distribution. None if the stream has no scenarios."""
        if not self._settings.scenarios:
            return None
        return self._scenarios(stream, issue, issue.paths.weights.tolist(), issue.readout.paths.tolist())

    def encoded(self, stream: str, issue: Issue) -> tuple[bytes, bytes | None]:
        """What `forecast` and `scenarios` give, as JSON, and sooner than by encoding those."""
        settings, readout, decimals, scenarios = self._settings, issue.readout, issue.transform.decimals, None
        if issue.paths is not self._paths:
            self._paths, self._weights = issue.paths, raw_json(issue.paths.weights)
            self._links = list(map(raw_json, issue.paths.links))
        if settings.scenarios:
            scenarios = _encode(self._scenarios(stream, issue, self._weights, rounded_json(readout.paths, decimals)))
        if self._events.listed or issue.spikes is not None:
            return _encode(self.forecast(stream, issue)), scenarios
        grid = settings.end_of(issue.number), settings.granule, len(readout.quantiles)
        steps = self._writer.write(grid, readout.means, readout.quantiles, decimals)
        rest = [rounded_json(readout.tails, decimals), readout.piles.tolist(), readout.above_piles.tolist()]
        forecast = self._forecast(stream, issue, edges_of(*grid), steps, self._writer.levels, rest + self._links)
        return _encode(forecast), scenarios

    def _forecast(
        self, stream: str, issue: Issue, edges: list[datetime], steps: Any, levels: Any, distribution: list[Any]
    ) -> Forecast:
        settings = self._settings
        return Forecast(
            schema=SCHEMA,
            stream=stream,
            kind=settings.kind,
            unit=self._unit,
            issued_at=_instant(issue.issued_at(settings)),
            expires_at=edges[-1],
            status=issue.status,
            flags=issue.flags,
            model=ModelInfo(issue.model, _instant(settings.end_of(issue.cutoff))),
            levels=levels,
            steps=steps,
            periods=self._periods(issue) if settings.periods else None,
            distribution=Distribution(self._tail_levels, *distribution),
        )

    def _scenarios(self, stream: str, issue: Issue, weights: Any, paths: Any) -> Scenarios:
        return Scenarios(
            schema=SCHEMA,
            stream=stream,
            issued_at=_instant(issue.issued_at(self._settings)),
            start=_instant(self._settings.end_of(issue.number)),
            granule_seconds=int(self._settings.granule),
            weights=weights,
            paths=paths,
            group=self._settings.group,
        )
