"""Widens a young stream's tails at far leads. A few days show too little of what a day can bring."""

from __future__ import annotations

import numpy as np

from gridcast.arrays import Array
from gridcast.features.earlier_days import NEWEST, PAST, EarlierDays
from gridcast.models.auto.shared_network import LEVELS, MIDDLE, NEUTRAL

_WIDER, _FADING, _MOST, _GROWN_DAYS = 1.4, 1.4, 0.8, 14
"""The added share is the first over the age in days to the power of the second, up to the third and until the last."""
_FAR_HOURS = 5
_TAILS = np.minimum(np.abs(NEUTRAL) / NEUTRAL[LEVELS.index(0.95)], 1)


def widened(quantiles: Array, days: EarlierDays) -> Array:
    """The (rows, leads, LEVELS) quantiles, with the tails that their streams' ages call for."""
    ages = days.present[:, :PAST].sum(axis=2).max(axis=1) + np.float32(0.5)
    shares = (_WIDER * (ages**-_FADING - _GROWN_DAYS**-_FADING)).clip(0, _MOST)
    reach = np.minimum(days.columns.hours[NEWEST, days.columns.ahead, None] / _FAR_HOURS, 1)
    return quantiles + (quantiles - quantiles[..., MIDDLE, None]) * (shares[:, None, None] * reach * _TAILS)
