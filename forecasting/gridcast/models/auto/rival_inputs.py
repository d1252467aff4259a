"""Known inputs that are themselves forecasts of the value, such as a vendor's. The last step moves toward them.

How far is chosen for each lead by the absolute error on the stream's own past. Taking such an input as it is, is among
the choices, so a good one is not made worse.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features import Inputs, Samples
from gridcast.features.earlier_days import EarlierDays
from gridcast.features.past import past_in
from gridcast_schemas.settings import StreamSettings

_SHARES = np.linspace(0, 1, 11, dtype=np.float32)
_WORST = 1.5
"""An input that no setting names is taken for a forecast at the leads where its error is under so many times ours."""
_NEIGHBOURS = 0.25
"""Leads whose logarithms are about so far apart are judged together."""
_FEWEST_OUTCOMES = 20
_NARROWEST = 0.02


class Blend(NamedTuple):
    """How a forecast moves toward each input in turn. Both arrays are (inputs, leads, 1)."""

    shares: Array
    """Of the way from the median to the input."""
    widths: Array
    """The factor on each quantile's distance from the median."""

    def apply(self, quantiles: Array, middle: int, rivals: Array) -> Array:
        """Moves (rows, leads, levels) quantiles toward the (rows, leads, inputs) `rivals_in` the same rows."""
        for column in np.flatnonzero(self.shares.any(axis=(1, 2))).tolist():
            rival, median = rivals[..., column, None], quantiles[..., middle, None]
            moved = median + self.shares[column] * (rival - median) + self.widths[column] * (quantiles - median)
            quantiles = np.where(np.isnan(rival), quantiles, moved)
        return quantiles


def rivals_in(inputs: Inputs, days: EarlierDays) -> Array:
    """(rows, leads, inputs) One stream's known inputs, read as values, and so as changes of its state. NaN stays."""
    past = past_in(inputs)
    transform = past.timelines[0].transform
    reference = days.sun[:, days.columns.ahead, None] * np.float32(transform.size)
    return transform.forward(past.known[:, 1:].astype(np.float32), reference) - inputs.base[:, None, None]


def untried(settings: StreamSettings) -> Blend | None:
    """The blend of a stream that has no past to judge by: it takes the user's word for its `rival`."""
    if settings.rival is None:
        return None
    shares = np.zeros((len(settings.known), settings.leads, 1), np.float32)
    shares[settings.known.index(settings.rival)] = 1
    return Blend(shares, np.ones_like(shares))


def fit(medians: Array, rivals: Array, samples: Samples, settings: StreamSettings) -> Blend | None:
    """Chooses the blend from our (rows, leads) medians and the `rivals_in` the samples. None if no input helps."""
    timeline, logs = past_in(samples).timelines[0], np.log(np.arange(1, settings.leads + 1))
    pooled = np.exp(-0.5 * ((logs[:, None] - logs) / _NEIGHBOURS) ** 2)
    shares = np.zeros((rivals.shape[2], settings.leads, 1), np.float32)
    widths = np.ones_like(shares)

    def values(changes: Array) -> Array:
        return timeline.transform.inverse(changes + samples.base[:, None].astype(float), 1)

    for column, name in enumerate(settings.known):
        counted = (samples.weight > 0) & ~np.isnan(rivals[..., column])
        way = np.where(counted, rivals[..., column] - medians, 0)
        misses = np.abs(values(medians + _SHARES[:, None, None] * way) - values(samples.change))
        errors = (misses * samples.weight * counted).sum(axis=1) @ pooled
        judged = counted.sum(axis=0) @ pooled >= _FEWEST_OUTCOMES
        is_rival = judged & ((errors[-1] < _WORST * errors[0]) | (name == settings.rival))
        best = errors.argmin(axis=0) * is_rival
        shares[column, :, 0] = np.where(judged, _SHARES[best], name == settings.rival)
        least = errors[best, np.arange(settings.leads)]
        widths[column, :, 0] = np.maximum((least + 1e-12) / (errors[0] + 1e-12), _NARROWEST)
        medians = medians + shares[column, :, 0] * way
    return Blend(shares, widths) if shares.any() else None
