"""What only refits, revisions and the start of a day read, and so may be kept outside the process's memory."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

from gridcast.timeseries.sealing import has_negative

_BLOCK_DAYS = 16
"""Days are shelved in blocks, since a stream's memory has to hold a handle for each."""

Days = dict[int, bytes]
"""Sealed days, or other bytes, by their numbers."""


class Block(Protocol):
    """Some days, wherever they are kept. It never changes."""

    def read(self) -> Days:
        """The days. Do not change them."""
        ...


class Shelf(Protocol):
    """A place for blocks of days."""

    def put(self, days: Days) -> Block:
        """Keeps the days for as long as something refers to the block."""
        ...


class HeldBlock:
    """A `Block` in memory."""

    __slots__ = ("_days",)

    def __init__(self, days: Days) -> None:
        self._days = days

    def read(self) -> Days:
        """The days themselves."""
        return self._days


class SealedDays:
    """The sealed days of a history, by their numbers. It never changes, so copies of a history can share it."""

    __slots__ = "_blocks", "_newest_negative"

    def __init__(self) -> None:
        self._blocks: dict[int, Block] = {}
        self._newest_negative: dict[int, int] = {}
        """By block: its newest day with a mean below zero, if it has one."""

    def of(self, days: Iterable[int]) -> list[bytes]:
        """These days, all of which must be here."""
        blocks, found = dict[int, Days](), []
        for day in days:
            if (number := day // _BLOCK_DAYS) not in blocks:
                blocks[number] = self._blocks[number].read()
            found.append(blocks[number][day])
        return found

    def negative_from(self, day: int) -> bool:
        """Whether this day or a later one has a mean below zero."""
        return max(self._newest_negative.values(), default=day - 1) >= day

    def changed(self, changes: Mapping[int, bytes], first: int, shelf: Shelf | None) -> SealedDays:
        """A copy with these days added or replaced, on the shelf if there is one. Days before `first` may be gone."""
        by_block = defaultdict[int, Days](dict)
        for day, content in changes.items():
            by_block[day // _BLOCK_DAYS][day] = content
        kept = [number for number in self._blocks if number >= first // _BLOCK_DAYS]
        copy = SealedDays()
        copy._blocks = {number: self._blocks[number] for number in kept}
        copy._newest_negative = {number: day for number, day in self._newest_negative.items() if day >= first}
        for number, own in by_block.items():
            days = copy._blocks[number].read() | own if number in copy._blocks else own
            copy._blocks[number] = shelf.put(days) if shelf else HeldBlock(days)
            copy._newest_negative.pop(number, None)
            if negative := [day for day, content in days.items() if has_negative(content)]:
                copy._newest_negative[number] = max(negative)
        return copy


class Memo:
    """Keeps the last so many results that one stream has worked out for a day, since its next day needs most again."""

    __slots__ = "_block", "_most", "_shelf"

    def __init__(self, shelf: Shelf | None, most: int) -> None:
        self._shelf, self._most = shelf, most
        self._block: Block = HeldBlock({})

    def recall(self, keys: Sequence[int], work_out: Callable[[int], bytes]) -> list[bytes]:
        """The result for each key. Those that it does not have are worked out."""
        known = self._block.read()
        found = {key: known[key] if key in known else work_out(key) for key in keys}
        if not found.keys() <= known.keys():
            others = [(key, result) for key, result in known.items() if key not in found]
            kept = dict([*others, *found.items()][-self._most :])
            self._block = self._shelf.put(kept) if self._shelf else HeldBlock(kept)
        return [found[key] for key in keys]
