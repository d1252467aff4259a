"""Notices outcomes far outside the forecasts, and lets a fallback serve for as long as it does better than the model.

The fallback is the warm-up forecast, which knows only the newest values and so has no old regime to unlearn. From the
first bad miss on, both are scored, and the published quantiles move toward the one with the lower loss.
"""

from __future__ import annotations

import numpy as np
from msgspec import Struct
from scipy.special import ndtri

from gridcast.arrays import Array
from gridcast.scores import pinball
from gridcast_schemas.settings import StreamSettings

_LEAST_WIDTH, _MAX_EXCESS = 0.05, 2.0
"""The first is a share of the stream's typical size. It keeps a hair's miss of a narrow interval from counting."""
_MEMORY = 5
"""Granules over which the surprise fades; half a day for a day-ahead stream."""
_WATCH, _DOUBT, _AT_REST = 0.3, 1.0, 0.02
"""Levels of surprise: from which the fallback is scored, from which forecasts are flagged, and which counts as none."""
_NOVEL = 1.6
"""The surprise after a novel granule, which keeps the flag for one more."""
_LASTING_DAYS, _RELEARNING_DAYS = 3, 28
"""Novel granules on so many days in a row are a lasting change. Its habits take so many days to fill the features."""
_HEAD_START = 12.0
"""Both begin with the loss of so many usual granules, so that one lucky guess decides nothing."""
_LOSS_DAYS = 0.5
_WORSE, _FAR_WORSE = 1.3, 2.0
"""The model's loss over the fallback's, from which the fallback has a share, and from which it serves alone."""
_RELEARNING_SHARE = 0.3
_SCORED_LEVELS = (0.1, 0.5, 0.9)


def excess_of(outcomes: Array, published: Array, forecast: Array, sizes: Array) -> tuple[Array, Array]:
    """For each stream, how far its outcome lay beyond the outermost quantiles, in their widths; and that width.

    `published` is (streams, leads, levels), and `forecast` (streams, leads) says which leads count.
    """
    low, high, outcomes = published[..., 0], published[..., -1], outcomes[:, None]
    width, counts = high - low + _LEAST_WIDTH * sizes[:, None], np.maximum(forecast.sum(axis=1), 1)
    beyond = (np.maximum(low - outcomes, outcomes - high) / width).clip(0, _MAX_EXCESS)
    return (beyond * forecast).sum(axis=1) / counts, np.maximum(
        (width * forecast).sum(axis=1) / counts, _LEAST_WIDTH * sizes
    )


class RegimeState(Struct):
    """A `RegimeWatch` in a snapshot."""

    surprise: float = 0.0
    left: int = 0
    losses: tuple[float, float] = (0.0, 0.0)
    doubted_until: int = 0
    novel_day: int = 0
    novel_days: int = 0
    relearning_until: int = 0


class RegimeWatch:
    """One stream's surprise at its outcomes, and the contest between its model and the fallback."""

    def __init__(self, settings: StreamSettings) -> None:
        levels = np.array(settings.levels)
        self._enabled = "regime_change" not in settings.skip_checks
        self.columns = np.abs(levels[:, None] - _SCORED_LEVELS).argmin(axis=0)
        """Of the quantiles on which the two are scored."""
        self.has_fallback = settings.day_ahead or settings.kind != "price"
        """Real-time prices spike and fall back within minutes, which the model knows and the fallback does not."""
        self._only_widens = settings.kind == "price"  # a day of extreme prices seldom comes twice
        # A day-ahead stream's fallback is just its newest day, which knows neither the weekday nor the inputs.
        self._doubtful_share = _RELEARNING_SHARE if settings.day_ahead else 1.0
        self._levels, self._scores = levels, ndtri(levels)
        per_day = settings.per_day / (2 if settings.solar else 1)
        self._memory = max(per_day / 2, 1) if settings.day_ahead else _MEMORY
        self._span = max(_LOSS_DAYS * per_day * (2 if settings.day_ahead else 1), 2 * settings.leads)
        self._surprise, self._left = 0.0, 0
        self._losses = 0.0, 0.0
        self._per_day, self._has_habits = settings.per_day, settings.follows_calendar
        self._doubted_until = self._relearning_until = 0
        self._novel_day = self._novel_days = 0
        """The newest UTC day with a novel granule, and how many days in a row have had one."""

    @property
    def watching(self) -> bool:
        """Whether the fallback is being scored. If not, there is nothing to do until an outcome has an excess."""
        return self._left > 0

    @property
    def share(self) -> float:
        """The fallback's weight in the forecast, from 0 to 1."""
        if not self.watching or self._only_widens:
            return 0.0
        return min(max((self._losses[0] / self._losses[1] - _WORSE) / (_FAR_WORSE - _WORSE), 0.0), 1.0)

    def doubtful(self, number: int) -> bool:
        """Whether the forecast after this granule should carry the flag."""
        return self._surprise > _DOUBT or number < self._doubted_until or self.share >= self._doubtful_share

    def relearning(self, number: int) -> bool:
        """Whether the model is known to lag behind, and so should be refitted every day."""
        return number < self._relearning_until or self.share > _RELEARNING_SHARE

    def observe(self, excess: float, width: float) -> None:
        """Takes what `excess_of` gave for a scored granule."""
        if not self._enabled:
            return
        self._surprise += (_MEMORY * excess - self._surprise) / self._memory
        if self._surprise > _WATCH and not self.watching:
            self._losses = (_HEAD_START * width / 40,) * 2  # a calibrated forecast's loss is about that share
        self._left = round(self._span) if self._surprise > _WATCH or self.share else max(self._left - 1, 0)
        if not self.watching and self._surprise < _AT_REST:
            self._surprise = 0.0

    def doubt(self, number: int, confirmed: bool) -> None:
        """Takes word that this granule is unlike earlier days, which counts as much as a bad miss.

        If a lasting change is `confirmed`, the flag stays for a day.
        """
        if not self._enabled:
            return
        if (day := (number - 1) // self._per_day) != self._novel_day:
            self._novel_days = self._novel_days + 1 if day == self._novel_day + 1 else 1
            self._novel_day = day
        days = _RELEARNING_DAYS if self._has_habits and self._novel_days >= _LASTING_DAYS else 1
        self._relearning_until = max(self._relearning_until, number + days * self._per_day)
        if confirmed:
            self._doubted_until = number + self._per_day
        self._surprise = max(self._surprise, _NOVEL)

    @property
    def at_rest(self) -> bool:
        """Whether an outcome without excess would change nothing."""
        return not (self._left or self._surprise)

    def score(self, outcome: float, rivals: Array) -> None:
        """`rivals` (forecasts, 2, columns) are the model's and the fallback's quantiles for this outcome."""
        losses = pinball(np.full(rivals.shape[:2], outcome), rivals, self._levels[self.columns]).mean(axis=(0, 2))
        model, fallback = (np.array(self._losses) * (1 - 1 / self._span) + losses + 1e-30).tolist()
        self._losses = model, fallback

    def blend(self, model: Array, fallback: Array) -> Array:
        """(leads, levels) The two by their weights. While the surprise lasts, the tails reach as far as either's."""
        mixed = model + self.share * (fallback - model)
        widest = np.where(self._scores < 0, np.minimum(model, fallback), np.maximum(model, fallback))
        reach = min(max(self._surprise / _DOUBT - 1, 0), 1) * (np.abs(self._scores) / 1.5).clip(max=1)
        return np.sort(mixed + reach * (widest - mixed), axis=-1)

    def reset(self) -> None:
        """Forgets all misses, once something else has explained them."""
        self._surprise, self._left = 0.0, 0
        self._doubted_until = self._relearning_until = self._novel_days = 0

    def save(self) -> RegimeState:
        """Its state, for a snapshot."""
        lasting = self._novel_day, self._novel_days, self._relearning_until
        return RegimeState(self._surprise, self._left, self._losses, self._doubted_until, *lasting)

    def load(self, saved: RegimeState) -> None:
        """Takes up what `save` gave."""
        if self._enabled:
            self._surprise, self._left, self._losses = saved.surprise, saved.left, saved.losses
            self._doubted_until, self._relearning_until = saved.doubted_until, saved.relearning_until
            self._novel_day, self._novel_days = saved.novel_day, saved.novel_days
