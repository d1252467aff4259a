"""Writes an issue out as the messages of the wire format."""

from __future__ import annotations

import numpy as np

from gridcast.events import Events
from gridcast.issue import Issue
from gridcast.scores import level_weights
from gridcast_schemas.messages import SCHEMA, Event, Forecast, ModelInfo, Scenarios, Step, instant
from gridcast_schemas.settings import StreamSettings


class Composer:
    def __init__(self, settings: StreamSettings) -> None:
        self._settings, self._events = settings, Events(settings)
        self._mean_weights = level_weights(settings.levels)
        self._intervals, self._median = settings.interval_columns, settings.median_column

    def forecast(self, stream: str, issue: Issue) -> Forecast:
        settings, quantiles = self._settings, issue.quantiles
        edges = [instant((issue.number + lead) * settings.granule) for lead in range(settings.leads + 1)]
        means = (quantiles @ self._mean_weights).round(issue.transform.decimals).clip(quantiles[:, 0], quantiles[:, -1])
        steps = [
            Step(
                start=start,
                end=end,
                mean=mean,
                median=row[self._median],
                quantiles=row,
                intervals={name: (row[low], row[high]) for name, (low, high) in self._intervals.items()},
            )
            for start, end, mean, row in zip(edges, edges[1:], means.tolist(), quantiles.tolist(), strict=False)
        ]
        if self._events.listed:
            chances = self._events.probabilities(quantiles, np.array([issue.newest])).round(4).tolist()
            for step, row in zip(steps, chances, strict=True):
                step.events = [Event(*event, chance) for event, chance in zip(self._events.listed, row, strict=True)]
        return Forecast(
            schema=SCHEMA,
            stream=stream,
            kind=settings.kind,
            unit=settings.unit,
            issued_at=edges[0],
            expires_at=edges[-1],
            status=issue.status,
            flags=issue.flags,
            model=ModelInfo(issue.model, instant(issue.cutoff * settings.granule)),
            levels=list(settings.levels),
            steps=steps,
        )

    def scenarios(self, stream: str, issue: Issue) -> Scenarios | None:
        if not self._settings.scenarios:
            return None
        issued_at, quantiles = instant(issue.number * self._settings.granule), issue.quantiles
        paths = issue.paths.through(quantiles).round(issue.transform.decimals).clip(quantiles[:, 0], quantiles[:, -1])
        return Scenarios(
            schema=SCHEMA,
            stream=stream,
            issued_at=issued_at,
            start=issued_at,
            granule_seconds=int(self._settings.granule),
            weights=issue.paths.weights.tolist(),
            paths=(paths + 0.0).tolist(),
        )
