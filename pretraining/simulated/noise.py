"""The random parts that simulated sites are made of."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from gridcast.arrays import Array
from gridcast_schemas.durations import DAY, HOUR, MINUTE

Simulated = tuple[Array, list[Array]]
"""A site's values, and the causes of which a stream might have a forecast."""


def between(rng: Generator, low: float, high: float) -> float:
    """Uniform on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def wander(rng: Generator, seconds: Array, memory: float, tails: float | None = None) -> Array:
    """Of about unit variance, forgetting over `memory` seconds. `tails` are the degrees of freedom of its shocks."""
    keep = np.exp(-(seconds[1] - seconds[0]) / memory)
    shocks = rng.standard_normal(len(seconds)) if tails is None else 0.7 * rng.standard_t(tails, len(seconds))
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], shocks, zi=[keep * rng.standard_normal()])[0]


def drift(rng: Generator, seconds: Array, memory: float) -> Array:
    """Like `wander`, but smooth."""
    knots = np.arange(seconds[0] - memory, seconds[-1] + memory, memory / 4)
    return smoothed(np.interp(seconds, knots, wander(rng, knots, memory)), seconds, memory / 4)


def steps(rng: Generator, seconds: Array, every: float) -> Array:
    """Standard normal levels, each of which holds for about `every` seconds."""
    spell = (rng.random(len(seconds)) < (seconds[1] - seconds[0]) / every).cumsum()
    return rng.standard_normal(spell[-1] + 1)[spell]


def daily(rng: Generator, seconds: Array) -> Array:
    """A random smooth shape of unit variance that repeats each day."""
    sizes = rng.uniform(0.2, 1, 4) * [1, 0.8, 0.3, 0.15]
    angles = 2 * np.pi * (np.arange(0, DAY, MINUTE)[:, None] / DAY * np.arange(1, 5) + rng.random(4))
    return (np.cos(angles) @ sizes / np.sqrt(sizes @ sizes / 2))[seconds % DAY // MINUTE]


def bursts(rng: Generator, seconds: Array, per_day: Array, duration: float, spread: float) -> Array:
    """Rectangular pulses of lognormal height and length."""
    step, edges = seconds[1] - seconds[0], np.zeros(len(seconds) + 1)
    starts = np.flatnonzero(rng.random(len(seconds)) < per_day * step / DAY)
    lengths = np.ceil(duration / step * rng.lognormal(-0.3, 0.7, len(starts))).astype(int)
    heights = rng.lognormal(0, spread, len(starts))
    np.add.at(edges, starts, heights)
    np.add.at(edges, np.minimum(starts + lengths, len(seconds)), -heights)
    return edges.cumsum()[:-1]


def smoothed(values: Array, seconds: Array, width: float) -> Array:
    """The moving mean over about `width` seconds."""
    return uniform_filter1d(values.astype(float), int(width // (seconds[1] - seconds[0])) // 2 * 2 + 1, mode="nearest")


def forecast_of(rng: Generator, seconds: Array, truth: Array) -> Array:
    """What a weather model or a market might have said: smoother than the truth, early or late, and off."""
    truth = np.where(np.isnan(truth), np.nanmean(truth), truth)
    if rng.random() < 0.06:
        return truth
    late = rng.uniform(0, 1.5) * HOUR * drift(rng, seconds, 12 * HOUR)
    smooth = smoothed(np.interp(seconds + late, seconds, truth), seconds, between(rng, HOUR, 6 * HOUR))
    error = drift(rng, seconds, between(rng, 2 * HOUR, DAY)) + rng.uniform(0, 0.5) * drift(rng, seconds, 10 * DAY)
    return smooth + between(rng, 0.12, 0.9) * smooth.std() * error
