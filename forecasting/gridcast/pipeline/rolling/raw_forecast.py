"""What the models expect after each of many granules, before calibration.

No step mixes rows, so they may be different streams, or one stream at different times.
"""

from __future__ import annotations

from itertools import compress
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features.day_profile import CEILING, REFERENCE
from gridcast.features.known import MISSING_FLAG
from gridcast.pipeline.rolling import warmup
from gridcast.pipeline.rolling.closed_granule import ClosedGranule
from gridcast.pipeline.rolling.model_inputs import fitted_inputs_of
from gridcast.postprocessing.calibration import ascending

_WIDER = 0.2
"""By this share, at the leads that lack an input. No model has seen many such forecasts."""


class RollingRawForecast(NamedTuple):
    """The forecasts before calibration, with one row for each closed granule."""

    entries: Array
    """(rows, leads + 1, columns) The `DayProfile.entries`, from the newest granule on."""
    reference: Array
    """(rows, leads) What the transform measures each step against, in the stream's unit."""
    persistence: Array
    """(rows, leads) The newest state carried forward, in the stream's unit."""
    lit: Array
    """(rows,) False if every lead is at night. All quantiles are then zero, and no model is asked."""
    quantiles: Array
    """(rows, leads, levels) In the stream's unit."""
    failed: Array
    """(rows,) Whether the model failed, so that the warm-up forecast stands in."""

    def row(self, place: int) -> RollingRawForecast:
        """The forecast at `place`, as a batch of one."""
        return RollingRawForecast(*(column[place : place + 1] for column in self))


def raw_forecast_of(batch: list[ClosedGranule], shape: tuple[int, int]) -> RollingRawForecast:
    """Asks each granule's model, or the warm-up where there is none or it fails. `shape` is (leads, levels)."""
    transform = batch[0].transform
    entries = np.array([each.entries for each in batch])
    newest = transform.forward(np.array([each.assessment.mean for each in batch]), entries[:, 0, REFERENCE])
    gain, lowest, highest = np.array([(each.gain, *each.bounds) for each in batch]).T[..., None]
    reference = entries[:, 1:, REFERENCE] * gain
    persistence = np.minimum(np.maximum(transform.inverse(newest[:, None], reference), lowest), highest)
    np.minimum(persistence, entries[:, 1:, CEILING], out=persistence)
    lit = np.asarray(entries[:, 1:, CEILING].any(axis=1))
    quantiles, failed = np.zeros((len(batch), *shape)), np.zeros(len(batch), bool)
    if awake := [each for each, shines in zip(batch, lit.tolist(), strict=True) if shines]:
        states, failed[lit] = _states(awake, entries[lit], shape)
        quantiles[lit] = transform.inverse(states, reference[lit, :, None])
    return RollingRawForecast(entries, reference, persistence, lit, quantiles, failed)


def fallback_of(closed: ClosedGranule, entries: Array, reference: Array) -> Array:
    """(leads, levels) The forecast from the newest values alone, in the stream's unit."""
    return closed.transform.inverse(warmup.fallback_states(closed, entries), reference[:, None])


def spikes_of(closed: ClosedGranule, entries: Array) -> Array | None:
    """(leads, 2) The threshold and the probability of a spike, if the model gives them."""
    if closed.fitted is None:
        return None
    try:
        states, chances = closed.fitted.model.spikes(fitted_inputs_of([closed], entries[None]))[0].astype(float).T
        thresholds = closed.transform.inverse(states, entries[1:, REFERENCE] * closed.gain)
        spikes = np.column_stack([thresholds, chances * (entries[1:, CEILING] > 0)])
    except Exception:  # any plug may be at fault, and the quantiles stand without it
        return None
    return spikes if np.isfinite(spikes).all() else None


def _states(batch: list[ClosedGranule], entries: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Quantiles of the state, and whose model has failed."""
    states = np.full((len(batch), *shape), np.nan)
    modelled = np.array([bool(each.fitted) for each in batch])
    if modelled.any():
        states[modelled] = _predict([each for each in batch if each.fitted], entries[modelled], shape)
    wanting = ~np.isfinite(states).all(axis=(1, 2))
    if wanting.any():
        states[wanting] = warmup.warmup_states(list(compress(batch, wanting)), entries[wanting])
    if not ascending(states):
        states.sort(axis=-1)
    for own, each in zip(states, batch, strict=True):
        if MISSING_FLAG in each.flags:
            share = _WIDER * np.isnan(each.known[1:]).any(axis=1, keepdims=True)
            own += (own - own[:, each.settings.median_column, None]) * share
    return states, wanting & modelled


def _predict(batch: list[ClosedGranule], entries: Array, shape: tuple[int, int]) -> Array:
    """NaN for a stream whose model fails."""
    models = [each.fitted.model for each in batch if each.fitted]
    try:
        if answer := batch[0].answer:
            if len(batch) == 1:
                return batch[0].transform.forward(answer().astype(float), entries[:, 1:, REFERENCE, None])
        elif len(set(map(type, models))) == 1:
            inputs = fitted_inputs_of(batch, entries)
            changes = type(models[0])._predict_each(models, inputs)
            if changes.shape == (len(batch), *shape):
                return np.add(changes, inputs.base[:, None, None], dtype=np.float64)
    except Exception as error:  # any plug may be at fault; its forecast says so
        if len(batch) == 1:
            batch[0].observer.model_raised(error)
    if len(batch) == 1:
        return np.full((1, *shape), np.nan)
    return np.concatenate([_predict([each], own[None], shape) for each, own in zip(batch, entries, strict=True)])
