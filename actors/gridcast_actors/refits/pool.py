"""A shard's refits, a few at a time and in other processes, while its ticks keep flowing."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, Protocol

from gridcast.executor import Result
from gridcast.models.slow import Question, SlowModel
from gridcast.training.refit import RefitResult
from gridcast_actors.refits.seeding import Job
from gridcast_actors.refits.takeover import PendingAnswer, Task
from gridcast_schemas.durations import Duration
from gridcast_schemas.errors import Unreachable, one_line

_PATIENCE_SECONDS = 5
"""How long a stream waits for room in the pool. A refit beyond the pool's size needs a new worker, which is slow."""


class Workers(Protocol):
    """Where one shard's refits run. It and its tasks raise `Unreachable` if all workers are lost."""

    can_grow: bool
    """Whether a refit beyond its `room` would run at once too."""

    def room(self) -> int:
        """How many refits should run at once."""
        ...

    def start(self, job: Job) -> Task:
        """Starts a refit or a seeding."""
        ...

    def compute(self, function: Callable[..., Result], /, *arguments: Any) -> Result:
        """A `Compute`."""
        ...

    def ask(self, model: type[SlowModel], question: Question, timeout: Duration) -> PendingAnswer:
        """Puts a question to a slow model."""
        ...


class RefitPool:
    """One shard's `Pool`: it queues refits for the workers, and fails those that take over `timeout`."""

    def __init__(self, workers: Workers, timeout: Duration) -> None:
        self.workers, self.timeout = workers, timeout
        # Dictionaries as ordered sets.
        self.queued: dict[PooledRefit, None] = {}
        self.running: dict[PooledRefit, None] = {}
        self.awaited: dict[PooledRefit, float] = {}
        """The queued refits that a stream waits for, and since when. They start first."""

    def submit(self, make_job: Callable[[], Job]) -> PooledRefit:
        """Queues a refit, which a later `tend` starts."""
        refit = PooledRefit(self, make_job)
        self.queued[refit] = None
        return refit

    def ask(self, model: type[SlowModel], question: Question) -> PendingAnswer:
        """Puts a question to a slow model."""
        return self.workers.ask(model, question, self.timeout)

    def compute(self, function: Callable[..., Result], /, *arguments: Any) -> Result:
        """A `Compute`, as the workers have it."""
        return self.workers.compute(function, *arguments)

    def tend(self) -> bool:
        """Collects the refits that have finished or timed out, and starts queued ones while there is room."""
        for refit in list(self.running):
            refit.poll(0)
        while self.queued and len(self.running) < self.workers.room():
            next(iter(self.awaited or self.queued)).launch()
        return bool(self.running)


class PooledRefit:
    """One refit in a `RefitPool`: queued at first, then a worker's task with a deadline."""

    def __init__(self, pool: RefitPool, make_job: Callable[[], Job]) -> None:
        self._pool, self._make_job = pool, make_job
        self._task: Task | None = None
        self._deadline = 0.0
        self._result: RefitResult | None = None

    def launch(self) -> None:
        """Starts the task. The job is made only now, so a queued refit holds no copy of the history."""
        del self._pool.queued[self]
        self._pool.awaited.pop(self, None)
        try:
            job = self._make_job()
        except Unreachable:
            raise
        except Exception as error:  # one stream's fault, whichever stream the shard is working on
            self._result = RefitResult("failed", problem=one_line(error)[:300])
            return
        self._pool.running[self] = None
        self._task = self._pool.workers.start(job)
        self._deadline = time.monotonic() + self._pool.timeout

    def poll(self, seconds: float) -> RefitResult | None:
        """Waits up to `seconds` for the result, and returns None if there is none yet.

        A queued refit that is waited for goes first, and may soon start even without room. The loss of a worker or a
        timeout gives a failed result.
        """
        if self in self._pool.queued and seconds:
            self._wait_for_room(seconds)
        if self._task is None:
            return self._result
        self._result = self._task.poll(seconds)
        if self._result is None and time.monotonic() > self._deadline:
            self._result = RefitResult("failed", problem=f"no result within {self._pool.timeout}")
        if self._result:
            self.cancel()
        return self._result

    def _wait_for_room(self, seconds: float) -> None:
        pool = self._pool
        since = pool.awaited.setdefault(self, time.monotonic())
        pool.tend()
        if self not in pool.queued:
            return
        if pool.workers.can_grow and time.monotonic() - since > _PATIENCE_SECONDS:
            self.launch()
        else:
            next(iter(pool.running)).poll(seconds)

    def cancel(self) -> None:
        """Takes the refit out of the pool, and ends its task if that is still running."""
        if self._task is not None:
            self._task.cancel()
        self._task = None
        self._pool.queued.pop(self, None)
        self._pool.awaited.pop(self, None)
        self._pool.running.pop(self, None)
