"""A shard's refits in one worker process, with no Ray. Slow models and large libraries get one each too."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from gridcast.arrays import Array
from gridcast.executor import Result, SerialExecutor
from gridcast.models.slow import Question, SlowModel
from gridcast.training.refit import RefitResult, one_thread
from gridcast_actors.refits.priority import in_background
from gridcast_actors.refits.process import WorkerProcess
from gridcast_actors.refits.seeding import Job, run_job
from gridcast_actors.telemetry.collector import ReportCollector
from gridcast_schemas.durations import Duration
from gridcast_schemas.errors import GridcastError

_HEARTBEAT_SECONDS = 0.2
_IDLE_SECONDS = 5
"""A few streams refit seldom, and the worker takes as much memory as the rest of the engine."""


class LocalWorkers:
    """The `Workers` of the local runtime, until `close`."""

    can_grow = False

    def __init__(self, collector: ReportCollector) -> None:
        self._collector = collector
        self._refits = WorkerProcess(_IDLE_SECONDS)
        self._models = WorkerProcess(None)  # it holds their weights
        self._libraries = WorkerProcess(_IDLE_SECONDS)

    def room(self) -> int:
        """One refit runs at a time."""
        return 1

    def start(self, job: Job) -> LocalRefit:
        """Starts a refit or a seeding, at low priority."""
        return LocalRefit(self._refits, job, self._collector)

    def ask(self, model: type[SlowModel], question: Question, timeout: Duration) -> LocalAnswer:
        """Puts a question to a slow model."""
        return LocalAnswer(self._models.submit(_answer, model, question), self._models.cancel, timeout)

    def compute(self, function: Callable[..., Result], /, *arguments: Any) -> Result:
        """Calls the function in a process of its own, which no refit holds up; or here, if that fails."""
        future = self._libraries.submit(function, *arguments)
        while not wait([future], _HEARTBEAT_SECONDS).done:
            self._collector.heartbeat()
        return function(*arguments) if future.exception() else future.result()

    def close(self) -> None:
        """Ends the processes."""
        for worker in (self._refits, self._models, self._libraries):
            worker.close()


class LocalRefit:
    """A refit that a `WorkerProcess` runs."""

    def __init__(self, worker: WorkerProcess, job: Job, collector: ReportCollector) -> None:
        self._worker, self._future, self._collector = worker, worker.submit(_refit, job), collector

    def poll(self, seconds: float) -> RefitResult | None:
        """Waits up to `seconds` for the result. The loss of the worker gives a failed one."""
        if not wait([self._future], seconds).done:
            return None
        if error := self._future.exception():
            return RefitResult("failed", problem=str(error)[:300])
        self._collector.count("refit_tasks", "local")
        return self._future.result()

    def cancel(self) -> None:
        """Ends the refit, if it is still running."""
        self._worker.cancel(self._future)


class LocalAnswer:
    """A question on its way to a slow model."""

    def __init__(self, future: Future[Array], cancel: Callable[[Future[Array]], None], timeout: Duration) -> None:
        self._future, self._cancel, self._timeout = future, cancel, timeout
        self._deadline, self._late = time.monotonic() + timeout, False

    def poll(self, seconds: float) -> Array | Exception | None:
        """Waits up to `seconds`. Returns the quantiles, or why there are none, or None if it is too early to say."""
        if not self._late and wait([self._future], seconds).done:
            error = self._future.exception()
            return error if isinstance(error, Exception) else self._future.result()
        if time.monotonic() <= self._deadline:
            return None
        self._late = True
        self._cancel(self._future)
        return GridcastError(f"no answer within {self._timeout}")


def _refit(job: Job) -> RefitResult:
    return in_background(lambda: run_job(job, SerialExecutor()))


def _answer(model: type[SlowModel], question: Question) -> Array:
    with one_thread():
        return model.answer(question)
