"""Scenarios that agree across the streams of a group, by the Schaake shuffle (Clark et al. 2004).

Path k repeats the errors that the stream made a fixed time ago, ranked among those of the other paths. That time is
the same for every member, so path k is the same stretch of the past for all of them, with the dependence that they
really had. Members exchange nothing, and so none can hold up another.
"""

from __future__ import annotations

import struct

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.postprocessing.copula import UNSEEN, rank_scores
from gridcast.postprocessing.scenarios import PathSet, Reduced, rounded_weights
from gridcast.timeseries.granules import Granule
from gridcast_schemas.durations import DAY, HOUR
from gridcast_schemas.settings import StreamSettings

_SHIFTS = np.array([0, HOUR, -HOUR])
"""Each past day gives three paths, around the same time of day, so that a week is enough for twenty."""
_TIE_BREAK = 1e-3


def days_needed(settings: StreamSettings) -> int:
    """How many past days of errors a stream's joint paths repeat. It is 0 outside a group."""
    return -(-settings.scenarios // len(_SHIFTS)) + 1 if settings.group else 0


class RanksState(Struct):
    """A `RankHistory` in a snapshot."""

    ranks: Array
    numbers: Array


class RankHistory:
    """A ring by target granule of how many quantiles each outcome was above, at each lead."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings = settings
        days, shifts = np.divmod(np.arange(settings.scenarios), len(_SHIFTS))
        self._lags = ((days + 1) * DAY + _SHIFTS[shifts]) // settings.granule
        self._ranks = np.full((self._lags.max() + 1, settings.leads), UNSEEN, np.int16)
        self._numbers = np.full(len(self._ranks), -1)

    def learn(self, number: int, ranks: Array) -> None:
        """Records, for each lead, how many of its quantiles granule `number` was above, or `UNSEEN`."""
        self._ranks[number % len(self._ranks)], self._numbers[number % len(self._ranks)] = ranks, number

    def paths(self, granule: Granule, correlation: Array) -> PathSet:
        """The equally weighted paths of the forecast after this granule. Draws with `correlation` fill the gaps."""
        leads = np.arange(self._settings.leads)
        targets = (granule.number - self._lags)[:, None] + leads + 1
        slots = targets % len(self._ranks)
        ranks = np.where(self._numbers[slots] == targets, self._ranks[slots, leads], UNSEEN)
        # The mean is in the seed so that two members do not fill their gaps alike.
        seed = self._settings.seed, granule.number, *struct.unpack("<Q", struct.pack("<d", granule.mean))
        return _JointPaths(ranks, correlation, self._settings.levels, seed)

    def save(self) -> RanksState:
        """Returns the arrays, for a snapshot."""
        return RanksState(self._ranks, self._numbers)

    def load(self, saved: RanksState) -> None:
        """Restores what `save` returned, rank by rank, since another number of scenarios makes another ring."""
        for slot in saved.numbers.argsort()[(saved.numbers < 0).sum() :]:
            self.learn(saved.numbers[slot], saved.ranks[slot])


class _JointPaths(PathSet):
    """Paths that follow past ranks, in place of reduced random draws."""

    def __init__(self, ranks: Array, correlation: Array, levels: tuple[float, ...], seed: tuple[int, ...]) -> None:
        super().__init__(correlation, len(ranks), seed)
        self._ranks, self._levels = ranks, levels

    def _draw_and_reduce(self) -> Reduced:
        """Where there is no past rank, as at night or after a gap, the stream's own copula stands in."""
        rng = np.random.default_rng(self._seed)
        draws = self._draws(rng, self._count)
        scores = np.where(self._ranks == UNSEEN, draws, rank_scores(self._levels)[self._ranks] + _TIE_BREAK * draws)
        weights = rounded_weights(np.full(self._count, 1 / self._count))
        return Reduced.of(weights, scores, self._places(rng))
