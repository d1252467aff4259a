"""Which issue times of a rolling stream's history a refit learns from."""

from __future__ import annotations

import numpy as np

from gridcast.arrays import Array
from gridcast.features import Samples
from gridcast.features.day_profile import build_profile
from gridcast.features.known import with_known
from gridcast.features.past import RollingSamples, past_of
from gridcast.features.rolling import build_samples
from gridcast.features.transforms import Transform
from gridcast.models.registry import model_for
from gridcast.timeseries.history import SUPERSEDED, History
from gridcast.timeseries.sealing import TICKS
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings

_MAX_TARGETS = 1_000_000
"""Rows times leads. Beyond it rows are thinned, which bounds a refit's memory."""
_HALF_LIFE_GRANULES, _MIN_HALF_LIFE = 8640, 30 * DAY
"""The half-life of a row's chance is the longer of these, since coarse granules give few samples."""


def training_samples(
    settings: StreamSettings, history: History, transform: Transform, scales: Array | None = None
) -> tuple[Array, Samples]:
    """The granules that are worth learning from as issue times, and their samples. A long history is thinned.

    With `scales`, the known inputs join the samples' `lead_context`.
    """
    profile = build_profile(settings, history, transform, history.days)
    numbers = history.numbers()
    lit, places = (profile.ceiling > 0).cumsum(), profile.position(numbers)
    numbers = numbers[(history.take(numbers)[:, TICKS] > SUPERSEDED) & (lit[places + settings.leads] > lit[places])]
    if count := model_for(settings)._rows_drawn(settings):
        numbers = _drawn(numbers, settings, count)
    else:
        stride = max(-(-len(numbers) * settings.leads // _MAX_TARGETS), 1)
        numbers = numbers[::-stride][::-1]
    known = history.inputs.views(numbers) if history.inputs else np.empty((len(numbers), settings.leads + 1, 0))
    plain = build_samples(history, profile, transform, numbers, settings.leads)
    samples = RollingSamples(**vars(plain), past=past_of([profile.timeline] * len(numbers), numbers, known))
    return numbers, samples if scales is None else with_known(samples, known, scales)


def _drawn(numbers: Array, settings: StreamSettings, count: int) -> Array:
    """One issue time at random from each of `count` stretches, which are shorter the newer they are."""
    if len(numbers) <= count:
        return numbers
    half_life = max(_HALF_LIFE_GRANULES, _MIN_HALF_LIFE // settings.granule)
    chances = (0.5 ** ((numbers[-1] - numbers) / half_life)).cumsum()
    shares = (np.arange(count) + np.random.default_rng(abs(int(numbers[-1]))).random(count)) / count
    return np.unique(numbers[chances.searchsorted(shares * chances[-1])])
