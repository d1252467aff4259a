"""What a stream has learned of its known inputs: a regression within their past range, and straight lines beyond it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features import Inputs, Samples
from gridcast.features.earlier_days import NEWEST, PAST, TINY, EarlierDays
from gridcast.features.known import scales_of
from gridcast.features.past import past_in
from gridcast.models.auto import input_regression
from gridcast.models.auto.input_regression import Regression
from gridcast.models.auto.profiles import Profiles
from gridcast.models.auto.regressors import regressors_of
from gridcast.models.auto.rivals import Expected
from gridcast.models.auto.shared_network import MIDDLE, NEUTRAL

_LEAST_HOURS = 24
"""The regression needs targets with inputs over so many hours."""
_EDGE_SHARE = 0.5
"""A line beyond an input's range is fitted on this share of the targets: those nearest to that end."""
_HOURS_PER_OUTCOME = 4
"""Neighbouring hours say nearly the same."""
_FARTHEST = 3
"""A line is followed for so many times the input's range."""
_MEMORY_HOURS = np.float32(4)
"""For about so long, what the lines miss by at the issue time is expected to last."""
_LINE_ERROR = np.float32(0.4)
"""Of what a line adds."""


class InputEffects(NamedTuple):
    """How a stream's known inputs move its state."""

    scales: Array
    regression: Regression
    ranges: Array
    """(2, inputs) The lowest and the highest value that was learned from."""
    slopes: Array
    """(2, inputs) Below and above that range: the change of the value over its reference, per unit of the input."""

    def expected(self, inputs: Inputs, days: EarlierDays, profiles: Profiles) -> tuple[Expected, Array]:
        """What the inputs say for rows of one stream, and how much of its departures the lines have added."""
        regressors = regressors_of(inputs, days, profiles, self.scales, self.ranges)
        departures, errors = np.split(self.regression.predict(regressors.values), 2, axis=2)
        reach = _FARTHEST * (self.ranges[1] - self.ranges[0])
        excess = np.nan_to_num((regressors.known - regressors.known.clip(*self.ranges)).clip(-reach, reach))
        added = (excess * np.where(excess < 0, *self.slopes)).sum(axis=2, keepdims=True)
        if added.any():
            transform = past_in(inputs).timelines[0].transform
            within = departures + profiles.usual[:, : added.shape[1]] + inputs.base[:, None, None]
            added = np.where(added == 0, 0, transform.forward(transform.inverse(within, 1) + added, 1) - within)
        return Expected(departures + added, errors + _LINE_ERROR * np.abs(added), regressors.present), added


def followed(quantiles: Array, expected: Expected, added: Array, days: EarlierDays, profiles: Profiles) -> Array:
    """(rows, leads, LEVELS) Moves quantiles onto the lines, and widens them, as far as those have added anything.

    The network has seen few such days, and would go only a part of the way.
    """
    ahead, newest = days.columns.ahead, slice(NEWEST, PAST)
    states = expected.departures + profiles.usual[:, : ahead.stop]
    fading = np.exp(-days.columns.hours[NEWEST, ahead, None] / _MEMORY_HOURS)
    on_line = states[:, ahead] - fading * states[:, newest] * (expected.present[:, newest] > 0)
    median, size = quantiles[..., MIDDLE, None], np.abs(added[:, ahead])
    usual_error = expected.errors[:, ahead] - _LINE_ERROR * size
    share = size**2 / (size**2 + usual_error**2 + TINY)
    offsets = np.copysign(np.hypot(quantiles - median, _LINE_ERROR * size * NEUTRAL), NEUTRAL)
    return np.where(size > 0, median + share * (on_line - median) + offsets, quantiles)


def fit(
    samples: Samples, days: EarlierDays, profiles: Profiles, previous: InputEffects | None, seed: int
) -> tuple[InputEffects, Expected] | None:
    """Fits on one stream's samples. None if too few of them have inputs.

    What it expects of the samples leaves their own days out, as it will be in service.
    """
    past, columns, ahead = past_in(samples), days.columns, days.columns.ahead
    timeline = past.timelines[0]
    learned = np.where(samples.weight[..., None] > 0, past.known[:, 1:], np.nan).reshape(-1, past.known.shape[2])
    scales = scales_of(learned)
    ranges = np.array([np.fmin.reduce(learned), np.fmax.reduce(learned)], np.float32)
    regressors = regressors_of(samples, days, profiles, scales, ranges)
    present = regressors.present[:, ahead, 0]
    times = past.numbers[:, None] + columns.offsets[: ahead.stop]
    usable = (samples.weight > 0) & (present > 0)
    targets = times[:, ahead][usable]
    hours = len(np.unique(targets * 24 // columns.per_day))
    if hours * (2 if timeline.settings.solar else 1) < _LEAST_HOURS:
        return None

    folds = input_regression.folds_of(times, int(np.ptp(targets)), columns.per_day)
    departures = samples.change - profiles.usual[:, ahead, 0]
    weights = (samples.weight * present)[usable]
    metric = previous.regression.metric if previous else None
    parts = regressors.values[:, ahead][usable], departures[usable], weights, folds[:, ahead][usable]
    regression, without = input_regression.fit(*parts, hours, metric, seed)
    held_out = input_regression.held_out(regression, without, regressors.values, folds)

    values = timeline.transform.inverse(samples.change + samples.base[:, None], 1)[usable]
    slopes = _edge_slopes(past.known[:, 1:][usable], samples.day_share[usable], values, weights * hours / weights.sum())
    expected = Expected(held_out[..., :1], held_out[..., 1:], regressors.present)
    return InputEffects(scales, regression, ranges, slopes), expected


def _edge_slopes(known: Array, day_share: Array, values: Array, hours: Array) -> Array:
    """`InputEffects.slopes`, by least squares on all inputs and the time of day. A doubtful slope shrinks to 0."""
    count = known.shape[1]
    seen = ~np.isnan(known)
    centres = np.nansum(known, axis=0, dtype=float) / np.maximum(seen.sum(axis=0), 1)
    centred = np.where(seen, known - centres, 0)
    widths = centred.std(axis=0) + 1e-30
    angles = 2 * np.pi * day_share[:, None].astype(float) * [1, 2, 3]
    design = np.column_stack([centred / widths, np.sin(angles), np.cos(angles), np.ones(len(known))])
    slopes = np.zeros((2, count), np.float32)
    for side, sign in enumerate((-1, 1)):
        for column in np.flatnonzero(centred.any(axis=0)):
            outward = sign * centred[:, column]
            near = seen[:, column] & (outward >= np.quantile(outward[seen[:, column]], 1 - _EDGE_SHARE))
            rows, weights = design[near], hours[near] / _HOURS_PER_OUTCOME
            inverse = np.linalg.inv(rows.T * weights @ rows + 0.01 * np.eye(rows.shape[1]))
            outcomes = values[near] - np.average(values[near], weights=weights)
            fitted = inverse @ (rows.T * weights @ outcomes)
            doubt = np.average((outcomes - rows @ fitted) ** 2, weights=weights) * inverse[column, column]
            slopes[side, column] = fitted[column] ** 3 / (fitted[column] ** 2 + doubt + 1e-30) / widths[column]
    return slopes
