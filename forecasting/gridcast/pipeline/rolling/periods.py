"""The forecast of a rolling stream's mean over each clock period in its horizon, the running one included.

Many paths through the steps' distributions are averaged with what has been seen of the period. A period is then
calibrated, shaped and scored like a step, whose lead is the number of granules up to its end.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.features.transforms import Transform
from gridcast.monitoring import pending
from gridcast.monitoring.audit import Audit, AuditState
from gridcast.monitoring.decision_scores import DecisionScores
from gridcast.monitoring.pending import Pending, PendingState
from gridcast.pipeline.base_core import Assessment
from gridcast.pipeline.issue import PeriodIssue
from gridcast.postprocessing.calibration import Calibration, no_offsets
from gridcast.postprocessing.readout import Calibrated, read_out
from gridcast.timeseries.periods import period_edges
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings

Measured = Callable[[int, int], Array]
"""Gives the means of so many granules up to one with this number, as they were measured. NaN where there is none."""


class Steps(NamedTuple):
    """What a forecast of periods takes from that of the steps."""

    assessment: Assessment
    calibrated: Calibrated
    means: Array
    paths: Array
    """(steps, paths) Many, and equally likely."""
    transform: Transform
    fitted: bool


class PeriodState(Struct):
    """A `Period` in a snapshot."""

    offsets: Array
    pending: PendingState
    audit: AuditState
    entries: PendingState | None
    unsound: int
    untelling: int


class Period:
    """What a stream remembers of its forecasts for periods of so many `seconds`."""

    def __init__(self, settings: StreamSettings, seconds: int, scores: DecisionScores | None) -> None:
        self._settings, self.seconds, self._scores = settings, int(seconds), scores
        self._calibration, self._offsets = Calibration(settings, DAY // seconds), no_offsets(settings)
        self._pending = Pending(settings.leads, len(settings.levels))
        self._entries = Pending(settings.leads, scores.columns) if scores else None
        self.audit = Audit(settings, seconds, None)
        self._unsound = self._untelling = 0
        """The newest granules that keep their period from being scored, and from teaching."""

    def excuse(self) -> None:
        """Keeps the waiting forecasts from teaching, once something else has explained their misses."""
        self._pending.clear()
        self.audit.excuse()

    def resolve(self, assessment: Assessment, measured: Measured) -> None:
        """Takes a closed granule. If it ends a period, that is held against what was published for it."""
        number = assessment.number
        if not assessment.sound:
            self._unsound = number
        if not assessment.calibrates:
            self._untelling = number
        start, *ends = period_edges(self._settings, self.seconds, number - 1).tolist()
        if number not in ends:
            return
        outcome = float(measured(number, number - start).astype(float).mean())
        if self._unsound > start or (self._settings.solar and outcome <= 0):
            outcome = math.nan
        teaches = self._untelling <= start and not math.isnan(outcome)
        self.audit.see(number, outcome, outcome / assessment.gain if teaches else math.nan)
        if teaches and self._settings.calibration:
            published, forecast = pending.take([self._pending], np.array([number]))
            above, below = np.float32(outcome) > published, np.float32(outcome) < published
            self._calibration.learn(self._offsets[None], above, below, forecast & (above[..., 0] | below[..., -1]))
        if self._scores and self._entries:
            [entries], [forecast] = pending.take([self._entries], np.array([number]))
            self._scores.add_steps(self.seconds, number, entries[forecast], np.full(forecast.sum(), outcome))

    def issue(self, steps: Steps, measured: Measured) -> PeriodIssue | None:
        """The periods that end within the horizon. None if there is none, as a day of 25 hours begins."""
        settings, number, gain = self._settings, steps.assessment.number, steps.assessment.gain
        edges, decimals = period_edges(settings, self.seconds, number), steps.transform.decimals
        if len(edges) < 2:
            return None
        seen, leads = measured(number, number - int(edges[0])).astype(float), edges[1:] - number - 1
        averaged = _Averaging(edges - number, seen[~np.isnan(seen)])
        limits = averaged(steps.calibrated.limits).round(decimals + 3)
        samples = np.sort(averaged(steps.paths), axis=1)
        shares = (np.arange(samples.shape[1]) + 0.5) / samples.shape[1]
        quantiles = np.array([np.interp(settings.levels, shares, own) for own in samples])
        if settings.calibration:
            offsets = self._offsets[None, [*leads, -1]]
            quantiles = self._calibration.apply(offsets, quantiles[None], np.array(steps.transform.size))[0]
        quantiles = quantiles.round(decimals).clip(*steps.calibrated.bounds).clip(limits[:, :1], limits[:, 1:]) + 0.0
        shape, no_paths = self.audit.learner.shape(gain), np.empty((len(leads), 0))
        calibrated = steps.calibrated._replace(quantiles=quantiles, limits=limits, shape=shape, path_scores=no_paths)
        [readout], _ = read_out(settings, [calibrated], decimals)
        # An expected mean is the mean of what is expected, whatever the steps' dependence.
        means = averaged(steps.means[:, None])[:, 0].round(decimals).clip(*limits.T) + 0.0
        readout = readout._replace(means=means)
        _put(self._pending, number, leads, quantiles)
        if self._scores and self._entries:
            _put(self._entries, number, leads, self._scores.entries(readout, calibrated.newest))
        if steps.fitted and self.audit.is_due(number):
            self.audit.keep(edges[1:].tolist(), calibrated, readout, np.empty(0), gain)
        return PeriodIssue(self.seconds, edges, readout)

    def save(self) -> PeriodState:
        """Returns the state, for a snapshot."""
        entries = self._entries.save() if self._entries else None
        waiting = self._pending.save(), self.audit.save(), entries
        return PeriodState(self._offsets, *waiting, self._unsound, self._untelling)

    def load(self, saved: PeriodState) -> None:
        """Restores what `save` returned."""
        self._offsets[:], self._unsound, self._untelling = saved.offsets, saved.unsound, saved.untelling
        self._pending.load(saved.pending)
        self.audit.load(saved.audit)
        if self._entries and saved.entries and saved.audit.events == self.audit.events.names:
            self._entries.load(saved.entries)


class _Averaging:
    """Turns (steps, columns) into the means of periods with these `edges`, in granules from the newest.

    The first period has been `seen` in part. Its missing granules are left out.
    """

    def __init__(self, edges: Array, seen: Array) -> None:
        self._edges, self._seen = edges.clip(min=0), seen.sum()
        self._counts = np.diff(self._edges)[:, None]
        self._counts[0] += len(seen)

    def __call__(self, values: Array) -> Array:
        sums = np.add.reduceat(values[: self._edges[-1]], self._edges[:-1], axis=0)
        sums[0] += self._seen
        return sums / self._counts


def _put(ring: Pending, number: int, leads: Array, rows: Array) -> None:
    """The other leads end no period, and so are never taken."""
    whole = np.zeros((1, ring.leads, rows.shape[1]))
    whole[0, leads] = rows
    pending.put([ring], np.array([number]), whole)
