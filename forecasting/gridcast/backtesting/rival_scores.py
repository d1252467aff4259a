"""A backtest's median beside the known input that is itself a forecast of the value."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridcast.backtesting.walk import Batch
from gridcast_schemas.settings import StreamSettings


class RivalScores:
    """Sums both absolute errors by lead, over the steps that both have forecast."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings, self._sums = settings, np.zeros((settings.leads, 3))

    def add(self, batch: Batch) -> None:
        """Takes a batch of forecasts with their outcomes."""
        if self._settings.rival is not None:
            theirs = np.abs(np.array([issue.rival for issue in batch.issues]) - batch.observed)
            ours = np.abs(batch.quantiles[..., self._settings.median_column] - batch.observed)
            counted = ~np.isnan(theirs)
            self._sums += np.where(counted, [counted, ours, theirs], 0).sum(axis=1).T

    def summary(self) -> dict[str, Any] | None:
        """The part `rival` of scores.json. None without a rival, or if it has forecast no outcome."""
        if not self._sums.any():
            return None
        by_lead = {str(lead + 1): _means(*row) for lead, row in enumerate(self._sums.tolist()) if row[0]}
        return {"name": self._settings.rival, **_means(*self._sums.sum(axis=0).tolist()), "by_lead": by_lead}


def _means(count: float, ours: float, theirs: float) -> dict[str, Any]:
    skill = 1 - ours / theirs if theirs else None
    return {"count": int(count), "mae": ours / count, "rival_mae": theirs / count, "rival_skill": skill}
