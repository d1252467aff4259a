"""Learns a stream's shape online, from what its forecasts said of each knot and what happened.

Once a day, the odds of passing a knot are multiplied by what happened over what was said. Both counts start from those
of the last weeks, so a common value moves slowly, and a rare one learns from a single episode.

The shape may move probability between values, but must leave each level the share of outcomes that calibration gave it.
An offset for each level sees to that. Calibration itself never sees the shape, or the two would wind each other up.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from msgspec import Struct, field
from scipy.special import ndtr, ndtri

from gridcast.arrays import Array
from gridcast.postprocessing.calibration import nearest_ascending
from gridcast.postprocessing.distribution import with_tails
from gridcast.postprocessing.events import Events
from gridcast.postprocessing.knots import MOST_KNOTS, knots_of
from gridcast.postprocessing.shape import ZONES, Shape, reshaped, zone_weights
from gridcast_schemas.durations import HOUR
from gridcast_schemas.settings import StreamSettings

_MEMORY_DAYS = 30
_GAIN = 1.15
"""Above 1, since a knot's neighbours and the levels' offsets each take back a part of a step."""
_PRIOR_HOURS = np.array([[0.075], [10.0], [0.075]])
"""By zone: the evidence that a knot starts with, on either side."""
_FAR = 6.0
"""Times the mean size of the values. A knot so far from the median has half the prior, as its errors cost more."""
_EVENT_PRIOR = 0.25
"""Of the prior, at a threshold that the settings list."""
_REVERSION = 0.1
"""Models expect extremes to last. So tails start thinner by this much, for each normal score that a value is rare."""
_LEAST_SHIFTS, _MOST_SHIFTS = np.array([[-3.0], [-3.0], [-0.35]]), np.array([[0.35], [3.0], [3.0]])
"""A tail may vanish. It may grow only so far, or one spike in a calm month would multiply the next storm's."""
_LOG_ODDS_PER_SCORE = (np.exp(-(ZONES**2) / 2) / np.sqrt(2 * np.pi) / ndtr(ZONES) / ndtr(-ZONES))[:, None]
_LEVEL_STEP = 0.3
"""Of a day's gap in a level's share, so much is closed."""
_MOST_OFFSET, _MOST_SEEN_OFFSET = 2.0, 0.6
"""The knots learn as if no offset were larger than the second, which ends any contest between them and the offsets."""
_FARTHEST_SCORE = 20.0
_FIRST_DAYS, _KNOTS_EVERY = 3, 7
"""In days with outcomes: from when the shape is used, and how often the knots are placed after the first such span."""
_ROWS_AT_ONCE = 48


def tail_index(kind: str) -> float:
    """That of the generalised Pareto tails which the shape then corrects."""
    return 0.3 if kind == "price" else 0.0


def _by_knot(*shape: int) -> Array:
    return field(default_factory=lambda: np.zeros((*shape, 0), np.float32))


class ShapeState(Struct):
    """A `ShapeLearner` in a snapshot. Values are in the scale of the stream's history, and counts in hours."""

    day: int | None = None
    days: int = 0
    """How many have had outcomes."""
    knots: Array = field(default_factory=lambda: np.zeros(0))
    piles: Array = field(default_factory=lambda: np.zeros(0))
    rarity: Array = _by_knot()
    """Each knot's normal score among the stream's values."""
    trust: Array = _by_knot()
    """Each knot's share of the prior."""
    shifts: Array = _by_knot(len(ZONES))
    memory: Array = _by_knot(2, len(ZONES))
    """The outcomes above each knot, and those not above, as they fade."""
    today: Array = _by_knot(2, 2, len(ZONES))
    """The same as they were said, and as they happened, since the last update."""
    offsets: Array = _by_knot(2)
    """(2, levels) Each level's offset in normal scores, and by how many hours it is short of its share today."""
    cases: Array | None = None
    """(cases, levels + 3) Not yet counted: quantiles before the shape, the two limits, and the outcome."""


class ShapeLearner:
    """The shape of one stream, or of its means over one period. An outcome stands for so many `seconds`."""

    def __init__(self, settings: StreamSettings, seconds: int) -> None:
        self._settings, self._hours, self._events = settings, seconds / HOUR, Events(settings)
        self.state = ShapeState(offsets=np.zeros((2, len(settings.levels))))
        self._scores = ndtri(settings.levels)
        self._shape: tuple[float, Shape] | None = None

    def load(self, saved: ShapeState) -> None:
        """Takes up a saved `state`."""
        self.state, self._shape = saved, None

    def shape(self, gain: float) -> Shape | None:
        """Today's shape, for values that are `gain` times those of the history. None in a stream's first days."""
        if self.state.days < _FIRST_DAYS or not self._settings.calibration:
            return None
        if self._shape is None or self._shape[0] != gain:
            knots, shifts, piles, rescoring = self._learned(_MOST_OFFSET)
            # Padded, so that streams can share a batch.
            places = np.arange(max(MOST_KNOTS + len(self._events.listed), len(knots))).clip(max=len(knots) - 1)
            self._shape = gain, Shape(gain * knots[places], shifts[:, places], gain * piles, rescoring)
        return self._shape[1]

    def _learned(self, most_offset: float) -> Shape:
        state = self.state
        outward = np.sign(ZONES)[:, None]
        prior = _REVERSION * outward * np.maximum(outward * state.rarity - 1, 0)
        shifts = state.shifts + prior
        shifts[ZONES == 0, [0, -1]] = 0  # a forecast that is centred beyond all knots has left their lessons behind
        wanted = self._scores + state.offsets[0].clip(-most_offset, most_offset)
        wanted = nearest_ascending(wanted) + 1e-6 * self._scores
        both = np.array([wanted, self._scores])
        rescoring = np.hstack([both[:, :1] - _FARTHEST_SCORE, both, both[:, -1:] + _FARTHEST_SCORE])
        return Shape(state.knots, shifts, state.piles, rescoring)

    def learn(self, cases: Array) -> None:
        """Takes rows as in `ShapeState.cases`. One whose outcome is NaN is passed over."""
        state, cases = self.state, cases[~np.isnan(cases[:, -1])]
        if len(cases) and len(state.knots):
            state.cases = cases if state.cases is None else np.concatenate([state.cases, cases])
            if len(state.cases) >= _ROWS_AT_ONCE:
                self._count()

    def drop_today(self) -> None:
        """Forgets the outcomes that have not yet changed the shape."""
        self.state.cases = None
        self.state.today[:], self.state.offsets[1] = 0, 0

    def _count(self) -> None:
        state, settings = self.state, self._settings
        if state.cases is None:
            return
        cases, state.cases, knots = state.cases, None, state.knots
        limits, outcomes = cases[:, -3:-1], cases[:, -1:]
        plain = with_tails(cases[None, :, :-3], settings.levels, tail_index(settings.kind), limits)
        shaped = reshaped(plain, [self._learned(_MOST_OFFSET)])
        shares = [self._outcomes_below(outcomes, each) for each in (cases[:, :-3], shaped.at(self._scores)[0])]
        state.offsets[1] += self._hours * (shares[0] - shares[1])
        if np.abs(state.offsets[0]).max() > _MOST_SEEN_OFFSET:
            shaped = reshaped(plain, [self._learned(_MOST_SEEN_OFFSET)])
        said = ndtr(-shaped.scores_of(knots)[0])
        possible = (limits[:, :1] <= knots) & (knots < limits[:, 1:])
        weights = zone_weights(plain.scores_of(knots)[0]) * possible * self._hours
        above = np.array([said, outcomes > knots])
        state.today += (np.stack([above, 1 - above], axis=1)[:, :, None] * weights).sum(axis=3)

    def _outcomes_below(self, outcomes: Array, quantiles: Array) -> Array:
        """(levels,) An outcome on an interval's bound is inside it."""
        return np.where(self._scores < 0, outcomes < quantiles, outcomes <= quantiles).sum(axis=0)

    def start_day(self, day: int, values: Callable[[], Array], gain: float, decimals: int) -> None:
        """Moves on to a day, and learns from the outcomes so far. On the same day it does nothing.

        `values` gives the history's values before that day, and `decimals` are those that are published.
        """
        state = self.state
        if day == state.day or not self._settings.calibration:
            return
        state.day, self._shape = day, None
        self._count()
        learns = bool(state.today.any())
        above, not_above = state.today[1]
        outgrown = learns and bool(above[:, -1].any() or not_above[:, 0].any())
        if learns:
            self._update()
        thresholds = self._events.edges(decimals) / gain
        due = outgrown or state.days < _KNOTS_EVERY or (learns and state.days % _KNOTS_EVERY == 0)
        if due or not np.isin(thresholds, state.knots).all():
            self._place_knots(values(), thresholds, 10.0**-decimals / gain)

    def _update(self) -> None:
        state = self.state
        said, happened = state.today
        state.memory *= 1 - 1 / _MEMORY_DAYS
        before = state.memory + _PRIOR_HOURS * state.trust
        above, not_above = np.log((before + happened) / (before + said))
        shifts = state.shifts - _GAIN * (above - not_above) / _LOG_ODDS_PER_SCORE
        state.shifts = shifts.clip(_LEAST_SHIFTS, _MOST_SHIFTS).astype(np.float32)
        state.memory += happened
        state.today[:] = 0
        offsets, shortfalls = state.offsets
        densities = np.maximum(np.exp(-(self._scores**2) / 2) / np.sqrt(2 * np.pi), 0.05)
        offsets[:] = (offsets + _LEVEL_STEP * shortfalls / 24 / densities).clip(-_MOST_OFFSET, _MOST_OFFSET)
        shortfalls[:] = 0
        state.days += 1

    def _place_knots(self, values: Array, thresholds: Array, resolution: float) -> None:
        state, values = self.state, values[~np.isnan(values)].astype(float)
        ordered = np.sort(values[values > 0] if self._settings.solar else values)
        if not len(ordered):
            return
        own, state.piles = knots_of(ordered, state.knots, resolution)
        knots = np.union1d(own, thresholds)
        state.shifts, state.memory = (_moved(each, state.knots, knots) for each in (state.shifts, state.memory))
        state.today = np.zeros((2, *state.memory.shape), np.float32)
        state.rarity = ndtri((ordered.searchsorted(knots) + 1) / (len(ordered) + 2)).astype(np.float32)
        distances = np.abs(knots - np.median(ordered)) / (np.abs(ordered).mean() + resolution)
        trust = np.where(np.isin(knots, thresholds), _EVENT_PRIOR, 1) / (1 + distances / _FAR)
        state.knots, state.trust = knots, trust.astype(np.float32)


def _moved(numbers: Array, old: Array, new: Array) -> Array:
    """(..., knots) What was learned at the old knots, at the new ones. Beyond the old ones, nothing was."""
    moved = np.zeros((*numbers.shape[:-1], len(new)), np.float32)
    for row in np.ndindex(numbers.shape[:-1]) if len(old) else ():
        moved[row] = np.interp(new, old, numbers[row], left=0, right=0)
    return moved


def cases_of(quantiles: Array, limits: Array, gain: float) -> Array:
    """Rows as in `ShapeState.cases`, with no outcomes yet, from quantiles and limits in the stream's unit."""
    return np.column_stack([quantiles, limits, np.full(len(quantiles), np.nan)]) / gain
