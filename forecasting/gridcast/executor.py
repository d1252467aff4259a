"""Lets a model spread independent pieces of its fit over workers, without knowing where they run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor(Protocol):
    """Runs one function over many items, in this process or on a cluster."""

    def map(self, function: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]) -> list[Result]:
        """`function(shared, item)` for each item, in order.

        `function` is importable, changes neither argument, and takes its randomness from them.
        Passing the same `shared` object again does not send it again.
        """
        ...


class SerialExecutor:
    """An `Executor` that runs the items one after another, in this process."""

    def map(self, function: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]) -> list[Result]:
        """Returns `function(shared, item)` for each item, in order."""
        return [function(shared, item) for item in items]


class Compute(Protocol):
    """Calls an importable function that needs a large library, and waits. A small engine does so in another process."""

    def __call__(self, function: Callable[..., Result], /, *arguments: Any) -> Result:
        """`function(*arguments)`."""
        ...


def compute_here(function: Callable[..., Result], /, *arguments: Any) -> Result:
    """A `Compute` in this process."""
    return function(*arguments)
