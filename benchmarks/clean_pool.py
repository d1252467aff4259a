"""What the checks cost on the pool's series as they are. docs/benchmarks/damage.md has the method."""

from __future__ import annotations

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.damage import losses, push, unscored_core
from benchmarks.pool import PoolSeries, pool
from benchmarks.tables import print_markdown
from gridcast_schemas.settings import CHECK_NAMES

_MISSING_TICKS = {"gap", "sparse"}
"""These flags are right whenever they are raised."""


class Result(NamedTuple):
    series: PoolSeries
    ratio: float
    """CRPS with the checks on, over that with all of them off."""
    flagged: float
    flags: Counter[str]
    spans: Counter[str]


def _result(days: int, seed: int, series: PoolSeries) -> Result:
    ticks, settings = series.stretch(days, seed), series.settings()
    issues = push(core := unscored_core(settings), *ticks)
    unchecked = push(unscored_core(series.settings(skip_checks=CHECK_NAMES)), *ticks)
    on, off = (sum(loss for loss, _ in losses(settings, each, ticks).values()) for each in (issues, unchecked))
    doubts = [set(issue.flags) - _MISSING_TICKS for issue in issues]
    flags = Counter(flag for own in doubts for flag in own)
    spans = Counter(span.cause for span in core.spans.in_force())
    return Result(series, on / off if off else 1.0, sum(map(bool, doubts)) / max(len(issues), 1), flags, spans)


def _row(title: str, results: list[Result]) -> list[str]:
    ratios, flagged = np.array([(each.ratio, each.flagged) for each in results]).T
    rescaled = sum(each.flags["scale_change"] > 0 for each in results)
    crps = f"{np.exp(np.log(ratios).mean()):.4f}", f"{ratios.max():.3f}", str((ratios > 1.02).sum())
    flags = f"{flagged.mean():.2%}", f"{flagged.max():.1%}", str((flagged > 0.02).sum())
    return [title, str(len(results)), *crps, *flags, str(rescaled)]


def main() -> None:
    """Prints one row for each kind and for each half of the sources, and then the series that fare worst."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="the series whose names hold one of these words")
    parser.add_argument("--tuning", action="store_true", help="only the sources that thresholds may be chosen on")
    parser.add_argument("--days", type=int, default=60)
    parser.add_argument("--seed", type=int, default=2, help="picks the stretch of each series")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    chosen = [each for each in pool() if any(word in each.name for word in options.only)]
    chosen = [each for each in chosen if not (options.tuning and each.held_out)]
    with ProcessPoolExecutor(options.workers) as workers:
        results = list(workers.map(partial(_result, options.days, options.seed), chosen))
    groups = {each.series.table["kind"]: list[Result]() for each in results} | {"Sources held out": [], "All": results}
    for each in results:
        groups[each.series.table["kind"]].append(each)
        groups["Sources held out"] += [each] * each.series.held_out
    titles = ["Series", "Count", "CRPS on over off", "Worst", "Over 1.02", "Flagged", "Worst", "Over 2%", "Rescaled"]
    print_markdown(titles, [_row(title, own) for title, own in groups.items() if own])
    worst = [each for each in results if each.ratio > 1.01 or each.flagged > 0.015 or each.flags["scale_change"]]
    rows = [
        [each.series.name, f"{each.ratio:.3f}", f"{each.flagged:.1%}", _counts(each.flags), _counts(each.spans)]
        for each in worst
    ]
    print_markdown(["Series", "CRPS on over off", "Flagged", "Flags", "Spans"], rows)


def _counts(counter: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counter.most_common())


if __name__ == "__main__":
    main()
