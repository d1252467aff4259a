"""The forecast of a stream that has no fitted model to rely on: that of the shared network alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from gridcast.arrays import Array
from gridcast.features.day_profile import NO_SEASON, SEASONAL
from gridcast.models.auto.rolling import Auto
from gridcast.pipeline.rolling.closed_granule import ClosedGranule
from gridcast.pipeline.rolling.model_inputs import inputs_of
from gridcast.timeseries.history import LOOKBACK
from gridcast.timeseries.sealing import MEAN

MIN_GRANULES = 3
"""A stream's first forecast follows this many granules."""
_UNSEEN_MOVE = 0.3
"""In state units, over the granules seen. It keeps a price or load that has not yet moved from looking certain."""


def warmup_states(batch: list[ClosedGranule], entries: Array) -> Array:
    """(rows, leads, levels) The quantiles of the state after each granule. `entries` are as in `inputs_of`."""
    inputs = inputs_of(batch, entries)
    models = [Auto.unfitted(each.settings) for each in batch]
    states = Auto._predict_each(models, inputs) + inputs.base[:, None, None].astype(float)
    for own, each in zip(states, batch, strict=True):
        means = each.history.recent(each.granule.number)[:, MEAN]
        seen = means[~np.isnan(means)]
        if each.transform.compress and 0 < len(seen) < LOOKBACK and seen.min() == seen.max():
            own += _UNSEEN_MOVE / len(seen) * ndtri(each.settings.levels)
    return states


def fallback_states(closed: ClosedGranule, entries: Array) -> Array:
    """(leads, levels) The same without what earlier days did, as it should be when they belong to another regime."""
    entries = entries[None].copy()
    entries[..., SEASONAL] = NO_SEASON
    inputs = inputs_of([closed], entries)
    memory = min(max(closed.settings.per_day // 2, MIN_GRANULES), LOOKBACK)
    inputs = replace(inputs, past=replace(inputs.past, memory=memory))
    return Auto.unfitted(closed.settings).predict(inputs)[0] + inputs.base.astype(float)
