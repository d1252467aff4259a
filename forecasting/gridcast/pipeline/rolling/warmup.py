"""The forecast of a stream that has no fitted model to rely on: that of the shared network alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from msgspec import structs
from scipy.special import ndtri

from gridcast.arrays import Array
from gridcast.features.day_profile import NO_SEASON, REFERENCE, SEASONAL
from gridcast.models.auto.rolling import Auto
from gridcast.pipeline.rolling.closed_granule import ClosedGranule
from gridcast.pipeline.rolling.model_inputs import inputs_of
from gridcast.timeseries.history import LOOKBACK
from gridcast.timeseries.sealing import MEAN

MIN_GRANULES = 3
"""A stream's first forecast follows this many granules."""
_UNSEEN_MOVE = 0.3
"""In state units, over the granules seen. It keeps a price or load that has not yet moved from looking certain."""
_NEWEST = 12
_FAR, _HIGH, _TINY, _LEAST_GAIN = 10.0, 3.0, 0.005, 1e-9
"""Over the usual size: the factor that is far for a price or a load, and the bounds of a plant's highest output."""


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
    """(leads, levels) The same without what earlier days did, as it should be when they belong to another regime.

    The transform's size is ignored too, if the newest values are far from it.
    """
    profile, transform = closed.profile, closed.transform
    memory = min(max(closed.settings.per_day // 2, MIN_GRANULES), LOOKBACK)
    places = closed.now - np.arange(memory)
    ratios = closed.history.recent(closed.granule.number, memory)[::-1, MEAN] / profile.reference[places]
    gain = _gain(ratios, profile.scored[places], transform.compress)
    entries = entries[None].copy()
    entries[..., SEASONAL] = NO_SEASON
    entries[..., REFERENCE] *= gain
    inputs = inputs_of([closed if gain == 1 else _rescaled(closed, gain)], entries)
    inputs = replace(inputs, past=replace(inputs.past, memory=memory))
    states = Auto.unfitted(closed.settings).predict(inputs)[0] + inputs.base.astype(float)
    return states if gain == 1 else transform.forward(transform.inverse(states, gain), 1.0)


def _rescaled(closed: ClosedGranule, gain: float) -> ClosedGranule:
    """The granule as a stream whose references are `gain` times as large would have it."""
    table, timeline, transform = closed.profile.table.copy(), closed.profile.timeline, closed.transform.times(gain)
    table[:, REFERENCE] *= gain
    states = transform.forward(transform.inverse(timeline.states, 1), gain)
    profile = replace(closed.profile, table=table, timeline=replace(timeline, states=states, transform=transform))
    return structs.replace(closed, profile=profile, transform=transform)


def _gain(ratios: Array, scored: Array, compress: bool) -> float:
    """A factor on the reference that brings values back into the range that the network knows, or 1 if they are in it.

    `ratios` are the lookback's values over their reference, newest first.
    """
    sizes = np.abs(ratios[scored & np.isfinite(ratios)])
    if not sizes.any():
        return 1.0
    if compress:
        gain = float(np.median(sizes[:_NEWEST])) / 2
        return gain if gain > _FAR or _LEAST_GAIN < gain < 1 / _FAR else 1.0
    # A plant is often near zero. Only output that is tiny for long, yet never nothing, speaks of another scale.
    gain = float(sizes.max())
    shrunk = _LEAST_GAIN < gain < _TINY and len(sizes) >= _NEWEST and sizes.all()
    return gain if gain > _HIGH or shrunk else 1.0
