"""The forecast that a model has to beat: at each lead, the best so far of three that need no model.

They are persistence, the same time yesterday and the same time last week. The choice is made at the start of each UTC
day from the errors before it, and a forecast is held against the choice that stood when it was issued. So the
reference is one that a user could have followed. Live scores and backtests both run this class.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, get_args

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.timeseries.calendar import Calendar
from gridcast_schemas.replies import Naive
from gridcast_schemas.settings import StreamSettings

NAIVES: tuple[Naive, ...] = get_args(Naive)

_FADING = 0.95
"""Per day, so that the choice rests on about three weeks."""
_MOST_KEPT_A_DAY = 288
"""Of finer granules only every so many are remembered, which keeps a week within 8 KB."""


class _Layout(NamedTuple):
    """What all streams of one granule and horizon share."""

    stride: int
    """Granules from one remembered value to the next."""
    lags: list[int]
    """The distances back that any lead needs, in granules."""
    lag_of: Array
    """(2, leads) Places in `lags`, for yesterday and for last week."""
    distances: Array
    """(leads,) Granules from the issue to the outcome, at most."""


@lru_cache(maxsize=64)
def _layout(per_day: int, leads: int, day_ahead: bool) -> _Layout:
    stride = next(each for each in range(-(-per_day // _MOST_KEPT_A_DAY), per_day + 1) if per_day % each == 0)
    ahead = np.arange(1, leads + 1)
    # More than a day ahead, yesterday is the newest day that was known at the issue.
    lags, places = np.unique([-(-ahead // span) * span for span in (per_day, 7 * per_day)], return_inverse=True)
    # A gate lies up to two days before its last outcome, and an hour more when clocks go back.
    distances = np.array([2 * per_day + per_day // 24]) if day_ahead else ahead
    return _Layout(stride, lags.tolist(), places.reshape(2, leads), distances)


class ReferenceState(Struct):
    """A `Reference` in a snapshot."""

    slot: int
    day: int
    values: Array
    today: Array
    past: Array
    choices: Array


class Reference:
    """One stream's last week of values, and which naive forecast has been best at each lead.

    A day-ahead stream has one outcome a day at each step, too few to choose by, so all its steps count as one lead.
    """

    def __init__(self, settings: StreamSettings) -> None:
        leads, self._per_day = settings.forecasts_per_granule, settings.per_day
        self._layout = layout = _layout(self._per_day, leads, settings.day_ahead)
        self._calendar = Calendar(settings) if settings.day_ahead and not settings.auction else None
        self._values = np.full(layout.lags[-1] // layout.stride + 1, np.nan, np.float32)
        """A ring of outcomes."""
        self._slot = self._day = 0
        self._today, self._past = np.zeros((2, len(NAIVES), leads), np.float32)
        """Sums of absolute errors, and fading sums of each earlier day's share of them."""
        self._choices = np.zeros((-(-int(layout.distances[-1]) // self._per_day) + 1, leads), np.int8)
        """Today's, then yesterday's, and so on."""
        self.leads: dict[Naive, int] = {"persistence": leads}
        """At how many leads each naive forecast is now the choice."""

    def recall(self, number: int, outcome: float) -> list[float]:
        """Remembers an outcome, and returns those that lie `lags` before it."""
        if (day := (number - 1) // self._per_day) > self._day:
            self._choose(day)
        values, stride, lags = self._values, self._layout.stride, self._layout.lags
        slot, size = number // stride, len(values)
        if slot > self._slot:
            if slot > self._slot + 1:
                values[np.arange(max(self._slot + 1, slot - size), slot) % size] = np.nan
            values[slot % size], self._slot = outcome, slot
        if self._calendar and not self._yesterday_was_known(self._calendar, number):
            lags = [2 * self._per_day, lags[1]]
        return [values.item((slot - lag // stride) % size) for lag in lags]

    def _yesterday_was_known(self, calendar: Calendar, number: int) -> bool:
        return number - self._per_day < calendar.numbers(calendar.day_of(number) - 1).start + calendar.slots_known

    def _choose(self, day: int) -> None:
        # Each day has one vote, so that a spike or a day in the wrong unit does not decide for months.
        total = self._today.sum(axis=0)
        self._past *= _FADING
        self._past += self._today / np.where(total > 0, total, 1)
        self._today[:] = 0
        days = min(day - self._day, len(self._choices))
        self._choices[days:] = self._choices[: len(self._choices) - days].copy()
        self._choices[:days], self._day = self._past.argmin(axis=0), day
        self._count_leads()

    def _count_leads(self) -> None:
        counts = np.bincount(self._choices[0], minlength=len(NAIVES)).tolist()
        self.leads = {name: count for name, count in zip(NAIVES, counts, strict=True) if count}

    def save(self) -> ReferenceState:
        """Returns the state, for a snapshot."""
        return ReferenceState(self._slot, self._day, self._values, self._today, self._past, self._choices)

    def load(self, saved: ReferenceState) -> None:
        """Restores what `save` returned."""
        self._slot, self._day = saved.slot, saved.day
        self._values[:], self._choices[:] = saved.values, saved.choices
        self._today[:], self._past[:] = saved.today, saved.past
        self._count_leads()


def resolve(
    references: Sequence[Reference], numbers: Array, outcomes: Array, persistence: Array, scored: Array
) -> tuple[Array, Array]:
    """Learns from one granule for each reference, and returns what had been forecast for it.

    That is the (rows, naives, leads) values, and the (rows, leads) places in `NAIVES` of those that had been chosen.
    Rows are streams that are shaped alike, or one stream's granules of one UTC day in order. `persistence` and the
    mask `scored` are (rows, leads). Where last week is missing yesterday stands in, and for yesterday persistence.
    """
    layout, per_day = references[0]._layout, references[0]._per_day
    rows = zip(references, numbers.tolist(), outcomes.tolist(), strict=True)
    recalled = np.array([each.recall(number, outcome) for each, number, outcome in rows], np.float32)
    naives = np.concatenate([persistence[:, None], recalled[:, layout.lag_of]], axis=1)
    if np.isnan(recalled).any():
        for place in (1, 2):
            np.copyto(naives[:, place], naives[:, place - 1], where=np.isnan(naives[:, place]))
    errors = np.abs(naives - outcomes[:, None, None]) * scored[:, None]
    for each, own in zip(references, errors, strict=True):
        each._today += own
    ages = (numbers[:, None] - 1) // per_day - (numbers[:, None] - layout.distances) // per_day
    row, lead = np.arange(len(numbers))[:, None], np.arange(len(layout.distances))
    return naives, np.array([each._choices for each in references])[row, ages, lead]
