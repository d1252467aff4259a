"""How often a backtest's scenarios said that the horizon's peak or total would be high, and how often it was."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridcast.arrays import Array
from gridcast.backtesting.walk import Batch
from gridcast.monitoring.decision_scores import PATH_MEASURES, path_measures

PERCENTILES = (50, 90, 95, 99)
"""The thresholds are these percentiles of what happened."""


class PeakScores:
    """Keeps each path's peak and total, for every issue that has an outcome at each lead."""

    def __init__(self) -> None:
        self._measures, self._weights, self._outcomes = list[Array](), list[Array](), list[Array]()

    def add(self, batch: Batch) -> None:
        """Takes a scored batch."""
        whole = np.flatnonzero(~np.isnan(batch.observed).any(axis=1))
        if len(whole) and len(batch.issues[0].readout.paths):
            issues = [batch.issues[row] for row in whole]
            self._measures.append(path_measures(np.array([issue.readout.paths for issue in issues])).astype(np.float32))
            self._weights.append(np.array([issue.paths.weights for issue in issues], np.float32))
            self._outcomes.append(path_measures(batch.observed[whole]).astype(np.float32))

    def summary(self) -> dict[str, Any]:
        """By measure: the bias of its expected value, and at each threshold the shares said and found above it."""
        if not self._weights:
            return {}
        weights, found = np.concatenate(self._weights).astype(float), {}
        measures, outcomes = (np.concatenate(each, axis=1) for each in (self._measures, self._outcomes))
        for name, paths, observed in zip(PATH_MEASURES, measures, outcomes, strict=True):
            error, size = (weights * paths).sum() - observed.sum(dtype=float), np.abs(observed).sum(dtype=float)
            above = [
                {
                    "percentile": percentile,
                    "threshold": float(threshold),
                    "said": float((weights * (paths > threshold)).sum() / len(observed)),
                    "happened": float((observed > threshold).mean()),
                }
                for percentile, threshold in zip(PERCENTILES, np.percentile(observed, PERCENTILES), strict=True)
            ]
            found[name] = {"count": len(observed), "bias": float(error / size) if size else None, "above": above}
        return found
