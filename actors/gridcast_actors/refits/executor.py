"""Spreads a model's population over the Ray cluster, and runs whole refits as tasks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import ray

from gridcast.executor import Item, Result, Shared
from gridcast.training.refit import RefitResult, one_thread
from gridcast_actors.ray_logs import prune_node_logs
from gridcast_actors.refits.priority import in_background
from gridcast_actors.refits.seeding import Job, run_job
from gridcast_schemas.errors import one_line

_RETRIES = 5
"""Retries after the loss of a worker or a node. A model's exception is not retried, since it would come again."""


class Finished(NamedTuple):
    """A refit's result, and how many of its member tasks ran on each Ray node. Without any, it counts as one."""

    result: RefitResult
    tasks_by_node: Counter[str]


class RayExecutor:
    """Fits the members of a model's population in parallel, with one Ray task for each."""

    def __init__(self) -> None:
        self.tasks_by_node: Counter[str] = Counter()
        self._stored: tuple[object, Any] | None = None
        self.loss: BaseException | None = None
        """What went wrong in Ray itself, and so is no fault of the model's."""

    def map(self, function: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]) -> list[Result]:
        """Returns `function(shared, item)` for each item, in order.

        `shared` goes into Ray's object store once, and is reused while later calls pass the same object.
        """
        try:
            if self._stored is None or self._stored[0] is not shared:
                self._stored = shared, ray.put(shared)
            answers = ray.get([_member.remote(function, self._stored[1], item) for item in items])
        except ray.exceptions.RayError as error:
            cause = error.cause if isinstance(error, ray.exceptions.RayTaskError) else error
            self.loss = cause if isinstance(cause, ray.exceptions.RayError) else None
            raise cause from None
        self.tasks_by_node.update(node for node, _ in answers)
        return [result for _, result in answers]


@ray.remote(num_cpus=1, max_retries=_RETRIES, scheduling_strategy="SPREAD")
def _member(function: Callable[[Any, Any], Any], shared: Any, item: Any) -> tuple[str, Any]:
    prune_node_logs()
    with one_thread():
        return ray.get_runtime_context().get_node_id(), in_background(lambda: function(shared, item))


# The task reserves no CPU, since it mostly waits for its members. Each shard limits how many refits run at once.
@ray.remote(num_cpus=0, max_retries=_RETRIES, retry_exceptions=True, scheduling_strategy="SPREAD")
def refit_task(job: Job) -> Finished:
    """Runs a refit or a seeding at low priority. It raises if Ray lost a member task, so that Ray retries it all."""
    prune_node_logs()
    executor = RayExecutor()
    result = in_background(lambda: run_job(job, executor))
    if executor.loss:
        raise RuntimeError(one_line(executor.loss))
    return Finished(result, executor.tasks_by_node or Counter([ray.get_runtime_context().get_node_id()]))
