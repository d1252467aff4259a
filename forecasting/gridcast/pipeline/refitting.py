"""Follows a stream's refit, of which there is one at a time, from its start to its end."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from msgspec import Struct

from gridcast.timeseries.daily_history import DailyHistory
from gridcast.timeseries.history import History
from gridcast.timeseries.overlay import Span
from gridcast.training.refit import RefitJob
from gridcast.training.schedule import Refit, StartRefit


class RefitBasis(Struct):
    """What the refit under way learns from, so that its job is the same whenever it is made."""

    cutoff: int
    spans: tuple[Span, ...] = ()
    former: dict[int, bytes | None] = {}
    """The days that have been revised since it began, as they were."""
    afresh: bool = False
    """Whether it neither carries on from the serving model nor has to beat it."""
    passes: int = 1


class UnderWay(NamedTuple):
    """A refit that has not yet taken over."""

    basis: RefitBasis
    handle: Refit

    @property
    def cutoff(self) -> int:
        """The newest granule that it learns from."""
        return self.basis.cutoff


class Refitting:
    """One stream's refit under way, and whether the next must be afresh. `job_of` makes the job for a basis."""

    def __init__(self, start_refit: StartRefit, job_of: Callable[[RefitBasis], RefitJob]) -> None:
        self._start_refit, self._job_of = start_refit, job_of
        self.under_way: UnderWay | None = None
        self.misled = False
        """Whether the model has learned a past that now reads otherwise."""

    def ask(self, cutoff: int, spans: tuple[Span, ...], passes: int) -> None:
        """Starts a refit on the history up to granule `cutoff`, as these spans have it read."""
        self.resume(RefitBasis(cutoff, spans, afresh=self.misled, passes=passes))
        self.misled = False

    def resume(self, basis: RefitBasis) -> None:
        """Starts the refit with this basis."""
        handle = self._start_refit(basis.cutoff, partial(self._job_of, basis))
        self.under_way = UnderWay(basis, handle)

    def keep_former_days(self, history: History | DailyHistory, numbers: Collection[int]) -> None:
        """Keeps the days of these granules, which are about to be revised, as the refit under way found them."""
        if self.under_way is None or min(numbers) > self.under_way.cutoff:
            return
        former = self.under_way.basis.former
        revised = {history.day_of(number) for number in numbers}
        for day in range(min(revised), history.day_of(self.under_way.cutoff) + 1):
            if day not in former and (day in revised or not history.has(day)):
                former[day] = history.stored(day)

    def cancel(self) -> None:
        """Drops the refit under way, if there is one. If it was to be afresh, so is the next."""
        if self.under_way:
            self.misled |= self.under_way.basis.afresh
        self.end()

    def end(self) -> None:
        """Lets go of the refit under way, if there is one."""
        if self.under_way:
            self.under_way.handle.cancel()
        self.under_way = None
