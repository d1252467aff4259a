"""`auto` on sources that its weights never saw, beside Chronos-2, LightGBM and the usual day.

docs/benchmarks/unseen.md has the method.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise, repeat
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.data import use_one_thread
from benchmarks.left_out import unseen_by
from benchmarks.tables import print_markdown
from benchmarks.yardstick import fleet, hours
from benchmarks.yardstick.cases import BODY
from benchmarks.yardstick.hours import COLUMNS, Case

_RIVALS = {"chronos2": "Chronos-2", "lightgbm": "LightGBM", "usual": "The usual day"}
_SOURCES = {
    "home_load": "ausgrid",
    "home_pv": "ausgrid",
    "farm_pv": "gefcom",
    "farm_wind": "gefcom",
    "ercot": "ercot",
    "region_load": "aemo",
}
_AGES = (0, 1, 2, 4, 7, 28, 90)
_AGE_NAMES = [f"Days {first + 1} to {last}" if last > first + 1 else f"Day {last}" for first, last in pairwise(_AGES)]
_DAYLIGHT, _YOUNG_DAYS = 0.01, 7


def _by_age(case: Case, path: Path) -> dict[str, float]:
    """The CRPS and the 90% coverage of all forecasts, by the stream's age at their issue."""
    table, values = pd.read_csv(path, usecols=["issued_at", "end", *COLUMNS]), case.table["value"]
    issued, ends = (pd.to_datetime(table[name], utc=True) for name in ("issued_at", "end"))
    outcomes = values.reindex(ends).to_numpy()
    errors = outcomes[:, None] - table[COLUMNS].to_numpy()
    # What an idle turbine draws counts as no output, as it does in gridcast.
    read = outcomes.clip(min=0) if case.kind == "wind" else outcomes
    counted = outcomes > _DAYLIGHT * values.max() if case.kind in ("pv", "irradiance") else np.isfinite(outcomes)
    scores = pd.DataFrame(
        {
            "crps": 2 * (errors * (np.array(BODY) - (errors < 0))).mean(axis=1),
            "held": np.where(counted, (table[COLUMNS[0]] <= read) & (read <= table[COLUMNS[-1]]), np.nan),
        }
    )
    ages = pd.cut((issued - values.index[0]) / pd.Timedelta("1D"), _AGES, right=False, labels=_AGE_NAMES)
    means = scores.groupby(ages, observed=False).mean()
    return {f"{score} {age}": float(value) for score in means for age, value in means[score].items()}


def _backtest(name: str, case: Case, command: list[str], young: bool) -> dict[str, float]:
    group, own = name.split("/")
    source = _SOURCES[own] if group == "hours" else own.split("-")[1]
    with tempfile.TemporaryDirectory() as out:
        whole = case
        if young:
            case.table[: _YOUNG_DAYS * case.per_day + case.leads].to_csv(Path(out, "young.csv"))
            case = replace(case, path=Path(out, "young.csv"), label="end")
        arguments = [*command, "backtest", *case.flags(), "--out", out]
        done = subprocess.run(
            arguments, capture_output=True, text=True, check=False, env=os.environ | unseen_by(source)
        )
        if done.returncode:
            sys.exit(done.stderr)
        forecasts = Path(out, "forecasts.csv")
        scores = _by_age(whole, forecasts) | ({} if young else case.score(case.read(forecasts)))
    print(name, "is done", file=sys.stderr, flush=True)
    return scores


def _stored_rivals() -> pd.DataFrame:
    stored = json.loads((fleet.HERE / "fleet.json").read_text())
    stored |= {f"hours/{name}": own for name, own in json.loads((fleet.HERE / "hours.json").read_text()).items()}
    return pd.DataFrame({name: {rival: own[rival]["crps"] for rival in _RIVALS} for name, own in stored.items()}).T


def print_ratios(results: pd.DataFrame) -> None:
    """Prints the ratios by case and their geometric means."""
    logs = np.log(_stored_rivals().loc[results.index].rdiv(results["crps"], axis=0))
    groups, kinds = results.index.str.split("/").str[0], results["kind"].replace("irradiance", "pv")
    rows = [
        [
            name,
            f"{results['crps'][name]:.4g}",
            *(f"{each:.3f}" for each in np.exp(own)),
            f"{results['picp90'][name]:.1%}",
        ]
        for name, own in logs.iterrows()
    ]
    print_markdown(["Case", "CRPS", *_RIVALS.values(), "90% coverage"], rows)
    rows = []
    for keys in ([groups], [groups, kinds]):
        for name, own in logs.groupby(keys):
            wins = f"{(own['chronos2'] < 0).sum()} of {len(own)}"
            rows.append([", ".join(name), *(f"{each:.3f}" for each in np.exp(own.mean())), wins])
    print_markdown(["Cases", *_RIVALS.values(), "Ahead of Chronos-2"], rows)


def print_coverage(results: pd.DataFrame, ages: list[str]) -> None:
    """Prints the mean 90% coverage by kind, at these ages."""
    held = results[[f"held {age}" for age in ages]].groupby(results["kind"].replace("irradiance", "pv")).mean()
    print_markdown(
        ["90% coverage", *ages], [[kind, *(f"{100 * each:.1f}" for each in own)] for kind, own in held.iterrows()]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], metavar="START", help="such as near, day/load or hours")
    parser.add_argument("--gridcast", help="the command of another release, to score in this one's place")
    parser.add_argument("--keep", type=Path, help="a CSV file for all scores, with the CRPS by age")
    parser.add_argument("--first-week", action="store_true", help="run only that, for its coverage")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    use_one_thread()
    command = [given.gridcast] if given.gridcast else [sys.executable, "-m", "gridcast_services"]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(given.jobs) as pool:
        cases = {f"hours/{name}": case for name, case in hours.load(fleet.HERE / "hours.toml").items()}
        cases |= dict(fleet.cases(Path(folder)))
        cases = {name: case for name, case in cases.items() if name.startswith(tuple(given.only))}
        scores = pool.map(_backtest, cases, cases.values(), repeat(command), repeat(given.first_week))
        results = pd.DataFrame(list(scores), list(cases)).assign(kind=[case.kind for case in cases.values()])
    if given.keep:
        results.to_csv(given.keep)
    if not given.first_week:
        print_ratios(results.sort_index())
    print_coverage(results, _AGE_NAMES[:4] if given.first_week else _AGE_NAMES)


if __name__ == "__main__":
    main()
