"""What a stream had learned on top of the network for long horizons: small networks on its normal scores."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast.algorithms import network
from gridcast.algorithms.network import Design
from gridcast.arrays import Array
from gridcast.features import Inputs
from gridcast.models.auto.former.near import scaled
from gridcast_schemas.settings import DEFAULT_LEVELS

_SCORES = network.neutral(DEFAULT_LEVELS)
_LOW, _MIDDLE, _HIGH = (DEFAULT_LEVELS.index(level) for level in (0.15, 0.5, 0.85))
_LEAST_GAP = np.float32(1e-5)
_FARTHEST = 1.3 * _SCORES[-1]


class Draft(NamedTuple):
    """The pretrained forecast, and what the correction reads. The first axes are (rows, leads)."""

    quantiles: Array
    """Changes of the state at `DEFAULT_LEVELS`, strictly ascending."""
    inputs: Array
    anchors: Array


def draft_of(quantiles: Array, profiles: Array, inputs: Inputs, weekdays: Array) -> Draft:
    """Builds the draft from the pretrained quantiles and some rival `profiles`, both as changes of the state."""
    quantiles = quantiles + _LEAST_GAP * np.arange(-_MIDDLE, _MIDDLE + 1, dtype=np.float32)
    median = quantiles[..., _MIDDLE, None]
    unit = (quantiles[..., _HIGH, None] - quantiles[..., _LOW, None]) / (_SCORES[_HIGH] - _SCORES[_LOW])
    ticks = np.concatenate([inputs.moves[:, :2], inputs.means[:, :2], inputs.lows[:, :1], inputs.highs[:, :1]], axis=1)
    fading = 1 / np.arange(1, quantiles.shape[1] + 1, dtype=np.float32)[:, None]
    shifts = [profiles - median, -median, ticks[:, None] * fading]
    anchors = np.arcsinh(np.concatenate(shifts, axis=2) / unit)
    shape = np.log(np.concatenate([unit, np.diff(quantiles[..., 2::6]) / unit], axis=2))
    now = np.broadcast_to(inputs.context[:, None], (*weekdays.shape, inputs.context.shape[1]))
    parts = (
        anchors,
        shape,
        median + inputs.base[:, None, None],
        now,
        inputs.lead_context,
        weekdays[..., None] == np.arange(7),
    )
    return Draft(quantiles, np.concatenate(parts, axis=2), anchors)


class Correction(NamedTuple):
    """An ensemble of networks on scores."""

    scaler: Array
    parameters: Array
    """(members, parameters)"""
    share: float
    """How much of the correction is applied."""

    def apply(self, draft: Draft, levels: tuple[float, ...]) -> Array:
        """(rows, leads, levels) The corrected quantiles."""
        design = Design(draft.inputs[:, None], draft.anchors[:, None], np.ones((1, 1), np.float32))
        scores = network.forward(network.layers(self.parameters, design), scaled(design, self.scaler), levels)
        scores.sort(axis=-1)
        scores = scores.sum(axis=1) * np.float32(self.share / len(self.parameters))
        scores += np.float32(1 - self.share) * network.neutral(levels)
        lower = _SCORES[1:-1].searchsorted(scores)
        places = lower + np.arange(0, draft.quantiles.size, len(_SCORES)).reshape(*lower.shape[:2], 1)
        start, end = draft.quantiles.take(places), draft.quantiles.take(places + 1)
        along = (scores.clip(-_FARTHEST, _FARTHEST) - _SCORES[lower]) / np.diff(_SCORES)[lower]
        return np.maximum.accumulate(start + along * (end - start), axis=-1)
