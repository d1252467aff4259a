"""Screens a rolling stream's known inputs against the week before."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from gridcast.arrays import Array
from gridcast.quality.register_codes import is_register_code
from gridcast.timeseries.input_history import USUAL_DAYS, InputHistory
from gridcast_schemas.durations import DAY
from gridcast_schemas.settings import StreamSettings

_WILD, _ALL_WILD = 50, 5
"""In ranges of the last week: how far beyond it one value may be, as a price spike is, and how far all at once."""
_FEWEST_VALUES = 12
_SHRUNK, _VARIED = 200, 3


class _Week(NamedTuple):
    """What the week before a day has shown of each input."""

    day: int
    ranges: Array
    """(2, inputs)"""
    sizes: Array
    """(inputs, slots) Its largest size within the horizon of each slot, on a typical day."""


class InputScreen:
    """Finds inputs that are register codes, or of another size altogether."""

    def __init__(self, settings: StreamSettings) -> None:
        self._per_day, self._leads = settings.per_day, settings.leads
        self._screens = "wild_input" not in settings.skip_checks
        self._days = min(USUAL_DAYS, settings.window // DAY)
        self._week = _Week(-1, np.empty(0), np.empty(0))

    def screened(self, history: InputHistory, number: int, view: Array) -> Array:
        """The (inputs, 1 + leads) view of granule `number`, with NaN for values that are wild."""
        if not self._screens:
            return view
        day, slot = divmod(number - 1, self._per_day)
        if day != self._week.day:
            week = history.last_known(range(day - self._days, day)).T
            sizes = [_sizes_of(own.reshape(-1, self._per_day), self._leads) for own in week]
            self._week = _Week(day, np.array([_range_of(own) for own in week]).T, np.array(sizes))
        if any(shrunk := [has_shrunk(*each) for each in zip(view[:, 1:], self._week.sizes[:, slot], strict=True)]):
            view = np.where(np.array(shrunk)[:, None], np.float32(np.nan), view)
        low, high = self._week.ranges[..., None]
        beyond = np.maximum(view - high, low - view) / (high - low)
        if not (beyond > 1).any():
            return view
        wild = (beyond > _WILD) | ~(beyond <= _ALL_WILD).any(axis=1, keepdims=True) & (beyond > 1)
        wild[beyond > 1] |= np.array([is_register_code(value) for value in view[beyond > 1].tolist()])
        return np.where(wild, np.float32(np.nan), view)


def has_shrunk(values: Array, usual: float) -> bool:
    """Whether an input varies, and yet stays so far under its `usual` size that its unit must have changed."""
    sizes = np.abs(values[~np.isnan(values)])
    return bool(sizes.max(initial=0) * _SHRUNK < usual) and len(np.unique(sizes[sizes > 0])) >= _VARIED


def _range_of(values: Array) -> tuple[float, float]:
    """NaN for an input that mostly stands still, such as rain, whose range says nothing of its next value."""
    values = values[~np.isnan(values)]
    if len(np.unique(values)) < _FEWEST_VALUES or not np.ptp(np.percentile(values, [20, 80])):
        return np.nan, np.nan
    return float(values.min()), float(values.max())


def _sizes_of(days: Array, leads: int) -> Array:
    """(slots,) From (days, slots) values. Zero where no day has any."""
    width, sizes = min(leads, days.shape[1]), np.where(np.isnan(days), -1, np.abs(days))
    peaks = np.roll(maximum_filter1d(sizes, width, axis=1, mode="wrap"), -1 - width // 2, axis=1)
    peaks[peaks < 0] = np.nan
    middle = (~np.isnan(peaks)).sum(axis=0, keepdims=True) // 2
    return np.nan_to_num(np.take_along_axis(np.sort(peaks, axis=0), middle, axis=0)[0])
