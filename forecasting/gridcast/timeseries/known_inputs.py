"""The newest version of each input that a rolling stream knows ahead, laid over its coming granules."""

from __future__ import annotations

import math
from bisect import insort
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.timeseries.base_windows import MAX_OPEN_TICKS, MILLIS, Verdict
from gridcast.timeseries.windows import LONGEST_INTERVAL
from gridcast_schemas.durations import DAY
from gridcast_schemas.messages import instant
from gridcast_schemas.settings import LARGEST, StreamSettings

_PAST_STAMPS = 3
"""So many stamps before the newest granule are kept, since they tell an input's step."""

Version = tuple[float, float]
"""A value, and when it became known. That is NaN for a value that came without a `known_at`."""


class Dated(Protocol):
    """A tick with inputs."""

    @property
    def seconds(self) -> float:
        """The time that they are for."""

    @property
    def known_at(self) -> float | None:
        """When they became known."""


_DatedT = TypeVar("_DatedT", bound=Dated)


def no_room_for(seconds: float) -> str:
    """Tells a user that the known inputs of this time were dropped."""
    return (
        f"the known inputs for {instant(seconds):%Y-%m-%d %H:%M} UTC were dropped, since {MAX_OPEN_TICKS:,} values "
        "wait already, and more may follow; send the values up to there, and then those inputs again"
    )


class SavedVersion(NamedTuple):
    """One version of one input. Times are in seconds since 1970, so they outlast a change of grid."""

    name: str
    seconds: float
    since: float
    """When a forecast may first use it."""
    value: float
    known_at: float


class KnownState(Struct):
    """A `KnownInputs` in a snapshot."""

    versions: list[SavedVersion]


class KnownInputs:
    """Holds each version of an input back until the first forecast that may use it.

    A *stamp* is a time in milliseconds since the end of granule 0.
    """

    def __init__(self, settings: StreamSettings) -> None:
        self._columns = {name: column for column, name in enumerate(settings.known)}
        self._width, self._origin = settings.granule * MILLIS, settings.end_of(0) * MILLIS
        self._nudge, self._leads = int(settings.label == "end"), settings.leads
        self._reach = settings.leads + math.ceil(2 * LONGEST_INTERVAL / settings.granule)
        self._patience = settings.leads + DAY // settings.granule
        self._current: list[dict[int, Version]] = [{} for _ in settings.known]
        self._waiting: dict[int, dict[tuple[int, int], Version]] = {}
        """By the first granule whose forecast may use them, then by column and stamp."""
        self._turns: list[int] = []
        """The keys of `_waiting`, in order."""
        self._held = self._newest_known = 0

    def expect(
        self, seconds: float, inputs: Mapping[str, float | None], known_at: float | None, closed: int, now: float
    ) -> Verdict:
        """Records the inputs that are stamped `seconds`, and says what became of them. Other names are ignored.

        `closed` is the newest closed granule. Without `known_at` they count as known `now`, the stream's own time.
        """
        usable = {
            self._columns[name]: value
            for name, value in inputs.items()
            if name in self._columns and value is not None and abs(value) < LARGEST
        }
        if not usable:
            return "missing"
        stamp = self._stamp(seconds)
        known = max(closed + 1, -(-self._stamp(max(now if known_at is None else known_at, 0)) // self._width))
        # A coarse input that is stamped at its start may still cover granules to come.
        if stamp + (0 if self._nudge else LONGEST_INTERVAL * MILLIS) <= closed * self._width:
            return "late"
        for column, value in usable.items():
            version = value, math.nan if known_at is None else known_at
            self._wait(max(known, stamp // self._width - self._reach), column, stamp, version)
        self._newest_known = known
        return "accepted"

    def make_room(self, live: bool) -> list[float]:
        """Drops versions while too many wait, and returns their times in seconds. Those needed last go first.

        If the newest version came `live`, those that a silent stream has long left unused go before them.
        """
        dropped = []
        while self._held > MAX_OPEN_TICKS:
            overdue = live and self._turns[0] < self._newest_known - self._patience
            turn = self._turns[0 if overdue else -1]
            (_, stamp), _ = self._waiting[turn].popitem()
            self._held -= 1
            dropped.append((stamp + self._origin) / MILLIS)
            if not self._waiting[turn]:
                del self._waiting[turn], self._turns[0 if overdue else -1]
        return dropped

    def first_use(self, tick: Dated) -> float:
        """A time before which no forecast can use a tick's inputs."""
        return max(tick.known_at or 0, tick.seconds - (self._reach + 1) * self._width / MILLIS)

    def in_turn(self, ticks: Iterable[_DatedT]) -> deque[_DatedT]:
        """Recorded inputs by their `first_use`. Given in that order and only when due, few of them ever wait."""
        return deque(sorted(ticks, key=self.first_use))

    def view(self, number: int) -> Array:
        """(inputs, 1 + leads) The inputs of granule `number` and of its leads, as its forecast knows them, or NaN.

        Call it once for each closed granule, in order.
        """
        while self._turns and self._turns[0] <= number:
            versions = self._waiting.pop(self._turns.pop(0))
            self._held -= len(versions)
            for (column, stamp), version in versions.items():
                self._current[column][stamp] = _newer(self._current[column].get(stamp), version)
        return np.array([self._laid_out(versions, number) for versions in self._current], np.float32)

    def newest_known_at(self, number: int) -> list[float | None]:
        """For each input, the latest `known_at` that `view` had for the steps after granule `number`, if any."""
        first, last = number * self._width, (number + self._leads) * self._width + LONGEST_INTERVAL * MILLIS
        first -= 0 if self._nudge else LONGEST_INTERVAL * MILLIS
        used = ([known for stamp, (_, known) in own.items() if first < stamp < last] for own in self._current)
        return [max((known for known in own if not math.isnan(known)), default=None) for own in used]

    def waiting(self) -> set[float]:
        """The stamps, in seconds, of the versions that no forecast has used yet."""
        return {(stamp + self._origin) / MILLIS for own in self._waiting.values() for _, stamp in own}

    def _stamp(self, seconds: float) -> int:
        return round(seconds * MILLIS) - self._origin

    def _wait(self, turn: int, column: int, stamp: int, version: Version) -> None:
        if turn not in self._waiting:
            insort(self._turns, turn)
        versions = self._waiting.setdefault(turn, {})
        self._held += (column, stamp) not in versions
        versions[column, stamp] = _newer(versions.get((column, stamp)), version)

    def _laid_out(self, versions: dict[int, Version], number: int) -> Array:
        """A granule takes the mean of its own values, or else that of the longer interval in which it lies."""
        count, ordered = self._leads + 1, sorted(versions)
        stamps, values = np.array(ordered, np.int64), np.array([versions[stamp][0] for stamp in ordered])
        places = (stamps - self._nudge) // self._width + 1 - number
        first, stop = places.searchsorted((0, count)).tolist()
        for stamp in ordered[: max(first - _PAST_STAMPS, 0)]:
            del versions[stamp]
        inside = places[first:stop]
        if stop - first == count and (inside[1:] > inside[:-1]).all():
            return values[first:stop]
        counts = np.bincount(inside, minlength=count)
        means = np.where(counts, np.bincount(inside, values[first:stop], count) / np.maximum(counts, 1), np.nan)
        if len(stamps) < 2:
            return means
        middles = (number + np.arange(count) - 0.5) * self._width
        holder = (stamps.searchsorted(middles) - 1 + self._nudge).clip(0, len(stamps) - 1)
        inward = (stamps[holder] - middles) * (1 if self._nudge else -1)
        covered = (inward >= 0) & (inward < _lengths(stamps, bool(self._nudge))[holder])
        return np.where((counts == 0) & covered, values[holder], means)

    def save(self) -> KnownState:
        """Returns the state, for a snapshot."""
        names = list(self._columns)

        def row(turn: int, column: int, stamp: int, version: Version) -> SavedVersion:
            since = (turn * self._width + self._origin) / MILLIS
            return SavedVersion(names[column], (stamp + self._origin) / MILLIS, since, *version)

        rows = [row(0, column, *each) for column, own in enumerate(self._current) for each in own.items()]
        rows += [row(turn, *key, each) for turn, own in sorted(self._waiting.items()) for key, each in own.items()]
        return KnownState(rows)

    def load(self, saved: KnownState) -> None:
        """Restores what `save` returned. Inputs that the stream no longer declares are dropped."""
        for name, seconds, since, value, known_at in saved.versions:
            if name in self._columns:
                turn = -(-self._stamp(since) // self._width)
                self._wait(turn, self._columns[name], self._stamp(seconds), (value, known_at))


def _newer(held: Version | None, offered: Version) -> Version:
    """The one that came last, unless both say when they became known and it is the older."""
    return held if held and offered[1] < held[1] else offered


def _lengths(stamps: Array, ends: bool) -> Array:
    """How long each stamp's interval is. A gap that differs from both its neighbours is a hole, and not a step."""
    gaps = np.diff(stamps)
    same = gaps[1:] == gaps[:-1]
    regular = (np.append(same, len(gaps) == 1) | np.append(False, same)) & (gaps <= LONGEST_INTERVAL * MILLIS)
    if not regular.any():
        return np.zeros(len(stamps))
    newest = np.maximum.accumulate(np.where(regular, np.arange(len(gaps)), regular.argmax()))
    steps = np.minimum(gaps[newest], gaps)
    return np.append(steps[0], steps) if ends else np.append(steps, gaps[newest[-1]])
