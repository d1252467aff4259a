"""The CPU time to learn four weeks of a load's history, beside that of another checkout if one is given."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

from benchmarks.data import data_folder, use_one_thread
from benchmarks.tables import print_markdown

_CASES = {
    "15 min, 1 h ahead": ("load/steel_korea_15min_2018", "value", {}),
    "15 min, 24 h ahead": ("load/steel_korea_15min_2018", "value", {"horizon": "24h"}),
    "30 min, 24 h ahead": ("load/home_sydney_30min_2011", "value", {"granule": "30min", "horizon": "24h"}),
    "5 min, 1 h ahead": ("price/aemo_nsw1_5min_2025", "demand", {"granule": "5min"}),
}


def _seconds() -> dict[str, float]:
    """Each case is learned twice, from two stretches. The first pays for imports and tables, and is not counted."""
    from gridcast import Stream

    seconds = {}
    for name, (file, column, settings) in _CASES.items():
        series = pd.read_csv(data_folder() / f"{file}.csv.gz", index_col="time", parse_dates=True)[column]
        for first, days in ((20, 4), (60, 28)):
            start = series.index[0] + pd.Timedelta(days=first)
            stream, began = Stream("site", kind="load", **settings), time.process_time()
            stream.seed(series[start : start + pd.Timedelta(days=days)])
            seconds[name] = time.process_time() - began
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    parser.add_argument("--json", action="store_true", help="measure in this process, and print JSON")
    given = parser.parse_args()
    if given.json:
        print(json.dumps(_seconds()))
        return
    use_one_thread()
    runs = []
    for checkout in filter(None, (Path(__file__).parent.parent, given.beside)):
        path = os.pathsep.join(str(checkout / each) for each in ("forecasting", "schemas"))
        command = [sys.executable, "-m", __spec__.name, "--json"]
        runs.append(json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path})))
    rows = [[name, *(f"{run[name]:.2f}" for run in runs), f"{runs[0][name] / runs[-1][name]:.3f}"] for name in _CASES]
    print_markdown(["Case", "CPU seconds", *["The other's"] * (len(runs) - 1), "Ratio"], rows)


if __name__ == "__main__":
    main()
