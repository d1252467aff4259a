"""Makes a closed granule anew from the revised ticks that have come for it.

A history keeps no ticks, so whatever part of a granule has not been revised counts at the granule's former mean.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

from msgspec import Struct

from gridcast.arrays import Array
from gridcast.timeseries.base_windows import MILLIS, MIN_SHARE, BaseWindows, Correction
from gridcast.timeseries.granules import Granule, summarise
from gridcast.timeseries.history import SUPERSEDED
from gridcast.timeseries.sealing import BEFORE_LAST, HIGH, LAST, LATE_MEAN, LOW, MEAN, ROUGHNESS, TICKS
from gridcast_schemas.settings import StreamSettings

_MOST_VALUES = 5000
"""Beyond so many, the draft that has waited longest is given up. Its granule stays as it then is."""
_ROUNDING = 1e-6


class Draft(Struct):
    """A granule that is revised in part: its row from before, and each revised value's share of it, by its stamp."""

    row: list[float]
    values: dict[int, tuple[float | None, float]] = {}


class Revisions:
    """One stream's drafts."""

    def __init__(self, settings: StreamSettings) -> None:
        self._width, self._fuzzy = settings.granule * MILLIS, settings.granulation == "fcm"
        self.drafts: dict[int, Draft] = {}

    def revised(self, corrections: Sequence[Correction], row: Array, windows: BaseWindows) -> Granule | None:
        """The granule with these corrections of it and all earlier ones, or None if that leaves it no value.

        `row` is the history's. Its count of ticks is 0 if it is not known.
        """
        number = corrections[0].number
        draft = self.drafts.pop(number, None) or Draft(row.tolist())
        draft.values |= {each.stamp: (each.share, each.value) for each in corrections}
        tick_share, covered = self._coverage(draft.row, windows)
        shares, values = self._shares(draft, tick_share, windows.timed)
        if sum(shares) < 1 - _ROUNDING or any(map(math.isnan, values)):
            self.drafts[number] = draft
            while sum(len(each.values) for each in self.drafts.values()) > _MOST_VALUES and len(self.drafts) > 1:
                del self.drafts[next(iter(self.drafts))]
        return self._granule(number, draft.row, shares, values, covered, tick_share)

    def forget(self, numbers: range) -> None:
        """Drops the drafts of these granules."""
        self.drafts = {number: draft for number, draft in self.drafts.items() if number not in numbers}

    def _coverage(self, row: list[float], windows: BaseWindows) -> tuple[float, float]:
        """The share of the granule that one tick stands for, and the share that its former mean does."""
        if math.isnan(row[MEAN]):
            return windows.tick_share(0), 0.0
        ticks = math.ceil(abs(row[TICKS]))
        tick_share = windows.tick_share(ticks)
        if windows.timed or not ticks:
            return tick_share, 1.0 if row[TICKS] >= 0 else MIN_SHARE / 2
        return tick_share, min(ticks * tick_share, 1.0)

    def _shares(self, draft: Draft, tick_share: float, timed: bool) -> tuple[list[float], list[float]]:
        stamps = sorted(draft.values)
        shares = [draft.values[stamp][0] or tick_share for stamp in stamps]
        if timed:  # a value stands only until the next
            for place, (stamp, following) in enumerate(pairwise(stamps)):
                shares[place] = min(shares[place], (following - stamp) / self._width)
        return shares, [draft.values[stamp][1] for stamp in stamps]

    def _granule(
        self, number: int, row: list[float], shares: list[float], values: list[float], covered: float, tick_share: float
    ) -> Granule | None:
        present = [(share, value) for share, value in zip(shares, values, strict=True) if not math.isnan(value)]
        revised = sum(share for share, _ in present)
        former = min(covered, 1 - sum(shares))
        former = former if former > _ROUNDING else 0.0
        if not (revised or former):
            return None
        total = sum(share * value for share, value in present) + (former and former * row[MEAN])
        mean = total / (revised + former)
        # If some of the former ticks were replaced, the mean of the others is only a guess.
        known = revised + (former if former >= covered - _ROUNDING else 0)
        granule = summarise(number, [value for _, value in present] or [mean], self._fuzzy, known >= MIN_SHARE)
        if former:
            granule = _with_former(granule, row)
        ticks = max(round((revised + former) / tick_share), 1)
        mean = min(max(mean, granule.minimum), granule.maximum)
        return granule._replace(mean=mean, ticks=ticks, superseded=abs(row[TICKS]) == SUPERSEDED)


def _with_former(granule: Granule, row: list[float]) -> Granule:
    """A granule of revised ticks alone, with what its former row says of the others."""
    return granule._replace(
        minimum=min(granule.minimum, row[LOW], row[MEAN]),
        maximum=max(granule.maximum, row[HIGH], row[MEAN]),
        low=min(granule.low, row[LOW]),
        high=max(granule.high, row[HIGH]),
        last=row[LAST],
        before_last=row[BEFORE_LAST],
        late_mean=row[LATE_MEAN],
        roughness=row[ROUGHNESS],
    )
