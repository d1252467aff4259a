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
from gridcast.postprocessing.events import Events
from gridcast.scores import level_weights
from gridcast_schemas.messages import SCHEMA, Event, Forecast, ModelInfo, Scenarios, Spike, Step, instant
from gridcast_schemas.settings import StreamSettings

_encode, _instant = msgspec.json.Encoder().encode, lru_cache(maxsize=1024)(instant)


class Composer:
    """Turns the issues of streams with these settings into `Forecast` and `Scenarios` messages."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings, self._events = settings, Events(settings)
        self._mean_weights = level_weights(settings.levels)
        self._intervals = {name: itemgetter(*bounds) for name, bounds in settings.interval_columns.items()}.items()
        self._median, self._unit = settings.median_column, settings.published_unit
        self._writer = steps_writer(settings.levels, tuple(settings.interval_columns.items()))
        limits = settings.minimum, settings.maximum, settings.capacity
        self._limit_decimals = max(len(np.format_float_positional(each or 0).partition(".")[2]) for each in limits)

    def forecast(self, stream: str, issue: Issue) -> Forecast:
        """The forecast message, with each step's mean, intervals, and probabilities of events and spikes."""
        settings, quantiles = self._settings, issue.quantiles
        edges = edges_of(settings.end_of(issue.number), settings.granule, len(quantiles))
        means = self._means(issue).tolist()
        steps = [
            Step(start, end, mean, row[self._median], row, {name: bounds(row) for name, bounds in self._intervals})
            for start, end, mean, row in zip(edges, edges[1:], means, quantiles.tolist(), strict=False)
        ]
        if self._events.listed:
            chances = self._events.probabilities(quantiles, np.array([issue.newest]), issue.planned).round(4).tolist()
            for step, row in zip(steps, chances, strict=True):
                step.events = [Event(*event, chance) for event, chance in zip(self._events.listed, row, strict=True)]
        if issue.spikes is not None:
            for step, (limit, chance) in zip(steps, issue.spikes.tolist(), strict=True):
                step.spike = Spike(round(limit, issue.transform.decimals), round(chance, 4))
        return self._forecast(stream, issue, edges, steps, list(settings.levels))

    def scenarios(self, stream: str, issue: Issue) -> Scenarios | None:
        """The weighted paths through the issue's quantiles. None if the stream has no scenarios."""
        return self._scenarios(stream, issue, np.ndarray.tolist) if self._settings.scenarios else None

    def encoded(self, stream: str, issue: Issue) -> tuple[bytes, bytes | None]:
        """What `forecast` and `scenarios` give, as JSON, and sooner than by encoding those."""
        settings = self._settings
        scenarios = _encode(self._scenarios(stream, issue, raw_json)) if settings.scenarios else None
        if self._events.listed or issue.spikes is not None:
            return _encode(self.forecast(stream, issue)), scenarios
        grid = settings.end_of(issue.number), settings.granule, len(issue.quantiles)
        steps = self._writer.write(grid, self._means(issue), issue.quantiles)
        return _encode(self._forecast(stream, issue, edges_of(*grid), steps, self._writer.levels)), scenarios

    def _means(self, issue: Issue) -> Array:
        return self._tidied(issue.quantiles @ self._mean_weights, issue)

    def _forecast(self, stream: str, issue: Issue, edges: list[datetime], steps: Any, levels: Any) -> Forecast:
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
        )

    def _scenarios(self, stream: str, issue: Issue, written: Callable[[Array], Any]) -> Scenarios:
        paths = self._tidied(issue.paths.through(issue.quantiles), issue)
        paths += 0.0  # no negative zero on the wire
        return Scenarios(
            schema=SCHEMA,
            stream=stream,
            issued_at=_instant(issue.issued_at(self._settings)),
            start=_instant(self._settings.end_of(issue.number)),
            granule_seconds=int(self._settings.granule),
            weights=written(issue.paths.weights),
            paths=written(paths),
            group=self._settings.group,
        )

    def _tidied(self, values: Array, issue: Issue) -> Array:
        """(..., leads) Rounded like the quantiles. Only a limit with more decimals can put them out of range."""
        decimals = issue.transform.decimals
        if decimals >= self._limit_decimals:
            return values.round(decimals)
        return values.round(decimals).clip(issue.quantiles[:, 0], issue.quantiles[:, -1])
