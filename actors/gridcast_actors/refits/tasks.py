"""A shard's refits as Ray tasks, a few at a time, while its ticks keep flowing."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import ray

from gridcast.models.slow import Question, SlowModel
from gridcast.training.refit import RefitResult
from gridcast_actors.refits.answering import RayAnswer, on_this_node
from gridcast_actors.refits.executor import refit_task
from gridcast_actors.refits.seeding import Job, SeedJob
from gridcast_actors.telemetry.collector import ReportCollector
from gridcast_schemas.config import EngineSettings
from gridcast_schemas.errors import Unreachable, one_line

_RECOUNT_SECONDS = 5
_PATIENCE_SECONDS = 5
"""How long a stream waits for room in the pool. A refit beyond the pool's size needs a new worker, which is slow."""


@contextmanager
def _explained() -> Iterator[None]:
    """Tells Ray's failures from a stream's, which would put that stream into quarantine."""
    try:
        yield
    except (ray.exceptions.RayError, OSError) as error:
        raise Unreachable(f"Ray refused: {one_line(error)}") from None


class RayRefits:
    """One shard's pool of refits. As many run at once as the shard's share of the cluster's cores, at least one."""

    def __init__(self, settings: EngineSettings, collector: ReportCollector) -> None:
        self.timeout, self.collector = settings.refit_timeout, collector
        self._shards, self._most, self._counted = settings.shards, 1, -math.inf
        # Dictionaries as ordered sets.
        self.queued: dict[RayRefit, None] = {}
        self.running: dict[RayRefit, None] = {}
        self.awaited: dict[RayRefit, float] = {}
        """The queued refits that a stream waits for, and since when. They start first."""

    def submit(self, make_job: Callable[[], Job]) -> RayRefit:
        """Queues a refit, which a later `tend` starts."""
        refit = RayRefit(self, make_job)
        self.queued[refit] = None
        return refit

    @_explained()
    def ask(self, model: type[SlowModel], question: Question) -> RayAnswer:
        """Puts a question to a slow model, on this node."""
        return RayAnswer(model, question, self.timeout)

    @_explained()
    def tend(self) -> None:
        """Collects the refits that have finished or timed out, and starts queued ones while there is room."""
        for refit in list(self.running):
            refit.poll(0)
        if self.queued and time.monotonic() - self._counted > _RECOUNT_SECONDS:  # nodes come and go
            self._most = max(int(ray.cluster_resources().get("CPU", 1)) // self._shards, 1)
            self._counted = time.monotonic()
        while self.queued and len(self.running) < self._most:
            next(iter(self.awaited or self.queued)).launch()


class RayRefit:
    """One refit in a `RayRefits` pool: queued at first, then a Ray task with a deadline."""

    def __init__(self, pool: RayRefits, make_job: Callable[[], Job]) -> None:
        self._pool, self._make_job = pool, make_job
        self._task: Any = None
        self._deadline = 0.0
        self._result: RefitResult | None = None

    def launch(self) -> None:
        """Starts the Ray task. The job is made only now, so a queued refit holds no copy of the history."""
        del self._pool.queued[self]
        self._pool.awaited.pop(self, None)
        try:
            job = self._make_job()
        except Exception as error:  # one stream's fault, whichever stream the shard is working on
            self._result = RefitResult("failed", problem=one_line(error)[:300])
            return
        self._pool.running[self] = None
        # Another node may not have the history file.
        task = refit_task.options(scheduling_strategy=on_this_node()) if isinstance(job, SeedJob) else refit_task
        self._task = task.remote(job)
        self._deadline = time.monotonic() + self._pool.timeout

    @_explained()
    def poll(self, seconds: float) -> RefitResult | None:
        """Waits up to `seconds` for the result, and returns None if there is none yet.

        A queued refit that is waited for goes first, and soon starts even without room. A Ray error or a timeout
        gives a failed result.
        """
        pool = self._pool
        if self in pool.queued and seconds:
            since = pool.awaited.setdefault(self, time.monotonic())
            pool.tend()
            if self in pool.queued and time.monotonic() - since > _PATIENCE_SECONDS:
                self.launch()
            elif self in pool.queued:
                ray.wait([each._task for each in pool.running], timeout=seconds)
        if self._task is None:
            return self._result
        if ray.wait([self._task], timeout=seconds)[0]:
            try:
                self._result, tasks_by_node = ray.get(self._task)
            except ray.exceptions.RayError as error:
                self._result = RefitResult("failed", problem=one_line(error)[:300])
            else:
                for node, tasks in tasks_by_node.items():
                    self._pool.collector.count("refit_tasks", node[:8], tasks)
            self._task = None
            self.cancel()
        elif time.monotonic() > self._deadline:
            self._result = RefitResult("failed", problem=f"no result within {self._pool.timeout}")
            self.cancel()
        return self._result

    @_explained()
    def cancel(self) -> None:
        """Takes the refit out of the pool, and kills its Ray task if that is still running."""
        if self._task is not None:
            ray.cancel(self._task, force=True, recursive=True)
        self._task = None
        self._pool.queued.pop(self, None)
        self._pool.awaited.pop(self, None)
        self._pool.running.pop(self, None)
