"""What was said over what happened, over whole years: probabilities, means, caps and peaks.

    python -m benchmarks.reliability [NAME ...]

Each series starts cold, and is scored from its eighth day. It runs on weights that never saw its source, if there are
such.
"""

from __future__ import annotations

import os
import sys
from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np

from benchmarks.data import use_one_thread
from benchmarks.left_out import FOLDS, unseen_by
from benchmarks.pool import pool
from benchmarks.real_series import SERIES
from benchmarks.tables import print_markdown
from gridcast.arrays import Array
from gridcast.backtesting.evaluation import Evaluation
from gridcast.backtesting.walk import Batch, Walk
from gridcast.timeseries.series import Ticks
from gridcast_schemas.durations import DAY, HOUR
from gridcast_schemas.settings import StreamSettings

_DAYS, _UNSCORED_DAYS = 365, 7
_WELL_FILLED_HOURS = 24
"""A bin of probability is well filled if its forecasts add up to so many hours at each lead."""
_FEWEST_HOURS = 3
"""An event that happened for less time than this says nothing of its probability."""


class Case(NamedTuple):
    series: str
    """A name in `SERIES`, or that of a series of the pool."""
    source: str
    chose_settings: bool
    table: Mapping[str, Any] = {}

    def load(self, days: int = _DAYS, **changes: Any) -> tuple[StreamSettings, Ticks]:
        """Its settings, and its first so many days."""
        if self.series in SERIES:
            own = SERIES[self.series]
            settings, ticks = own.settings(**{**self.table, **changes}), own.ticks()
        else:
            [pooled] = (each for each in pool() if each.name == self.series)
            settings, ticks = pooled.settings(**{"horizon": "4h", **self.table, **changes}), pooled.whole()
        kept = ticks.seconds < ticks.seconds[0] + days * DAY
        return settings, Ticks(ticks.seconds[kept], ticks.values[kept])


def _market(series: str, source: str, chose_settings: bool, *above: float, **table: Any) -> Case:
    return Case(series, source, chose_settings, {"above": above, "below": [0]} | table)


MARKETS = {
    "NSW": _market("nsw", "aemo", True, 300, 1000, 5000),
    "NYC": _market("nyc", "nyiso", True, 300, 1000),
    "NYC, 3 levels": _market("nyc", "nyiso", True, 300, 1000, levels=[0.5], coverages=[80]),
    "ERCOT hubs": _market("ercot", "ercot", True, 100, 300),
    "South Australia": _market("price/aemo/sa", "aemo", True, 300, 1000),
    "Tasmania": _market("price/aemo/tas", "aemo", False, 300, 1000),
    "ERCOT West": _market("price/ercot/HB_WEST", "ercot", False, 100, 300),
    "Ontario": _market("price/ontario/HOEP", "ontario", False, 100, 300),
    "California 2019": _market("price/caiso_2019/NP15SLAK_5_N001", "caiso_2019", False, 100, 300),
    "Denmark": _market("price/entsoe/DK1", "entsoe", False, 150, 300),
}
_POOL_LOADS = (
    "london/MAC000006",
    "london/MAC000018",
    "ausgrid_300/netload_kW",
    "fontana/Building_11",
    "fontana/Building_5",
    "ucsd/GeiselLibrary",
    "vdi4657/LP_G_MV",
    "wpd_pod/demand_MW",
    "aemo/tas",
    "alberta/AIL",
    "rye/consumption",
    "ouessant/Load",
)
LOADS = {"Steel": Case("steel", "steel", True, {"horizon": "4h"})}
LOADS |= {name: Case(f"load/{name}", name.partition("/")[0], False) for name in _POOL_LOADS}


def use_unseen_weights(source: str) -> None:
    """Call it in a new process, before its first forecast."""
    if any(source in sources for sources in FOLDS.values()):
        os.environ |= unseen_by(source)


def fresh_processes() -> ProcessPoolExecutor:
    """Each task gets a process of its own, and so weights of its own."""
    use_one_thread()
    return ProcessPoolExecutor(mp_context=get_context("spawn"), max_tasks_per_child=1)


def measure(case: Case) -> dict[str, Any]:
    """A backtest's scores, with the cap's ratio under `cap`, and the first event's by quarter under `quarters`."""
    use_unseen_weights(case.source)
    settings, ticks = case.load()
    walk = Walk(settings, ticks, settings.last_ended(ticks.seconds[0] + _UNSCORED_DAYS * DAY))
    evaluation, by_quarter = Evaluation(walk), defaultdict[int, Array](lambda: np.zeros(4))
    for batch in walk.batches():
        evaluation.add(batch)
        if batch.shown and settings.above:
            months = settings.end_of(batch.numbers).astype("datetime64[s]").astype("datetime64[M]").astype(int)
            for quarter, row in zip(months % 12 // 3, _at_first_threshold(batch, settings.above[0]), strict=True):
                by_quarter[int(quarter) + 1] += row
    said, paid = sum(by_quarter.values(), np.zeros(4))[2:]
    quarters = {quarter: own[0] / own[1] for quarter, own in by_quarter.items() if own[1]}
    return evaluation.summary() | {"cap": said / paid if paid else None, "quarters": quarters}


def _at_first_threshold(batch: Batch, threshold: float) -> Array:
    """(issues, 4) The chances, the events, the cap's payoff by the scenarios, and its true payoff."""
    chances = [issue.readout.chances[:, 0] for issue in batch.issues]
    payoffs = [issue.paths.weights @ np.maximum(issue.readout.paths - threshold, 0) for issue in batch.issues]
    columns = np.array([chances, batch.observed > threshold, payoffs, np.maximum(batch.observed - threshold, 0)])
    return np.where(np.isnan(batch.observed), 0, columns).sum(axis=2).T


def _event_cell(event: dict[str, Any], scores: dict[str, Any]) -> str:
    """Said over happened, and the largest miss in a well-filled bin."""
    per_hour = len(scores["by_lead"]) * HOUR / scores["granule_seconds"]
    if event["rate"] * scores["overall"]["count"] < _FEWEST_HOURS * per_hour:
        return ""
    bins = {name: np.array(column) for name, column in event["reliability"].items()}
    misses = np.abs(bins["probability"] - bins["frequency"])[bins["count"] >= _WELL_FILLED_HOURS * per_hour]
    sign = ">" if event["type"] == "above" else "<"
    return f"{sign} {event['threshold']:g}: {event['said'] / event['rate']:.2f} ({100 * misses.max():.0f})"


def _common_cells(name: str, case: Case, scores: dict[str, Any]) -> list[str]:
    overall = scores["overall"]
    coverage, interval = next(iter(overall["intervals"].items()))
    return [
        name + " †" * case.chose_settings,
        f"{overall['crps']:.4g}",
        f"{100 * interval['picp'] - float(coverage):+.1f}",
        f"{overall['mean_bias']:+.1%}",
        ", ".join(f"{row['said'] / row['happened']:.2f}" for row in scores["paths"]["peak"]["above"][1:]),
        ", ".join(f"{row['said'] / row['happened']:.2f}" for row in scores["paths"]["total"]["above"][1:]),
    ]


def main() -> None:
    cases = {name: case for name, case in (MARKETS | LOADS).items() if name in sys.argv[1:] or not sys.argv[1:]}
    with fresh_processes() as processes:
        found = dict(zip(cases, processes.map(measure, cases.values()), strict=True))
    header = ["CRPS", "ACE", "Bias of the mean", "Peak: 90th, 95th, 99th", "Total: the same"]
    rows = {name: _common_cells(name, cases[name], scores) for name, scores in found.items()}
    markets = [name for name in found if name in MARKETS]
    for name in markets:
        events = filter(None, (_event_cell(event, found[name]) for event in found[name]["events"]))
        rows[name] += [f"{cases[name].table['above'][0]}: {found[name]['cap']:.2f}", "; ".join(events)]
    print_markdown(["Market", *header, "Cap", "Events (worst bin, points)"], [rows[name] for name in markets])
    print_markdown(["Load", *header], [rows[name] for name in found if name in LOADS])
    for name in markets:
        ratios = ", ".join(f"Q{quarter} {ratio:.2f}" for quarter, ratio in sorted(found[name]["quarters"].items()))
        print(f"{name}, above {cases[name].table['above'][0]}: {ratios}")


if __name__ == "__main__":
    main()
