"""A stream's live account of how right it has been, over all leads of the last `score_window`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.kernels import kernel
from gridcast.monitoring import drift, journal, pending, reference
from gridcast.monitoring.decision_scores import DecisionScores, DecisionState
from gridcast.monitoring.drift import DriftState
from gridcast.monitoring.journal import Journal, JournalState
from gridcast.monitoring.level import Level, LevelState
from gridcast.monitoring.pending import Pending, PendingState
from gridcast.monitoring.reference import ReferenceState
from gridcast.monitoring.rival import RivalScore, RivalState
from gridcast.table import Row, located
from gridcast.timeseries.granules import Granule
from gridcast_schemas.replies import Alarm, EventScore, Naive, PathScore, StepScores
from gridcast_schemas.settings import StreamSettings

_BUCKETS = 28
"""The window moves on in this many steps."""
_REFERENCE_COLUMNS = 3


class IntervalScores(NamedTuple):
    """The coverage and width of one interval, as fractions. `pinaw` is None while all outcomes are equal."""

    picp: float
    ace: float
    pinaw: float | None
    picp_uncalibrated: float


class _ScoresTuple(NamedTuple):
    outcomes: int
    """How many forecast steps were scored. A granule counts once for each lead at which it was forecast."""
    intervals: dict[str, IntervalScores]
    """By coverage, named as in a forecast's `intervals`. Empty before the first outcome."""
    skill: float | None
    """1 less the median's absolute error over that of persistence."""


class RollingScores(_ScoresTuple):
    """A stream's scores over its `score_window`.

    It unpacks as `outcomes`, `intervals` and `skill`: the number of scored steps, the scores of each interval by its
    coverage, and 1 less the median's absolute error over that of persistence. The rest is read by name only.
    """

    reference_skill: float | None = None
    """1 less the median's absolute error over that of the reference: at each lead, the best so far of persistence,
    the same time yesterday and the same time last week."""
    reference_outcomes: int = 0
    """The steps behind `reference_skill`. Fewer than `outcomes` only for one window after an upgrade."""
    reference: Mapping[Naive, int] = {}
    """At how many leads the reference now is `persistence`, `yesterday` or `last_week`."""
    rival_skill: float | None = None
    """1 less the median's absolute error over that of the input that the setting `rival` names, where that has one."""
    crps: float | None = None
    """The mean CRPS of a step, in the stream's unit."""
    mean_bias: float | None = None
    """The sum of the mean's errors over that of the outcomes' sizes. Above 0, the mean has been too high."""
    events: Sequence[EventScore] = ()
    """For each event that the settings list: how often it was said to happen, and how often it did."""
    paths: Mapping[str, PathScore] = {}
    """Of the scenarios' `peak` and `total`."""
    periods: Mapping[str, StepScores] = {}
    """By the length of each of the stream's `periods`, such as `30min`."""

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, reference_skill={self.reference_skill!r}, reference={self.reference!r})"


class ScorecardState(Struct):
    """A `Scorecard` in a snapshot. A part that is None starts anew, and so do the last columns if `sums` lacks them."""

    newest: int
    sums: Array
    extremes: Array
    buckets: Array
    pending: PendingState
    drift: DriftState | None = None
    journal: JournalState | None = None
    reference: ReferenceState | None = None
    level: LevelState | None = None
    rival: RivalState | None = None
    decisions: DecisionState | None = None


class Scorecard:
    """One stream's rolling scores, drift alarms and journal. Scores are summed in buckets, so its size is fixed."""

    def __init__(self, settings: StreamSettings, row: Row | None = None) -> None:
        self._row = row = row or Row()
        self._settings, self._names = settings, list(settings.interval_columns)
        lows, highs = zip(*settings.interval_columns.values(), strict=True)
        self._bounds, self._median = np.array(lows + highs), settings.median_column
        self.width = -(-settings.score_window // settings.granule // _BUCKETS)
        """Granules in a bucket."""
        buckets = -(-settings.score_window // settings.granule // self.width)
        # Lower and upper bounds as published, the same before calibration, the median, persistence.
        self.columns = 2 * len(self._bounds) + 2
        self._pending = Pending(settings.forecasts_per_granule, self.columns, row, "to score")
        # Hits as published, hits before calibration, widths, the two absolute errors, the count.
        self._scored_columns = 3 * len(self._names) + 3
        # After them, the outcomes at or below each quantile; and last, the absolute errors of the median and the
        # reference. Each has a count of its own, since it may have begun later.
        row.declare("sums", np.zeros((buckets, self._scored_columns + len(settings.levels) + 1 + _REFERENCE_COLUMNS)))
        row.declare("extremes", np.zeros((buckets, 2)))
        row.declare("buckets", np.full(buckets, -1))
        self._newest = 0
        self.drift, self.journal = drift.Drift(row), Journal(row)
        self.reference = reference.Reference(settings, row)
        self.level = Level(settings) if settings.solar else None
        self.rival = RivalScore(settings.rival, settings.leads, buckets, self.width) if settings.rival else None
        self.decisions = DecisionScores(settings, buckets, self.width)

    @property
    def _sums(self) -> Array:
        return self._row["sums"]

    @property
    def _extremes(self) -> Array:
        return self._row["extremes"]

    @property
    def _buckets(self) -> Array:
        return self._row["buckets"]

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """Those that stand."""
        return (*self.drift.alarms, "level") if self.level and self.level.fall else self.drift.alarms

    def entries(self, quantiles: Array, uncalibrated: Array, persistence: Array) -> Array:
        """(..., columns) What is kept of a forecast until its outcome comes."""
        bounds, median = self._bounds, quantiles[..., self._median, None]
        return np.concatenate([quantiles[..., bounds], uncalibrated[..., bounds], median, persistence[..., None]], -1)

    def note_alarms(self, number: int, before: tuple[Alarm, ...]) -> list[tuple[Alarm, bool]]:
        """Notes in the journal each alarm that differs from `before`. Returns them, with whether each was raised."""
        changes = [(alarm, alarm not in before) for alarm in sorted({*before} ^ {*self.alarms})]
        for alarm, raised in changes:
            self.journal.note(number, "alarm", f"{alarm} {'raised' if raised else 'cleared'}")
        return changes

    def skim(self, granule: Granule) -> None:
        """Takes a granule that nothing has forecast. The reference and the level alarm need it later."""
        self.reference.remember(granule.number, granule.mean)
        if self.level:
            self.level.add(granule.number, granule.mean)

    def count_levels(self, quantiles: Array, outcomes: Array) -> None:
        """Adds one forecast's (steps, levels) quantiles to the `reliability`. Any outcome may be NaN."""
        below = (outcomes.astype(np.float32)[:, None] <= quantiles).sum(axis=0)
        newest = self._sums[self._buckets.argmax()]
        newest[self._scored_columns : -_REFERENCE_COLUMNS] += [*below, (~np.isnan(outcomes)).sum()]

    def _current(self) -> Array:
        return (self._buckets > self._newest - len(self._buckets)) & (self._buckets >= 0)

    def scores(self) -> RollingScores:
        """The scores over the whole window."""
        scores = self._scores_of(self._current())
        scores.rival_skill = self.rival.skill if self.rival else None
        scores.crps, steps = self.decisions.crps, self.decisions.step_scores(self._settings.granule)
        scores.mean_bias, scores.events, scores.paths = steps.mean_bias, steps.events, self.decisions.path_scores()
        scores.periods = {str(seconds): self.decisions.step_scores(seconds) for seconds in self._settings.periods}
        return scores

    def rolling(self, buckets: int) -> list[tuple[int, RollingScores]]:
        """The scores of a span of so many `buckets` as it slides over the window, each with its last granule."""
        current, found = self._current(), []
        for last in sorted(self._buckets[current].tolist()):
            scores = self._scores_of(current & (last - buckets < self._buckets) & (self._buckets <= last))
            found += [(min((last + 1) * self.width, self.journal.newest), scores)] * bool(scores.outcomes)
        return found

    def _scores_of(self, chosen: Array) -> RollingScores:
        totals = self._sums[chosen].sum(axis=0).tolist()
        *sums, error, persistence_error, count = totals[: self._scored_columns]
        if not count:
            return RollingScores(0, {}, None)
        span = float(np.ptp(self._extremes[chosen]))
        intervals = {}
        for position, name in enumerate(self._names):
            picp, uncalibrated, width = (total / count for total in sums[position :: len(self._names)])
            intervals[name] = IntervalScores(
                picp, picp - float(name) / 100, width / span if span else None, uncalibrated
            )
        scores = RollingScores(int(count), intervals, 1 - error / persistence_error if persistence_error else None)
        error, reference_error, count = totals[-_REFERENCE_COLUMNS:]
        scores.reference_skill = 1 - error / reference_error if reference_error else None
        scores.reference_outcomes, scores.reference = int(count), dict(self.reference.leads)
        return scores

    def reliability(self) -> list[float]:
        """For each level, the share of outcomes at or below its quantile."""
        *below, count = self._sums[self._current(), self._scored_columns : -_REFERENCE_COLUMNS].sum(axis=0).tolist()
        return [each / count for each in below] if count else []

    def save(self) -> ScorecardState:
        """Returns the state, for a snapshot."""
        return ScorecardState(
            newest=self._newest,
            sums=self._sums,
            extremes=self._extremes,
            buckets=self._buckets,
            pending=self._pending.save(),
            drift=self.drift.save(),
            journal=self.journal.save(),
            reference=self.reference.save(),
            level=self.level.save() if self.level else None,
            rival=self.rival.save() if self.rival else None,
            decisions=self.decisions.save(),
        )

    def load(self, saved: ScorecardState) -> None:
        """Restores what `save` returned."""
        self._pending.load(saved.pending)
        self._sums[:, : saved.sums.shape[1]] = saved.sums
        self._extremes[:], self._buckets[:], self._newest = saved.extremes, saved.buckets, saved.newest
        if saved.drift:
            self.drift.load(saved.drift)
        if saved.journal:
            self.journal.load(saved.journal)
        if saved.reference:
            self.reference.load(saved.reference)
        if self.level and saved.level:
            self.level.load(saved.level)
        if self.rival and saved.rival:
            self.rival.load(saved.rival)
        if saved.decisions:
            self.decisions.load(saved.decisions)


def record(
    cards: Sequence[Scorecard], issued: Array, quantiles: Array, uncalibrated: Array, persistence: Array
) -> None:
    """Keeps each card's forecast, made at the granules `issued`, until its outcomes come.

    The arrays have one row per card.
    """
    pending.put([card._pending for card in cards], issued, cards[0].entries(quantiles, uncalibrated, persistence))


def resolve(
    cards: Sequence[Scorecard], granules: Sequence[Granule], scored: Array, fitted: Array
) -> list[tuple[int, tuple[Alarm, ...]]]:
    """Scores one granule for each card against the forecasts that `record` kept.

    Returns (place, former alarms) for the cards whose alarms changed. A granule that is not `scored` adds to no score,
    and only streams that are `fitted` are watched for drift.
    """
    for card, granule, counts in zip(cards, granules, scored.tolist(), strict=True):
        if card.rival:
            card.rival.resolve(granule, counts)
    rows, forecast = pending.take([card._pending for card in cards], np.array([each.number for each in granules]))
    return account(cards, granules, scored, fitted, rows, forecast)


def account(
    cards: Sequence[Scorecard],
    granules: Sequence[Granule],
    scored: Array,
    fitted: Array,
    rows: Array,
    forecast: Array,
) -> list[tuple[int, tuple[Alarm, ...]]]:
    """Does what `resolve` does, given the `rows` from `Scorecard.entries` and a mask of the leads with a `forecast`."""
    means, numbers = np.array([each.mean for each in granules]), np.array([each.number for each in granules])
    outcomes = means.astype(np.float32)[:, None, None]
    bounds = rows[..., :-2].reshape(*forecast.shape, 2, 2, -1)
    lows, highs = bounds[:, :, :, 0], bounds[:, :, :, 1]
    hits = (lows <= outcomes[..., None]) & (outcomes[..., None] <= highs)
    errors, once = np.abs(rows[..., -2:] - outcomes), forecast[..., None]
    counted = forecast & scored[:, None]
    references = [card.reference for card in cards]
    naives, chosen = reference.resolve(references, numbers, outcomes[:, 0, 0], rows[..., -1], counted)
    reference_errors = np.abs(np.take_along_axis(naives, chosen[:, None], axis=1).mT - outcomes)
    own_terms = [hits.reshape(*forecast.shape, -1), (highs - lows)[:, :, 0], errors, once]
    terms = np.concatenate([*own_terms, errors[..., :1], reference_errors, once], axis=-1)

    table, places = located([card._row for card in cards])
    buckets, counts = numbers // cards[0].width, counted.any(axis=1)
    _add(table["sums"], table["extremes"], table["buckets"], places, buckets, means, terms, counted)
    for card, bucket in zip(cards, buckets.tolist(), strict=True):
        card._newest = bucket
    ends = np.stack([lows[:, :, 0, 0], rows[..., -2], highs[:, :, 0, 0]], axis=-1)
    entries = np.hstack([outcomes[:, 0], np.where(once, ends, np.nan)[:, [0, -1]].reshape(len(cards), -1)])
    journal.enter(table, places, numbers, entries)

    settings, changes = cards[0]._settings, dict[int, tuple[Alarm, ...]]()
    if watched := np.flatnonzero(counts & fitted).tolist():
        observed = drift.signals(settings, hits[watched], errors[watched], forecast[watched])
        for row, before in drift.watch(settings, [cards[place].drift for place in watched], observed):
            changes[watched[row]] = (*before, "level") if "level" in cards[watched[row]].alarms else before
    if settings.solar:
        _watch_levels(cards, granules, changes)
    return list(changes.items())


@kernel
def _add(
    sums: Array, extremes: Array, held: Array, places: Array, buckets: Array, means: Array, terms: Array, counted: Array
) -> None:
    """Adds the (streams, leads, terms) of the `counted` leads to each stream's bucket, which may be a new one.

    The last terms are the reference's, and go after the columns that `count_levels` adds to.
    """
    scored_terms, skipped = terms.shape[2] - _REFERENCE_COLUMNS, sums.shape[2] - terms.shape[2]
    for stream in range(len(places)):
        place, slot, mean = places[stream], buckets[stream] % held.shape[1], means[stream]
        for lead in range(terms.shape[1]):
            if not counted[stream, lead]:
                continue
            if held[place, slot] != buckets[stream]:
                held[place, slot] = buckets[stream]
                sums[place, slot] = 0
                extremes[place, slot] = mean
            extremes[place, slot, 0] = min(extremes[place, slot, 0], mean)
            extremes[place, slot, 1] = max(extremes[place, slot, 1], mean)
            for term in range(terms.shape[2]):
                sums[place, slot, term + skipped * (term >= scored_terms)] += terms[stream, lead, term]


def _watch_levels(
    cards: Sequence[Scorecard], granules: Sequence[Granule], changes: dict[int, tuple[Alarm, ...]]
) -> None:
    """Adds to `changes` the former alarms of each card whose level alarm changed. Unscored granules count too."""
    for place, (card, granule) in enumerate(zip(cards, granules, strict=True)):
        if card.level and card.level.add(granule.number, granule.mean):
            changes.setdefault(place, card.drift.alarms if card.level.fall else (*card.drift.alarms, "level"))
