"""The Brier score and reliability of a backtest's event probabilities, and how well it called spikes."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridcast.arrays import Array
from gridcast.backtesting.walk import Batch
from gridcast.postprocessing.events import Events
from gridcast.scores import brier, f2
from gridcast_schemas.settings import StreamSettings

_BINS = 10
SPIKE_CALL = 0.2
"""From this probability on, a spike counts as called. F2 weighs a miss as four false calls."""


class EventScores:
    """Sums the Brier score and the reliability of each event that the settings list."""

    def __init__(self, settings: StreamSettings) -> None:
        self._events = Events(settings)
        # By event and bin of probability: cases, and the sums of probability, outcome and score.
        self._sums = np.zeros((len(self._events.listed), 4, _BINS))

    def add(self, chances: Array, observed: Array, newest: Array) -> None:
        """Holds published (cases, events) probabilities against outcomes, given the newest means at their issue."""
        outcomes = self._events.happened(observed, newest)
        for sums, chance, happened in zip(self._sums, chances.T, outcomes.T, strict=True):
            bins = (chance * _BINS).astype(int).clip(max=_BINS - 1)
            sums += [np.bincount(bins, each, _BINS) for each in (None, chance, happened, brier(happened, chance))]

    def summary(self) -> list[dict[str, Any]]:
        """One row per event. `said` is its mean probability; `brier_of_rate` scores always saying its `rate`."""
        rows = []
        for (name, threshold), (cases, chance, happened, score) in zip(self._events.listed, self._sums, strict=True):
            rate, used = float(happened.sum() / cases.sum()), cases > 0
            reliability = {"probability": chance[used] / cases[used], "frequency": happened[used] / cases[used]}
            rows.append(
                {
                    "type": name,
                    "threshold": threshold,
                    "rate": rate,
                    "said": float(chance.sum() / cases.sum()),
                    "brier": float(score.sum() / cases.sum()),
                    "brier_of_rate": rate * (1 - rate),
                    "reliability": {"count": cases[used].astype(int).tolist()}
                    | {key: column.tolist() for key, column in reliability.items()},
                }
            )
        return rows


class SpikeScores:
    """Counts hits, misses and false calls, for a model that gives the probability of a spike."""

    def __init__(self) -> None:
        self._cases = np.zeros((2, 2), int)
        """Counts of steps, by whether a spike happened and whether one was called."""
        self._brier = 0.0

    def add(self, batch: Batch) -> None:
        """Holds a batch's spike probabilities against its scored outcomes."""
        for issue, observed in zip(batch.issues, batch.observed, strict=True):
            if issue.spikes is not None:
                limit, chance = issue.spikes[~np.isnan(observed)].T
                happened = observed[~np.isnan(observed)] > limit
                self._cases += np.bincount(2 * happened + (chance >= SPIKE_CALL), minlength=4).reshape(2, 2)
                self._brier += float(brier(happened, chance).sum())

    def summary(self) -> dict[str, Any] | None:
        """The number of spikes, with precision, recall, F2 and Brier score. None if no step had a probability."""
        (_, false), (missed, hit) = self._cases.tolist()
        if not (count := int(self._cases.sum())):
            return None
        rate = (hit + missed) / count
        precision = hit / max(hit + false, 1)
        recall = hit / max(hit + missed, 1)
        scores = {"precision": precision, "recall": recall, "f2": f2(precision, recall)}
        return {"count": hit + missed, **scores, "brier": self._brier / count, "brier_of_rate": rate * (1 - rate)}
