"""Compiles small numeric functions with Numba, on their first call, and keeps the result on disk.

A kernel adds in the order in which it is written, so its numbers do not depend on the batch. Numba renews a cached
kernel only when the kernel's own file changes, so the helpers that it calls must be in that file.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

_LOCK = threading.Lock()
_unregistered: list[Callable[..., Any]] = []


def helper(function: _Function) -> _Function:
    """Lets the kernels of the same file call a function. Python still calls it as it is."""
    _unregistered.append(function)
    return function


def kernel(function: _Function) -> _Function:
    """Makes a function run compiled. It takes arrays and numbers by position, checks no index, and raises nothing."""
    compiled: Any = None
    cached = True

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled, cached
        try:
            if compiled is None:
                compiled = _compiled(function, cached)
            return compiled(*arguments)
        except Exception:  # before it ran: the cache is damaged, or its disk is full or cannot be written
            if not cached:
                raise
            compiled, cached = None, False
            return call(*arguments)

    return cast(_Function, call)


def _compiled(function: Callable[..., Any], cached: bool) -> Any:
    import numba  # a command that forecasts nothing need not wait for it
    from numba.extending import register_jitable

    with _LOCK:
        while _unregistered:
            register_jitable(error_model="numpy")(_unregistered.pop())
    return numba.njit(function, cache=cached, error_model="numpy")
