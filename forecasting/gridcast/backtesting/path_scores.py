"""Scores a backtest's scenarios, beside as many paths drawn without reduction, and without the copula."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridcast.arrays import Array
from gridcast.backtesting.walk import Batch
from gridcast.monitoring.decision_scores import PATH_MEASURES, path_summary
from gridcast.postprocessing.distribution import tail_levels
from gridcast.postprocessing.published import curve_through
from gridcast.scores import energy_score, variogram_score
from gridcast.timeseries.series import Ticks
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings

_SETS = ("published", "copula_draws", "independent_draws")
_DAYS, _DAY_AHEAD_EVERY = 120, 3
_WORK_PER_DAY = 250_000
"""A budget in paths * leads * (paths + leads). Issues are sampled, as these scores cost more than the forecast."""
_ISSUES_PER_DAY = 32


class PathScores:
    """Scores the published scenarios, plain draws from the copula, and independent draws, on a sample of issues."""

    def __init__(self, settings: StreamSettings, series: Ticks) -> None:
        self._settings, self._rng = settings, np.random.default_rng(settings.seed)
        self._every = int(np.ptp(series.seconds) / DAY // _DAYS) + 1
        self._every = _DAY_AHEAD_EVERY if settings.day_ahead else self._every + (self._every % 7 == 0)
        work = settings.scenarios * settings.leads * (settings.scenarios + settings.leads)
        self._share = min(_ISSUES_PER_DAY, _WORK_PER_DAY / max(work, 1)) / (
            1 if settings.day_ahead else settings.per_day
        )
        self._levels = [*settings.levels, *(level for tail in tail_levels(settings.levels) for level in tail)]
        self._rows: list[list[list[float]]] = []

    def add(self, batch: Batch) -> None:
        """Scores a sample of those issues in the batch that have an outcome at every lead."""
        settings = self._settings
        chosen = ((batch.numbers - 1) // settings.per_day % self._every == 0) & ~np.isnan(batch.observed).any(axis=1)
        chosen &= (self._rng.random(len(chosen)) < self._share) & (settings.scenarios > 0)
        for row in np.flatnonzero(chosen):
            issue, observed = batch.issues[row], batch.observed[row]
            curve = curve_through(np.hstack([issue.quantiles, issue.readout.tails]), self._levels)
            draws = self._rng.standard_normal((len(observed), settings.scenarios))
            equal = np.full(settings.scenarios, 1 / settings.scenarios)
            scored = [_score(observed, issue.readout.paths, issue.paths.weights)]
            for normal in (np.linalg.cholesky(issue.paths.correlation) @ draws, draws):
                scored.append(_score(observed, curve.at(normal).T, equal, at_random=True))
            self._rows.append(scored)

    def summary(self) -> dict[str, Any] | None:
        """The mean scores of each set of paths. None if no issue was scored."""
        if not self._rows:
            return None
        table = np.array(self._rows)
        names = ("energy", "variogram", "total_picp_90")
        means = [dict(zip(names, row, strict=True)) for row in table.mean(axis=0).tolist()]
        return {"count": len(table), **dict(zip(_SETS, means, strict=True))}


def _score(observed: Array, paths: Array, weights: Array, *, at_random: bool = False) -> list[float]:
    """The energy score, the variogram score, and whether the paths' 90% interval covers the total."""
    _, low, high = path_summary(paths, weights, at_random=at_random)[:, PATH_MEASURES.index("total")]
    scored = energy_score(observed, paths, weights), variogram_score(observed, paths, weights)
    return [*map(float, scored), float(low <= observed.sum() <= high)]
