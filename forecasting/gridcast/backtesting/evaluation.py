"""Sums a backtest's scores batch by batch, so that memory does not grow with its forecasts."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridcast import scores
from gridcast.arrays import Array
from gridcast.backtesting.event_scores import EventScores, SpikeScores
from gridcast.backtesting.level_alarms import level_alarms
from gridcast.backtesting.path_scores import PathScores
from gridcast.backtesting.peak_scores import PeakScores
from gridcast.backtesting.period_scores import PeriodScores
from gridcast.backtesting.reference import RivalForecasts, Rivals
from gridcast.backtesting.rival_scores import RivalScores
from gridcast.backtesting.significance import diebold_mariano, lags_for
from gridcast.backtesting.walk import MEAN, NUMBER, SCORED, Batch, Walk
from gridcast.monitoring.reference import NAIVES
from gridcast_schemas.durations import HOUR
from gridcast_schemas.messages import instant

_POINT = ("count", "crps", "mae", "persistence_crps", "persistence_mae", "reference_crps", "reference_mae")
_MEAN = ("error", "size")
_DAYS_SHOWN = 10
_INTERVAL = ("picp", "picp_uncalibrated", "width", "winkler")


class Evaluation:
    """The scores of one walk. `add` each of its batches in order, then read `summary`."""

    def __init__(self, walk: Walk) -> None:
        self.walk, self._settings = walk, walk.settings
        self._levels = np.array(self._settings.levels)
        self._rivals = RivalForecasts(walk)
        self._events = EventScores(self._settings)
        self._rival_input = RivalScores(self._settings)
        self._paths = PathScores(self._settings, walk.series)
        self._peaks = PeakScores()
        self._periods = {str(seconds): PeriodScores(walk, seconds) for seconds in self._settings.periods}
        self._columns = len(_POINT) + len(_MEAN) + len(NAIVES) + len(_INTERVAL) * len(self._settings.coverages)
        # A day can be longer than 24 hours.
        self._by_lead = np.zeros((self._settings.leads * (1 + self._settings.day_ahead), self._columns))
        self._spikes, self._sizes = SpikeScores(), np.zeros(3)
        """`_sizes` sums the absolute outcomes and the relative errors, and counts the outcomes that are not zero."""
        self._by_issue: list[Array] = []
        self._by_level = np.zeros((3, len(self._levels)))
        self.showcase: Batch | None = None
        """The batch that the report draws: a scored one near the middle of the period, or a later and longer one."""
        self.shown_days: list[Batch] = []
        """The days that a day-ahead stream's report draws: about ten, leading up to the showcase."""

    def add(self, batch: Batch) -> None:
        """Takes a batch, which is scored once its reference is known. One that is not `shown` only teaches that."""
        for complete in self._rivals.add(batch):
            self._score(*complete)

    def _finish(self) -> None:
        for complete in self._rivals.finish():
            self._score(*complete)

    def _score(self, batch: Batch, rivals: Rivals) -> None:
        scored = ~np.isnan(batch.observed)
        if not batch.shown or not scored.any():
            return
        observed, quantiles = batch.observed[scored], batch.quantiles[scored]
        uncalibrated = np.array([issue.uncalibrated for issue in batch.issues])[scored]
        error = observed[:, None] - quantiles
        columns = [
            np.ones(len(observed)),
            self._crps(error),
            np.abs(quantiles[:, self._settings.median_column] - observed),
            self._crps(batch.observed[..., None] - rivals.persistence_quantiles)[scored],
            np.abs(rivals.persistence[scored] - observed),
            self._crps(batch.observed[..., None] - rivals.reference_quantiles)[scored],
            np.abs(rivals.reference[scored] - observed),
            np.array([issue.readout.means for issue in batch.issues])[scored] - observed,
            np.abs(observed),
            *(rivals.chosen[scored] == place for place in range(len(NAIVES))),
        ]
        for name, (low, high) in self._settings.interval_columns.items():
            columns += [(each[:, low] <= observed) & (observed <= each[:, high]) for each in (quantiles, uncalibrated)]
            columns.append(quantiles[:, high] - quantiles[:, low])
            columns.append(scores.winkler(observed, quantiles[:, low], quantiles[:, high], float(name) / 100))
        table = np.zeros((*scored.shape, self._columns))
        table[scored] = np.transpose(columns)
        self._by_lead[: scored.shape[1]] += table.sum(axis=0)
        sizes = np.abs(observed)
        self._sizes += sizes.sum(), (columns[2][sizes > 0] / sizes[sizes > 0]).sum(), (sizes > 0).sum()
        self._by_issue.append(np.column_stack([batch.numbers, table.sum(axis=1)])[scored.any(axis=1)])
        below = [(observed[:, None] <= each).sum(axis=0) for each in (quantiles, uncalibrated)]
        self._by_level += [*below, self._levels * error.sum(axis=0) - np.minimum(error, 0).sum(axis=0)]
        newest = np.broadcast_to([[issue.newest] for issue in batch.issues], scored.shape)
        self._events.add(np.array([issue.readout.chances for issue in batch.issues])[scored], observed, newest[scored])
        for periods in self._periods.values():
            periods.add(batch)
        self._peaks.add(batch)
        self._spikes.add(batch)
        self._paths.add(batch)
        self._rival_input.add(batch)
        middle = (self._by_issue[0][0, 0] + self.walk.series.seconds[-1] / self._settings.granule) / 2
        if self.showcase is None or batch.numbers[0] < middle or len(batch.numbers) > len(self.showcase.numbers):
            self.showcase = batch
        if self._settings.day_ahead and (self.showcase is batch or len(self.shown_days) < _DAYS_SHOWN):
            self.shown_days = [*self.shown_days[1 - _DAYS_SHOWN :], batch]

    def _crps(self, error: Array) -> Array:
        """`scores.crps` from outcomes less quantiles, in fewer passes over them."""
        weights = 2 * scores.level_weights(self._levels)
        return error @ (weights * self._levels) - np.minimum(error, 0) @ weights

    def losses(self) -> Array:
        """The mean CRPS of each scored issue, in the stream's unit. At least one must have been scored."""
        self._finish()
        table = np.concatenate(self._by_issue)
        return table[:, 2] / table[:, 1]

    def summary(self) -> dict[str, Any]:
        """The content of scores.json. docs/backtest.md describes it."""
        self._finish()
        settings, walk = self._settings, self.walk
        summary: dict[str, Any] = {
            "schema": 1,
            **{name: getattr(settings, name) for name in ("kind", "unit", "model", "calibration", "seed", "day_ahead")},
            "granule_seconds": int(settings.granule),
            "horizon_seconds": int(settings.horizon),
            "ticks": dict(walk.ticks),
            "forecasts": dict(walk.statuses),
            "flags": dict(walk.flags),
            "refits": dict(walk.refits),
            "level_alarms": level_alarms(walk),
        }
        if not self._by_issue:
            return summary | {"overall": None}
        table, granules = np.concatenate(self._by_issue), walk.granules
        numbers, sums = table[:, 0], table[:, 1:]
        span = float(np.ptp(granules[(granules[:, SCORED] > 0) & (granules[:, NUMBER] > numbers[0]), MEAN]))
        months = settings.end_of(numbers).astype("datetime64[s]").astype("datetime64[M]")
        movement = _recent_movement(
            granules, numbers, settings.per_day if settings.day_ahead else max(HOUR // settings.granule, 2)
        )
        calm, volatile = np.quantile(movement, [1 / 3, 2 / 3])
        regimes = {
            "calm": movement <= calm,
            "middling": (calm < movement) & (movement <= volatile),
            "volatile": movement > volatile,
        }
        shares, uncalibrated, pinball = self._by_level / sums[:, 0].sum()
        overall = self._means(sums.sum(axis=0), span)
        size, percentages, nonzero = self._sizes.tolist()
        overall["mape"] = percentages / nonzero if nonzero else None
        overall["amape"] = overall["mae"] * overall["count"] / size if size else None
        return summary | {
            "overall": overall,
            "period": self._period(numbers),
            "against_reference": self._against_reference(sums),
            "spikes": self._spikes.summary(),
            "by_lead": {str(lead + 1): self._means(row, span) for lead, row in enumerate(self._by_lead) if row[0]},
            "by_month": {
                str(month): self._means(sums[months == month].sum(axis=0), span) for month in np.unique(months)
            },
            "by_volatility": {
                name: self._means(sums[rows].sum(axis=0), span) for name, rows in regimes.items() if rows.any()
            },
            "levels": {
                "level": self._levels.tolist(),
                "share_below": shares.tolist(),
                "share_below_uncalibrated": uncalibrated.tolist(),
                "apd": np.abs(shares - self._levels).tolist(),
                "pinball": pinball.tolist(),
            },
            "rival": self._rival_input.summary(),
            "events": self._events.summary(),
            "scenarios": self._paths.summary(),
            "paths": self._peaks.summary(),
            "periods": {name: periods.summary() for name, periods in self._periods.items()},
        }

    def _period(self, numbers: Array) -> dict[str, str]:
        """From the first scored forecast's first step to the last outcome."""
        granules = self.walk.granules
        last = granules[granules[:, SCORED] > 0, NUMBER].max()
        start, end = (instant(self._settings.end_of(int(number))) for number in (numbers[0], last))
        return {"start": f"{start:%Y-%m-%dT%H:%M:%SZ}", "end": f"{end:%Y-%m-%dT%H:%M:%SZ}"}

    def _against_reference(self, sums: Array) -> dict[str, float] | None:
        own, reference = (sums[:, _POINT.index(name)] / sums[:, 0] for name in ("crps", "reference_crps"))
        test = diebold_mariano(own - reference, lags_for(self._settings, len(sums)))
        return test._asdict() if test else None

    def _means(self, sums: Array, span: float) -> dict[str, Any]:
        means = iter((sums / sums[0]).tolist())
        row: dict[str, Any] = dict(zip(_POINT, means, strict=False)) | {"count": int(sums[0]), "intervals": {}}
        error, size = (next(means) for _ in _MEAN)
        row["mean_bias"] = error / size if size else None
        row["rmae"] = row["mae"] / row["persistence_mae"] if row["persistence_mae"] else None
        row["reference_skill"] = 1 - row["mae"] / row["reference_mae"] if row["reference_mae"] else None
        row["reference"] = dict(zip(NAIVES, means, strict=False))
        for name in self._settings.interval_columns:
            interval: dict[str, Any] = dict(zip(_INTERVAL, means, strict=False))
            interval["ace"] = interval["picp"] - float(name) / 100
            pinaw = interval["width"] / span if span else None
            row["intervals"][name] = interval | {
                "pinaw": pinaw,
                "cwc": pinaw and pinaw * scores.shortfall_factor(interval["ace"]),
            }
        return row


def _recent_movement(granules: Array, numbers: Array, span: int) -> Array:
    """How far the series moved up to each issue. Grouping by what came after would make any forecast look wrong."""
    travelled = np.abs(np.diff(granules[:, MEAN], prepend=granules[0, MEAN])).cumsum()
    rows = np.searchsorted(granules[:, NUMBER], numbers)
    return travelled[rows] - travelled[(rows - span).clip(min=0)]
