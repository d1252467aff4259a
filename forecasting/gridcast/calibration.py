"""Online calibration around any model, after MultiQT (Ding, Gibbs and Tibshirani, arXiv 2512.23671).

Each lead and level has an offset that moves out when its published quantile is missed, and in when it
is not. Over any period the miss rate is then off by at most the offset's travel over the sum of its steps.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from gridcast.arrays import Array
from gridcast_schemas.settings import StreamSettings

_STEP = 0.02
_MAX_OFFSET = 4.0
_MIN_WIDTH = 1e-3


class Calibration:
    def __init__(self, settings: StreamSettings) -> None:
        self._levels = np.array(settings.levels)
        self._offsets = np.zeros((settings.leads, len(self._levels)))
        self._low, self._high = np.abs(self._levels[:, None] - (0.05, 0.95)).argmin(axis=0)
        self._rows = np.arange(settings.leads)[:, None]

    def apply(self, states: Array) -> Array:
        width = states[:, self._high, None] - states[:, self._low, None] + _MIN_WIDTH
        return ordered(states + self._offsets * width)

    def learn(self, above: Array, below: Array, forecast: Array) -> None:
        over = np.where(self._levels < 0.5, ~below, above)
        self._offsets += _STEP * (over - (1 - self._levels)) * forecast[:, None]
        self._offsets.clip(-_MAX_OFFSET, _MAX_OFFSET, out=self._offsets)

    def save(self) -> dict[str, Any]:
        return {"offsets": self._offsets}

    def load(self, saved: dict[str, Any]) -> None:
        self._offsets[:] = saved["offsets"]


def ordered(rows: Array) -> Array:
    """The nearest ascending rows. Sorting would swap which offset answers for which level, and diverge."""
    if (rows[:, 1:] >= rows[:, :-1]).all():
        return rows
    apart = np.arange(len(rows))[:, None] * (rows.max() - rows.min() + 1)
    return isotonic_regression((rows + apart).ravel()).x.reshape(rows.shape) - apart
