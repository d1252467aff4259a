"""The peers' models: LightGBM quantile regression for each kind and level, as large as the skill benchmark's."""

from __future__ import annotations

from functools import cache

import lightgbm
import numpy as np

from benchmarks.load.fleet import Fleet
from gridcast.arrays import Array
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.timeseries.sealing import HIGH, LAST, LOW, MEAN
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings

LAGS = 12
_TRAINING_ISSUES, _TREES = 600, 100
_LIGHTGBM = {"objective": "quantile", "num_leaves": 15, "min_data_in_leaf": 40, "max_bin": 63, "verbose": -1}


def features(recent: Array, ends: Array, settings: StreamSettings) -> Array:
    """One row per issue and lead. `recent` (issues, `LAGS`, 4) has each granule's mean, low, high and last value."""
    base, leads = recent[:, -1, -1:], np.arange(1, settings.leads + 1)
    now = np.hstack([base, recent[:, :, 0] - base, recent[:, -1, 1:3] - base]).repeat(len(leads), axis=0)
    return np.column_stack([now, np.tile(leads, len(ends)), (ends[:, None] + leads * settings.granule).ravel() % DAY])


@cache
def models(fleet: Fleet) -> dict[str, list[str]]:
    """By sort, each level's model as text."""
    return {kind: _fit(original.core) for kind, original in fleet.originals.items()}


def _fit(core: RollingCore) -> list[str]:
    settings = core.settings
    numbers = np.random.default_rng(0).choice(core.history.numbers()[LAGS : -settings.leads], _TRAINING_ISSUES)
    around = core.history.take(numbers[:, None] + np.arange(1 - LAGS, settings.leads + 1))[..., [MEAN, LOW, HIGH, LAST]]
    changes = around[:, LAGS:, 0] - around[:, LAGS - 1, -1:]
    rows = features(around[:, :LAGS], numbers * settings.granule, settings)
    data = lightgbm.Dataset(rows, changes.ravel(), params=_LIGHTGBM)
    return [lightgbm.train(_LIGHTGBM | {"alpha": level}, data, _TREES).model_to_string() for level in settings.levels]
