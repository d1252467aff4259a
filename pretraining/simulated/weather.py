"""Simulated sun, wind and temperature, and the plants that follow them."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import expit

from gridcast.arrays import Array
from gridcast_schemas.durations import DAY, HOUR, MINUTE
from pretraining.simulated.noise import Simulated, between, daily, drift, smoothed, wander


def sun(rng: Generator, seconds: Array) -> Array:
    """The clear sky's share of its peak."""
    season = rng.uniform(0, 0.5) * np.cos(2 * np.pi * (seconds / (365 * DAY) + rng.random()))
    height = (np.cos(2 * np.pi * (seconds / DAY + rng.normal(0.48, 0.03))) + season).clip(min=0)
    return (height / 1.3) ** rng.uniform(1, 1.5)


def clearness(rng: Generator, seconds: Array) -> Array:
    """The share of the clear sky that gets through the clouds."""
    cloud = rng.uniform(1, 2) * wander(rng, seconds, between(rng, 8 * HOUR, 2 * DAY)) + rng.uniform(-2, 0.7)
    cloud += rng.uniform(0.6, 1.5) * wander(rng, seconds, between(rng, HOUR, 5 * HOUR))
    cloud += rng.uniform(0, 0.6) * (daily(rng, seconds) + drift(rng, seconds, 20 * DAY))
    cloud += rng.uniform(0.2, 1.2) * wander(rng, seconds, 15 * MINUTE)
    return (1 - rng.uniform(0.8, 0.97) * expit(cloud)) * (1 + rng.uniform(0, 0.05) * drift(rng, seconds, DAY))


def plant(rng: Generator, seconds: Array) -> Simulated:
    """PV, with an inverter that may clip."""
    clear = clearness(rng, seconds)
    return np.minimum(sun(rng, seconds) * clear, rng.uniform(0.6, 2)), [clear]


def wind_speed(rng: Generator, seconds: Array) -> Array:
    """In units of its mean: weather systems, fronts, a daily breeze and gusts."""
    memory = between(rng, 12 * HOUR, 2 * DAY)
    speed = np.hypot(wander(rng, seconds, memory) + rng.uniform(0, 1), wander(rng, seconds, memory)) + 0.3
    unrest = np.exp(0.4 * wander(rng, seconds, 6 * HOUR))
    speed += rng.uniform(0, 0.2) * daily(rng, seconds)
    speed += rng.uniform(0.05, 0.2) * unrest * wander(rng, seconds, HOUR, tails=3)
    speed *= 1 + between(rng, 0.01, 0.12) * unrest * wander(rng, seconds, between(rng, MINUTE, 10 * MINUTE))
    # Many turbines apart average one another's changes.
    keep = np.exp(-(seconds[1] - seconds[0]) / between(rng, MINUTE / 2, 40 * MINUTE))
    speed = lfilter([1 - keep], [1, -keep], speed - speed[0]) + speed[0]
    return speed.clip(min=0) / 1.6


def wind_power(rng: Generator, speed: Array) -> Array:
    """A speed in units of its mean, through the power curve of a turbine or the softer one of a farm."""
    rated, softness = rng.uniform(1.3, 2.1), rng.uniform(0.1, 0.17)
    return (1.08 * expit((speed / rated - 0.68) / softness) - 0.05).clip(0, 1)


def wind(rng: Generator, seconds: Array) -> Simulated:
    """A turbine or a farm."""
    speed = wind_speed(rng, seconds)
    if rng.random() < 0.6:
        speed = smoothed(speed, seconds, between(rng, HOUR, 8 * HOUR))
        speed = (speed + rng.uniform(0.04, 0.16) * wander(rng, seconds, between(rng, HOUR / 2, 3 * HOUR), 4)).clip(0)
    return wind_power(rng, speed * np.exp(0.12 * drift(rng, seconds, 20 * DAY))), [speed]


def temperature(rng: Generator, seconds: Array) -> Array:
    """In standard deviations from the comfortable one."""
    swing = rng.uniform(0.3, 0.7) * np.exp(0.3 * drift(rng, seconds, DAY))
    weather = rng.uniform(0.3, 0.7) * drift(rng, seconds, between(rng, DAY, 4 * DAY))
    season = rng.uniform(0.3, 1.2) * np.cos(2 * np.pi * (seconds / (365 * DAY) + rng.random()))
    return swing * np.cos(2 * np.pi * (seconds / DAY - 15 / 24)) + weather + season
