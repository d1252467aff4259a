"""Notices ticks that are read as means on the stream's grid, but look like something else."""

from __future__ import annotations

import math
from array import array

import numpy as np

from gridcast.arrays import Array
from gridcast.timeseries.series import Ticks
from gridcast_schemas.durations import HOUR, MINUTE, Duration
from gridcast_schemas.settings import StreamSettings

COUNTER = (
    "the values rise and hardly ever fall, so they look like a counter; "
    'sampling = "counter" (--sampling counter) turns an energy register into power'
)
ON_CHANGE = (
    "the ticks look as if reported on change, so their plain mean is wrong; "
    'sampling = "hold" (--sampling hold) lets each value stand until the next'
)
_FEWEST, _SWITCHES = 8, 4
_CYCLE, _HOURS = 20 * HOUR, 3 * HOUR
"""Longer than any power rises; and long enough for a rise that is tiny beside the values."""
_OUTAGE = 6 * HOUR
_WATCHED = 512
_REGULAR = 0.8


def resemblances(ticks: Ticks, kind: str | None, settings: StreamSettings | None = None) -> list[str]:
    """Says what the ticks look like, and names the setting for it. With `settings`, only what they do not allow for."""
    present = ~np.isnan(ticks.values)
    seconds, values = ticks.seconds[present], ticks.values[present]
    if len(values) < _FEWEST:
        return []
    sampling = settings.sampling if settings else "mean"
    if kind != "price" and sampling != "counter" and _counts(seconds, values):
        return [COUNTER]
    if sampling == "mean" and _on_change(np.diff(seconds), values):
        return [ON_CHANGE]
    if settings is None or sampling not in ("mean", "energy"):
        return []
    shared = sampling == "energy" or settings.irradiation
    return _off_grid(seconds, settings) + ([] if shared else _straddling(seconds, settings))


def _straddling(seconds: Array, settings: StreamSettings) -> list[str]:
    """With few ticks in a granule, it matters that their intervals reach across its edges."""
    gaps = np.diff(seconds)
    step, granule = float(np.median(gaps)), settings.granule
    if (gaps == step).mean() < _REGULAR or step % MINUTE or not step < granule < _FEWEST * step or not granule % step:
        return []
    own, common = Duration(int(step)), Duration(math.lcm(int(step), granule))
    return [
        f"ticks are {own} apart, which does not divide the granule of {granule}, so its mean is a little off; "
        f'choose granule = "{own}" or "{common}" (--granule)'
    ]


def _counts(seconds: Array, values: Array) -> bool:
    changes, span = np.diff(values), seconds[-1] - seconds[0]
    resets = (changes < 0) & (values[1:] < values[:-1] / 4)
    rises, falls = (changes > 0).sum(), (changes < 0).sum() - resets.sum()
    if rises < _FEWEST - 1 or falls > rises / 100 or resets.sum() > rises / _FEWEST:
        return False
    return bool(span >= _CYCLE or (span >= _HOURS and values.min() > 20 * np.ptp(values)))


def _on_change(gaps: Array, values: Array) -> bool:
    usual = gaps < _OUTAGE
    if usual.sum() < _FEWEST or (np.diff(values) == 0).mean() > 0.1:
        return False
    # Either most of the time passes in gaps that are long beside the short ones,
    long = usual & (gaps >= 4 * np.quantile(gaps[usual], 0.2))
    mixed = np.diff(long).sum() >= _SWITCHES  # and not one step after another
    if mixed and long.sum() >= max(5, len(gaps) / 50) and gaps[long].sum() > gaps[usual].sum() / 2:
        return True
    # or the ticks are regular, but for pauses at one value that never comes twice in a row.
    paused = np.unique(values[:-1][gaps > 1.5 * np.median(gaps)], return_counts=True)[1]
    return bool(np.diff(values).all() and paused.max(initial=0) >= max(3, paused.sum() / 2))


def _off_grid(seconds: Array, settings: StreamSettings) -> list[str]:
    phases = (seconds - settings.end_of(0)) % settings.granule
    if settings.granule < 30 * MINUTE or np.ptp(phases) or not phases[0] or phases[0] % (15 * MINUTE):
        return []
    offset = Duration(int(seconds[0] % settings.granule))
    return [
        f"every tick is {Duration(int(phases[0]))} after the edge of a granule, so intervals would be shifted; "
        f'give the timezone whose hours they follow, or set granule_offset = "{offset}"'
    ]


class ResemblanceWatch:
    """Looks at a live stream's first ticks, and at a thinned sample of them that covers two days."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings, self._thinned = settings, array("d")
        self._first: array[float] | None = array("d")
        self.done = settings.sampling == "counter"

    def see(self, seconds: float, value: float) -> list[str]:
        """Takes a tick, and now and then returns what `resemblances` says. After that it is `done`."""
        first, thinned = self._first, self._thinned
        if first is not None and (not first or seconds > first[-2]):
            first.extend((seconds, value))
            self._first = first if len(first) < 2 * _WATCHED else None
            if len(first) in (64, 256, 2 * _WATCHED) and (found := self._judge(first)):
                return found
        if not thinned or seconds >= thinned[-2] + HOUR / 2:
            thinned.extend((seconds, value))
            self.done = len(thinned) >= 192
            if not len(thinned) % 48 and COUNTER in self._judge(thinned, only=COUNTER):
                return [COUNTER]
        return []

    def _judge(self, pairs: array[float], only: str | None = None) -> list[str]:
        found = resemblances(Ticks(*np.array(pairs).reshape(-1, 2).T), self._settings.kind, self._settings)
        self.done |= bool(found) and only in (None, *found)
        return found
