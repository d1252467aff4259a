"""One Ray actor on each node answers for all slow models, so that a node loads their weights only once."""

from __future__ import annotations

import time
from functools import cache
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from gridcast.arrays import Array
from gridcast.models.slow import Question, SlowModel
from gridcast.training.refit import one_thread
from gridcast_schemas.durations import Duration
from gridcast_schemas.errors import GridcastError, one_line

_TRIES = 3


@ray.remote(num_cpus=0)
class ModelServer:
    """Answers questions in turn. It ends with the shard that made it, and the next question makes another."""

    def answer(self, model: type[SlowModel], question: Question) -> Array | Exception:
        """The quantiles, or an error that names the model's own."""
        try:
            with one_thread():
                return model.answer(question)
        except Exception as error:  # any plug may be at fault
            return GridcastError(one_line(error))


def on_this_node() -> NodeAffinitySchedulingStrategy:
    """Has Ray run a task or an actor beside the caller."""
    return NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)


@cache
def _server() -> Any:
    here = on_this_node()
    return ModelServer.options(name=f"models-{here.node_id}", get_if_exists=True, scheduling_strategy=here).remote()  # type: ignore[attr-defined]


class RayAnswer:
    """A question on its way to this node's `ModelServer`."""

    def __init__(self, model: type[SlowModel], question: Question, timeout: Duration) -> None:
        self._asked, self._timeout = (model, question), timeout
        self._task, self._tries = _server().answer.remote(*self._asked), 1
        self._deadline = time.monotonic() + timeout

    def poll(self, seconds: float) -> Array | Exception | None:
        """Waits up to `seconds`. Returns the quantiles, or why there are none, or None if it is too early to say."""
        if not ray.wait([self._task], timeout=seconds)[0]:
            return GridcastError(f"no answer within {self._timeout}") if time.monotonic() > self._deadline else None
        try:
            return ray.get(self._task)
        except ray.exceptions.RayError as error:
            _server.cache_clear()
            if self._tries == _TRIES:
                return error
            self._task, self._tries = _server().answer.remote(*self._asked), self._tries + 1
            return None
