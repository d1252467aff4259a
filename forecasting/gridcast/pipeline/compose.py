"""Writes an issue out as the messages of the wire format."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from functools import lru_cache
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np

from gridcast.arrays import Array
from gridcast.pipeline.issue import Issue
from gridcast.pipeline.steps_json import edges_of, raw_json, steps_writer
from gridcast.postprocessing.distribution import tail_levels
from gridcast.postprocessing.events import Events
from gridcast.postprocessing.readout import Readout
from gridcast_schemas.messages import SCHEMA, Distribution, Event, Forecast, ModelInfo, Scenarios, Spike, Step, instant
from gridcast_schemas.settings import StreamSettings

_encode, _instant = msgspec.json.Encoder().encode, lru_cache(maxsize=1024)(instant)
_Written = Callable[[Array], Any]
"""Turns an array into the value of a field."""


class Composer:
    """Turns the issues of streams with these settings into `Forecast` and `Scenarios` messages."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings, self._events = settings, Events(settings)
        self._intervals = {name: itemgetter(*bounds) for name, bounds in settings.interval_columns.items()}.items()
        self._median, self._unit = settings.median_column, settings.published_unit
        self._writer = steps_writer(settings.levels, tuple(settings.interval_columns.items()))
        self._tail_levels = [level for tail in tail_levels(settings.levels) for level in tail]

    def forecast(self, stream: str, issue: Issue) -> Forecast:
        """The forecast message, with each step's mean, intervals, and probabilities of events and spikes."""
        settings = self._settings
        edges = edges_of(settings.end_of(issue.number), settings.granule, len(issue.quantiles))
        steps = self._steps(edges, issue.readout)
        if issue.spikes is not None:
            for step, (limit, chance) in zip(steps, issue.spikes.tolist(), strict=True):
                step.spike = Spike(round(limit, issue.transform.decimals), round(chance, 4))
        return self._forecast(stream, issue, edges, steps, list(settings.levels), np.ndarray.tolist)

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
        return self._scenarios(stream, issue, np.ndarray.tolist) if self._settings.scenarios else None

    def encoded(self, stream: str, issue: Issue) -> tuple[bytes, bytes | None]:
        """What `forecast` and `scenarios` give, as JSON, and sooner than by encoding those."""
        settings = self._settings
        scenarios = _encode(self._scenarios(stream, issue, raw_json)) if settings.scenarios else None
        if self._events.listed or issue.spikes is not None:
            return _encode(self.forecast(stream, issue)), scenarios
        grid = settings.end_of(issue.number), settings.granule, len(issue.quantiles)
        steps = self._writer.write(grid, issue.readout.means, issue.quantiles)
        return _encode(self._forecast(stream, issue, edges_of(*grid), steps, self._writer.levels, raw_json)), scenarios

    def _forecast(
        self, stream: str, issue: Issue, edges: list[datetime], steps: Any, levels: Any, written: _Written
    ) -> Forecast:
        settings, readout = self._settings, issue.readout
        arrays = readout.tails, readout.piles, readout.above_piles, *issue.paths.links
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
            distribution=Distribution(self._tail_levels, *map(written, arrays)),
        )

    def _scenarios(self, stream: str, issue: Issue, written: _Written) -> Scenarios:
        return Scenarios(
            schema=SCHEMA,
            stream=stream,
            issued_at=_instant(issue.issued_at(self._settings)),
            start=_instant(self._settings.end_of(issue.number)),
            granule_seconds=int(self._settings.granule),
            weights=written(issue.paths.weights),
            paths=written(issue.readout.paths),
            group=self._settings.group,
        )
