"""What each past forecast of a rolling stream knew of its inputs, so that a refit learns from those very versions."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence

import numpy as np
import zstandard

from gridcast.arrays import Array
from gridcast_schemas.settings import StreamSettings

USUAL_DAYS = 7
_LATENESS = 0.9
"""An input that is renewed a little late still covers this share of its usual leads."""


class InputHistory:
    """One view of `KnownInputs` for each closed granule, by UTC day.

    Past days are compressed. One view repeats the last unless there was a revision, so they take little room.
    """

    def __init__(self, settings: StreamSettings) -> None:
        self._names, self._per_day = list(settings.known), settings.per_day
        self._shape = len(settings.known), settings.per_day, settings.leads + 1
        self._sealed: dict[int, bytes] = {}
        self._day: int | None = None
        self._views = self._blank()
        self._reach: Array | None = None

    def record(self, number: int, view: Array, first_day: int) -> None:
        """Keeps the (inputs, 1 + leads) view of the newest granule, and drops the days before `first_day`."""
        day, slot = divmod(number - 1, self._per_day)
        if day != self._day:
            self._sealed = {each: self.sealed(each) for each in self.days if each >= first_day}
            self._day, self._views, self._reach = day, self._blank(), None
        self._views[:, slot] = view

    def lacks(self, view: Array) -> bool:
        """Whether an input of the newest view is missing at the first lead, or covers fewer leads than is usual.

        Usual is the fewest that it covered on a typical day of the last week, so an input may end before the horizon.
        """
        if self._reach is None:
            days = [_fewest_leads(self._of(day)) for day in list(self._sealed)[-USUAL_DAYS:]]
            self._reach = np.sort(days, axis=0)[len(days) // 2] if days else np.ones(len(view))
        present = ~np.isnan(view[:, 1:])
        return not (present[:, 0] & (present.sum(axis=1) >= _LATENESS * self._reach)).all()

    def today(self, count: int) -> Array:
        """(granules, inputs) Like `last_known`, for the first granules of the newest day."""
        return self._views[:, :count, 0].T

    @property
    def days(self) -> list[int]:
        """The days that have a view, oldest first."""
        return [*self._sealed, *([] if self._day is None else [self._day])]

    def views(self, numbers: Array) -> Array:
        """(numbers, 1 + leads, inputs) The views of these granules, NaN where there is none."""
        days, slots = np.divmod(numbers - 1, self._per_day)
        found = np.empty((len(numbers), self._shape[2], self._shape[0]), np.float32)
        for day in set(days.tolist()):
            found[days == day] = self._of(day)[:, slots[days == day]].transpose(1, 2, 0)
        return found

    def last_known(self, days: range) -> Array:
        """(granules, inputs) The inputs of these days' granules, each as it stood when that granule closed."""
        return np.concatenate([self._of(day)[:, :, 0].T for day in days])

    def until(self, number: int) -> InputHistory:
        """A copy as it stood at granule `number`, for a refit."""
        (last, slot), past = divmod(number - 1, self._per_day), copy.copy(self)
        past._sealed = {day: content for day, content in self._sealed.items() if day < last}
        past._day, past._views = last, self._of(last).copy()
        past._views[:, slot + 1 :] = np.nan
        return past

    def sealed(self, day: int) -> bytes:
        """One of `days` in its compressed form."""
        return _seal(self._views) if day == self._day else self._sealed[day]

    def load(self, sealed: Mapping[int, bytes], names: Sequence[str], per_day: int) -> None:
        """Takes up sealed days that hold the inputs `names`, in `per_day` granules.

        Where the settings have changed, what they no longer ask for is dropped, and what is new is NaN.
        """
        for day, content in sorted(sealed.items()):
            old = _unseal(content, (len(names), per_day, -1))
            if list(names) != self._names or old.shape != self._shape:
                content = _seal(self._fitted(old, names))
            self._sealed[day] = content
        if sealed:
            self._views, self._day = self._of(max(sealed)).copy(), max(sealed)
            del self._sealed[self._day]

    def _fitted(self, old: Array, names: Sequence[str]) -> Array:
        """A day in the present shape. A finer granule's forecast knows what the wider one before it knew."""
        views, parts = self._blank(), self._per_day // old.shape[1]
        slots = np.arange(self._per_day)[:, None]
        issues = (slots + 1) // parts - 1
        leads = (slots + np.arange(self._shape[2])) // parts - issues
        held = (issues >= 0) & (leads < old.shape[2])
        for column, name in enumerate(self._names):
            if name in names:
                own = old[list(names).index(name)]
                views[column] = np.where(held, own[issues, leads.clip(max=old.shape[2] - 1)], np.nan)
        return views

    def _of(self, day: int) -> Array:
        if day == self._day:
            return self._views
        return _unseal(self._sealed[day], self._shape) if day in self._sealed else self._blank()

    def _blank(self) -> Array:
        return np.full(self._shape, np.nan, np.float32)


def _fewest_leads(views: Array) -> Array:
    """(inputs,) Over a day's forecasts that had the input at all."""
    counts = (~np.isnan(views[..., 1:])).sum(axis=2)
    return np.where(counts > 0, counts, counts.max(axis=1, keepdims=True)).min(axis=1)


def _seal(views: Array) -> bytes:
    return zstandard.compress(np.ascontiguousarray(views, "<f4").tobytes(), 1)


def _unseal(content: bytes, shape: tuple[int, int, int]) -> Array:
    return np.frombuffer(zstandard.decompress(content), "<f4").reshape(shape)
