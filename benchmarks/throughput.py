"""Throughput, latency and memory on simulated streams, beside a floor and two peers.

docs/benchmarks/speed.md has the method.
"""

from __future__ import annotations

import argparse
import json
import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

if not __package__:  # run as a file
    sys.path[0] = str(Path(__file__).absolute().parents[1])

from benchmarks.load import central, live, plot, populations, race, year
from benchmarks.load.fleet import Fleet
from benchmarks.load.stage import real_servers
from benchmarks.tables import print_markdown
from gridcast_actors.shard.warming import compile_kernels

KINDS = ("irradiance", "price")
MIXED = (*(2 * ("irradiance", "price", "pv", "load")), "pv", "load-24h")
TARGETS = {
    "with_refits_to_batched_peer": ("at least", 1.1),
    "with_refits_to_floor": ("at least", 0.55),
    "ratio_to_floor": ("at least", 0.65),
    "ratio_to_peer": ("at least", 5),
    "ratio_to_batched_peer": ("at least", 2),
    "p99_to_floor": ("at most", 1.4),
    "lone_p50_to_floor": ("at most", 1.5),
    "bytes_per_stream": ("at most", 130_000),
    "redis_bytes_per_stream": ("at most", 120_000),
    "storm_to_calm": ("at most", 2),
}


def _race(fleet: Fleet, options: argparse.Namespace) -> dict[str, Any]:
    with real_servers() as servers:
        return {"streams": options.streams} | race.run(servers, fleet, options.streams)


def _mixed(fleet: Fleet, options: argparse.Namespace) -> dict[str, Any]:
    with real_servers() as servers:
        figures = race.run(servers, race.summer_fleet(MIXED), options.streams, quix=False)
    return {f"mixed_{name}": value for name, value in figures.items() if name != "spread"}


def _confluent(fleet: Fleet, options: argparse.Namespace) -> dict[str, Any]:
    with real_servers() as servers:
        return race.run_confluent(servers, fleet, options.streams)


def _day(fleet: Fleet, options: argparse.Namespace) -> dict[str, Any]:
    with real_servers() as servers:
        return race.run_whole_day(servers, fleet, options.streams)


def _storm(fleet: Fleet, options: argparse.Namespace) -> dict[str, Any]:
    with real_servers() as servers:
        return live.run_storm(servers, fleet, options.streams)


def _sizes(fleet: Fleet, options: argparse.Namespace) -> dict[str, Any]:
    with real_servers() as servers:
        return {"sizes": live.run_sizes(servers, live.fleet_at_noon(fleet.sorts), options.sizes)}


def _central(fleet: Fleet, options: argparse.Namespace) -> dict[str, Any]:
    with real_servers() as servers:
        return central.run(servers, fleet, options.central_streams)


def _populations(fleet: Fleet, options: argparse.Namespace) -> dict[str, Any]:
    core = fleet.originals[fleet.kinds[-1]].core
    jobs = {name: populations.job_like(core, **changes) for name, changes in populations.POPULATIONS.items()}
    one, two = (_in_new_process(populations.refit_seconds, jobs, workers) for workers in (1, 2))
    rows = [{"refit": name, "one": one[name], "two": two[name], "speed_up": one[name] / two[name]} for name in jobs]
    return {"workers": rows, "swarms": [populations.against_pyswarms(core)]}


def _year(fleet: Fleet, options: argparse.Namespace) -> dict[str, Any]:
    return {"resident_by_month": _in_new_process(year.resident_by_month), "backtest": [year.backtest_growth()]}


PARTS = {
    "race": _race,
    "mixed": _mixed,
    "confluent": _confluent,
    "day": _day,
    "storm": _storm,
    "sizes": _sizes,
    "central": _central,
    "populations": _populations,
    "year": _year,
}


def _in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    return value if isinstance(value, str) else f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"


def _print(figures: dict[str, Any]) -> None:
    rows, spread = [], figures.get("spread", {})
    for name, value in figures.items():
        if name == "spread":
            continue
        if isinstance(value, list) and isinstance(value[0], dict):
            print_markdown(list(value[0]), [list(map(_shown, row.values())) for row in value])
            continue
        side, bound = TARGETS.get(name, ("", None))
        missed = bound and (value < bound if side == "at least" else value > bound)
        target = f"{side} {bound:,}{' (missed)' if missed else ''}" if bound else ""
        rows.append([name, _shown(value), " to ".join(map(_shown, spread.get(name, ()))), target])
    if rows:
        print_markdown(["Figure", "Measured", "Lowest and highest turn", "Target"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the race of the four systems")
    parser.add_argument("--only", nargs="+", choices=PARTS, help="these parts of the full run")
    parser.add_argument("--json", action="store_true", help="end with all figures as one line of JSON")
    parser.add_argument("--plot", type=Path, help="write the picture of the race here")
    parser.add_argument("--kind", choices=KINDS, help="a fleet of this kind alone, and not half of each")
    parser.add_argument("--streams", type=int, default=1000)
    parser.add_argument("--sizes", type=int, nargs="+", default=[25_000])
    parser.add_argument("--central-streams", type=int, default=100_000)
    options = parser.parse_args()
    if options.plot and options.only and "race" not in options.only:
        parser.error("--plot needs the race")
    compile_kernels()  # or the first engine would have the compiler in its memory
    fleet, figures = race.summer_fleet((options.kind,) if options.kind else KINDS), {}
    for name in ["race"] if options.quick else options.only or PARTS:
        print(f"## {name}\n", flush=True)
        _print(found := PARTS[name](fleet, options))
        figures |= found
    if options.plot:
        plot.draw(figures, options.plot)
    if options.json:
        print(json.dumps(figures))


if __name__ == "__main__":
    main()
