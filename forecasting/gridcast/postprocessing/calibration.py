"""Online calibration around any model, after MultiQT (Ding, Gibbs and Tibshirani, arXiv 2512.23671).

To publish a level, the model's forecast is read at that level's normal score plus an offset. The offset
moves out when the published quantile is missed, and in when it is not. Over any period the miss rate
is then off by at most the offset's travel over the sum of its steps.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from gridcast.arrays import Array
from gridcast.kernels import helper, kernel
from gridcast.models.registry import model_for
from gridcast_schemas.durations import HOUR
from gridcast_schemas.settings import StreamSettings

_STEP, _STEP_OUTCOMES, _STEP_GROWTH, _MAX_STEP = 0.075, 72, 0.75, 0.2
"""The step at so many scored granules a day. With fewer it grows, so that a month still evens out."""
_PRICE_STEP = 0.05
_POOLED = 0.8
"""Of a step, the share that is common to all leads."""
_TRANSIENT_STEP, _TRANSIENT_MEMORY = 0.05, 0.9
"""A second offset follows the last few outcomes and fades, since misses come in runs."""
_HORIZON_POWER = 0.6
"""Far ahead, one miss lasts for many granules and is seen late. Full steps would chase what is already over."""
_MAX_OFFSET = 12.0
_MIN_SLOPE = 1e-3
"""Of the reference, per unit of score. Without it, a forecast of no width could never widen."""


def no_offsets(settings: StreamSettings) -> Array:
    """(leads + 1, levels) The offsets of a new stream, in normal scores. The last row is the transient offset."""
    return np.zeros((settings.leads + 1, len(settings.levels)))


class Calibration:
    """The rules that apply and update calibration offsets. Callers keep the offsets; arrays have a row per stream.

    If `offsets` has the rows of other streams too, `places` says which are meant.
    `per_day` is the number of outcomes in a day, if that is not the number of granules.
    """

    def __init__(self, settings: StreamSettings, per_day: int = 0) -> None:
        self._levels = levels = np.array(settings.levels)
        self._scores = ndtri(levels)
        narrowest = (100 - settings.coverages[0]) / 200 + 1e-9
        self._lower, self._upper = levels <= narrowest, levels >= 1 - narrowest
        # A day-ahead stream learns once a day, however fine its granules are.
        outcomes = (24 if settings.day_ahead else per_day or settings.per_day) / (2 if settings.solar else 1)
        step, inner_power = (_PRICE_STEP, 0.5) if settings.kind == "price" else (_STEP, 1.5)
        step = min(step * (_STEP_OUTCOMES / outcomes) ** _STEP_GROWTH, _MAX_STEP)
        adapts = not settings.day_ahead and model_for(settings)._adapts
        calm = min(HOUR / settings.horizon, 1) ** _HORIZON_POWER if adapts else 1
        step, self._transient_step = calm * step, calm * _TRANSIENT_STEP
        # Outer levels are missed seldom, so each miss counts for more. Inner ones would only jitter.
        rarity = (0.05 * 0.95) / np.maximum(levels * (1 - levels), 0.004)
        self._steps = step * rarity ** np.where(rarity > 1, 0.5, inner_power)

    def apply(self, offsets: Array, quantiles: Array, reference: Array, places: Array | None = None) -> Array:
        """Returns the (streams, leads, levels) quantiles, each read at its level's normal score plus its offsets.

        Pass quantiles in the stream's unit, not states: reading past the outer levels is not safe under sinh.
        """
        least_slopes = _MIN_SLOPE * reference + np.zeros((*quantiles.shape[:2], 1))
        places = np.arange(len(quantiles)) if places is None else places
        return _read_shifted(offsets, places, self._scores, np.ascontiguousarray(quantiles, np.float64), least_slopes)

    def learn(self, offsets: Array, above: Array, below: Array, forecast: Array, places: Array | None = None) -> None:
        """Updates `offsets` in place from one outcome at each lead.

        `above` and `below` (streams, leads, levels) compare the outcome with each published quantile. `forecast`
        (streams, leads) says which leads count.
        """
        # An outcome on an interval's bound is a hit. On an inner level, as on a calm turbine's zero, it says nothing.
        up, down = above | self._lower & ~below, below | self._upper & ~above
        places = np.arange(len(above)) if places is None else places
        _push(offsets, places, up, down, forecast, self._levels, self._steps, self._transient_step)


@kernel
def _read_shifted(offsets: Array, places: Array, scores: Array, quantiles: Array, least_slopes: Array) -> Array:
    """`Calibration.apply`. The curve is straight between two levels, and goes on beyond either end."""
    read = np.empty(quantiles.shape)
    last = len(scores) - 1
    wanted, pools = np.empty(len(scores)), np.empty(len(scores), np.int64)
    for stream in range(len(quantiles)):
        own = offsets[places[stream]]
        for lead in range(quantiles.shape[1]):
            curve = quantiles[stream, lead]
            for level in range(len(scores)):
                wanted[level] = own[lead, level] + (scores[level] + own[-1, level])
            _put_in_order(wanted, pools)
            least = (curve[last] - curve[0]) / (4 * (scores[last] - scores[0])) + least_slopes[stream, lead, 0]
            passed, highest = 0, -np.inf
            for level in range(len(scores)):
                while passed <= last and scores[passed] < wanted[level]:
                    passed += 1
                right = min(max(passed, 1), last)
                slope = (curve[right] - curve[right - 1]) / (scores[right] - scores[right - 1])
                if passed != right:
                    slope = max(slope, least)
                start = max(passed - 1, 0)
                highest = max(curve[start] + slope * (wanted[level] - scores[start]), highest)  # against rounding
                read[stream, lead, level] = highest
    return read


@kernel
def _push(
    offsets: Array,
    places: Array,
    up: Array,
    down: Array,
    counted: Array,
    levels: Array,
    steps: Array,
    transient_step: float,
) -> None:
    """`Calibration.learn`, from the (streams, leads, levels) masks of the quantiles that should go `up` and `down`."""
    leads = up.shape[1]
    pushes = np.empty(leads)
    for stream in range(len(up)):
        own = offsets[places[stream]]
        for level in range(len(levels)):
            total, count = 0.0, 0
            for lead in range(leads):
                push = up[stream, lead, level] * levels[level] - down[stream, lead, level] * (1 - levels[level])
                pushes[lead] = push * counted[stream, lead]
                total += pushes[lead]
                count += counted[stream, lead]
            common = total / max(count, 1)
            for lead in range(leads):
                step = steps[level] * ((1 - _POOLED) * pushes[lead] + _POOLED * common * count / leads)
                own[lead, level] = min(max(own[lead, level] + step, -_MAX_OFFSET), _MAX_OFFSET)
            own[-1, level] = _TRANSIENT_MEMORY * own[-1, level] + transient_step * common


def ascending(rows: Array) -> bool:
    """Whether no row falls along the last axis."""
    return bool((rows[..., 1:] >= rows[..., :-1]).all())


def nearest_ascending(row: Array) -> Array:
    """The row that never falls, and is nearest to this one by least squares."""
    row = row.astype(np.float64)
    _put_in_order(row, np.empty(len(row), np.int64))
    return row


@helper
def _put_in_order(row: Array, sizes: Array) -> None:
    """Replaces a row with the nearest ascending one, by pooling adjacent violators. `sizes` is room to work in.

    Sorting instead would swap which offset answers for which level, and calibration would diverge.
    """
    pools = 0
    for place in range(len(row)):
        mean, size = row[place], 1
        while pools and row[pools - 1] > mean:
            pools -= 1
            mean = (row[pools] * sizes[pools] + mean * size) / (sizes[pools] + size)
            size += sizes[pools]
        row[pools], sizes[pools] = mean, size
        pools += 1
    place = len(row)
    for pool in range(pools - 1, -1, -1):
        for _ in range(sizes[pool]):
            place -= 1
            row[place] = row[pool]
