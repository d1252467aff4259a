"""What forecasts are worth to a battery that trades, and to one that shaves a billed peak.

Each plan is set between the best rule that needs no forecast, chosen in hindsight for each series, and perfect
foresight over the whole period. A series has a month or more of history, and is then scored for four calendar months.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

import gridcast
from benchmarks.reliability import Case, fresh_processes, use_unseen_weights
from benchmarks.tables import print_markdown
from examples import battery_trading as trading
from examples import peak_shaving as shaving
from gridcast.arrays import Array
from gridcast_schemas import Forecast

_MONTHS, _HISTORY_DAYS = 4, 30
_PLANS = ("scenarios", "mean", "median")
_POWER_SHARE = 0.25
"""Of the highest load in the history."""

MARKETS = {
    "NSW": Case("nsw", "aemo", False, {"granule": "30min"}),
    "NYC": Case("nyc", "nyiso", False, {"granule": "1h"}),
    "Tasmania": Case("price/aemo/tas", "aemo", False),
    "ERCOT West": Case("price/ercot/HB_WEST", "ercot", False, {"granule": "1h"}),
    "Alberta": Case("price/alberta/Price", "alberta", False),
    "Ontario": Case("price/ontario/HOEP", "ontario", False),
}
LOADS = {
    "Steel": Case("steel", "steel", False, {"granule": "30min"}),
    "A London home": Case("load/london/MAC000006", "london", False),
    "A Fontana home": Case("load/fontana/Building_11", "fontana", False),
    "A library": Case("load/ucsd/GeiselLibrary", "ucsd", False, {"granule": "1h"}),
    "A factory": Case("load/vdi4657/LP_G_MV", "vdi4657", False, {"granule": "1h"}),
    "A substation": Case("load/wpd_pod/demand_MW", "wpd_pod", False),
}


class Run:
    """One series' backtest, and its granules: `values`, of which those from `first` on are scored."""

    def __init__(self, case: Case) -> None:
        use_unseen_weights(case.source)
        settings, ticks = case.load(horizon="24h")
        series = pd.Series(ticks.values, pd.to_datetime(ticks.seconds, unit="s", utc=True))
        start = (series.index[0] + pd.Timedelta(days=_HISTORY_DAYS) + pd.offsets.MonthBegin()).normalize()
        end = start + pd.offsets.MonthBegin(_MONTHS)
        table = {name: getattr(settings, name) for name in ("kind", "granule", "horizon", "label", "timezone")}
        self.result = gridcast.backtest(series[:end], start=(start - pd.Timedelta(days=1)).date(), **table)
        self.hours, self.per_day = settings.granule / 3600, settings.per_day
        means = self.result.granules.set_index("start")["mean"].asfreq(pd.Timedelta(hours=self.hours)).ffill()
        means = means[means.index < end]
        self.values, self.first = means.to_numpy(), int((means.index < start).sum())
        self.starts = means.index[self.first :]

    def decisions(self, controller: trading.Trader | shaving.Shaver) -> pd.Series:
        """One for each scored step, or NaN where there was no forecast."""
        steps = self.result.replay(lambda each, *rest: controller(each, *rest) if self._scores(each) else np.nan)
        return steps.set_index("start")["decision"].reindex(self.starts)

    def _scores(self, forecast: Forecast) -> bool:
        return forecast.steps[0].start >= self.starts[0]

    def pasts(self, days: int) -> Iterator[Array]:
        """For each scored step, the values of so many days before it."""
        return (self.values[now - days * self.per_day : now] for now in range(self.first, len(self.values)))


def trade(case: Case) -> dict[str, float]:
    """The earnings per MW of each plan, of the best rule, and of perfect foresight."""
    run, battery = Run(case), trading.Battery()
    prices, slots = run.values[run.first :], round(battery.hours / run.hours)

    def earned(moves: list[int] | Array) -> float:
        return run.hours * float(battery.earnings(np.array(moves), prices).sum())

    found = {plan: earned(run.decisions(trading.Trader(battery, run.hours, plan)).fillna(0)) for plan in _PLANS}
    rules = {}
    for days, average, newest in product((7, 14, 28), (np.mean, np.median), (False, True)):
        trader, moves = trading.Trader(battery, run.hours), []
        for past in run.pasts(days):
            shape = average(past.reshape(days, -1), axis=0)
            shape[0] = past[-1] if newest else shape[0]
            moves.append(trader.move(shape[None], np.ones(1)))
        rules[f"{days}-day {average.__name__}{', newest price' * newest}"] = earned(moves)
    for days, share in product((1, 14), (0.1, 0.2, 0.3)):
        fill, moves = 0, []
        for past in run.pasts(days):
            low, high = np.quantile(past, [share, 1 - share])
            moves.append(int(past[-1] < low and fill < slots) - int(past[-1] > high and fill > 0))
            fill += moves[-1]
        rules[f"outer {share:.0%} of {days} days"] = earned(moves)
    foresight = run.hours * trading.worth_of_moves(battery, prices[None], slots)[:, 0].max()
    return found | {max(rules, key=rules.get): max(rules.values()), "foresight": float(foresight)}


def shave(case: Case) -> dict[str, float]:
    """The mean cut in the monthly peak by each plan, by the best rule, and by perfect foresight, in percent."""
    run = Run(case)
    battery = shaving.Battery(_POWER_SHARE * run.values[: run.first].max(), run.hours)
    loads, months = run.values[run.first :], run.starts.month.to_numpy()
    unshaved = sum(loads[months == month].max() for month in np.unique(months))

    def cut(limits: Array) -> float:
        steps = pd.DataFrame({"start": run.starts, "decision": limits, "outcome": loads})
        return 100 * (1 - shaving.monthly_peaks(battery, steps).sum() / unshaved)

    found = {
        plan: cut(run.decisions(shaving.Shaver(battery, plan, run.values[: run.first - 1])).ffill().to_numpy())
        for plan in _PLANS
    }
    rules = {}
    for days in (7, 28):
        levels = [shaving.lowest_peak(battery, past) for past in list(run.pasts(days))[:: run.per_day]]
        for factor in (0.9, 0.95, 1, 1.05, 1.1):
            floors = factor * np.repeat(levels, run.per_day)[: len(loads)]
            rules[f"{factor:g} of the best limit of {days} days"] = cut(_ratcheted(battery, loads, months, floors))
    rules["the month's peak so far"] = cut(_ratcheted(battery, loads, months, np.zeros(len(loads))))
    foresight = 100 * (
        1 - sum(shaving.lowest_peak(battery, loads[months == each]) for each in np.unique(months)) / unshaved
    )
    return found | {max(rules, key=rules.get): max(rules.values()), "foresight": foresight}


def _ratcheted(battery: shaving.Battery, loads: Array, months: Array, floors: Array) -> Array:
    """The limits of a rule that never holds the site below what the month is billed already."""
    stored, peak, limits = battery.capacity, 0.0, []
    for step, (load, floor) in enumerate(zip(loads, floors, strict=True)):
        peak = peak if months[step] == months[max(step - 1, 0)] else 0.0
        limits.append(max(peak, floor))
        stored, drawn = battery.follow(stored, load, limits[-1])
        peak = max(peak, drawn)
    return np.array(limits)


def _print(title: str, found: dict[str, dict[str, float]], digits: int) -> None:
    rows, closed = [], []
    for name, figures in found.items():
        *plans, rule, foresight = figures.values()
        cells = [f"{own:,.{digits}f}" for own in plans]
        if not np.isclose(foresight, rule):  # or there is no gap to close
            closed.append((np.array(plans) - rule) / (foresight - rule))
            cells = [f"{cell} ({share:+.0%})" for cell, share in zip(cells, closed[-1], strict=True)]
        rows.append([name, *cells, f"{rule:,.{digits}f}", f"{foresight:,.{digits}f}", list(figures)[-2]])
    rows.append(["Mean share of the gap", *(f"{share:+.0%}" for share in np.mean(closed, axis=0)), "", "", ""])
    print_markdown([title, *map(str.capitalize, _PLANS), "Best rule", "Foresight", "The rule"], rows)


def main() -> None:
    with fresh_processes() as processes:
        traded, shaved = processes.map(trade, MARKETS.values()), processes.map(shave, LOADS.values())
        _print("Earnings per MW", dict(zip(MARKETS, traded, strict=True)), 0)
        _print("Cut in the peak, %", dict(zip(LOADS, shaved, strict=True)), 1)


if __name__ == "__main__":
    main()
