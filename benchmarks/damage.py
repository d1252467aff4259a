"""What simulated damage to real series does to the forecasts after it. docs/benchmarks/damage.md has the method."""

from __future__ import annotations

import argparse
import copy
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.damages import DAMAGES, TRUE_CHANGES
from benchmarks.real_series import SERIES, RealSeries
from benchmarks.tables import print_markdown
from gridcast import scores
from gridcast.arrays import Array
from gridcast.pipeline.cores import Core
from gridcast.pipeline.day_ahead.core import DayAheadCore
from gridcast.pipeline.issue import Issue
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.pipeline.tick import StreamTick
from gridcast.timeseries.series import Ticks
from gridcast_schemas.durations import DAY, HOUR
from gridcast_schemas.settings import StreamSettings

CASES = {name: SERIES[name] for name in ("bangkok-pv", "serf-pv", "steel", "nsw-demand", "ercot", "table-mountain")} | {
    "home-pv": RealSeries("solar/pv_home_sydney_30min_2011", {"kind": "pv", "granule": "30min", "horizon": "2h"}),
    "home-load": RealSeries("load/home_sydney_30min_2011", {"kind": "load", "granule": "30min", "horizon": "2h"}),
    "turbine": RealSeries(SERIES["turbine"].file, {"kind": "wind"}),
}
_SHAPES = {"--day-ahead": {"day_ahead": True, "granule": "1h"}, "--far": {"horizon": "24h", "granule": "1h"}}
_HISTORY, _LONGEST, _THREE_WEEKS, _MIN_PRESENT = 30 * DAY, 18 * DAY, 21 * DAY, 0.9
_GROSS_RATIO, _GROSS_SHARE = 5, 0.3
"""A forecast is grossly wrong if its CRPS is so many times the undamaged one's, and this share of the mean value."""


class Trial(NamedTuple):
    series: str
    damage: str
    ratio: float
    """CRPS after the damage, over that of the undamaged stream."""
    ratio_if_ok: float
    """The same, of the forecasts that had the status `ok`."""
    gross: int
    gross_ok: int
    forecasts: int


def push(core: Core, seconds: Array, values: Array) -> list[Issue]:
    """The forecasts that these ticks bring about in either kind of stream."""
    ticks = zip(seconds.tolist(), values.tolist(), strict=True)
    if isinstance(core, DayAheadCore):
        return [issue for tick in ticks for issue in core.push(StreamTick(*tick))]
    return core.push_many(ticks)


def unscored_core(settings: StreamSettings) -> Core:
    """A new stream. Without a scorecard, a rolling one gives the same forecasts in far less time."""
    return DayAheadCore(settings) if settings.day_ahead else RollingCore(settings, keep_score=False)


def twin(core: Core) -> Core:
    """A copy that goes on by itself."""
    return copy.deepcopy(core, {id(core.issuer): core.issuer})


def losses(settings: StreamSettings, issues: list[Issue], truth: Ticks) -> dict[int, tuple[float, str]]:
    """By time of issue: the mean CRPS over all leads, and the status. The truth is averaged here, unscreened."""
    present = ~np.isnan(truth.values)
    numbers = ((truth.seconds[present] - (settings.label == "end")) // settings.granule + 1).astype(int)
    counts = np.bincount(numbers - numbers[0], minlength=numbers[-1] - numbers[0] + 2)
    means = np.bincount(numbers - numbers[0], truth.values[present], len(counts)) / np.where(counts, counts, np.nan)
    found = {}
    for issue in issues:
        observed = means.take(issue.number - numbers[0] + 1 + np.arange(len(issue.quantiles)), mode="clip")
        if (seen := ~np.isnan(observed)).any():
            loss = scores.crps(observed[seen], issue.quantiles[seen], np.array(settings.levels)).mean()
            found[issue.issued_at(settings)] = float(loss), issue.status
    return found


def stretch(ticks: Ticks, seed: int, length: float) -> Ticks:
    """A random stretch with few gaps and few idle days."""
    rng, step = np.random.default_rng(seed), np.median(np.diff(ticks.seconds))
    for start in rng.uniform(ticks.seconds[0], ticks.seconds[-1] - length, 1000):
        rows = slice(*np.searchsorted(ticks.seconds, [start, start + length]))
        if (~np.isnan(ticks.values[rows])).sum() * step > _MIN_PRESENT * length:
            return Ticks(ticks.seconds[rows], ticks.values[rows])
    return Ticks(ticks.seconds[rows], ticks.values[rows])


def _trials(titles: list[str], changes: dict[str, object], job: tuple[str, int, bool]) -> list[Trial]:
    name, seed, true = job
    case, after = CASES[name], (7 if "day_ahead" in changes or true else 3) * DAY
    titles = [each for each in titles if (each in TRUE_CHANGES) == true and case.table["kind"] in DAMAGES[each].kinds]
    if not titles:
        return []
    settings = case.settings(**changes)
    seconds, values = stretch(case.ticks(), seed, _HISTORY + (_THREE_WEEKS if true else _LONGEST) + after + 2 * DAY)
    values = values.clip(min=0) if settings.solar or settings.kind == "wind" else values
    phase = np.angle(np.nansum(np.abs(values) * np.exp(2j * np.pi * seconds / DAY))) / (2 * np.pi) * DAY
    hours, peak = ((seconds - phase + DAY / 2) % DAY - DAY / 2) / HOUR, float(np.nanquantile(values, 0.99))
    first = int(np.searchsorted(seconds, seconds[0] + _HISTORY))
    push(warm := unscored_core(settings), seconds[:first], values[:first])
    clean = {} if true else losses(settings, push(twin(warm), seconds[first:], values[first:]), Ticks(seconds, values))
    found = []
    for title, damage in ((title, DAMAGES[title]) for title in titles):
        changed, lasting = damage.change(hours, values, peak), damage.seconds == np.inf
        stop = len(seconds) if lasting else max(np.searchsorted(seconds, seconds[first] + damage.seconds), first + 1)
        fed, truth = values.copy(), changed if lasting else values
        fed[first:stop] = changed[first:stop]
        # Nothing can notice a change before it shows, as one at night does not.
        turn = first if lasting else stop
        shows = np.abs(changed - values)[turn:] > 0.05 * max(peak, 0)
        shown = seconds[turn + (shows.argmax() if damage.seconds > HOUR else 0)]
        since = seconds[turn] + damage.settling
        last = np.searchsorted(seconds, since + after + 2 * settings.horizon)
        issues = push(twin(warm), seconds[first:last], fed[first:last])
        ours, theirs = losses(settings, issues, Ticks(seconds, truth)), clean
        if lasting:
            theirs = losses(
                settings, push(unscored_core(settings), seconds[:last], truth[:last]), Ticks(seconds, truth)
            )
        times = [at for at in ours.keys() & theirs.keys() if at < since + after]
        counted, size = [at for at in times if at >= since], _GROSS_SHARE * np.nanmean(np.abs(truth))
        watched = [at for at in times if at >= shown + settings.granule]
        gross = [ours[at][1] for at in watched if ours[at][0] > max(_GROSS_RATIO * theirs[at][0], size)]
        trusted = [at for at in counted if ours[at][1] == "ok"]
        ratios = (
            sum(ours[at][0] for at in some) / (sum(theirs[at][0] for at in some) or np.nan)
            for some in (counted, trusted)
        )
        found.append(Trial(name, title, *ratios, len(gross), gross.count("ok"), len(watched)))
    return found


def _row(title: str, kind: str, trials: list[Trial]) -> list[str]:
    ratios, if_ok = np.array([(each.ratio, each.ratio_if_ok) for each in trials]).T
    gross, ok, forecasts = np.sum([(each.gross, each.gross_ok, each.forecasts) for each in trials], axis=0)
    figures = np.exp(np.nanmean(np.log(ratios))), np.nanmax(ratios), np.exp(np.nanmean(np.log(if_ok)))
    return [title, kind, str(len(trials)), *(f"{each:.2f}" for each in figures), f"{gross} of {forecasts}", str(ok)]


def main() -> None:
    """Prints one row for each damage and kind of stream."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES), help="these series")
    parser.add_argument("--damage", nargs="+", default=[""], help="the damages whose names hold one of these words")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(18, 22), help="each picks a stretch of a series")
    shapes = parser.add_mutually_exclusive_group()
    for flag, changes in _SHAPES.items():
        shapes.add_argument(flag, dest="changes", action="store_const", const=changes, default={}, help=str(changes))
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    titles = [title for title in DAMAGES if any(word in title for word in options.damage)]
    jobs, groups = list(product(options.only, options.seeds, (False, True))), defaultdict(list)
    with ProcessPoolExecutor(options.workers) as pool:
        trials = [each for some in pool.map(partial(_trials, titles, options.changes), jobs) for each in some]
    for trial in sorted(trials, key=lambda each: list(DAMAGES).index(each.damage)):
        groups[trial.damage, CASES[trial.series].table["kind"]].append(trial)
    rows = [*(_row(*key, group) for key, group in groups.items()), _row("All", "all", trials)]
    print_markdown(
        ["Damage", "Kind", "Trials", "CRPS ratio", "Worst", "Where ok", "Grossly wrong", "Of those, ok"], rows
    )


if __name__ == "__main__":
    main()
