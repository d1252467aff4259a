"""Simulated prices. Each call draws a new imaginary market."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from gridcast.arrays import Array
from gridcast_schemas.durations import DAY, HOUR, MINUTE
from pretraining.simulated.loads import habits
from pretraining.simulated.noise import Simulated, between, bursts, daily, drift, smoothed, wander
from pretraining.simulated.weather import clearness, sun


def bid_stack(rng: Generator, seconds: Array) -> Simulated:
    """Demand on a convex stack of bids, with restless and calm spells, spikes, and dips below zero."""
    demand = rng.uniform(0.3, 1) * daily(rng, seconds) + rng.uniform(0.3, 0.8) * wander(rng, seconds, DAY)
    demand += rng.uniform(0.2, 0.6) * wander(rng, seconds, between(rng, HOUR, 5 * HOUR))
    unrest = np.exp(rng.uniform(0.3, 0.9) * wander(rng, seconds, between(rng, HOUR, 12 * HOUR)) + 0.25 * demand)
    jitter = wander(rng, seconds, between(rng, 3 * MINUTE, 40 * MINUTE), tails=rng.uniform(2.5, 6))
    within_hour = rng.uniform(-1, 1) * (rng.random() < 0.4) * ((seconds - 1) % HOUR / HOUR - 0.5)
    demand += between(rng, 0.08, 0.5) * unrest * (jitter + 2 * within_hour)
    if rng.random() < 0.5:
        bids = np.sort(rng.normal(0, 2, rng.integers(15, 80)))
        demand += rng.uniform(0.6, 1) * (bids[bids.searchsorted(demand).clip(max=len(bids) - 1)] - demand)
    bend = rng.uniform(0.05, 0.5)
    values = 1 + between(rng, 0.12, 0.7) * np.expm1(bend * demand.clip(-8, 8)) / bend
    for sign, rate in ((1, between(rng, 0.1, 3)), (-0.3, between(rng, 0.02, 1))):
        hazard = rate * np.exp((np.sign(sign) * demand).clip(max=3)) * unrest / 2
        values += sign * bursts(rng, seconds, hazard, between(rng, 5 * MINUTE, 30 * MINUTE), rng.uniform(0.8, 1.5))
    floor, cap = rng.choice([-5, -0.3, 0, 0.5]), rng.choice([4, 15, 150])
    return 50 * values.clip(floor, cap), [smoothed(demand, seconds, 4 * HOUR)]


def market(rng: Generator, seconds: Array) -> Simulated:
    """A real-time price around the one that was expected."""
    residual = rng.uniform(0.3, 1) * habits(rng, seconds, rng.uniform(0.1, 0.6), 0.2)
    residual += rng.uniform(0.3, 1) * drift(rng, seconds, between(rng, 8 * HOUR, 3 * DAY))
    residual -= rng.uniform(0, 4) * (rng.random() < 0.6) * sun(rng, seconds) * clearness(rng, seconds)
    bend = rng.uniform(0.05, 0.5)
    expected = 1 + between(rng, 0.12, 0.6) * np.expm1(bend * residual.clip(-8, 8)) / bend
    return real_time(rng, seconds, expected * np.exp(0.2 * drift(rng, seconds, 10 * DAY)))


def real_time(rng: Generator, seconds: Array, expected: Array) -> Simulated:
    """A real-time price that strays from an auction's, most of all where that is high."""
    size = np.nanmedian(np.abs(expected)) + 1e-9
    state = np.arcsinh(np.nan_to_num(expected / size, nan=1) * 2)
    tight = ((state - np.median(state)) / (state.std() + 1e-9)).clip(-2, 3)
    unrest = np.exp(rng.uniform(0.2, 0.7) * wander(rng, seconds, between(rng, 2 * HOUR, DAY)) + 0.25 * np.abs(tight))
    strayed = between(rng, 0.05, 0.3) * wander(rng, seconds, between(rng, HOUR, 12 * HOUR), 5)
    strayed += between(rng, 0.02, 0.2) * wander(rng, seconds, between(rng, 5 * MINUTE, HOUR), 3)
    spikes = bursts(rng, seconds, between(rng, 0.05, 1.5) * np.exp(tight) * unrest / 2, between(rng, 600, 3000), 0.6)
    moved = np.median(state) + rng.uniform(0.7, 1) * (state - np.median(state)) + unrest * strayed + 0.7 * spikes
    return np.sinh(moved.clip(rng.choice([-3, -1, 0]), 6)), [state]
