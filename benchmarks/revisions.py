"""How near a stream comes, after a wrong day is revised, to one that never saw it. See docs/benchmarks/damage.md."""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.damage import CASES, push, stretch, twin, unscored_core
from benchmarks.tables import print_markdown
from gridcast.arrays import Array
from gridcast.pipeline.cores import Core
from gridcast.pipeline.tick import StreamTick
from gridcast_schemas.durations import DAY

_FACTORS = 0, 3, 1000
_WRONG_FROM, _WRONG_UNTIL, _REVISED_AT, _END = 30, 31, 31.5, 34.5
"""In days."""


def _medians(core: Core, seconds: Array, values: Array) -> dict[int, Array]:
    middle = core.settings.median_column
    return {issue.number: issue.quantiles[:, middle] for issue in push(core, seconds, values)}


def _distance(ours: dict[int, Array], theirs: dict[int, Array]) -> float:
    """The medians' mean absolute difference, over the mean size of the other stream's."""
    both = ours.keys() & theirs.keys()
    return float(sum(np.abs(ours[at] - theirs[at]).sum() for at in both) / sum(np.abs(theirs[at]).sum() for at in both))


def _row(seed: int, name: str) -> list[str]:
    seconds, values = stretch(CASES[name].ticks(), seed, _END * DAY)
    first, stop, revised_at = np.searchsorted(
        seconds - seconds[0], DAY * np.array([_WRONG_FROM, _WRONG_UNTIL, _REVISED_AT])
    )
    push(warm := unscored_core(CASES[name].settings()), seconds[:first], values[:first])
    later = seconds[revised_at:], values[revised_at:]

    def after_a_day_times(factor: float) -> Core:
        fed = values.copy()
        fed[first:stop] *= factor
        push(core := twin(warm), seconds[first:revised_at], fed[first:revised_at])
        return core

    undisturbed, cells = _medians(after_a_day_times(1), *later), []
    for factor in _FACTORS:
        core = after_a_day_times(factor)
        unrevised = _distance(_medians(twin(core), *later), undisturbed)
        for tick in zip(seconds[first:stop].tolist(), values[first:stop].tolist(), strict=True):
            core.revise(StreamTick(*tick, revised=True))
        cells.append(f"{_distance(_medians(core, *later), undisturbed):.1%} ({unrevised:.1%})")
    return [name, *cells]


def main() -> None:
    """Prints one row for each series. In brackets is the same for a stream that gets no revision."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES), help="these series")
    parser.add_argument("--seed", type=int, default=18, help="picks the stretch of each series")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as pool:
        rows = list(pool.map(partial(_row, options.seed), options.only))
    print_markdown(["Series", *(f"A day times {each:,}" for each in _FACTORS)], rows)


if __name__ == "__main__":
    main()
