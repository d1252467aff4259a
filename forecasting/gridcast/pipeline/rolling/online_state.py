"""What a stream has published, and what the outcomes have taught it."""

from __future__ import annotations

import math

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.monitoring.audit import Audit, AuditState
from gridcast.monitoring.pending import Pending, PendingState, put, take
from gridcast.monitoring.scorecard import Scorecard
from gridcast.pipeline.base_core import Assessment
from gridcast.pipeline.rolling.periods import Measured, Period, PeriodState
from gridcast.postprocessing.calibration import no_offsets
from gridcast.postprocessing.copula import Copula
from gridcast.postprocessing.joint import RankHistory
from gridcast.postprocessing.regime import RegimeState, RegimeWatch
from gridcast.postprocessing.scenarios import PathSet
from gridcast.table import Row
from gridcast.timeseries.granules import Granule
from gridcast_schemas.settings import StreamSettings


class CalibrationState(Struct):
    """What a snapshot holds of a `RollingOnlineState` that goes with its model."""

    pending: PendingState
    offsets: Array
    regime: RegimeState
    rivals: PendingState | None
    audit: AuditState | None = None
    periods: dict[int, PeriodState] = {}


class RollingOnlineState:
    """What a rolling stream updates with each outcome: pending forecasts, calibration, copula and scorecard."""

    def __init__(self, settings: StreamSettings, keep_score: bool, row: Row) -> None:
        self.row = row
        self.pending = Pending(settings.leads, len(settings.levels), row)
        row.declare("offsets", no_offsets(settings))
        self.copula = Copula(settings)
        self.regime = RegimeWatch(settings)
        self.rivals: Pending | None = None
        """The model's and the fallback's forecasts, while the regime watch scores them."""
        self.rank_history = RankHistory(settings) if settings.group else None
        self.scorecard = Scorecard(settings, row) if keep_score or settings.refit_on_alarm else None
        scores = self.scorecard.decisions if self.scorecard else None
        self.audit = Audit(settings, settings.granule, self.scorecard)
        self.periods = [Period(settings, seconds, scores) for seconds in settings.periods]

    @property
    def offsets(self) -> Array:
        """Those of the calibration."""
        return self.row["offsets"]

    @property
    def audits(self) -> list[Audit]:
        """Those of the steps, and of each period."""
        return [self.audit, *(period.audit for period in self.periods)]

    def see(self, assessment: Assessment, outcome: float, scored: bool, measured: Measured) -> None:
        """Shows a closed granule to the audit and to the periods."""
        if assessment.explained:
            self.audit.excuse()
            for period in self.periods:
                period.excuse()
        as_read = assessment.mean if scored and assessment.calibrates else math.nan
        self.audit.see(assessment.number, outcome if scored else math.nan, as_read)
        for period in self.periods:
            period.resolve(assessment, measured)

    def learn_ranks(self, number: int, ranks: Array) -> None:
        """Records, for each lead, how many of its published quantiles granule `number` was above."""
        self.copula.learn(number, ranks)
        if self.rank_history:
            self.rank_history.learn(number, ranks)

    def take_up(self, assessment: Assessment) -> None:
        """Acts on a granule that is novel, or that has brought a new span."""
        if assessment.explained:  # the misses of earlier forecasts teach nothing
            self.pending.clear()
            self.clear_doubts()
        if assessment.resumed:
            self.offsets[:] = 0
        if assessment.novel:
            self.regime.doubt(assessment.number, confirmed=assessment.outdated)

    def clear_doubts(self) -> None:
        """Forgets all misses, once something else has explained them."""
        self.rivals = None
        self.regime.reset()

    def watch(self, number: int, outcome: float, excess: float, width: float) -> None:
        """Shows a scored granule to the regime watch, with what `regime.excess_of` gave for it."""
        if self.rivals:
            [rows], [forecast] = take([self.rivals], np.array([number]))
            if forecast.any():
                self.regime.score(outcome, rows[forecast].reshape(-1, 2, len(self.regime.columns)))
        self.regime.observe(excess, width)
        if not self.regime.watching:
            self.rivals = None

    def blend(self, number: int, model: Array, fallback: Array) -> Array:
        """Mixes the two forecasts (leads, levels) after granule `number`, and keeps both for scoring."""
        columns = self.regime.columns
        self.rivals = self.rivals or Pending(len(model), 2 * len(columns))
        put([self.rivals], np.array([number]), np.hstack([model[:, columns], fallback[:, columns]])[None])
        return self.regime.blend(model, fallback)

    def paths(self, granule: Granule) -> PathSet:
        """The scenario paths of the forecast after this granule: joint ones if the stream is in a group."""
        own = self.copula.paths
        return self.rank_history.paths(granule, own.correlation) if self.rank_history else own

    def save(self) -> CalibrationState:
        """Returns the pending forecasts, the calibration and the regime watch, for a snapshot."""
        rivals = self.rivals.save() if self.rivals else None
        periods = {each.seconds: each.save() for each in self.periods}
        return CalibrationState(
            self.pending.save(), self.offsets, self.regime.save(), rivals, self.audit.save(), periods
        )

    def load(self, saved: CalibrationState) -> None:
        """Restores what `save` returned. The copula and the scorecard outlive a change of model, so are saved apart."""
        self.pending.load(saved.pending)
        self.offsets[:] = saved.offsets
        self.regime.load(saved.regime)
        if saved.audit:
            self.audit.load(saved.audit)
        for period in self.periods:
            if period.seconds in saved.periods:
                period.load(saved.periods[period.seconds])
        if saved.rivals:
            self.rivals = Pending(self.pending.leads, 2 * len(self.regime.columns))
            self.rivals.load(saved.rivals)
