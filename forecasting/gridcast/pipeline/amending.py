"""Carries revised values into a stream's history, and weighs how much they have changed."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct

from gridcast.timeseries.base_windows import BaseWindows, Correction
from gridcast.timeseries.daily_history import DailyHistory
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.history import History
from gridcast.timeseries.overlay import LEFT_OUT, Span
from gridcast.timeseries.revisions import Draft, Revisions
from gridcast.timeseries.sealing import MEAN
from gridcast.timeseries.spans import Spans
from gridcast_schemas.settings import StreamSettings

_MATERIAL = 0.1
"""Revisions matter once they add up to this share of a usual day's total."""
_GROSS = 5.0
"""From so many usual days' totals on, more training would not undo what a model has learned."""
_ROUNDING = 2e-3
"""Older days are stored to about half of this."""


class AmendingState(Struct):
    """The drafts, and the sums of the changes, in the scale that the model works in."""

    drafts: dict[int, Draft] = {}
    since_granule: float = 0.0
    """Since the newest granule closed."""
    since_refit: float = 0.0
    """Since the newest refit began, in the granules that it or an earlier one has learned from."""
    daily_total: float = 0.0


class Amending:
    """One stream's revisions. `state.daily_total` is for the core to keep up to date."""

    def __init__(self, settings: StreamSettings, spans: Spans) -> None:
        self._settings, self._spans = settings, spans
        self.revisions = Revisions(settings)
        self.state = AmendingState()

    @property
    def changed_much(self) -> bool:
        """Whether the revisions since the newest granule matter."""
        return self.state.since_granule > _MATERIAL * self.state.daily_total

    @property
    def misled_model(self) -> bool:
        """Whether the model has learned from values that were wrong by enough to matter."""
        return self.state.since_refit > _MATERIAL * self.state.daily_total

    @property
    def spoiled_model(self) -> bool:
        """Whether they were so wrong that the model must begin anew."""
        return self.state.since_refit > _GROSS * self.state.daily_total

    def granules(
        self, corrections: Sequence[Correction], history: History | DailyHistory, windows: BaseWindows
    ) -> dict[int, tuple[float, Granule | None]]:
        """By number, the former mean of each corrected granule and what it now is."""
        by_number = defaultdict[int, list[Correction]](list)
        for each in corrections:
            by_number[each.number].append(each)
        numbers = sorted(by_number)
        rows = history.take(np.array(numbers))
        return {
            number: (float(row[MEAN]), self.revisions.revised(by_number[number], row, windows))
            for number, row in zip(numbers, rows, strict=True)
        }

    def account(self, changes: Mapping[int, tuple[float, Granule | None]], learned: int, newest: int) -> None:
        """Adds the changes up, and takes each granule out of the spans that its former value gave rise to.

        `learned` is the newest granule that a model has learned from.
        """
        for number, (former, granule) in changes.items():
            mean, overlay = granule.mean if granule else math.nan, self._spans.overlay
            if not math.isnan(former):  # filling a gap puts nothing right that was wrong
                change = abs((0 if granule is None else mean) - former) / overlay.gain(number)
                self.state.since_granule += change
                self.state.since_refit += change if number <= learned else 0
            start, end = (self._settings.end_of(each) for each in (number - 1, number))
            for span in overlay.at(number, "scale_change", "fault", *LEFT_OUT):
                if _leaves(span, start, former, mean):
                    self._spans.cut(span, start, end if number < newest else math.inf)

    def save(self) -> AmendingState:
        """Its state, for a snapshot."""
        self.state.drafts = self.revisions.drafts
        return self.state

    def load(self, saved: AmendingState) -> None:
        """Takes up what `save` gave."""
        self.state, self.revisions.drafts = saved, saved.drafts


def _leaves(span: Span, start: float, former: float, mean: float) -> bool:
    """Whether a span no longer holds for the granule that begins at `start`."""
    if span.cause != "scale_change":
        return not (math.isnan(mean) or math.isclose(former, mean, rel_tol=_ROUNDING))
    if not abs(former * mean) > 0:  # zeros and gaps have no scale, so they go with the values before them
        return start <= span.start
    step = math.log10(abs(mean / former))
    return abs(step + math.log10(span.factor)) < abs(step)
