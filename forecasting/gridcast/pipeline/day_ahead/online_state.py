"""What a day-ahead stream has published, and what the outcomes teach its calibration, scenarios and scores."""

from __future__ import annotations

import math

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.monitoring import scorecard
from gridcast.monitoring.audit import Audit, AuditState
from gridcast.monitoring.scorecard import Scorecard
from gridcast.pipeline.base_core import Assessment
from gridcast.pipeline.day_ahead.raw_forecast import DayAheadRawForecast
from gridcast.postprocessing.calibration import Calibration, no_offsets
from gridcast.postprocessing.copula import correlation_of, rank_scores
from gridcast.postprocessing.regime import RegimeState, RegimeWatch, excess_of
from gridcast.postprocessing.scenarios import PathSet
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.limits import Limits
from gridcast_schemas.durations import HOUR
from gridcast_schemas.replies import Alarm
from gridcast_schemas.settings import StreamSettings

_FORGETTING = {"recursive": 0.99, "exponential": 0.99, "similar-day": 0.96}
"""The share of the copula's sums that is kept at each forecast, which gives only one sample of the correlation."""
_PRIOR_DAYS, _PRIOR_RANGE = 5.0, 6 * HOUR
_OWN_SHARE = 0.01
"""The share of a step's variance that is independent. It keeps two granules of one slot apart."""
_DAYLIGHT = 0.1
"""Of a solar stream's typical size."""


class IssuedDay(Struct):
    """A day's forecast, by slot, that waits for its outcomes."""

    published: Array
    """As calibrated, before the shape."""
    rows: Array
    """What the scorecard keeps of it."""
    lit: Array
    fitted: bool
    rivals: Array | None = None
    """The model's and the fallback's quantiles, for the regime watch."""
    size: float = math.inf
    outdated: bool = False
    """Whether a span has explained its misses, so that they teach nothing."""
    passed_over: list[int] = []
    """The slots whose outcomes teach nothing."""


class CalibrationState(Struct):
    """What a snapshot holds of a `DayAheadOnlineState`, besides its copula and its scorecard."""

    offsets: Array
    pending: dict[int, IssuedDay]
    regime: RegimeState
    audit: AuditState | None = None


class DayAheadOnlineState:
    """What a day-ahead stream updates with each outcome: pending forecasts, calibration, copula and scorecard."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings = settings
        self._calibration = Calibration(settings)
        self._limits = Limits(settings)
        self.offsets, self.scorecard = no_offsets(settings), Scorecard(settings)
        self.audit = Audit(settings, settings.granule, self.scorecard)
        self.regime = RegimeWatch(settings)
        groups = 7 if settings.covariance == "similar-day" else 1
        self.sums = np.zeros((groups, 2, settings.leads, settings.leads), np.float32)
        """The running sums from which `correlation_of` estimates the correlation between slots."""
        self._pending: dict[int, IssuedDay] = {}

    def calibrated(self, raw: DayAheadRawForecast, bounds: tuple[float, float]) -> Array:
        """(2, slots, levels) The quantiles with calibration and without, rounded and bounded."""
        rivals = _rivals(raw, bounds)
        calibrated = own = self.regime.blend(*rivals.swapaxes(0, 1)) if self.regime.watching else raw.quantiles
        if self._settings.calibration:
            calibrated = self._calibration.apply(self.offsets[None], own[None], np.array(raw.transform.size))[0]
        values = np.array([calibrated, own]).round(raw.transform.decimals).clip(*bounds)
        return values * raw.lit[:, None] + 0.0

    def record(
        self, day: int, raw: DayAheadRawForecast, values: Array, fitted: bool, bounds: tuple[float, float]
    ) -> None:
        """Keeps the forecast of `day` until its outcomes come.

        `values` are by slot: as published, uncalibrated, and calibrated without the shape.
        """
        self._pending[day] = IssuedDay(
            published=values[2].astype(np.float32),
            rows=self.scorecard.entries(values[0], values[1], raw.persistence).astype(np.float32),
            lit=raw.lit,
            fitted=fitted,
            rivals=_rivals(raw, bounds)[..., self.regime.columns].astype(np.float32),
            size=raw.transform.size,
        )

    def paths(self, day: int, slots: Array) -> PathSet:
        """The scenario paths of `day`, with one step for each entry of `slots`."""
        settings = self._settings
        hours_apart = np.abs(np.subtract.outer(*[np.arange(settings.leads)] * 2)) * settings.granule
        prior, sums = np.exp(-hours_apart / _PRIOR_RANGE), self.sums[day % len(self.sums)]
        correlation = correlation_of(sums, prior, _PRIOR_DAYS, settings.covariance == "exponential")[slots][:, slots]
        correlation = (1 - _OWN_SHARE) * correlation + _OWN_SHARE * np.eye(len(slots))
        return PathSet(correlation, settings.scenarios, (settings.seed, day))

    def scores_slot(self, day: int, slot: int, outcome: float) -> bool:
        """Whether a slot counts in the scores. One that was forecast as night does not, unless it had real output."""
        issued = self._pending.get(day)
        return issued is None or bool(issued.lit[slot]) or outcome > _DAYLIGHT * issued.size

    def pass_over(self, day: int, slot: int) -> None:
        """Keeps a slot's outcome from teaching the calibration and the copula."""
        if issued := self._pending.get(day):
            issued.passed_over.append(slot)

    def score(self, day: int, slot: int, granule: Granule, scored: bool, limited: bool) -> tuple[Alarm, ...] | None:
        """Enters a granule in the scorecard. Returns the alarms that stood before, if they have changed."""
        card, issued = self.scorecard, self._pending.get(day)
        if issued is None:
            rows = np.zeros(card.columns, np.float32)
        else:
            rows, published = issued.rows[slot], issued.published[slot]
            if scored and issued.fitted and issued.rivals is not None and not limited:
                self._watch(granule.mean, published, issued.rivals[slot], issued.size)
        marks = np.array([scored]), np.array([bool(issued and issued.fitted)])
        forecasts = rows[None, None], np.array([[issued is not None]])
        changes = scorecard.account([card], [granule], *marks, *forecasts)
        return changes[0][1] if changes else None

    def _watch(self, outcome: float, published: Array, rivals: Array, size: float) -> None:
        outcome = min(max(outcome, self._limits.lower), self._limits.upper)
        excess, width = excess_of(np.array([outcome]), published[None, None], np.ones((1, 1), bool), np.array([size]))
        self.regime.observe(float(excess[0]), float(width[0]))
        if self.regime.watching:
            self.regime.score(outcome, rivals[None])

    def take_up(self, assessment: Assessment) -> None:
        """Acts on a granule that is novel, or that has brought a new span."""
        if assessment.explained:
            self.regime.reset()
            self.audit.excuse()
            for issued in self._pending.values():
                issued.rivals, issued.outdated = None, True
        if assessment.resumed:
            self.offsets[:] = 0
        if assessment.novel:
            self.regime.doubt(assessment.number, confirmed=assessment.outdated)

    def learn(self, day: int, outcomes: Array) -> None:
        """Updates the calibration and the copula from a closed day's value at each slot; NaN where there is none."""
        issued = self._pending.get(day)
        self._pending = {later: each for later, each in self._pending.items() if later > day}
        if issued is None or issued.outdated:
            return
        reachable = outcomes.clip(self._limits.lower, self._limits.upper)[:, None]
        above, below = reachable > issued.published, reachable < issued.published
        seen = issued.lit & (above[:, 0] | below[:, -1])
        seen[issued.passed_over] = False
        if self._settings.calibration:
            self._calibration.learn(self.offsets[None], above[None], below[None], seen[None])
        scores = rank_scores(self._settings.levels)[above.sum(axis=1)] * seen
        sums = self.sums[day % len(self.sums)]
        sums *= _FORGETTING[self._settings.covariance]
        sums += [np.outer(scores, scores), np.outer(scores**2, seen)]

    def save(self) -> CalibrationState:
        """Returns the pending forecasts, the calibration and the regime watch, for a snapshot."""
        return CalibrationState(self.offsets, self._pending, self.regime.save(), self.audit.save())

    def load(self, saved: CalibrationState) -> None:
        """Restores what `save` returned."""
        self.offsets[:], self._pending = saved.offsets, saved.pending
        self.regime.load(saved.regime)
        if saved.audit:
            self.audit.load(saved.audit)


def _rivals(raw: DayAheadRawForecast, bounds: tuple[float, float]) -> Array:
    """(slots, 2, levels) The model's quantiles and the fallback's."""
    return np.stack([raw.quantiles, raw.fallback], axis=1).clip(*bounds)
