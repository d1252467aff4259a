"""Scores a backtest's forecasts of periods, as those of steps are scored."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridcast import scores
from gridcast.arrays import Array
from gridcast.backtesting.event_scores import EventScores
from gridcast.backtesting.walk import Batch, Walk


class PeriodScores:
    """Sums the scores of the periods of so many `seconds`: of those that were running, and of those still to come."""

    def __init__(self, walk: Walk, seconds: int) -> None:
        self._walk, self._settings, self._seconds = walk, walk.settings, seconds
        self._events = EventScores(walk.settings)
        self._sums = np.zeros((2, 5 + len(walk.settings.coverages)))

    def add(self, batch: Batch) -> None:
        """Scores the periods of a batch whose granules all have an outcome."""
        found = [(issue, own) for issue in batch.issues for own in issue.periods if own.seconds == self._seconds]
        if not found:
            return
        starts, ends = (np.concatenate([own.edges[part] for _, own in found]) for part in (np.s_[:-1], np.s_[1:]))
        counts = [len(own.edges) - 1 for _, own in found]
        numbers, newest = np.repeat([(issue.number, issue.newest) for issue, _ in found], counts, axis=0).T
        observed = self._walk.means_between(starts, ends)
        scored = ~np.isnan(observed)

        def stacked(name: str) -> Array:
            return np.concatenate([getattr(own.readout, name) for _, own in found])[scored]

        observed, quantiles = observed[scored], stacked("quantiles")
        columns = [
            np.ones(len(observed)),
            scores.crps(observed, quantiles, self._settings.levels),
            np.abs(quantiles[:, self._settings.median_column] - observed),
            stacked("means") - observed,
            np.abs(observed),
        ]
        for low, high in self._settings.interval_columns.values():
            columns.append((quantiles[:, low] <= observed) & (observed <= quantiles[:, high]))
        running = (starts < numbers)[scored]
        self._sums += np.array([running, ~running], float) @ np.transpose(columns)
        self._events.add(stacked("chances"), observed, newest[scored])

    def summary(self) -> dict[str, Any] | None:
        """None if no period was scored."""
        if not self._sums[:, 0].any():
            return None
        parts = {"overall": self._sums.sum(axis=0), "running": self._sums[0], "coming": self._sums[1]}
        return {name: self._means(sums.tolist()) for name, sums in parts.items()} | {"events": self._events.summary()}

    def _means(self, sums: list[float]) -> dict[str, Any] | None:
        count, crps, error, bias, size, *hits = sums
        if not count:
            return None
        intervals = {
            name: {"picp": own / count} for name, own in zip(self._settings.interval_columns, hits, strict=True)
        }
        point = {"crps": crps / count, "mae": error / count, "mean_bias": bias / size if size else None}
        return {"count": int(count), **point, "intervals": intervals}
