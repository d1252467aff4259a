"""From closed granules to forecasts, and from each outcome back into calibration, for many streams at once.

Streams that are shaped alike share one array operation for each step. No step mixes their rows, so a stream's numbers
are the same, bit for bit, whichever others close with it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress

import numpy as np

from gridcast.arrays import Array
from gridcast.features.day_profile import CEILING
from gridcast.models.registry import model_class
from gridcast.monitoring import pending, scorecard
from gridcast.pipeline.issue import WARM_UP, Issue, status_of
from gridcast.pipeline.rolling.closed_granule import ClosedGranule
from gridcast.pipeline.rolling.publishing import Draft, Published, bounded, publish, show_outcome
from gridcast.pipeline.rolling.raw_forecast import RollingRawForecast, fallback_of, raw_forecast_of, spikes_of
from gridcast.postprocessing import regime
from gridcast.postprocessing.calibration import Calibration
from gridcast.postprocessing.copula import UNSEEN
from gridcast.quality.check import REGIME_FLAG
from gridcast.table import Table, located
from gridcast_schemas.settings import StreamSettings

_STREAMS_AT_ONCE, _VALUES_AT_ONCE = 128, 50_000
"""More would no longer fit into the processor's cache."""


class RollingIssuer:
    """Scores each closed granule, then makes and calibrates the next forecast. Its streams are rows of `table`."""

    def __init__(self, settings: StreamSettings) -> None:
        self.table = Table()
        self._settings, self._calibration = settings, Calibration(settings)
        self._foresees_spikes = model_class(settings.model).foresees_spikes
        self._shape = settings.leads, len(settings.levels)
        self._middle = settings.median_column
        self._at_once = min(max(_VALUES_AT_ONCE // (self._shape[0] * self._shape[1]), 1), _STREAMS_AT_ONCE)

    def issue(self, batch: Sequence[ClosedGranule]) -> list[Issue | None]:
        """Forecasts after one granule each of different streams, in order. None for a stream that is too young."""
        alike, issues = defaultdict(list), dict[int, Issue]()
        for place, each in enumerate(batch):
            alike[each.issues, each.published.decimals, each.online.scorecard is None].append(place)
        for places in alike.values():
            for start in range(0, len(places), self._at_once):
                some = places[start : start + self._at_once]
                issues.update(zip(some, self._close([batch[place] for place in some]), strict=False))
        return [issues.get(place) for place in range(len(batch))]

    def issue_in_turn(self, batch: list[ClosedGranule]) -> list[Issue]:
        """Forecasts after several granules of one stream and one day.

        Only calibration takes them in turn. The model is asked, and the distribution read, once for many of them.
        """
        if len(batch) == 1:
            return self._close(batch)
        issues = []
        for start in range(0, len(batch), self._at_once):
            some = batch[start : start + self._at_once]
            raw, drafts = raw_forecast_of(some, self._shape), list[Draft]()
            for place, each in enumerate(some):
                self._resolve([each])
                drafts += self._draft([each], raw.row(place))
                if each.online.scorecard:  # it needs each forecast before the next outcome
                    issues += self._finish([drafts.pop()], raw.row(place))
            issues += self._finish(drafts, raw) if drafts else []
        return issues

    def _close(self, batch: list[ClosedGranule]) -> list[Issue]:
        self._resolve(batch)
        if not batch[0].issues:
            for each in batch:
                show_outcome(each)
            return []
        raw = raw_forecast_of(batch, self._shape)
        return self._finish(self._draft(batch, raw), raw)

    def _resolve(self, batch: list[ClosedGranule]) -> None:
        """Holds each granule against its calibrated quantiles, as they were before the shape."""
        for each in batch:
            if each.assessment.explained or each.assessment.novel:
                each.online.take_up(each.assessment)
        quantiles, forecast = pending.take([each.online.pending for each in batch], _numbers(batch))
        scored = [each.scored for each in batch]
        telling = [each.scored and not each.assessment.limited for each in batch]
        if any(telling):
            some = slice(None) if all(telling) else telling
            self._learn(list(compress(batch, telling)), quantiles[some], forecast[some])
        if cards := _scorecards(batch):
            granules = [each.granule for each in batch]
            fitted = np.array([bool(each.fitted) for each in batch])
            for place, before in scorecard.resolve(cards, granules, np.array(scored), fitted):
                batch[place].alarms_changed(granules[place].number, before)

    def _learn(self, batch: list[ClosedGranule], quantiles: Array, forecast: Array) -> None:
        states = [each.online for each in batch]
        # No widening can reach an outcome beyond the limits, so trying would only wind the offsets up.
        reachable = [min(max(each.granule.mean, each.limits.lower), each.limits.upper) for each in batch]
        outcomes = np.array(reachable, np.float32)[:, None, None]
        above, below = outcomes > quantiles, outcomes < quantiles
        if (above[..., -1] | below[..., 0]).any() or not all(online.regime.at_rest for online in states):
            _watch(batch, outcomes[:, 0, 0], quantiles, forecast)
        # A forecast that collapsed onto its outcome says nothing about its spread.
        forecast &= above[..., 0] | below[..., -1]
        forecast &= np.array([each.assessment.calibrates for each in batch])[:, None]
        if self._settings.calibration:
            table, places = located([online.row for online in states])
            self._calibration.learn(table["offsets"], above, below, forecast, places)
        for each, ranks in zip(batch, np.where(forecast, above.sum(axis=-1), UNSEEN), strict=True):
            each.online.learn_ranks(each.granule.number, ranks)

    def _draft(self, batch: list[ClosedGranule], raw: RollingRawForecast) -> list[Draft]:
        """Calibrates the forecasts. Later outcomes change nothing of what is left to do with them."""
        own, lit = _blended(batch, raw), raw.lit
        calibrated, uncalibrated = values = np.zeros((2, *own.shape))
        ceiling = raw.entries[:, 1:, CEILING]
        if awake := list(compress(batch, lit.tolist())):
            calibration = self._calibration if self._settings.calibration else None
            values[:, lit] = bounded(calibration, awake, own[lit], raw.reference[lit], ceiling[lit])
            pending.put([each.online.pending for each in awake], _numbers(awake), calibrated[lit])
        paths = [each.online.paths(each.granule) for each in batch]
        doubts = [each.online.regime.doubtful(each.granule.number) for each in batch]
        return [Draft(*row) for row in zip(batch, calibrated, uncalibrated, ceiling, paths, doubts, strict=True)]

    def _finish(self, drafts: list[Draft], raw: RollingRawForecast) -> list[Issue]:
        batch, found = [each.closed for each in drafts], publish(drafts)
        quantiles = np.array([each.readout.quantiles for each in found])
        if cards := _scorecards(batch):
            uncalibrated = np.array([each.uncalibrated for each in drafts])
            scorecard.record(cards, _numbers(batch), quantiles, uncalibrated, raw.persistence)
        highest_medians = quantiles[..., self._middle].max(axis=1).tolist()
        columns = raw.persistence, raw.reference, highest_medians, raw.failed.tolist(), raw.lit.tolist()
        issues = [_issue(*row) for row in zip(drafts, found, *columns, strict=True)]
        if self._foresees_spikes:
            for place in np.flatnonzero(~raw.failed).tolist():
                issues[place] = issues[place]._replace(spikes=spikes_of(batch[place], raw.entries[place]))
        return issues


def _watch(batch: list[ClosedGranule], outcomes: Array, quantiles: Array, forecast: Array) -> None:
    sizes = np.array([each.published.size for each in batch])
    excesses, widths = regime.excess_of(outcomes, quantiles, forecast, sizes)
    for each, outcome, excess, width in zip(batch, outcomes.tolist(), excesses.tolist(), widths.tolist(), strict=True):
        if each.fitted and (excess or not each.online.regime.at_rest):
            each.online.watch(each.granule.number, outcome, excess, width)


def _blended(batch: list[ClosedGranule], raw: RollingRawForecast) -> Array:
    """The models' quantiles, mixed with the fallback's for the streams whose regime may have changed."""
    for place, each in enumerate(batch):
        if each.online.regime.watching and each.online.regime.has_fallback and each.fitted and raw.lit[place]:
            upper = np.minimum(raw.entries[place, 1:, CEILING, None], each.bounds[1])
            rivals = raw.quantiles[place], fallback_of(each, raw.entries[place], raw.reference[place])
            model, fallback = (np.minimum(np.maximum(own, each.bounds[0]), upper) for own in rivals)
            raw.quantiles[place] = each.online.blend(each.granule.number, model, fallback)
    return raw.quantiles


def _numbers(batch: list[ClosedGranule]) -> Array:
    return np.array([each.granule.number for each in batch])


def _scorecards(batch: list[ClosedGranule]) -> list[scorecard.Scorecard]:
    return [each.online.scorecard for each in batch if each.online.scorecard]


def _issue(
    draft: Draft,
    found: Published,
    persistence: Array,
    reference: Array,
    highest_median: float,
    failed: bool,
    lit: bool,
) -> Issue:
    closed = draft.closed
    fitted, flags = (None, [*closed.flags, "model_failed"]) if failed else (closed.fitted, closed.flags)
    doubtful = draft.doubtful or highest_median > closed.trusted_median
    if lit and doubtful and REGIME_FLAG not in flags:
        flags = [*flags, REGIME_FLAG]
    settings, card = closed.settings, closed.online.scorecard
    rival = None if settings.rival is None else closed.known[1:, settings.rival_column]
    if card:
        card.journal.flag(closed.granule.number, flags)
        if card.rival and rival is not None:
            card.rival.record(closed.granule.number, found.readout.quantiles[:, settings.median_column], rival)
    return Issue(
        number=closed.granule.number,
        newest=closed.granule.mean,
        readout=found.readout,
        uncalibrated=draft.uncalibrated,
        persistence=persistence,
        status=status_of(closed.fitted is not None, flags),
        flags=flags,
        model=closed.settings.model if fitted else WARM_UP,
        cutoff=fitted.cutoff if fitted else closed.granule.number,
        transform=closed.published,
        reference=reference,
        paths=draft.paths,
        read_at=closed.granule.read_at,
        rival=rival,
        periods=found.periods,
    )
