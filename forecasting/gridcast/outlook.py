"""What the models expect after each of many granules, before calibration.

No step mixes rows, so they may be different streams, or one stream at different times.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast import warmup
from gridcast.almanac import CEILING, REFERENCE
from gridcast.arrays import Array
from gridcast.calibration import ascending
from gridcast.closing import Closing
from gridcast.features import Evidence, Inputs, build_inputs
from gridcast.history import LOOKBACK


class Outlook(NamedTuple):
    entries: Array
    """(rows, leads + 1, columns) Of the almanac, from the newest granule on."""
    persistence: Array
    lit: Array
    """False at night, when all quantiles are zero and no model is asked."""
    quantiles: Array
    """(rows, leads, levels) In the stream's unit."""
    failed: Array

    def row(self, place: int) -> Outlook:
        return Outlook(*(column[place : place + 1] for column in self))


def outlook_of(closings: list[Closing], shape: tuple[int, int]) -> Outlook:
    transform = closings[0].transform
    entries = np.array([each.almanac.table[each.now : each.now + shape[0] + 1] for each in closings])
    newest = transform.forward(np.array([each.granule.mean for each in closings]), entries[:, 0, REFERENCE])
    persistence = transform.inverse(newest[:, None], entries[:, 1:, REFERENCE])
    lit = np.asarray(entries[:, 1:, CEILING].any(axis=1))
    quantiles, failed = np.zeros((len(closings), *shape)), np.zeros(len(closings), bool)
    if awake := [each for each, shines in zip(closings, lit.tolist(), strict=True) if shines]:
        states, failed[lit] = _states(awake, entries[lit], shape)
        quantiles[lit] = transform.inverse(states, entries[lit, 1:, REFERENCE, None].astype(float))
    return Outlook(entries, persistence, lit, quantiles, failed)


def spikes_of(closing: Closing, entries: Array) -> Array | None:
    """(leads, 2) The threshold and the probability of a spike, if the model gives them."""
    if closing.fitted is None:
        return None
    try:
        states, chances = closing.fitted.model.spikes(_inputs([closing], entries[None]))[0].astype(float).T
        thresholds = closing.transform.inverse(states, entries[1:, REFERENCE])
        spikes = np.column_stack([thresholds, chances * (entries[1:, CEILING] > 0)])
    except Exception:  # any plug may be at fault, and the quantiles stand without it
        return None
    return spikes if np.isfinite(spikes).all() else None


def _states(closings: list[Closing], entries: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Quantiles of the state, and whose model has failed."""
    states = np.full((len(closings), *shape), np.nan)
    modelled = np.array([bool(each.fitted) for each in closings])
    if modelled.any():
        states[modelled] = _predict([each for each in closings if each.fitted], entries[modelled], shape)
    wanting = ~np.isfinite(states).all(axis=(1, 2))
    for place in np.flatnonzero(wanting).tolist():
        each = closings[place]
        states[place] = warmup.warmup_states(
            each.settings, each.history, each.almanac, each.transform, each.granule.number
        )
    if not ascending(states):
        states.sort(axis=-1)
    return states, wanting & modelled


def _predict(closings: list[Closing], entries: Array, shape: tuple[int, int]) -> Array:
    """NaN for a stream whose model fails."""
    inputs = _inputs(closings, entries)
    models = [each.fitted.model for each in closings if each.fitted]
    try:
        changes = type(models[0])._predict_each(models, inputs)
        if changes.shape == (len(closings), *shape):
            return np.add(changes, inputs.base[:, None, None], dtype=np.float64)
    except Exception:  # any plug may be at fault; its forecast says so
        pass
    if len(closings) == 1:
        return np.full((1, *shape), np.nan)
    return np.concatenate([_predict([each], own[None], shape) for each, own in zip(closings, entries, strict=True)])


def _inputs(closings: list[Closing], entries: Array) -> Inputs:
    references = np.array([each.almanac.reference[each.now - LOOKBACK + 1 : each.now + 1] for each in closings])
    evidence = Evidence(
        rows=np.array([each.history.recent(each.granule.number)[::-1] for each in closings]),
        reference=references[:, ::-1],
        entries=entries,
        size=np.array([each.transform.size for each in closings], np.float32)[:, None],
    )
    return build_inputs(evidence, closings[0].transform, apart=True)
