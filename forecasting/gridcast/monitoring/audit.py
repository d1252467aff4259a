"""Keeps some forecasts whole until their outcomes are in. They then teach the shape, and give the decision scores."""

from __future__ import annotations

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.monitoring.decision_scores import path_summary
from gridcast.monitoring.scorecard import Scorecard
from gridcast.postprocessing.events import Events
from gridcast.postprocessing.readout import Calibrated, Readout
from gridcast.postprocessing.shape_learning import ShapeLearner, ShapeState, cases_of
from gridcast_schemas.settings import StreamSettings


class Kept(Struct):
    """One forecast that waits. Arrays have a row for each step."""

    ends: list[int]
    """The granule that ends each step."""
    cases: Array | None
    """As in `ShapeState.cases`. None if it is not to teach."""
    entries: Array | None
    """As `DecisionScores.entries` gives them. None if it is not to be scored."""
    quantiles: Array | None
    paths: Array | None
    outcomes: Array


class AuditState(Struct):
    """An `Audit` in a snapshot."""

    shape: ShapeState
    kept: list[Kept]
    events: list[str]


class Audit:
    """The shape of a stream's steps, or of its periods, which are so many `seconds` long."""

    def __init__(self, settings: StreamSettings, seconds: int, card: Scorecard | None) -> None:
        self._settings, self._seconds, self._card = settings, int(seconds), card
        self.events, self.learner = Events(settings), ShapeLearner(settings, seconds)
        self._kept: list[Kept] = []

    def is_due(self, number: int) -> bool:
        """Whether to keep a rolling stream's forecast after this granule.

        One in so many as there are leads gives each outcome one forecast. Each day shifts the turn, so that all hours
        get all leads.
        """
        return (number + number // self._settings.per_day) % self._settings.leads == 0

    def keep(self, ends: list[int], before: Calibrated, readout: Readout, weights: Array, gain: float | None) -> None:
        """Keeps a forecast. `gain` is that of its stream, or None if it is not to teach."""
        cases = None if gain is None else cases_of(before.quantiles, before.limits, gain)
        kept = Kept(ends, cases, None, None, None, np.full(len(ends), np.nan))
        if self._card:
            kept.entries = self._card.decisions.entries(readout, before.newest).astype(np.float32)
            kept.quantiles = readout.quantiles.astype(np.float32)
            kept.paths = path_summary(readout.paths, weights) if len(weights) else None
        self._kept.append(kept)

    def see(self, number: int, outcome: float, as_read: float) -> None:
        """Takes the outcome of the step that a granule ends. It is NaN if not scored, and `as_read` if not to teach."""
        for kept in self._kept:
            if number in kept.ends:
                step = kept.ends.index(number)
                kept.outcomes[step] = outcome
                if kept.cases is not None:
                    kept.cases[step, -1] = as_read
        while self._kept and self._kept[0].ends[-1] <= number:
            self._finish(number, self._kept.pop(0))

    def _finish(self, number: int, kept: Kept) -> None:
        if kept.cases is not None:
            self.learner.learn(kept.cases)
        if self._card and kept.entries is not None and kept.quantiles is not None:
            self._card.count_levels(kept.quantiles, kept.outcomes)
            self._card.decisions.add_steps(self._seconds, number, kept.entries, kept.outcomes)
            self._card.decisions.add_quantiles(number, kept.quantiles, kept.outcomes)
            self._card.decisions.add_paths(number, kept.paths, kept.outcomes)

    def excuse(self) -> None:
        """Keeps the waiting forecasts from teaching, once something else has explained their misses."""
        for kept in self._kept:
            kept.cases = None

    def doubt_recent(self) -> None:
        """Lets no recent forecast teach, once a revision has shown that they rested on wrong values."""
        self.excuse()
        self.learner.drop_today()

    def save(self) -> AuditState:
        """Returns the state, for a snapshot."""
        return AuditState(self.learner.state, self._kept, self.events.names)

    def load(self, saved: AuditState) -> None:
        """Restores what `save` returned."""
        self.learner.load(saved.shape)
        self._kept = saved.kept
        for kept in self._kept if saved.events != self.events.names else ():
            kept.entries = None
