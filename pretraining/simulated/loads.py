"""Simulated homes, feeders, workplaces and machines. Each call draws a new imaginary one."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from gridcast.arrays import Array
from gridcast_schemas.durations import DAY, HOUR, MINUTE
from pretraining.simulated.noise import Simulated, between, bursts, daily, drift, smoothed, steps, wander
from pretraining.simulated.weather import temperature


def home(rng: Generator, seconds: Array) -> Simulated:
    """A household: habits that are kept only roughly, appliances, timers, heating, and weeks away."""
    habit, heat = habits(rng, seconds, rng.uniform(0, 0.6), rng.uniform(0, 0.8)), temperature(rng, seconds)
    present = steps(rng, seconds, between(rng, 2 * DAY, 10 * DAY)) < rng.uniform(1, 3)
    busy = rng.uniform(0.1, 0.4) * wander(rng, seconds, between(rng, HOUR, 8 * HOUR))
    busy += rng.uniform(0.03, 0.2) * wander(rng, seconds, between(rng, DAY, 10 * DAY))
    awake = present * np.exp(rng.uniform(0.4, 1) * habit + 1.5 * busy)
    fridge = (seconds / between(rng, 30 * MINUTE, 2 * HOUR) + wander(rng, seconds, DAY)) % 1 < 0.4
    values = np.exp(0.3 * busy) + rng.uniform(0, 0.7) * fridge + between(rng, 0.1, 1.5) * awake
    crowd = between(rng, 1, 30) if rng.random() < 0.35 else 1
    for minutes, power, rate in ((6, 6, 5), (40, 4, 1.5), (120, 1, 3), (180, 12, 0.2 * (rng.random() < 0.3))):
        hazard = crowd * rate * between(rng, 0.3, 2) * awake
        values += power * between(rng, 0.3, 1.5) / crowd * bursts(rng, seconds, hazard, minutes * MINUTE, 0.4)
    if rng.random() < 0.3:
        runs = between(rng, HOUR, 4 * HOUR) * np.exp(0.3 * wander(rng, seconds, DAY)) * present
        values += between(rng, 1, 10) * ((seconds + rng.integers(48) * HOUR // 2) % DAY < runs)
    if rng.random() < 0.5:
        values += between(rng, 0.3, 3) * (rng.choice([-1, 1]) * heat - rng.uniform(0, 1)).clip(0) * np.sqrt(awake)
    return values, [heat]


def feeder(rng: Generator, seconds: Array) -> Simulated:
    """Many customers, from a street to a region: smooth, bound to the weather, and with habits that change."""
    restless = between(rng, 0.05, 1.2)
    habit, heat = habits(rng, seconds, restless, rng.uniform(0, 0.3)), temperature(rng, seconds)
    felt = 0.5 * heat + 0.5 * np.roll(smoothed(heat, seconds, DAY), DAY // 2 // (seconds[1] - seconds[0]))
    need = rng.uniform(0, 1.2) * np.logaddexp(0, 3 * (felt - 0.7)) + rng.uniform(0, 0.8) * np.logaddexp(0, -3 * felt)
    shape = habit + rng.uniform(0, 0.5) * need * np.exp(0.3 * habit)
    shape += restless * (rng.random() * drift(rng, seconds, between(rng, 2 * DAY, 20 * DAY)))
    shape += between(rng, 0.03, 0.3) * drift(rng, seconds, between(rng, 2 * HOUR, DAY))
    shape += between(rng, 0.01, 0.4) * wander(rng, seconds, between(rng, 5 * MINUTE, 3 * HOUR), rng.uniform(3, 12))
    return np.exp(between(rng, 0.08, 0.4) * shape.clip(-8, 8)), [heat]


def workplace(rng: Generator, seconds: Array) -> Simulated:
    """Shifts on working days, with days on which little is done."""
    hour, day = seconds % DAY / HOUR, seconds // DAY - seconds[0] // DAY
    start, length = rng.uniform(4, 9), rng.uniform(7, 15)
    end = start + length + rng.uniform(0, 1.5) * rng.standard_normal(day[-1] + 1)[day]
    edge = between(rng, 0.05, 1)
    busy = expit((hour - start) / edge) * expit((end - hour) / edge) * np.exp(rng.uniform(0, 0.2) * daily(rng, seconds))
    busy *= 1 - rng.uniform(0, 0.9) * (np.abs(hour - 12.5) < 0.5) * (rng.random() < 0.4)
    week = np.array([1, 1, 1, 1, rng.uniform(0.8, 1), rng.choice([0, 0.2, 0.6, 1]), rng.choice([0, 0, 0.2])])
    busy *= np.where(rng.random(day[-1] + 1)[day] < rng.uniform(0, 0.06), 0.05, week[(seconds // DAY + 3) % 7])
    heat = temperature(rng, seconds)
    busy *= np.exp(
        rng.uniform(0, 0.25) * wander(rng, seconds, between(rng, 4 * HOUR, 5 * DAY)) + rng.normal(0, 0.1) * heat
    )
    noise = between(rng, 0.02, 0.35) * wander(rng, seconds, between(rng, 5 * MINUTE, HOUR), 5) * (0.3 + 0.7 * busy)
    return (1 + between(rng, 0.5, 25) * busy) * np.exp(noise.clip(-2, 1)), [heat]


def charger(rng: Generator, seconds: Array) -> Simulated:
    """One charge point or a few: sessions at a fixed power, on arrival or by a timer."""
    values = np.full(len(seconds), rng.choice([0, 0.002, 0.02]))
    arrival, punctual = rng.uniform(0, 24) * HOUR, rng.random() < 0.5
    days = np.arange(seconds[0] // DAY, seconds[-1] // DAY + 1)
    used = np.where((days + 3) % 7 < 5, rng.uniform(0.3, 1), rng.uniform(0, 1))
    for _ in range(int(between(rng, 1, 12))):
        starts = days * DAY + arrival + (not punctual) * between(rng, 0.3, 4) * HOUR * rng.standard_normal(len(days))
        ends = starts + between(rng, 1, 6) * HOUR * rng.lognormal(0, rng.uniform(0.05, 0.6), len(days))
        power = rng.choice([0.3, 1, 1])
        for start, end in np.searchsorted(seconds, np.column_stack([starts, ends]))[rng.random(len(days)) < used]:
            values[start:end] += power
    return values * (1 + 0.02 * wander(rng, seconds, 10 * MINUTE)), []


def machine(rng: Generator, seconds: Array) -> Simulated:
    """A pump, a compressor or a batch process, which cycles beside a base load."""
    period = rng.choice([15, 20, 30, 45, 60, 60, 120, 180]) * MINUTE if rng.random() < 0.5 else between(rng, 600, 2e4)
    phase = (seconds / period + rng.random() + rng.choice([0, 0.1, 1]) * drift(rng, seconds, DAY)) % 1
    duty = expit(rng.normal(-0.3, 0.7) + rng.uniform(0, 0.7) * (daily(rng, seconds) + drift(rng, seconds, DAY)))
    cycle = phase if rng.random() < 0.3 else phase < duty
    running = steps(rng, seconds, between(rng, 3 * HOUR, 5 * DAY)) < rng.uniform(0, 3)
    base, causes = (feeder, workplace)[rng.integers(2)](rng, seconds)
    return base + between(rng, 0.1, 5) * base.std() * cycle * running, causes


def driven(rng: Generator, seconds: Array) -> Simulated:
    """A process that follows a plan, or something else that is known well."""
    cause = (drift, steps, wander)[rng.integers(3)](rng, seconds, between(rng, 20 * MINUTE, DAY))
    noise = between(rng, 0.02, 0.6) * wander(rng, seconds, between(rng, 5 * MINUTE, 6 * HOUR))
    shape = cause + rng.uniform(-0.15, 0.3) * cause**2 + rng.random() * daily(rng, seconds) + noise
    return (1 + between(rng, 0.05, 0.5) * shape).clip(min=0), [cause]


def habits(rng: Generator, seconds: Array, restless: float, unpunctual: float) -> Array:
    """A daily shape of about unit size, another on days off, and changes of both over the weeks."""
    weekday = (seconds // DAY + 3) % 7
    off = (weekday == 6) + rng.uniform(0.5, 1) * (weekday == 5)
    dates = seconds // DAY - seconds[0] // DAY
    off = np.maximum(off, (rng.random(dates[-1] + 1) < rng.uniform(0, 0.03))[dates]) * rng.uniform(0, 1)
    off = smoothed(off, seconds, 4 * HOUR)
    memory, sudden = between(rng, 2 * DAY, 25 * DAY), rng.random() < 0.4

    def change() -> Array:
        return restless * (steps if sudden else drift)(rng, seconds, memory)

    hour = seconds / HOUR + rng.normal(0, 1) + unpunctual * wander(rng, seconds, DAY) + rng.uniform(0, 2) * change()
    hour -= rng.uniform(0, 2) * off * (1 + np.cos(2 * np.pi * (hour - 8) / 24)) / 2
    habit = rng.random() * change() - rng.uniform(-0.3, 1.5) * off * (1 + 0.6 * np.cos(2 * np.pi * (hour - 11) / 24))
    for peak, size in ((8, rng.uniform(0, 1.8)), (13, rng.normal(0, 0.8)), (19, rng.uniform(0.3, 2)), (3, -1.5)):
        bump = np.exp(between(rng, 2, 14) * (np.cos(2 * np.pi * (hour - peak + rng.normal(0, 1)) / 24) - 1))
        habit += bump * (size + change() + rng.uniform(0, 0.25) * wander(rng, seconds, DAY))
    quirks = rng.standard_normal((7, 12))[weekday, seconds % DAY // (2 * HOUR)] * 0.3 * rng.random() ** 3
    return habit + rng.uniform(0, 0.4) * daily(rng, seconds) + smoothed(quirks, seconds, 2 * HOUR)
