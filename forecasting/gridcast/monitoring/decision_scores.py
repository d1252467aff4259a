"""The live scores of what people act on besides quantiles: means, events, periods, and paths' peaks and totals."""

from __future__ import annotations

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.monitoring.buckets import Buckets, BucketsState
from gridcast.postprocessing.events import Events
from gridcast.postprocessing.readout import Readout
from gridcast.scores import crps
from gridcast_schemas.replies import EventScore, PathScore, StepScores
from gridcast_schemas.settings import StreamSettings

PATH_MEASURES = ("peak", "total")
_PATH_LEVELS = (0.05, 0.95)


class DecisionState(Struct):
    """`DecisionScores` in a snapshot."""

    events: list[str]
    steps: dict[int, BucketsState]
    paths: BucketsState
    crps: BucketsState | None = None


class DecisionScores:
    """Sums them over the score window, in so many `buckets` of `width` granules."""

    def __init__(self, settings: StreamSettings, buckets: int, width: int) -> None:
        self._settings, self._events = settings, Events(settings)
        self._lows, self._highs = np.array(list(settings.interval_columns.values())).T
        # The count, the mean's error and the outcome's size; each interval's hits; and three sums for each event.
        columns = 3 + len(self._lows) + 3 * len(self._events.listed)
        self._steps = {int(each): Buckets(buckets, width, columns) for each in (settings.granule, *settings.periods)}
        self._paths = Buckets(buckets, width, 1 + 3 * len(PATH_MEASURES))
        self._crps = Buckets(buckets, width, 2)

    @property
    def columns(self) -> int:
        """Of what `entries` gives."""
        return 2 + 2 * len(self._lows) + len(self._events.listed)

    def entries(self, readout: Readout, newest: float) -> Array:
        """(steps, columns) What is kept of a forecast's steps or periods until their outcomes come."""
        bounds = readout.quantiles[:, self._lows], readout.quantiles[:, self._highs]
        return np.column_stack([readout.means, np.full(len(readout.means), newest), *bounds, readout.chances])

    def add_steps(self, seconds: int, number: int, entries: Array, outcomes: Array) -> None:
        """Holds entries for steps or periods of this length against their outcomes, of which any may be NaN."""
        scored = ~np.isnan(outcomes)
        entries, outcomes, intervals = entries[scored], outcomes[scored], len(self._lows)
        lows, highs, said = np.split(entries[:, 2:], [intervals, 2 * intervals], axis=1)
        rounded = outcomes.astype(entries.dtype)[:, None]
        happened = self._events.happened(outcomes, entries[:, 1])
        columns = [np.ones(len(outcomes)), entries[:, 0] - outcomes, np.abs(outcomes)]
        columns += [(lows <= rounded) & (rounded <= highs), said, happened, (said - happened) ** 2]
        self._steps[seconds].add(number, np.column_stack(columns).sum(axis=0))

    def add_quantiles(self, number: int, quantiles: Array, outcomes: Array) -> None:
        """Holds one forecast's (steps, levels) quantiles against their outcomes, of which any may be NaN."""
        scored = ~np.isnan(outcomes)
        losses = crps(outcomes[scored], quantiles[scored], self._settings.levels)
        self._crps.add(number, np.array([losses.sum(), len(losses)]))

    @property
    def crps(self) -> float | None:
        """The mean CRPS of a step, in the stream's unit."""
        total, count = self._crps.totals()
        return total / count if count else None

    def crps_buckets(self) -> dict[int, list[float]]:
        """By bucket, the sum of the steps' CRPS and their number."""
        return self._crps.rows()

    def add_paths(self, number: int, summary: Array | None, outcomes: Array) -> None:
        """Holds what `path_summary` gave against a forecast's outcomes, if all of them are there."""
        if summary is None or np.isnan(outcomes).any():
            return self._paths.add(number, 0)
        (means, lows, highs), found = summary, path_measures(outcomes)
        hits = (lows <= found) & (found <= highs)
        self._paths.add(number, np.concatenate([[1], means - found, np.abs(found), hits]))

    def step_scores(self, seconds: int) -> StepScores:
        """Of the steps, or of the periods, of this length."""
        count, error, size, *rest = self._steps[seconds].totals()
        if not count:
            return StepScores(0, None, {}, [])
        shares, intervals = np.array(rest) / count, len(self._lows)
        picp = dict(zip(self._settings.interval_columns, shares[:intervals].tolist(), strict=True))
        by_event = zip(self._events.listed, shares[intervals:].reshape(3, -1).T.tolist(), strict=True)
        events = [EventScore(*event, *own) for event, own in by_event]
        return StepScores(int(count), error / size if size else None, picp, events)

    def path_scores(self) -> dict[str, PathScore]:
        """By the name of each of `PATH_MEASURES`. Empty before the first outcome."""
        count, *rest = self._paths.totals()
        rows = zip(PATH_MEASURES, np.reshape(rest, (3, -1)).T.tolist(), strict=True) if count else ()
        return {
            name: PathScore(int(count), error / size if size else None, hits / count)
            for name, (error, size, hits) in rows
        }

    def save(self) -> DecisionState:
        """Returns the state, for a snapshot."""
        steps = {seconds: own.save() for seconds, own in self._steps.items()}
        return DecisionState(self._events.names, steps, self._paths.save(), self._crps.save())

    def load(self, saved: DecisionState) -> None:
        """Restores what `save` returned. With other events, the scores of steps and periods start anew."""
        self._paths.load(saved.paths)
        if saved.crps:
            self._crps.load(saved.crps)
        for seconds in self._steps.keys() & saved.steps.keys() if saved.events == self._events.names else ():
            self._steps[seconds].load(saved.steps[seconds])


def path_measures(paths: Array) -> Array:
    """(measures, ...) The `PATH_MEASURES` of (..., steps) values."""
    return np.array([paths.max(axis=-1), paths.sum(axis=-1)])


def path_summary(paths: Array, weights: Array, *, at_random: bool = False) -> Array:
    """(3, measures) The mean of each measure over weighted (paths, steps), and the bounds of its 90% interval.

    A published path stands for a slice of the distribution, at its middle on average. Paths that were drawn `at_random`
    lie further in: the outcome is as if one more, so n of them leave a share of 1 / (n + 1) beyond either end.
    """
    rows = []
    for values in path_measures(paths):
        order = values.argsort()
        levels = weights[order].cumsum() - weights[order] / 2
        if at_random:
            levels = (levels * len(order) + 0.5) / (len(order) + 1)
        rows.append([weights @ values, *np.interp(_PATH_LEVELS, levels, values[order])])
    return np.array(rows).T
