"""`auto` with default settings and weights that never saw the source, against LightGBM; the yardstick scores both."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from benchmarks.data import use_one_thread
from benchmarks.left_out import unseen_by
from benchmarks.tables import print_markdown
from benchmarks.yardstick import rivals, score
from benchmarks.yardstick.cases import load_cases

Result = dict[str, Any]

_SOURCES = {"lyngby": "dtu", "bangkok": "bangkok", "nsw": "aemo", "nyc": "nyiso", "ercot": "ercot"}
_SOURCES |= {"golden": "nrel", "desert-rock": "surfrad"}
"""By how a case's name begins."""
_EVENTS = {"price": ["--above", "300", "--ramp", "50"], "irradiance": ["--ramp", "200"]}


def run_lightgbm(case: Any) -> Result:
    """Timed as the yardstick times it: fits and predictions, without reading the file or building features."""
    samples, started = rivals.samples(case), time.process_time()
    forecasts = rivals.walk_forward(case, samples, rivals.lightgbm)
    return {"cpu": time.process_time() - started} | rivals.score(case, forecasts)


def _stored(case: Any) -> Result:
    return json.loads((score.HERE / "rivals.json").read_text())[case.name]["lightgbm"]


def run_gridcast(case: Any) -> Result:
    """Timed as a whole command, from its imports to its report."""
    # The yardstick counts from UTC midnight, and --from from local midnight.
    first_day = date.fromisoformat(case.score_from) - timedelta(days=1)
    with tempfile.TemporaryDirectory() as out, Path(out, "log").open("w") as log:
        command = [sys.executable, "-m", "gridcast_services", "backtest", *case.flags(), "--out", out]
        command += ["--from", str(first_day), *_EVENTS.get(case.kind, [])]
        source = next(source for start, source in _SOURCES.items() if case.name.startswith(start))
        environment = os.environ | unseen_by(source)
        started, child = time.monotonic(), subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise RuntimeError(Path(out, "log").read_text())
        cost = {"cpu": usage.ru_utime + usage.ru_stime, "wall": time.monotonic() - started, "kb": usage.ru_maxrss}
        own = json.loads(Path(out, "scores.json").read_text())
        return cost | {"own": own} | score.score(case, score.read_forecasts(Path(out, "forecasts.csv")))


def print_targets(ours: dict[str, Result], theirs: dict[str, Result]) -> None:
    def ratios(key: str) -> list[float]:
        return [ours[name][key] / theirs[name][key] for name in ours]

    def figures(key: str, source: dict[str, Result] = ours) -> list[float]:
        return [source[name][key] for name in ours]

    def row(title: str, target: str, values: list[float], form: str, limit: float) -> list[str]:
        return [title, target, *(f"{value:{form}}" + " (missed)" * (abs(value) > limit) for value in values)]

    results = ours.values()
    rows = [row("CRPS over LightGBM's", "at most 1.00", ratios("crps"), ".3f", 1)]
    rows += [row(f"Winkler {p}% over LightGBM's", "at most 1.00", ratios(f"winkler{p}"), ".3f", 1) for p in (90, 99)]
    rows += [row(f"Coverage error at {p}%", "within 0.3", figures(f"ace{p}"), "+.2f", 0.3) for p in (90, 95, 99)]
    rows += [
        row("Worst month at 90%", "within 1.5", figures("worst_month_ace90"), ".2f", 1.5),
        ["LightGBM's coverage error at 90%", "", *(f"{value:+.2f}" for value in figures("ace90", theirs))],
        ["LightGBM's worst month", "", *(f"{value:.2f}" for value in figures("worst_month_ace90", theirs))],
        ["Answered; crossed", "99.5%; none", *(f"{each['answered']:.2%}; {each['crossed']:g}" for each in results)],
        ["Seconds; MB", "300; 2,000", *(f"{each['wall']:.0f}; {each['kb'] / 1024:.0f}" for each in results)],
    ]
    if all("cpu" in each for each in theirs.values()):
        rows.append(row("CPU time over LightGBM's", "at most 0.5", ratios("cpu"), ".2f", 0.5))
    print_markdown(["", "Target", *ours], rows)
    print(f"Mean CRPS ratio: {sum(ratios('crps')) / len(ours):.3f} (target: at most 0.97)\n")


def detail(own: Result) -> dict[str, str]:
    """From the backtest's own scores.json."""

    def picp(row: Result, key: str = "picp") -> str:
        return f"{100 * row['intervals']['90'][key]:.1f}"

    by_lead = sorted(map(picp, own["by_lead"].values()))
    published, independent = own["scenarios"]["published"], own["scenarios"]["independent_draws"]
    events = {
        each["type"]: f"{1 - each['brier'] / each['brier_of_rate']:.2f}" for each in own["events"] if each["rate"]
    }
    return {
        "90% coverage, lowest and highest lead": f"{by_lead[0]}, {by_lead[-1]}",
        "90% coverage: calm, middling, volatile": ", ".join(map(picp, own["by_volatility"].values())),
        "90% coverage before calibration": picp(own["overall"], "picp_uncalibrated"),
        "CRPS over persistence's": f"{own['overall']['crps'] / own['overall']['persistence_crps']:.2f}",
        "Energy score over independent draws'": f"{published['energy'] / independent['energy']:.2f}",
        "Variogram score over independent draws'": f"{published['variogram'] / independent['variogram']:.2f}",
        "Horizon's total inside its 90% interval": f"{100 * published['total_picp_90']:.1f}",
        "The same with independent draws": f"{100 * independent['total_picp_90']:.1f}",
        "Brier skill, ramp of 200 W/m2 or 50 per MWh": events.get("ramp", ""),
        "Brier skill, price above 300": events.get("above", ""),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE")
    parser.add_argument("--cases", type=Path, default=score.HERE / "cases.toml", help="Another listing.")
    parser.add_argument("--stored", action="store_true", help="Take LightGBM's scores from rivals.json.")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    use_one_thread()
    listed = load_cases(given.cases)
    cases = {name: listed[name] for name in given.names or listed}
    print(f"running {len(cases)} cases, {given.jobs} at a time; each takes minutes", file=sys.stderr)
    # A child's peak memory starts from its parent's, so each run gets a new process.
    with ProcessPoolExecutor(given.jobs, max_tasks_per_child=1) as pool:
        pending = [pool.map(run, cases.values()) for run in (_stored if given.stored else run_lightgbm, run_gridcast)]
        theirs, ours = (dict(zip(cases, each, strict=True)) for each in pending)
    print_targets(ours, theirs)
    details = [detail(result["own"]) for result in ours.values()]
    print_markdown(["", *ours], [[title, *(each[title] for each in details)] for title in details[0]])


if __name__ == "__main__":
    main()
