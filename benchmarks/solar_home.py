"""Haessig's solar home control bench: what a home with PV and a battery pays, when it plans on gridcast's forecasts.

docs/benchmarks/decisions.md has the method.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.real_series import RealSeries
from benchmarks.tables import print_markdown
from gridcast.arrays import Array
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.training.refit import one_thread
from gridcast_schemas.durations import MINUTE

CAPACITY, GRID_POWER, CHEAP, DEAR = 8.0, 3.0, 0.10, 0.20
"""In kWh, kW, and euros per kWh."""
PER_DAY, CHEAP_STEPS, HOURS = 48, 12, 0.5
_LOAD = RealSeries("load/home_sydney_30min_2011", {"kind": "load", "granule": "30min"})
_PV = RealSeries("solar/pv_home_sydney_30min_2011", {"kind": "pv", "granule": "30min"})
_GRANULE = 30 * MINUTE
_TARGETS = np.linspace(0, CAPACITY, 81)
_FIXED = np.zeros((1, PER_DAY))
_FIXED[0, CHEAP_STEPS : CHEAP_STEPS + 2] = 1.5 / HOURS, -CAPACITY / HOURS
"""A day for which the best morning charge is 1.5 kWh."""
_PERIODS = {"The bench's 30 days": ("2011-11-29", 30), "1 August to 28 November": ("2011-08-01", 120)}
_PERIODS["29 December to 29 June"] = "2011-12-29", 184
_PUBLISHED = {"Perfect foresight": 0.354, "The simple rule": 0.563}

Futures = Callable[[int], Array]
"""For a step of the cheap hours: (paths, steps) of load less PV in kW, from that step to the next midnight."""


class Record(NamedTuple):
    """A series, and by step the forecasts that were issued as that step began."""

    first: int
    """The granule that ends as step 0 begins."""
    values: Array
    medians: dict[int, Array]
    paths: dict[int, Array]


def record(series: RealSeries) -> Record:
    settings = series.settings(horizon="24h", group="home", scenarios=50)
    core, (seconds, values) = RollingCore(settings, keep_score=False), series.ticks()
    found = Record(int(seconds[0]) // _GRANULE - 1, values, {}, {})
    with one_thread():
        for tick in zip(seconds.tolist(), values.tolist(), strict=True):
            for issue in core.push(*tick):
                if issue.number % PER_DAY < CHEAP_STEPS:
                    step, own = issue.number - found.first, slice(PER_DAY - issue.number % PER_DAY)
                    found.medians[step] = issue.quantiles[None, own, settings.median_column]
                    found.paths[step] = issue.readout.paths[:, own]
    return found


def morning_charge(paths: Array) -> float:
    """The charge at the end of the cheap hours that costs least, over equally likely (paths, steps) of the dear ones.

    What is left at midnight is worth what it would then cost to buy.
    """
    stored, bought = np.repeat(_TARGETS[:, None], len(paths), axis=1), 0.0
    for demand in paths.T:
        wanted = stored - HOURS * demand
        stored, bought = wanted.clip(0, CAPACITY), bought - wanted.clip(max=0)
    costs = (DEAR * bought + CHEAP * (_TARGETS[:, None] - stored)).mean(axis=1)
    return float(np.median(_TARGETS[costs < costs.min() + 1e-9]))


def daily_cost(demand: Array, steps: range, futures: Futures | None) -> tuple[float, float]:
    """Euros a day, and the most kW drawn. `steps` begin at a midnight.

    The battery follows the measured demand, which is the bench's simple rule. With `futures`, it also buys in the
    cheap hours, evenly, towards the morning's charge.
    """
    stored, cost, peak = CAPACITY / 2, 0.0, 0.0
    for step in steps:
        left, drawn = CHEAP_STEPS - (step - steps.start) % PER_DAY, 0.0
        if futures and left > 0:
            paths = futures(step)
            night = demand[step] + paths[:, 1:left].sum(axis=1).mean()
            drawn = float(np.clip(((morning_charge(paths[:, left:]) - stored) / HOURS + night) / left, 0, GRID_POWER))
            drawn = min(drawn, max((CAPACITY - stored) / HOURS + demand[step], 0))
        drawn = max(drawn, demand[step] - stored / HOURS)
        stored = min(stored + HOURS * (drawn - demand[step]), CAPACITY)
        cost, peak = cost + HOURS * drawn * (CHEAP if left > 0 else DEAR), max(peak, drawn)
    return cost / len(steps) * PER_DAY, peak


def perfect_foresight(demand: Array) -> float:
    """Euros a day at the least, with the battery as full at the end as at the start."""
    count, one = len(demand), sparse.eye_array(len(demand))
    prices = np.where(np.arange(count) % PER_DAY < CHEAP_STEPS, CHEAP, DEAR)
    # For each step: the power drawn, the power curtailed, and the energy stored at its end.
    plan = linprog(
        np.concatenate([HOURS * prices, np.zeros(2 * count)]),
        A_eq=sparse.hstack([-HOURS * one, HOURS * one, one - sparse.eye_array(count, k=-1)]),
        b_eq=-HOURS * demand + CAPACITY / 2 * (np.arange(count) == 0),
        bounds=[(0, GRID_POWER)] * count + [(0, None)] * count + [(0, CAPACITY)] * (count - 1) + [(CAPACITY / 2,) * 2],
    )
    return float(plan.fun) / count * PER_DAY


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with ProcessPoolExecutor(2) as pool:
        load, pv = pool.map(record, (_LOAD, _PV))
    demand = load.values - pv.values

    def last_days(step: int) -> Array:
        ahead = np.arange(step, step + PER_DAY - (load.first + step) % PER_DAY)
        return demand[ahead - PER_DAY * np.arange(1, 31)[:, None]]

    rules: dict[str, Futures | None] = {
        "gridcast's scenarios": lambda step: load.paths[step] - pv.paths[step],
        "gridcast's median": lambda step: load.medians[step] - pv.medians[step],
        "The last 30 days as scenarios": last_days,
        "A fixed 1.5 kWh, the best in hindsight": lambda step: _FIXED[:, (load.first + step) % PER_DAY :],
        "The simple rule": None,
    }
    costs = {name: list[float]() for name in ("Perfect foresight", *rules)}
    for day, days in _PERIODS.values():
        start = int(datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp()) // _GRANULE - load.first
        steps = range(start, start + days * PER_DAY)
        costs["Perfect foresight"].append(perfect_foresight(demand[steps]))
        for name, futures in rules.items():
            cost, drawn = daily_cost(demand, steps, futures)
            costs[name].append(cost)
            if drawn > GRID_POWER + 1e-9:
                print(f"{name}, from {day}: an empty battery lets the demand draw {drawn:.2f} kW", file=sys.stderr)
    print_markdown(["Plan from", *_PERIODS], [[name, *(f"{each:.3f}" for each in own)] for name, own in costs.items()])
    if any(round(costs[name][0], 3) != published for name, published in _PUBLISHED.items()):
        sys.exit(f"the simulator does not reproduce the published costs, {_PUBLISHED}")


if __name__ == "__main__":
    main()
