"""Every price model a day ahead, beside published results.

docs/benchmarks/day-ahead.md has the method. The yardstick names each contest's file, days and known inputs: Germany's
are `pv_wind_forecast` and `amprion_load_forecast`.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from benchmarks.data import data_folder, use_one_thread
from benchmarks.tables import print_markdown
from benchmarks.yardstick import day_ahead
from gridcast import scores
from gridcast.backtesting.event_scores import SPIKE_CALL
from gridcast.postprocessing.distribution import with_tails
from gridcast.postprocessing.shape_learning import tail_index
from gridcast_schemas.settings import PERCENTILES

MODELS = {
    "auto": "",
    "emos": "",
    "emos, likelihood": 'model_options = {score = "likelihood"}',
    "emos, Gaussian": 'model_options = {family = "gaussian"}',
    "kde": 'refit_every = "7d"',
    "gbm": 'refit_every = "14d"',
    "garch": 'refit_every = "14d"',
    "bootstrap-mle": 'refit_every = "14d"',
    "vmd-edft": 'refit_every = "28d"',
    "spike-svm": 'refit_every = "14d"',
    "spike-svm, with vmd-edft": 'refit_every = "28d"\nmodel_options = {normal = "vmd-edft"}',
    "optimal-pi": 'refit_every = "14d"\ncalibration = false',
    "resnet": 'refit_every = "14d"',
    "resnet, mean-variance": 'refit_every = "14d"\nmodel_options = {bounds = "mean-variance"}',
}
"""Their settings. Those that learn from a year gain little from a daily refit, which would take hours."""
PUBLISHED = {
    "sweden": {"emos": 1.981, "emos, likelihood": 2.014, "kde": 3.022, "gbm": 2.605, "garch": 2.318},
    "gefcom": {"resnet, mean-variance": 4.68},
}
CONTESTS = ("sweden", "gefcom", "germany")
UNTUNED = {
    "Nord Pool": "epf_np_da_1h --from 2016-12-27 --known load_forecast,wind_forecast",
    "SE3 by quarter-hours": "nordpool_se3_da_15min_2025_2026 --from 2025-11-01 --timezone Europe/Stockholm",
}
_NSW = "aemo_nsw1_5min_2025 --granule 1h --from 2025-04-01 --timezone Australia/Brisbane"
SPIKY = {
    "NSW 2006, a day ahead": "aemo_nsw_30min_2006 --granule 1h --from 2006-04-01 --day-ahead",
    "NSW 2025, a day ahead": f"{_NSW} --day-ahead --no-auction",
    "NSW 2025, an hour ahead": _NSW,
}
SPIKE_MODELS = {
    "spike-svm": MODELS["spike-svm"],
    "spike-svm, no oversampling": MODELS["spike-svm"] + "\nmodel_options = {oversample = false}",
    "resnet": MODELS["resnet"],
    "auto": 'refit_every = "7d"',
}


class Run(NamedTuple):
    folder: Path
    seconds: float
    scores: dict[str, Any]

    @property
    def coverage(self) -> float:
        return 100 * self.scores["overall"]["intervals"]["90"]["picp"]


def backtest(root: Path, flags: list[str], model: str = "auto", settings: str = "") -> Run:
    folder = Path(tempfile.mkdtemp(dir=root))
    command = [sys.executable, "-m", "gridcast_services", "backtest", *flags, "--out", str(folder)]
    if model != "auto" or settings:
        daily = 'day_ahead = true\ngranule = "1h"' * ("--day-ahead" in flags)
        table = f'[defaults.price]\nmodel = "{model.split(",")[0]}"\nscenarios = 0\n{daily}\n{settings}'
        (folder / "settings.toml").write_text(table)
        command += ["--config", str(folder / "settings.toml")]
    started, done = time.monotonic(), subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    run = Run(folder, time.monotonic() - started, json.loads((folder / "scores.json").read_text()))
    if run.scores["refits"].get("failed"):
        raise RuntimeError(f"{model} on {flags[0]}: {done.stderr}")
    return run


def flags_of(written: str) -> list[str]:
    file, *rest = written.split()
    return [str(data_folder() / "price" / f"{file}.csv.gz"), "--kind", "price", "--percentiles", *rest]


def naive_score(case: Any, root: Path) -> float:
    """Yesterday's prices, or from Saturday to Monday last week's, spread by the last year's errors at that hour."""
    table = pd.read_csv(data_folder() / "price" / case.file)
    times = pd.DatetimeIndex(pd.to_datetime(table["time"], utc=True))
    local, prices = times.tz_convert(case.timezone), table["value"]
    naive = prices.shift(168).where(local.weekday.isin([0, 5, 6]), prices.shift(24)).to_numpy()
    rows, errors = np.flatnonzero(local.tz_localize(None).normalize().isin(case.days)), prices.to_numpy() - naive
    spreads = np.nanquantile(errors[rows[:, None] - 24 * np.arange(1, 366)], PERCENTILES, axis=1).T
    forecasts = pd.DataFrame(naive[rows, None] + spreads, times[rows], [f"q{level:g}" for level in PERCENTILES])
    forecasts.rename_axis("start").to_csv(root / "naive.csv")
    return float(case.score(root / "naive.csv"))


def contests(pool: ThreadPoolExecutor, root: Path, models: list[str], names: list[str]) -> None:
    cases = {name: day_ahead.CONTESTS[name] for name in names}
    runs = {
        (model, name): pool.submit(backtest, root, case.flags(), model, MODELS[model])
        for model in models
        for name, case in reversed(cases.items())
    }
    rows = [["Best published", *(f"{min(case.published.values()):g}" for case in cases.values()), "", ""]]
    rows.append(["The naive forecast", *(f"{naive_score(case, root):.3f}" for case in cases.values()), "", ""])
    for model in models:
        own, cells = {name: runs[model, name].result() for name in cases}, []
        for name, run in own.items():
            paper = PUBLISHED.get(name, {}).get(model)
            cells.append(f"{cases[name].score(run.folder / 'forecasts.csv'):.3f}" + f" ({paper})" * bool(paper))
        coverage = ", ".join(f"{own[name].coverage:.1f}" for name in cases if name != "gefcom")
        rows.append([model, *cells, coverage, ", ".join(f"{run.seconds:.0f}" for run in own.values())])
    print_markdown(
        [
            "Model",
            *(f"{name}, {case.measure}" for name, case in cases.items()),
            "90% coverage: sweden, germany",
            "Seconds",
        ],
        rows,
    )


def untuned(pool: ThreadPoolExecutor, root: Path) -> None:
    runs = {
        name: pool.submit(backtest, root, flags_of(f"{written} --label start --day-ahead"))
        for name, written in UNTUNED.items()
    }
    rows = []
    for name, run in ((name, run.result()) for name, run in runs.items()):
        overall = run.scores["overall"]
        figures = (f"{overall[key]:.3f}" for key in ("mae", "rmae", "crps", "persistence_crps"))
        rows.append([name, *figures, f"{run.coverage:.1f}", f"{run.seconds:.0f}"])
    print_markdown(["`auto`", "MAE", "rMAE", "CRPS", "Persistence's", "90% coverage", "Seconds"], rows)
    theirs = pd.read_csv(data_folder() / "price" / "epf_np_published_forecasts.csv.gz")
    for column in ("lear_ensemble", "dnn_ensemble"):
        print(f"Lago's {column} on Nord Pool: MAE {(theirs[column] - theirs['value']).abs().mean():.3f}")


def spikes(pool: ThreadPoolExecutor, root: Path) -> None:
    """`auto` gives no spike probability, so it is read off its quantiles at the limits of `spike-svm`."""
    runs = {
        (case, model): pool.submit(backtest, root, flags_of(written), model, settings)
        for case, written in SPIKY.items()
        for model, settings in SPIKE_MODELS.items()
    }
    rows = []
    for (case, model), run in runs.items():
        table, limits = (pd.read_csv(each.result().folder / "forecasts.csv") for each in (run, runs[case, "spike-svm"]))
        granules = pd.read_csv(run.result().folder / "granules.csv", index_col="start")
        outcomes = granules["mean"].reindex(table["start"]).to_numpy()
        limit = limits["spike_threshold"].to_numpy()
        quantiles = table[[f"q{level:g}" for level in PERCENTILES]].to_numpy()
        curves = with_tails(quantiles, PERCENTILES, tail_index("price"), np.array([-np.inf, np.inf]))
        above = ndtr(-curves.scores_of(np.nan_to_num(limit)[:, None])[:, 0])
        chance = np.asarray(table.get("spike_probability", above))
        happened, chance = (each[~np.isnan(outcomes + limit)] for each in (outcomes > limit, chance))
        hits = (happened & (chance >= SPIKE_CALL)).sum()
        precision, recall = hits / max((chance >= SPIKE_CALL).sum(), 1), hits / happened.sum()
        skill = 1 - scores.brier(happened, chance).mean() / happened.var()
        figures = (f"{each:.2f}" for each in (precision, recall, scores.f2(precision, recall), skill))
        rows.append([f"{case}; {happened.sum()} spikes" * (model == "spike-svm"), model, *figures])
    print_markdown(["Case", "Model", "Precision", "Recall", "F2", "Brier skill"], rows)


def main() -> None:
    parts, parser = ("contests", "untuned", "spikes"), argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--cases", nargs="+", choices=CONTESTS, default=list(CONTESTS))
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    use_one_thread()
    with tempfile.TemporaryDirectory() as root, ThreadPoolExecutor(given.jobs) as pool:
        if "contests" in given.only:
            contests(pool, Path(root), given.models, given.cases)
        if "untuned" in given.only:
            untuned(pool, Path(root))
        if "spikes" in given.only:
            spikes(pool, Path(root))


if __name__ == "__main__":
    main()
