"""The Brier score and reliability of a backtest's event probabilities."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridcast.backtesting.walk import Batch
from gridcast.events import Events
from gridcast.scores import brier
from gridcast_schemas.settings import StreamSettings

_BINS = 10


class EventScores:
    def __init__(self, settings: StreamSettings) -> None:
        self._events = Events(settings)
        # By event and bin of probability: cases, and the sums of probability, outcome and score.
        self._sums = np.zeros((len(self._events.listed), 4, _BINS))

    def add(self, batch: Batch) -> None:
        if not self._events.listed:
            return
        newest, scored = np.array([[issue.newest] for issue in batch.issues]), ~np.isnan(batch.observed)
        chances = self._events.probabilities(batch.quantiles, newest)[scored].T
        outcomes = self._events.happened(batch.observed, newest)[scored].T
        for sums, chance, happened in zip(self._sums, chances, outcomes, strict=True):
            bins = (chance * _BINS).astype(int).clip(max=_BINS - 1)
            sums += [np.bincount(bins, each, _BINS) for each in (None, chance, happened, brier(happened, chance))]

    def summary(self) -> list[dict[str, Any]]:
        rows = []
        for (name, threshold), (cases, chance, happened, score) in zip(self._events.listed, self._sums, strict=True):
            rate, used = float(happened.sum() / cases.sum()), cases > 0
            reliability = {"probability": chance[used] / cases[used], "frequency": happened[used] / cases[used]}
            rows.append(
                {
                    "type": name,
                    "threshold": threshold,
                    "rate": rate,
                    "brier": float(score.sum() / cases.sum()),
                    "brier_of_rate": rate * (1 - rate),
                    "reliability": {"count": cases[used].astype(int).tolist()}
                    | {key: column.tolist() for key, column in reliability.items()},
                }
            )
        return rows
