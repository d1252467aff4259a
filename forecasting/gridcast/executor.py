"""How a model spreads its population without knowing where it runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor(Protocol):
    def map(self, function: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]) -> list[Result]:
        """`function(shared, item)` for each item, in order.

        `function` is importable, changes neither argument, and takes its randomness from them.
        Passing the same `shared` object again does not send it again.
        """
        ...


class SerialExecutor:
    def map(self, function: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]) -> list[Result]:
        return [function(shared, item) for item in items]
