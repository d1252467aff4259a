"""Builds a rolling stream's inputs and training samples from its history and its day profile."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features import day_profile as day_profile
from gridcast.features.day_profile import DayProfile
from gridcast.features.inputs import RECENT, Inputs, Samples
from gridcast.features.transforms import Transform
from gridcast.timeseries import sealing as columns
from gridcast.timeseries.granules import LATE_SHARE
from gridcast.timeseries.history import LOOKBACK, History

TICK_MOVES, RANGE_MOVES, ROUGHNESS_MOVES = slice(0, 2), [13, 15, 16, 17, 19, 20], slice(26, 30)
"""Columns of `moves`: the newest ticks; the extremes of 1, 12 and 48 granules; and the jitter of ticks."""
USUAL_MOVES = slice(8, 10)
"""Columns of `lead_moves`: the usual move at that time of the day, and of the hour."""

_SPANS = np.array([3, 6, 12, 24, LOOKBACK])
_EXTREMES = np.array([0, 2, 11, LOOKBACK - 1])
_LAGS = np.arange(LOOKBACK)
_SPAN_MEANS = ((_LAGS[:, None] < _SPANS) / _SPANS).astype(np.float32)
_RECENCY = (0.85**_LAGS / (0.85**_LAGS).sum()).astype(np.float32)
_MIN_SWING, _MIN_UNREST = 0.01, 0.002
_LOGGED = np.array([0, 2, 4, 5, 6])
_TICK_SPANS = np.array([1, 3, 0], np.float32), np.array([0, 0, LATE_SHARE], np.float32)
_SEASONAL_LEVELS = slice(day_profile.USUAL, day_profile.LAST_WEEK + 1)
_SEASONAL_MOVES = [
    day_profile.USUAL,
    day_profile.YESTERDAY,
    day_profile.LAST_WEEK,
    day_profile.DAILY_PATH,
    day_profile.HOURLY_PATH,
]


class FeatureSources(NamedTuple):
    """What inputs are made from. The rows are one stream's issue times in training, and many streams in serving."""

    rows: Array
    """(rows, LOOKBACK, columns) The newest granules of the `History`, newest first."""
    reference: Array
    """(rows, LOOKBACK) The reference of each of those granules."""
    entries: Array
    """(rows, leads + 1, columns) The `DayProfile.entries`, from the newest granule on."""
    size: Array
    """(rows, 1) The `size` of the stream's transform."""


def build_inputs(sources: FeatureSources, transform: Transform, apart: bool) -> Inputs:
    """Computes a model's inputs for each row. With `apart`, no row's rounding depends on how many rows there are."""

    def weigh(values: Array, weights: Array) -> Array:
        return (values[:, None] @ weights)[:, 0] if apart else values @ weights

    rows, reference, entries, size = sources
    now, ahead = entries[:, :1], entries[:, 1:]
    states = transform.forward(rows[..., : columns.ROUGHNESS], reference[..., None])
    sun_ahead = ahead[..., day_profile.REFERENCE]

    # The newest ticks lie late in their granule, where the sun has already moved on.
    newest = rows[:, 0]
    lateness = 0.5 - (_TICK_SPANS[0] / np.abs(newest[:, columns.TICKS :]) + _TICK_SPANS[1]).clip(max=1) / 2
    lateness *= np.abs(newest[:, columns.TICKS :]) > 1
    tick_reference = reference[:, :1] * (sun_ahead[:, :1] / reference[:, 1:2]) ** (lateness / 2)
    ticks = transform.forward(newest[:, columns.LAST : columns.TICKS], tick_reference)
    base = ticks[:, :1]

    states = _zero_nan(states - base[..., None])
    means, lows, highs = states[..., columns.MEAN], states[..., columns.LOW], states[..., columns.HIGH]
    steps = np.abs(means - np.concatenate([np.zeros_like(base), means[:, :-1]], axis=1))
    if transform.compress:
        reference = np.hypot(reference, rows[..., columns.MEAN])
    roughness = _zero_nan(rows[..., columns.ROUGHNESS] / reference)
    swing = weigh(steps + roughness, _RECENCY) + np.float32(_MIN_SWING)
    unrest = np.concatenate(
        [weigh(steps, _SPAN_MEANS), roughness[:, :1], weigh(roughness, _SPAN_MEANS[:, ::2])], axis=1
    )
    moves = [
        ticks[:, 1:] - base,
        means[:, :RECENT],
        weigh(means, _SPAN_MEANS),
        np.minimum.accumulate(lows, axis=1)[:, _EXTREMES],
        np.maximum.accumulate(highs, axis=1)[:, _EXTREMES],
        unrest,
    ]

    seasonal_now, seasonal_ahead = now[..., day_profile.SEASONAL], ahead[..., day_profile.SEASONAL]
    lead_moves = [
        seasonal_ahead[..., _SEASONAL_LEVELS] - base[..., None],
        (seasonal_ahead - seasonal_now)[..., _SEASONAL_MOVES],
    ]
    sun_now = np.log(now[..., day_profile.REFERENCE] / size)
    lead_context = [
        np.broadcast_to(_lead_columns(ahead.shape[1]), (*ahead.shape[:2], 2)),
        ahead[..., day_profile.CALENDAR],
        np.log(sun_ahead / size)[..., None],
        np.log(seasonal_ahead[..., day_profile.USUAL_SWING :] + np.float32(_MIN_SWING)),
    ]
    return Inputs(
        base=base[:, 0],
        swing=swing,
        means=means[:, :RECENT],
        lows=lows[:, :RECENT],
        highs=highs[:, :RECENT],
        moves=np.concatenate(moves, axis=1),
        context=np.concatenate(
            [base, np.log(swing)[:, None], sun_now, np.log(unrest[:, _LOGGED] + _MIN_UNREST)], axis=1
        ),
        lead_moves=_zero_nan(np.concatenate(lead_moves, axis=2)),
        lead_context=np.concatenate(lead_context, axis=2),
        day_share=ahead[..., day_profile.DAY_SHARE].copy(),
        local_day=ahead[..., day_profile.LOCAL_DAY].copy(),
        trail=means[:, ::-1],
    )


def build_samples(history: History, profile: DayProfile, transform: Transform, numbers: Array, leads: int) -> Samples:
    """Builds a training sample for an issue at each granule of `numbers`, which must all be in the history.

    A row's inputs read no granule later than its own.
    """
    now, steps = profile.position(numbers)[:, None], np.arange(1, leads + 1)
    sources = FeatureSources(
        rows=history.take(numbers[:, None] - _LAGS),
        reference=profile.reference[now - _LAGS],
        entries=profile.entries(now + np.arange(leads + 1)),
        size=np.full((len(numbers), 1), transform.size, np.float32),
    )
    inputs = build_inputs(sources, transform, apart=False)
    targets, reference = history.take(numbers[:, None] + steps), profile.reference[now + steps]
    usable = (targets[..., columns.TICKS] > 0) & (profile.ceiling[now + steps] > 0) & profile.known[now]
    states = transform.forward(targets[..., : columns.ROUGHNESS], reference[..., None])
    changes = np.where(usable[..., None], states - inputs.base[:, None, None], 0)
    return Samples(
        **vars(inputs),
        change=changes[..., columns.MEAN],
        change_low=changes[..., columns.LOW],
        change_high=changes[..., columns.HIGH],
        weight=np.where(usable, reference / np.float32(transform.size), 0),
        age=(numbers.max(initial=0) - numbers) / history.per_day,
    )


@lru_cache(maxsize=16)
def _lead_columns(leads: int) -> Array:
    lead = np.arange(1, leads + 1, dtype=np.float32)
    return np.stack([lead / leads, np.log(lead)], axis=1)


def _zero_nan(values: Array) -> Array:
    """A missing value says "no change"."""
    values[np.isnan(values)] = 0
    return values
