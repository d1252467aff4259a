"""Published forecasts that wait for their outcome."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridcast.arrays import Array


class Pending:
    """A ring by target granule: one row of `columns` numbers for each lead at which it was forecast."""

    def __init__(self, leads: int, columns: int) -> None:
        self._leads = np.arange(leads)
        self._rows = np.zeros((leads, leads, columns), np.float32)
        self._targets = np.full((leads, leads), -1, np.int64)

    def put(self, issued: int, rows: Array) -> None:
        targets = self._leads + (issued + 1)
        slots = targets % len(targets), self._leads
        self._rows[slots], self._targets[slots] = rows, targets

    def take(self, target: int) -> tuple[Array, Array]:
        """(leads, columns), and for each lead whether there was a forecast."""
        slot = target % len(self._leads)
        return self._rows[slot], self._targets[slot] == target

    def save(self) -> dict[str, Any]:
        return {"rows": self._rows, "targets": self._targets}

    def load(self, saved: dict[str, Any]) -> None:
        self._rows[:], self._targets[:] = saved["rows"], saved["targets"]
