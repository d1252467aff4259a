"""Backtests of many series: spreads them over workers, and sums up their scores."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gridcast.backtesting.changes import Change
from gridcast.backtesting.preparing import walk_of
from gridcast.backtesting.walk import Walk
from gridcast.timeseries.series import Recording
from gridcast.training.refit import one_thread
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import StreamSettings

Result = TypeVar("Result")


class Job(NamedTuple):
    """One series' backtest, in a form that can go to another process. Forecasts are shown from granule `first` on."""

    settings: StreamSettings
    recording: Recording
    first: int
    changes: tuple[Change, ...] = ()

    def walk(self) -> Walk:
        """A walk that has not yet begun."""
        return walk_of(*self)


def each_result(
    run: Callable[[Any, Walk], Result],
    jobs: Mapping[Any, Job | GridcastError],
    workers: int | None = None,
    executor: Executor | None = None,
) -> Iterator[tuple[Any, Result | GridcastError]]:
    """Yields each id with `run(id, walk)`, in order, or with the error that its series gave.

    They run on `executor`, or else in `workers` processes, one for each core by default. Few results wait in memory.
    """
    if workers is not None and workers < 1:
        raise GridcastError(f"workers is {workers}, but must be at least 1")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = max(min(workers or cores, len(jobs)), 1)
    if workers == 1 and executor is None:
        yield from ((name, _guarded(run, name, job)) for name, job in jobs.items())
        return
    with ExitStack() as stack:
        if executor is None:
            executor = ProcessPoolExecutor(workers)
            stack.callback(executor.shutdown, cancel_futures=True)
        waiting, running = deque(jobs.items()), deque[tuple[Any, Future[Result | GridcastError]]]()
        try:
            while waiting or running:
                while waiting and len(running) < 2 * workers:
                    name, job = waiting.popleft()
                    running.append((name, executor.submit(_guarded, run, name, job)))
                name, future = running.popleft()
                yield name, future.result()
        except BrokenExecutor:
            raise GridcastError("a worker has died, perhaps for lack of memory; try fewer workers") from None


def _guarded(run: Callable[[Any, Walk], Result], name: Any, job: Job | GridcastError) -> Result | GridcastError:
    if isinstance(job, GridcastError):
        return job
    try:
        with one_thread():
            return run(name, job.walk())
    except GridcastError as error:
        return error


def joint_summary(summaries: Mapping[Any, dict[str, Any]], failed: Mapping[Any, str]) -> dict[str, Any]:
    """The scores of many series. Each counts alike in `overall`, whatever its unit and length."""
    scored = [each for each in summaries.values() if each["overall"]]
    overall = None
    if scored:
        by_seconds = [
            {int(lead) * each["granule_seconds"]: row for lead, row in each["by_lead"].items()} for each in scored
        ]
        shared = sorted(set(by_seconds[0]).intersection(*by_seconds))  # or the lines would jump between sets of series
        by_lead = {str(lead): _across([own[lead] for own in by_seconds]) for lead in shared}
        overall = _across([each["overall"] for each in scored]) | {"by_lead_seconds": by_lead}
    return {"schema": 1, "overall": overall, "series": dict(summaries), "failed": dict(failed)}


def _across(rows: list[dict[str, Any]]) -> dict[str, Any]:
    def relative(score: str) -> float | None:
        ratios = [row[score] / row[f"reference_{score}"] for row in rows if row[score] and row[f"reference_{score}"]]
        return float(np.exp(np.log(ratios).mean())) if ratios else None

    names = dict.fromkeys(name for row in rows for name in row["intervals"])
    covered = {name: [row["intervals"][name]["picp"] for row in rows if name in row["intervals"]] for name in names}
    return {
        "series": len(rows),
        "count": sum(row["count"] for row in rows),
        "relative_crps": relative("crps"),
        "relative_mae": relative("mae"),
        "intervals": {name: {"picp": float(np.mean(own))} for name, own in covered.items()},
    }
