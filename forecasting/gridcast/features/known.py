"""A rolling stream's known inputs, free of their units, and the rule for when one counts as missing."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from gridcast.arrays import Array
from gridcast.features.inputs import Inputs

MISSING_FLAG = "missing_input"
_InputsT = TypeVar("_InputsT", bound=Inputs)
_BEYOND = 0.3
"""How far an input may lie outside the range that was learned from, once it is compressed."""
_LAST_CONTEXT = 2
"""These columns of `lead_context` stay last, where stored models expect them."""


def scales_of(known: Array) -> Array:
    """(4, inputs) The centre and width of each input, and its range once compressed. NaN for one that never came."""
    scales = np.full((4, known.shape[1]), np.nan, np.float32)
    for column, values in enumerate(known.T):
        if len(values := values[~np.isnan(values)].astype(float)):
            lowest, low, centre, high, highest = np.quantile(values, [0, 0.05, 0.5, 0.95, 1])
            width = (high - low) / 2 or (highest - lowest) / 2 or np.inf
            ends = np.arcsinh((np.array([lowest, highest]) - centre) / width)
            scales[:, column] = centre, width, ends[0] - _BEYOND, ends[1] + _BEYOND
    return scales


def compressed(known: Array, scales: Array) -> Array:
    """(..., inputs) Near 1 in size, with spikes compressed. NaN stays."""
    return np.minimum(np.maximum(np.arcsinh((known - scales[0]) / scales[1]), scales[2]), scales[3])


def known_columns(inputs: Inputs, count: int, day_ahead: bool) -> Array:
    """(rows, leads, 3 * count) What `lead_context` holds of so many known inputs. Their values come first."""
    stop = inputs.lead_context.shape[-1] - (0 if day_ahead else _LAST_CONTEXT)
    return inputs.lead_context[..., stop - 3 * count : stop]


def with_known(inputs: _InputsT, known: Array, scales: Array) -> _InputsT:
    """Adds to `lead_context` each input at the target, its change since the issue time, and whether it is missing."""
    scores = compressed(known, scales)
    ahead = scores[:, 1:]
    added = np.nan_to_num(np.concatenate([ahead, ahead - scores[:, :1], np.isnan(ahead)], axis=2))
    parts = inputs.lead_context[..., :-_LAST_CONTEXT], added, inputs.lead_context[..., -_LAST_CONTEXT:]
    return replace(inputs, lead_context=np.concatenate(parts, axis=2))
