"""The forecast that a model has to beat: at each lead, the best so far of three that need no model.

They are persistence, the same time yesterday and the same time last week. The choice is made at the start of each UTC
day from the errors before it, and a forecast is held against the choice that stood when it was issued. So the
reference is one that a user could have followed. Live scores and backtests both run this class.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, get_args

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.kernels import helper, kernel
from gridcast.table import Row, located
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
    lags: Array
    """(2, leads) How many granules yesterday's and last week's values lie before an outcome."""
    distances: Array
    """(leads,) Granules from the issue to the outcome, at most."""


@lru_cache(maxsize=64)
def _layout(per_day: int, leads: int, day_ahead: bool) -> _Layout:
    stride = next(each for each in range(-(-per_day // _MOST_KEPT_A_DAY), per_day + 1) if per_day % each == 0)
    ahead = np.arange(1, leads + 1)
    # More than a day ahead, yesterday is the newest day that was known at the issue.
    lags = np.array([-(-ahead // span) * span for span in (per_day, 7 * per_day)])
    # A gate lies up to two days before its last outcome, and an hour more when clocks go back.
    distances = np.array([2 * per_day + per_day // 24]) if day_ahead else ahead
    return _Layout(stride, lags, distances)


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

    def __init__(self, settings: StreamSettings, row: Row | None = None) -> None:
        leads, self._per_day = settings.forecasts_per_granule, settings.per_day
        self._layout = layout = _layout(self._per_day, leads, settings.day_ahead)
        self._calendar = Calendar(settings) if settings.day_ahead and not settings.auction else None
        self._row = row = row or Row()
        days = -(-int(layout.distances[-1]) // self._per_day) + 1
        row.declare("outcomes", np.full(layout.lags.max() // layout.stride + 1, np.nan, np.float32))  # a ring
        row.declare("outcome slot", np.zeros(1, np.int64))
        row.declare("naive errors", np.zeros((len(NAIVES), leads), np.float32))  # today's sums
        row.declare("naive choices", np.zeros((days, leads), np.int8))  # today's, then yesterday's, and so on
        self._day = 0
        self._past = np.zeros((len(NAIVES), leads), np.float32)
        """Fading sums of each earlier day's share of the errors."""
        self.leads: dict[Naive, int] = {"persistence": leads}
        """At how many leads each naive forecast is now the choice."""

    @property
    def _today(self) -> Array:
        return self._row["naive errors"]

    @property
    def _choices(self) -> Array:
        return self._row["naive choices"]

    def remember(self, number: int, outcome: float) -> None:
        """Takes an outcome that nothing has forecast."""
        self._reach(number)
        _remember(self._row["outcomes"], self._row["outcome slot"], number // self._layout.stride, outcome)

    def _reach(self, number: int) -> int:
        """Moves on to a granule's day. Returns by how many granules yesterday's value must be older than usual."""
        if (day := (number - 1) // self._per_day) > self._day:
            self._choose(day)
        return self._per_day if self._calendar and not self._yesterday_was_known(self._calendar, number) else 0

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
        slot, values = self._row["outcome slot"].item(), self._row["outcomes"]
        return ReferenceState(slot, self._day, values, self._today, self._past, self._choices)

    def load(self, saved: ReferenceState) -> None:
        """Restores what `save` returned."""
        self._row["outcome slot"][:], self._day = saved.slot, saved.day
        self._row["outcomes"][:], self._choices[:] = saved.values, saved.choices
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
    delays = np.array([each._reach(number) for each, number in zip(references, numbers.tolist(), strict=True)])
    table, places = located([each._row for each in references])
    naives = np.empty((len(places), len(NAIVES), persistence.shape[1]), np.float32)
    naives[:, 0] = persistence
    outcomes = np.ascontiguousarray(outcomes, np.float32)
    kept = table["outcomes"], table["outcome slot"], table["naive errors"]
    _recall(*kept, places, numbers, outcomes, scored, layout.lags, delays, layout.stride, naives)
    ages = (numbers[:, None] - 1) // per_day - (numbers[:, None] - layout.distances) // per_day
    return naives, table["naive choices"][places[:, None], ages, np.arange(len(layout.distances))]


@kernel
def _recall(
    rings: Array,
    newest: Array,
    errors: Array,
    places: Array,
    numbers: Array,
    outcomes: Array,
    scored: Array,
    lags: Array,
    delays: Array,
    stride: int,
    naives: Array,
) -> None:
    """Row by row: remembers the outcome, fills in the `naives` after persistence, and adds up the errors of all."""
    for row in range(len(places)):
        place, slot = places[row], numbers[row] // stride
        ring = rings[place]
        _remember(ring, newest[place], slot, outcomes[row])
        for lead in range(naives.shape[2]):
            for naive in (1, 2):
                lag = lags[naive - 1, lead] + delays[row] * (naive == 1)
                value = ring[(slot - lag // stride) % len(ring)]
                naives[row, naive, lead] = naives[row, naive - 1, lead] if math.isnan(value) else value
            if scored[row, lead]:
                for naive in range(naives.shape[1]):
                    errors[place, naive, lead] += abs(naives[row, naive, lead] - outcomes[row])


@helper
def _remember(ring: Array, newest: Array, slot: int, outcome: float) -> None:
    if slot > newest[0]:
        for skipped in range(max(newest[0] + 1, slot - len(ring)), slot):
            ring[skipped % len(ring)] = np.nan
        ring[slot % len(ring)], newest[0] = outcome, slot
