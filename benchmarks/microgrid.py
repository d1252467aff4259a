"""Joint scenarios against independent ones, and the example's battery on them.

docs/benchmarks/decisions.md has the method.
"""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from benchmarks.real_series import SERIES
from benchmarks.tables import print_markdown
from examples.battery_dispatch import Site, decide, stored_after
from gridcast.arrays import Array
from gridcast.monitoring.observer import Observer
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.postprocessing.published import curve_through
from gridcast.scores import energy_score, variogram_score
from gridcast.timeseries.granules import Granule
from gridcast_schemas.durations import DAY, HOUR, MINUTE

_GRANULE, _LEADS, _WARM_DAYS, _DAYS = 15 * MINUTE, 12, 30, 60
_PER_DAY = DAY // _GRANULE
# Local midnights, each of the first Monday in March.
_STARTS = {
    "nsw": "2025-03-03T00:00+10:00",
    "nsw-demand": "2025-03-03T00:00+10:00",
    "bangkok": "2023-03-06T00:00+07:00",
    "bangkok-pv": "2023-03-06T00:00+07:00",
    "steel": "2018-03-05T00:00+09:00",
}
_PAIRS = {"NSW price and demand": ("nsw", "nsw-demand"), "Bangkok irradiance and PV": ("bangkok", "bangkok-pv")}
_PV_SCALE, _KW_PER_QUARTER_KWH = 20, 4


class Record(NamedTuple):
    """One row for each granule's end. NaN stands where there is nothing."""

    newest: Array
    outcomes: Array
    medians: Array
    paths: Array
    own_paths: Array
    """As the stream would give them outside a group."""
    own_weights: Array


class _Means(Observer):
    def __init__(self) -> None:
        super().__init__()
        self.means: dict[int, float] = {}

    def closed(self, granule: Granule, scored: bool) -> None:
        self.means[granule.number] = granule.mean


def record(name: str) -> Record:
    settings, log = SERIES[name].settings(granule="15min", horizon="3h", group="site"), _Means()
    core, (seconds, values) = RollingCore(settings, log, keep_score=False), SERIES[name].ticks()
    start, count = datetime.fromisoformat(_STARTS[name]).timestamp(), _DAYS * _PER_DAY
    first = int(start) // _GRANULE
    chosen = (start - _WARM_DAYS * DAY < seconds) & (seconds < start + (_DAYS + 1) * DAY)
    medians = np.full((count, _LEADS), np.nan)
    weights = np.full((count, settings.scenarios), np.nan)
    paths, own = np.full((2, count, settings.scenarios, _LEADS), np.nan)
    for tick in zip(seconds[chosen].tolist(), values[chosen].tolist(), strict=True):
        for issue in core.push(*tick):
            if 0 <= (row := issue.number - first) < count:
                alone = core.online.copula.paths
                medians[row], paths[row] = (
                    issue.quantiles[:, settings.median_column],
                    issue.readout.paths,
                )
                curves = curve_through(issue.quantiles, list(settings.levels))
                own[row], weights[row] = curves.at(alone.scores(issue.number)).T, alone.weights
    means = np.array([log.means.get(first + row, np.nan) for row in range(count + _LEADS)])
    return Record(
        means[:count], np.lib.stride_tricks.sliding_window_view(means[1:], _LEADS), medians, paths, own, weights
    )


def joint_rows(title: str, pair: list[Record]) -> list[list[str]]:
    """Each member is measured in its own mean absolute error, from its median."""
    usable = np.all(
        [np.isfinite(each.outcomes + each.medians).all(axis=1) & (each.medians > 0).any(axis=1) for each in pair],
        axis=0,
    )
    rows, rng = np.flatnonzero(usable)[::3], np.random.default_rng(0)
    outcomes, sets = [], {name: [] for name in ("Joint", "The same paths, paired at random", "Not in a group")}
    for each in pair:
        centre = each.medians[rows, None]
        scale = np.abs(each.outcomes[rows, None] - centre).mean()
        outcomes.append((each.outcomes[rows] - centre[:, 0]) / scale)
        count = each.paths.shape[1]
        shuffled = [each.paths[row][rng.permutation(count)] for row in rows]
        # Weighted paths become equally likely ones by systematic resampling.
        places = (np.searchsorted(each.own_weights[row].cumsum(), (np.arange(count) + 0.5) / count) for row in rows)
        apart = [each.own_paths[row][rng.permutation(own)] for row, own in zip(rows, places, strict=True)]
        for found, paths in zip(sets.values(), (each.paths[rows], shuffled, apart), strict=True):
            found.append((np.array(paths) - centre) / scale)
    observed, table = np.concatenate(outcomes, axis=-1), []
    for name, members in sets.items():
        paths = np.concatenate(members, axis=-1)
        gap = energy_score(
            (outcomes[0] - outcomes[1]).sum(axis=1)[:, None], (members[0] - members[1]).sum(axis=2)[..., None]
        )
        scores = energy_score(observed, paths).mean(), variogram_score(observed, paths).mean(), gap.mean()
        table.append([title, name, *(f"{score:.3f}" for score in scores)])
    return table


def battery_cost(rule: str, pv: Record, load: Record, price: Record) -> float:
    """What the site pays over the granules at which every series has a forecast and its outcomes."""
    site, hours, cost = Site(), _GRANULE / HOUR, 0.0
    views: dict[str, Any] = {
        "Persistence": lambda each: each.newest[:, None, None].repeat(_LEADS, axis=2),
        "The median alone": lambda each: each.medians[:, None],
        "Scenarios": lambda each: each.paths,
        "Perfect foresight": lambda each: each.outcomes[:, None],
    }
    view, stored = views.get(rule, views["Persistence"]), 0.0
    demands, prices = _KW_PER_QUARTER_KWH * view(load) - _PV_SCALE * view(pv), view(price)
    real = _KW_PER_QUARTER_KWH * load.outcomes - _PV_SCALE * pv.outcomes
    known = np.isfinite(real + price.outcomes + pv.medians + load.medians + price.medians).all(axis=1)
    for row in np.flatnonzero(known).tolist():
        worth = float(np.nanmedian(price.newest[max(row - 7 * _PER_DAY, 0) : row + 1])) + site.import_fee / 2
        power = decide(site, stored, worth, demands[row], prices[row], hours) if rule in views else 0.0
        stored, drawn = stored_after(site, stored, power, hours), real[row, 0] + power
        cost += (price.outcomes[row, 0] * drawn + site.import_fee * max(drawn, 0) + site.wear * max(-power, 0)) * hours
    return cost / 1000


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    rules = ["Scenarios", "The median alone", "Persistence", "Perfect foresight", "No battery"]
    with ProcessPoolExecutor(2) as pool:
        records = dict(zip(_STARTS, pool.map(record, _STARTS), strict=True))
        rows = [row for title, pair in _PAIRS.items() for row in joint_rows(title, [records[name] for name in pair])]
        print_markdown(["Group", "Paths", "Energy score", "Variogram score", "CRPS of the totals' difference"], rows)
        site = ([records[name]] * len(rules) for name in ("bangkok-pv", "steel", "nsw"))
        costs = dict(zip(rules, pool.map(battery_cost, rules, *site), strict=True))
    saved = {rule: costs["No battery"] - cost for rule, cost in costs.items()}
    rows = [
        [rule, f"{costs[rule]:,.0f}", f"{saved[rule]:,.0f}", f"{saved[rule] / saved['Perfect foresight']:.0%}"]
        for rule in rules
    ]
    print_markdown(["Schedule from", "Cost, AUD", "Saved", "Of perfect foresight's"], rows)


if __name__ == "__main__":
    main()
