"""The changing state of streams that are shaped alike, as rows of arrays, so that one operation updates them all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridcast.arrays import Array


class Table:
    """Named arrays with a row for each stream. They move as the table grows, so keep no view of one."""

    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}
        self._capacity = self._used = 0
        self._free: list[int] = []

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def _take(self) -> int:
        if self._free:
            return self._free.pop()
        if self._used == self._capacity:
            self._capacity = max(2 * self._capacity, 1)
            for name, old in self._arrays.items():
                # Zeros take no memory until they are written.
                self._arrays[name] = np.zeros((self._capacity, *old.shape[1:]), old.dtype)
                self._arrays[name][: self._used] = old
        self._used += 1
        return self._used - 1

    def _fill(self, name: str, index: int, blank: Array) -> None:
        if name not in self._arrays:
            self._arrays[name] = np.zeros((self._capacity, *blank.shape), blank.dtype)
        if self._arrays[name].shape[1:] != blank.shape:
            raise ValueError(f"the streams of one table differ in the shape of their {name}")
        self._arrays[name][index] = blank


class Row:
    """One stream's place in a table, or in a new one of its own. The place is free again once nothing refers to it."""

    __slots__ = "index", "table"

    def __init__(self, table: Table | None = None) -> None:
        self.table = table or Table()
        self.index = self.table._take()

    def declare(self, name: str, blank: Array) -> None:
        """Gives the stream an array of this name, which starts as `blank`."""
        self.table._fill(name, self.index, blank)

    def __getitem__(self, name: str) -> Array:
        return self.table._arrays[name][self.index]

    def __del__(self) -> None:
        self.table._free.append(self.index)


def located(rows: Sequence[Row]) -> tuple[Table, Array]:
    """The one table that these rows are in, and their places in it."""
    table = rows[0].table
    places = [row.index for row in rows if row.table is table]
    if len(places) < len(rows):
        raise ValueError("the streams of one batch are in different tables")
    return table, np.array(places)
