"""Tries a battery that shaves each month's billed peak, in a backtest.

    python peak_shaving.py LOAD.csv POWER

The file has the columns `time` and `value`, with a load every 15 to 60 minutes. The battery has this power, in the
load's unit, for two hours. The controller sets a limit for each step. The inverter then discharges to hold the site at
that limit, and charges while there is room below it.
"""

from __future__ import annotations

import sys
from calendar import monthrange
from collections import deque
from collections.abc import Callable, Iterable
from datetime import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import gridcast
from gridcast_schemas import Forecast, Scenarios

Cost = Callable[[np.ndarray], np.ndarray]

_LIMITS_TRIED = 48
_PAST_DAYS = 28
_LEAST_WORRY = 0.05
"""However high the past days were, a peak of today's stays the month's highest with at least this chance."""


class Battery(NamedTuple):
    power: float
    step_hours: float
    hours: float = 2.0
    """Its capacity, over its power."""
    efficiency: float = 0.9
    """Of a round trip."""

    @property
    def capacity(self) -> float:
        return self.power * self.hours

    def follow(self, stored: Any, load: Any, limit: Any) -> tuple[Any, Any]:
        """What is stored after one step at this limit, and what the site draws. It takes numbers or arrays."""
        most = np.minimum(self.power, (self.capacity - stored) / (self.efficiency * self.step_hours))
        charging = np.minimum(np.maximum(limit - load, np.maximum(-self.power, -stored / self.step_hours)), most)
        return stored + self.step_hours * np.minimum(charging, charging * self.efficiency), load + charging


def lowest_peak(battery: Battery, loads: np.ndarray) -> float:
    """The lowest peak that a battery which starts full can give these loads, in hindsight."""
    limits = np.linspace(loads.max() - battery.power, loads.max(), 400)
    stored, peaks = np.full(len(limits), battery.capacity), limits
    for load in loads:
        stored, drawn = battery.follow(stored, load, limits)
        peaks = np.maximum(peaks, drawn)
    return float(peaks.min())


def billed(peaks: np.ndarray, daily: np.ndarray, days_left: int) -> np.ndarray:
    """The month's expected peak after each of these, if its other days are drawn from past `daily` peaks."""
    chances = np.diff(np.linspace(0, 1, len(daily) + 1) ** days_left)
    later = np.maximum(peaks[..., None], np.sort(daily)) @ chances if days_left and len(daily) else peaks
    return _LEAST_WORRY * peaks + (1 - _LEAST_WORRY) * later


def best_limit(
    battery: Battery, stored: float, peak: float, loads: np.ndarray, weights: np.ndarray, cost: Cost = np.asarray
) -> float:
    """The limit with the lowest expected `cost` over these (paths, steps) loads. `peak` is billed anyway."""
    highest = loads.max(axis=1)
    least, most = max(peak, highest.min() - battery.power), max(peak, highest.max())
    if most <= least:
        return least
    limits = np.linspace(least, most, _LIMITS_TRIED)[:, None]
    fills, peaks = np.full((len(limits), len(loads)), stored), limits
    for step in loads.T:
        fills, drawn = battery.follow(fills, step, limits)
        peaks = np.maximum(peaks, drawn)
    return float(limits[(cost(peaks) @ weights).argmin(), 0])


class Shaver:
    """A controller for `Backtest.replay`. It plans on the forecast's `scenarios`, its `mean` or its `median`."""

    def __init__(self, battery: Battery, plan_on: str = "scenarios", past: Iterable[float] = ()) -> None:
        self._battery, self._plan_on, self._per_day = battery, plan_on, round(24 / battery.step_hours)
        self._stored, self._month, self._peak = battery.capacity, 0, 0.0
        self._limit: float | None = None
        self._past, self._daily = deque(past, _PAST_DAYS * self._per_day), np.zeros(0)

    def __call__(self, forecast: Forecast, scenarios: Scenarios | None, newest: float) -> float:
        if self._limit is not None:
            self._stored, drawn = self._battery.follow(self._stored, newest, self._limit)
            self._peak = max(self._peak, drawn)
        self._past.append(newest)
        if self._limit is None or forecast.issued_at.time() == time():
            days = np.array(self._past)[len(self._past) % self._per_day :].reshape(-1, self._per_day)
            self._daily = np.array([lowest_peak(self._battery, day) for day in days])
        start = forecast.steps[0].start
        if start.month != self._month:
            self._month, self._peak = start.month, 0.0
        if self._plan_on == "scenarios" and scenarios:
            loads, weights = np.array(scenarios.paths), np.array(scenarios.weights)
        else:
            loads, weights = np.array([[getattr(step, self._plan_on) for step in forecast.steps]]), np.ones(1)
        cost = partial(billed, daily=self._daily, days_left=monthrange(start.year, start.month)[1] - start.day)
        self._limit = best_limit(self._battery, self._stored, self._peak, loads, weights, cost)
        return self._limit


def monthly_peaks(battery: Battery, steps: pd.DataFrame) -> pd.Series:
    """What is billed in each UTC month, from the rows of `Backtest.replay`."""
    stored, drawn = battery.capacity, []
    for limit, load in zip(steps["decision"], steps["outcome"], strict=True):
        stored, own = battery.follow(stored, load, limit)
        drawn.append(own)
    return pd.Series(drawn).groupby(steps["start"].dt.strftime("%Y-%m").to_numpy()).max()


def main(file: str, power: str) -> None:
    load = pd.read_csv(file, index_col="time", parse_dates=True)["value"]
    result = gridcast.backtest(load, kind="load", horizon="24h")
    battery = Battery(float(power), result.scores["granule_seconds"] / 3600)
    steps = result.replay(Shaver(battery)).dropna()
    without = monthly_peaks(battery._replace(power=0), steps)
    print(pd.DataFrame({"no battery": without, "with it": monthly_peaks(battery, steps)}).round(2))


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 3 else sys.exit(__doc__)
