"""How a forecast's errors hang together across leads: a Gaussian copula (Chai 2018, section 4.4).

Each outcome is ranked among the quantiles that were published for it. The ranks become normal scores,
whose correlation is brought up to date once per UTC day.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from scipy.special import ndtri

from gridcast.arrays import Array
from gridcast.postprocessing.scenarios import PathSet
from gridcast_schemas.settings import StreamSettings

UNSEEN = -1
_FORGETTING = 0.9
"""Per day, or per week for `similar-day`."""
_PRIOR_PAIRS = 20.0
"""The weight of a random walk's correlation, which stands in until there are outcomes."""
_MIN_EIGENVALUE = 1e-4


class CopulaState(Struct):
    """A `Copula` in a snapshot."""

    ranks: Array
    sums: Array
    day: int | None
    weekday: int


class Copula:
    """Learns the correlation between a rolling stream's leads from the ranks of its outcomes."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings = settings
        leads = settings.leads
        # By target granule: the last `leads` of yesterday, then today's.
        self._ranks = np.full((leads + settings.per_day, leads), UNSEEN, np.int16)
        # Per group of days, and over the issues where both leads of a pair were seen: the sum of
        # their products, and of the first one's squares.
        self._sums = np.zeros((7 if settings.covariance == "similar-day" else 1, 2, leads, leads), np.float32)
        self._day: int | None = None
        self._weekday = 0
        self._paths: PathSet | None = None
        self._prepared: tuple[int, PathSet] | None = None

    @property
    def paths(self) -> PathSet:
        """The scenario paths of the present UTC day."""
        if self._paths is None:
            settings = self._settings
            self._paths = PathSet(self.correlation(), settings.scenarios, (settings.seed, self._day or 0))
        return self._paths

    def prepare(self, day: int, weekday: int) -> None:
        """Reduces a day's paths ahead of time. No outcome of an earlier day may follow."""
        twin = self
        if day != self._day:
            twin = Copula(self._settings)
            twin.load(self.save())
            twin.start_day(day, weekday)
            self._prepared = day, twin.paths
        if self._settings.scenarios:
            twin.paths.reduce()

    def start_day(self, day: int, weekday: int) -> None:
        """Moves on to a UTC day, and adds the ranks gathered so far to the sums. On the same day it does nothing."""
        if day == self._day:
            return
        leads = self._settings.leads
        lead = np.arange(leads)
        by_issue = self._ranks[np.arange(1, len(self._ranks) - leads + 1)[:, None] + lead, lead]
        seen = (by_issue != UNSEEN).astype(float)
        scores = rank_scores(self._settings.levels)[by_issue] * seen
        sums = self._sums[self._weekday % len(self._sums)]
        sums[:] = _FORGETTING * sums + np.stack([scores.T @ scores, (scores**2).T @ seen])
        self._ranks[:leads] = self._ranks[-leads:] if self._day == day - 1 else UNSEEN
        self._ranks[leads:] = UNSEEN
        self._day, self._weekday = day, weekday
        self._paths = self._prepared[1] if self._prepared and self._prepared[0] == day else None
        self._prepared = None

    def learn(self, number: int, ranks: Array) -> None:
        """Records, for each lead, how many of its quantiles granule `number` was above, or `UNSEEN`."""
        self._ranks[len(ranks) + (number - 1) % (len(self._ranks) - len(ranks))] = ranks

    def correlation(self) -> Array:
        """(leads, leads) The estimated correlation, which starts as that of a random walk."""
        lead = np.arange(1, self._settings.leads + 1)
        walk = np.sqrt(np.minimum.outer(lead, lead) / np.maximum.outer(lead, lead))
        sums = self._sums[self._weekday % len(self._sums)]
        return correlation_of(sums, walk, _PRIOR_PAIRS, self._settings.covariance == "exponential")

    def save(self) -> CopulaState:
        """Returns the state, for a snapshot."""
        return CopulaState(self._ranks, self._sums, self._day, self._weekday)

    def load(self, saved: CopulaState) -> None:
        """Restores what `save` returned."""
        self._ranks[:], self._sums[:] = saved.ranks, saved.sums
        self._day, self._weekday = saved.day, saved.weekday


def correlation_of(sums: Array, prior: Array, prior_pairs: float, exponential: bool) -> Array:
    """Estimates a correlation matrix from (2, leads, leads) sums of products and of squares of normal scores.

    `prior` weighs as `prior_pairs` outcomes. With `exponential`, the result is the closest exp(-distance / range).
    """
    products, squares = sums.astype(float)
    estimate = (products + prior_pairs * prior) / (np.sqrt(squares * squares.T) + prior_pairs)
    if exponential:
        return _closest_exponential(estimate)
    # Pairs are seen in different numbers, so the estimate need not be a correlation matrix yet.
    values, vectors = np.linalg.eigh(estimate)
    covariance = vectors * values.clip(min=_MIN_EIGENVALUE) @ vectors.T
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def rank_scores(levels: Sequence[float]) -> Array:
    """(levels + 1,) The normal score of an outcome that is above 0, 1, 2 and so on of the quantiles."""
    edges = np.array([0, *levels, 1])
    return ndtri((edges[1:] + edges[:-1]) / 2)


def _closest_exponential(estimate: Array) -> Array:
    """exp(-distance / range), with the range that fits the estimate best."""
    lead = np.arange(len(estimate))
    distance = np.abs(lead[:, None] - lead)
    ranges = np.geomspace(0.1, 1000, 80)
    misfit = [((np.exp(-distance / reach) - estimate) ** 2).sum() for reach in ranges]
    return np.exp(-distance / ranges[np.argmin(misfit)])
