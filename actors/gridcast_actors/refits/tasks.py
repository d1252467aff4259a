"""A shard's refits as Ray tasks."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import ray

from gridcast.executor import Result
from gridcast.models.slow import Question, SlowModel
from gridcast.training.refit import RefitResult
from gridcast_actors.refits.answering import RayAnswer, on_this_node
from gridcast_actors.refits.executor import refit_task
from gridcast_actors.refits.seeding import Job, SeedJob
from gridcast_actors.telemetry.collector import ReportCollector
from gridcast_schemas.durations import Duration
from gridcast_schemas.errors import Unreachable, one_line

_RECOUNT_SECONDS = 5


@contextmanager
def _explained() -> Iterator[None]:
    """Tells Ray's failures from a stream's, which would put that stream into quarantine."""
    try:
        yield
    except (ray.exceptions.RayError, OSError) as error:
        raise Unreachable(f"Ray refused: {one_line(error)}") from None


class RayWorkers:
    """The `Workers` of one of so many `shards`. Its room is its share of the cluster's cores, and at least one."""

    can_grow = True

    def __init__(self, shards: int, collector: ReportCollector) -> None:
        self._shards, self._collector = shards, collector
        self._room, self._counted = 1, -math.inf

    def room(self) -> int:
        """It counts the cores every few seconds, since nodes come and go."""
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            with _explained():
                self._room = max(int(ray.cluster_resources().get("CPU", 1)) // self._shards, 1)
            self._counted = time.monotonic()
        return self._room

    @_explained()
    def start(self, job: Job) -> RayRefit:
        """A seeding runs on this node, since another may not have the history file."""
        task = refit_task.options(scheduling_strategy=on_this_node()) if isinstance(job, SeedJob) else refit_task
        return RayRefit(task.remote(job), self._collector)

    def compute(self, function: Callable[..., Result], /, *arguments: Any) -> Result:
        """Calls the function in the shard's own process."""
        return function(*arguments)

    @_explained()
    def ask(self, model: type[SlowModel], question: Question, timeout: Duration) -> RayAnswer:
        """Puts a question to a slow model, on this node."""
        return RayAnswer(model, question, timeout)


class RayRefit:
    """A refit that has become a Ray task."""

    def __init__(self, task: Any, collector: ReportCollector) -> None:
        self._task, self._collector = task, collector

    @_explained()
    def poll(self, seconds: float) -> RefitResult | None:
        """Waits up to `seconds`, and gives the result once. A Ray error gives a failed one."""
        if not ray.wait([self._task], timeout=seconds)[0]:
            return None
        task, self._task = self._task, None
        try:
            result, tasks_by_node = ray.get(task)
        except ray.exceptions.RayError as error:
            return RefitResult("failed", problem=one_line(error)[:300])
        for node, tasks in tasks_by_node.items():
            self._collector.count("refit_tasks", node[:8], tasks)
        return result

    @_explained()
    def cancel(self) -> None:
        """Kills the task, if it is still running."""
        if self._task is not None:
            ray.cancel(self._task, force=True, recursive=True)
