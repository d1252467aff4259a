"""A solar stream's clear day, estimated from its own past days."""

from __future__ import annotations

import hashlib
import threading

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from gridcast.arrays import Array
from gridcast.solar.sky import Sky, SkyMemory, packed, unpacked
from gridcast_schemas.durations import HOUR

RECENT_DAYS, MEMORY_DAYS = 14, 42
"""The envelope rests on the recent days. It reaches back further where they lack daylight that earlier days had."""

_FLOOR_SHARE, _NIGHT_SHARE, _SCORED_SHARE = 0.04, 0.01, 0.08
"""Of an envelope's peak."""
_WILD, _WILD_DAYS = 2.0, 2
"""A day whose peak is so many times that of all but so many others is left out."""
_BRIGHT, _SUPPRESSED = 0.4, 0.25
"""Output is suppressed where it once reached the first share of the peak, and now stays under the second of that."""
_FEWEST_DAYS, _SHORTEST_NIGHT = 3, 1 / 8
"""The second is a share of the day."""
_MOST_REMEMBERED, _LOCK = 1024, threading.Lock()
_REMEMBERED: dict[int, Sky | None] = {}


def envelopes(means: Array, granule: int, memory: SkyMemory | None = None) -> list[Sky | None]:
    """The sky of each day after the first `MEMORY_DAYS` of these (days, granules) means, from the days before it.

    A day has None if too little has been seen, or nothing above zero. The results are shared: only read them.
    """
    windows = [means[day : day + MEMORY_DAYS] for day in range(len(means) - MEMORY_DAYS)]
    digests = [int.from_bytes(hashlib.sha1(each.tobytes(), usedforsecurity=False).digest()[:8]) for each in windows]
    by_digest = dict(zip(digests, windows, strict=True))
    if memory is None:
        return [_shared(digest, by_digest[digest], granule) for digest in digests]
    found = memory.envelopes.recall(digests, lambda digest: packed(_shared(digest, by_digest[digest], granule)))
    return [unpacked(each) if each else None for each in found]


def _shared(digest: int, past_days: Array, granule: int) -> Sky | None:
    """Each refit of a backtest asks again for nearly all the days of the one before."""
    with _LOCK:
        if digest not in _REMEMBERED:
            if len(_REMEMBERED) >= _MOST_REMEMBERED:
                del _REMEMBERED[next(iter(_REMEMBERED))]
            _REMEMBERED[digest] = _envelope(past_days, granule)
        return _REMEMBERED[digest]


def _envelope(past_days: Array, granule: int) -> Sky | None:
    highest = brightest(past_days, RECENT_DAYS)
    silent = silent_night(past_days[-RECENT_DAYS:])
    seen = np.flatnonzero(~np.isnan(highest))
    per_day = len(highest)
    days_seen = (~np.isnan(past_days[-RECENT_DAYS:])).any(axis=1).sum()
    # Some loggers send nothing at night, so from the third day on a part of the day will do.
    if len(seen) - silent.sum() < (0.9 if days_seen < _FEWEST_DAYS else 0.15) * per_day or highest[seen].max() <= 0:
        return None
    highest = np.interp(np.arange(per_day), seen, highest[seen], period=per_day)
    smooth = uniform_filter1d(highest, _odd(HOUR // granule), mode="wrap")
    nearby = maximum_filter1d(highest, _odd(max(HOUR // granule, 2)), mode="wrap")
    peak = smooth.max()
    return Sky(
        reference=np.maximum(smooth, _FLOOR_SHARE * peak).astype(np.float32),
        ceiling=np.where(silent | (nearby <= _NIGHT_SHARE * peak), 0, np.inf).astype(np.float32),
        scored=smooth > _SCORED_SHARE * peak,
    )


def brightest(past_days: Array, recent_days: int) -> Array:
    """The highest mean at each time of day in the newest `recent_days`; NaN where there is none.

    Hours of curtailment, snow or outage are still daylight, so they take the earlier days' or the nearby hours' value.
    """
    peaks = np.nan_to_num(np.fmax.reduce(past_days, axis=1))
    ranked = np.sort(peaks[peaks > 0])[::-1]
    if len(ranked) > 3 * _WILD_DAYS and ranked[0] > _WILD * ranked[_WILD_DAYS]:
        # The newest day may be the first of a brighter season, or of a larger plant.
        wild = (peaks > _WILD * ranked[_WILD_DAYS]) & (peaks > _WILD * peaks[-1])
        past_days = np.where(wild[:, None], np.nan, past_days)
    highest = np.fmax.reduce(past_days[-recent_days:], axis=0)
    if len(past_days) > recent_days:
        earlier = np.fmax.reduce(past_days[:-recent_days], axis=0)
        lost = (earlier > _BRIGHT * np.fmax.reduce(earlier)) & (highest < _SUPPRESSED * earlier)
        if lost.sum() > len(lost) / 48:
            highest = np.fmax(highest, earlier)
    return _bridged(np.where(silent_night(past_days[-recent_days:]), 0, highest))


def silent_night(past_days: Array) -> Array:
    """The times of day at which a logger sends nothing, since it sleeps: the longest stretch that no day has seen."""
    unseen = np.isnan(past_days).all(axis=0)
    night, seen = np.zeros(past_days.shape[1], bool), np.flatnonzero(~unseen)
    if len(seen) and (~np.isnan(past_days)).any(axis=1).sum() >= _FEWEST_DAYS:
        lengths = np.diff(seen, append=seen[0] + len(night)) - 1
        highest = np.fmax.reduce(past_days[:, seen], axis=0)
        dark = (highest <= _NIGHT_SHARE * highest.max()).sum()  # a logger that sends its night has another kind of gap
        if lengths.max() >= max(_SHORTEST_NIGHT * len(night), dark):
            night[(seen[lengths.argmax()] + 1 + np.arange(lengths.max())) % len(night)] = True
    return night


def _bridged(highest: Array) -> Array:
    """Fills deep notches between dawn and dusk, of which the longest dark stretch is the night."""
    values = np.nan_to_num(highest)
    lit = np.flatnonzero(values > _SCORED_SHARE * values.max())
    if len(lit) < 2:
        return highest
    gaps = np.diff(lit, append=lit[0] + len(values))
    midnight = lit[gaps.argmax()] + gaps.max() // 2
    day = np.roll(values, -midnight)
    hull = np.roll(np.minimum(np.maximum.accumulate(day), np.maximum.accumulate(day[::-1])[::-1]), midnight)
    return np.where((highest < _SUPPRESSED * hull) & (hull > _BRIGHT * values.max()) & (gaps.max() > 2), hull, highest)


def _odd(size: int) -> int:
    return size // 2 * 2 + 1
