"""Drift alarms: on coverage after calibration and before it, and on skill against persistence.

Each signal is smoothed over scored granules. Misses come in runs, so that a binomial band is far too narrow. In its
place each stream learns how far its own smoothed signal usually wanders, and an alarm is so many times that.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.table import Row, located
from gridcast_schemas.replies import Alarm
from gridcast_schemas.settings import StreamSettings

ALARMS: tuple[Alarm, ...] = ("coverage", "coverage_uncalibrated", "skill")


class _Signal(NamedTuple):
    """One smoothed measure of a stream's errors, and the limit at which it raises its alarm."""

    alarm: Alarm
    days: float
    """Over which it is smoothed."""
    limit: float
    """In standard deviations."""
    least_deviation: float
    against_baseline: bool
    """Whether it is held against the stream's own mean, and not against zero."""


_SIGNALS = (
    _Signal("coverage", 0.4, 4.8, 0.03, False),  # misses of the narrowest interval, less their nominal share
    _Signal("coverage", 3.0, 5.0, 0.012, False),  # its hits, likewise
    _Signal("coverage_uncalibrated", 0.4, 5.2, 0.03, False),  # misses of the model's own
    _Signal("coverage_uncalibrated", 0.2, 7.5, 0.01, True),  # misses of its widest, the first lead counting half
    _Signal("skill", 0.35, 5.8, 0.03, True),  # the logarithm of the error over persistence's, where that is positive
    _Signal("skill", 3.0, 4.0, 0.02, False),  # their difference over their sum
)
_DAYS, _LIMITS, _LEAST, _AGAINST_BASELINE = np.array([signal[1:] for signal in _SIGNALS]).T
_ALARM_OF = np.array([[signal.alarm == alarm for alarm in ALARMS] for signal in _SIGNALS])
_BASELINE_DAYS, _LEARNING_DAYS = 45, 5
_CLEAR = 0.5
"""A share of the limit. An alarm stands until its signals are back under that share."""
_MAX_LOG_RATIO = 3.0
_SMOOTHED, _MEAN, _VARIANCE, _SEEN = range(4)


class DriftState(Struct):
    """A `Drift` in a snapshot."""

    state: Array
    alarms: tuple[Alarm, ...]


class Drift:
    """One stream's standing alarms, and each signal's smoothed value, baseline, variance and count."""

    def __init__(self, row: Row) -> None:
        self.row = row
        self.reset()

    def reset(self) -> None:
        """Starts anew."""
        self.row.declare("drift", np.zeros((4, len(_SIGNALS))))
        self.alarms: tuple[Alarm, ...] = ()

    @property
    def state(self) -> Array:
        """(4, signals)"""
        return self.row["drift"]

    def miss_variance(self, settings: StreamSettings) -> float:
        """The variance of one granule's misses, if they came independently and still wandered as much as they do."""
        return float(self.state[_VARIANCE, 0] * 2 * _DAYS[0] * _scored_per_day(settings))

    def recent_coverage(self, settings: StreamSettings) -> dict[Alarm, tuple[float, float]]:
        """For each standing alarm on coverage: the narrowest interval's nominal share, and its recent one."""
        if not self.alarms:
            return {}
        smoothed, nominal = self.state[_SMOOTHED].tolist(), settings.coverages[0] / 100
        urgency = self.state[_SMOOTHED] / (_LIMITS * np.maximum(np.sqrt(self.state[_VARIANCE]), _LEAST))
        published = -smoothed[0] if urgency[0] >= urgency[1] else smoothed[1]
        errors: dict[Alarm, float] = {"coverage": published, "coverage_uncalibrated": -smoothed[2]}
        return {alarm: (nominal, nominal + error) for alarm, error in errors.items() if alarm in self.alarms}

    def save(self) -> DriftState:
        """Returns the state, for a snapshot."""
        return DriftState(self.state, self.alarms)

    def load(self, saved: DriftState) -> None:
        """Restores what `save` returned."""
        self.state[:], self.alarms = saved.state, saved.alarms


def signals(settings: StreamSettings, hits: Array, errors: Array, forecast: Array) -> Array:
    """(streams, signals) What one scored granule of each stream adds to each drift signal.

    `hits` is (streams, leads, calibrated or not, coverages), `errors` is (streams, leads, median or persistence), and
    `forecast` says for each stream and lead whether there was one.
    """
    weights = forecast / np.maximum(forecast.sum(axis=1, keepdims=True), 1)
    published, own, widest = ((~hits[:, :, side, at] * weights).sum(axis=1) for side, at in ((0, 0), (1, 0), (1, -1)))
    error, plain = (errors * weights[..., None]).sum(axis=1).T + 1e-12
    nominal, first = 1 - settings.coverages[0] / 100, ~hits[:, 0, 1, -1] & forecast[:, 0]
    excess = np.minimum(np.log(np.maximum(error / plain, 1)), _MAX_LOG_RATIO)
    # Where the series rests, as at a limit, no interval can miss and persistence cannot be beaten.
    moving = plain > 1e-9
    columns = published - nominal, (nominal - published) * moving, own - nominal, (widest + first) / 2
    return np.array([*columns, excess * moving, (error - plain) / (error + plain) * moving]).T


def watch(settings: StreamSettings, drifts: Sequence[Drift], observed: Array) -> list[tuple[int, tuple[Alarm, ...]]]:
    """Updates each stream with its row of `signals`. Returns (place, former alarms) for those whose alarms changed."""
    table, places = located([each.row for each in drifts])
    states, changes = table["drift"][places], []
    shares = _step(settings, states, observed)
    table["drift"][places] = states
    for place, (each, own) in enumerate(zip(drifts, shares.tolist(), strict=True)):
        if (each.alarms or max(own) > 1) and (now := _standing(each.alarms, own)) != each.alarms:
            changes.append((place, each.alarms))
            each.alarms = now
    return changes


def _scored_per_day(settings: StreamSettings) -> float:
    """A day-ahead forecast is right or wrong for a whole day at a time, so for it all spans count in weeks."""
    return settings.per_day * (7 if settings.day_ahead else 1) / (2 if settings.solar else 1)


def _step(settings: StreamSettings, states: Array, observed: Array) -> Array:
    """Moves the streams' states on, and gives for each alarm the largest share of a limit that a signal has reached."""
    smoothed, mean, variance, seen = states.swapaxes(0, 1)
    per_day = _scored_per_day(settings)
    seen += 1
    smoothed += np.maximum(np.minimum(1 / (_DAYS * per_day), 0.25), 1 / seen) * (observed - smoothed)
    deviation = np.maximum(np.sqrt(variance), _LEAST)
    # The baseline of a young stream is little known, so its limits are wider.
    limits = _LIMITS * deviation * (1 + _LEARNING_DAYS * per_day / seen / 2)
    learning = seen < _LEARNING_DAYS * per_day
    shares = np.where(learning, 0, (smoothed - mean * _AGAINST_BASELINE) / limits)
    # A fault should not soon become the baseline.
    surprise = np.where(learning, smoothed - mean, np.minimum(np.maximum(smoothed - mean, -limits), limits))
    rate = np.maximum(1 / seen, 1 / (_BASELINE_DAYS * per_day)) * np.where(shares > 1, 0.1, 1)
    mean += rate * surprise
    variance += rate * (surprise**2 - variance)
    return (shares[..., None] * _ALARM_OF).max(axis=1)


def _standing(before: tuple[Alarm, ...], shares: list[float]) -> tuple[Alarm, ...]:
    return tuple(name for name, share in zip(ALARMS, shares, strict=True) if share > (_CLEAR if name in before else 1))
