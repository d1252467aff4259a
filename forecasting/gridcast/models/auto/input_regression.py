"""What a stream's known inputs say about its state: a ridge regression on random features.

It turns any number of inputs, in any units, into one expected state and its likely error, which a pretrained network
can read. The random features are drawn along the directions in which the last fit's slope was steepest, as in the
recursive feature machines of Radhakrishnan et al. (2024).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast.algorithms.ridge import FOLDS, Ridge, in_folds
from gridcast.arrays import Array

_UNITS = 256
_PENALTIES = (1.0, 8.0, 60.0, 2000.0)
"""In units of the weight of one hour's targets."""
_FIRST_PENALTY, _SPREAD_PENALTY = 3.0, 30.0
_SLOPE_ROWS = 2000
_LEAST_SPREAD = 0.1
"""Of the mean error."""
_MAX_SCORE = 6


class Regression(NamedTuple):
    """A fitted regression of the state's departure from its usual profile."""

    scaler: Array
    """(2, regressors) Their mean and padded deviation."""
    projection: Array
    """(regressors + 1, units) The random features' weights, with the bias as the last row."""
    coefficients: Array
    """(features, 2) For the departure, and for the size of its error."""
    metric: Array
    """(regressors, regressors) The mean outer product of the slope, for the next fit."""
    error: float
    """The mean absolute error on days that were left out."""

    def predict(self, values: Array) -> Array:
        """(..., 2) The departure and the size of its error."""
        return self.floored(_features(values, self.scaler, self.projection) @ self.coefficients)

    def floored(self, predicted: Array) -> Array:
        """Keeps the size of the error positive, in place."""
        predicted[..., 1] = np.maximum(predicted[..., 1], _LEAST_SPREAD * self.error)
        return predicted


def fit(
    values: Array, departures: Array, weights: Array, folds: Array, hours: float, metric: Array | None, seed: int
) -> tuple[Regression, Array]:
    """Fits on (targets, regressors), which cover so many distinct `hours`, with the last fit's `metric` if any.

    Also returns (folds, features, 2): the coefficients with each fold left out. `folds` numbers blocks of time.
    """
    rng, count = np.random.default_rng(seed), values.shape[1]
    scaler = np.stack([values.mean(axis=0), values.std(axis=0) + 0.02])
    order, parts = in_folds(folds % FOLDS)
    values, departures = values[order], departures[order].astype(np.float32)
    weights = (weights[order] * (hours / weights.sum())).astype(np.float32)
    passes = [_PENALTIES] if metric is not None else [(_FIRST_PENALTY,), (_FIRST_PENALTY,), _PENALTIES]
    metric = np.eye(count) if metric is None else metric
    for penalties in passes:
        projection = _projection(metric, rng)
        ridge = Ridge(_features(values, scaler, projection), weights, parts)
        tries = list(zip(*ridge.solved(departures, penalties), strict=True))
        best = int(np.argmin([weights @ (departures - left_out) ** 2 for _, left_out in tries]))
        centres, left_out = tries[best]
        active = ridge.features[:: len(values) // _SLOPE_ROWS + 1, count:-1] > 0
        slopes = (active * centres[-1, count:-1]) @ projection[:-1].T + centres[-1, :count]
        metric = slopes.T @ slopes
    errors = np.abs(departures - left_out)
    both = np.stack([centres, ridge.solved(errors, [max(_PENALTIES[best], _SPREAD_PENALTY)])[0][0]], axis=-1)
    return Regression(scaler, projection, both[-1], metric, float(weights @ errors / hours) + 1e-4), both[:-1]


def folds_of(numbers: Array, span: int, per_day: int) -> Array:
    """Numbers the blocks of time that are left out together: five days, or less in a short `span` of granules."""
    return numbers // max(min(span // (3 * FOLDS), 5 * per_day), 1)


def held_out(regression: Regression, without: Array, values: Array, folds: Array) -> Array:
    """Like `predict`, but each value by the coefficients that `fit` found without its fold."""
    every = _features(values, regression.scaler, regression.projection) @ np.hstack(list(without))
    places = 2 * (folds % FOLDS)[..., None] + np.arange(2)
    return regression.floored(np.take_along_axis(every, places, axis=-1))


def _projection(metric: Array, rng: np.random.Generator) -> Array:
    sizes, directions = np.linalg.eigh(metric.astype(float))
    sizes = np.sqrt(sizes.clip(min=0) + 1e-30)
    root = directions * np.sqrt(sizes / sizes.sum()) @ directions.T
    weights = np.vstack([root @ rng.standard_normal((len(root), _UNITS)), rng.standard_normal(_UNITS)])
    return (weights / 4).astype(np.float32)


def _features(values: Array, scaler: Array, projection: Array) -> Array:
    count = values.shape[-1]
    scores = np.clip((values - scaler[0]) / scaler[1], -_MAX_SCORE, _MAX_SCORE)
    features = np.empty((*values.shape[:-1], count + projection.shape[1] + 1), np.float32)
    features[..., :count], features[..., -1] = scores, 1
    hidden = scores @ projection[:-1]
    hidden += projection[-1]
    np.maximum(hidden, 0, out=features[..., count:-1])
    return features
