"""Tries a battery that trades on price forecasts, in a backtest.

    python battery_trading.py PRICES.csv

The file has the columns `time` and `value`, with a price per MWh every 30 or 60 minutes.
"""

from __future__ import annotations

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

import gridcast
from gridcast_schemas import Forecast, Scenarios


class Battery(NamedTuple):
    """In each step it stores or releases one MW, or rests."""

    hours: float = 4.0
    """Its capacity, over its power."""
    efficiency: float = 0.95
    """Each way."""
    wear: float = 5.0
    """Per MWh released."""

    def earnings(self, moves: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """Per hour, for moves of 1 (store), 0 or -1 (release)."""
        return (moves < 0) * (prices * self.efficiency - self.wear) - (moves > 0) * prices / self.efficiency


MOVES = np.array([0, -1, 1])


def worth_of_moves(battery: Battery, prices: np.ndarray, slots: int) -> np.ndarray:
    """(moves, fills, paths) What each first move leads to from each fill, if all later moves are the best for the path.

    `prices` is (paths, steps), and the battery holds so many `slots` of one step each.
    """
    earnings = battery.earnings(MOVES[:, None, None], prices.T)
    reached = np.arange(slots + 1) + MOVES[:, None] + 1
    later = np.zeros((slots + 3, len(prices)))
    later[[0, -1]] = -np.inf  # beyond empty and full
    for step in reversed(range(prices.shape[1])):
        worth = earnings[:, step, None] + later[reached]
        later[1:-1] = worth.max(axis=0)
    return worth


class Trader:
    """A controller for `Backtest.replay`. It plans on the forecast's `mean`, its `median` or its `scenarios`."""

    def __init__(self, battery: Battery, step_hours: float, plan_on: str = "mean") -> None:
        self._battery, self._plan_on = battery, plan_on
        self._slots, self._fill = round(battery.hours / step_hours), 0

    def __call__(self, forecast: Forecast, scenarios: Scenarios | None, newest: float) -> int:
        if forecast.status == "warming_up":
            return 0
        if self._plan_on == "scenarios" and scenarios:
            return self.move(np.array(scenarios.paths), np.array(scenarios.weights))
        return self.move(np.array([[getattr(step, self._plan_on) for step in forecast.steps]]), np.ones(1))

    def move(self, prices: np.ndarray, weights: np.ndarray) -> int:
        """Makes the move that is best on average over these (paths, steps) prices."""
        worth = worth_of_moves(self._battery, prices, self._slots)[:, self._fill]
        move = int(MOVES[(worth * weights).sum(axis=1).argmax()])
        self._fill += move
        return move


def main(file: str) -> None:
    prices = pd.read_csv(file, index_col="time", parse_dates=True)["value"]
    result, battery = gridcast.backtest(prices, kind="price", horizon="24h"), Battery()
    hours = result.scores["granule_seconds"] / 3600
    for plan_on in ("mean", "median", "scenarios"):
        trades = result.replay(Trader(battery, hours, plan_on)).dropna()
        earned = hours * battery.earnings(trades["decision"].to_numpy(), trades["outcome"].to_numpy()).sum()
        print(f"on the {plan_on}: {earned:,.0f} per MW")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
