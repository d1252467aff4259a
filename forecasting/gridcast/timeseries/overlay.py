"""Applies a stream's spans to what is read of its history, and to its forecasts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.timeseries.sealing import HIGH, LOW, MEAN, ROUGHNESS, TICKS
from gridcast_schemas.durations import DAY
from gridcast_schemas.replies import Cause
from gridcast_schemas.settings import StreamSettings

LEFT_OUT = ("stuck", "dark", "reversed_sign")
"""Causes whose granules are read as they are, but not learned from."""
REPLACED = ("fault", "limit")
"""Causes whose granules are read from earlier days, and not learned from."""
PLANS = ("closed", "limit")

Measured = Callable[[range], Array]
"""Gives the rows of these granules as they were measured, with NaN where there is none."""

_STAND_IN_DAYS = 14
"""A stand-in comes from so many days before its span."""
_AT_LIMIT = 0.1
"""A value within this share of a planned limit is taken to be held back by it."""
_ENDLESS = 1 << 62


class Span(Struct, frozen=True, omit_defaults=True):
    """A stretch of time, and what is known about it. Times are in seconds since 1970."""

    cause: Cause
    start: float
    end: float
    """Infinite while a change of scale lasts."""
    id: int = 0
    found: float = 0.0
    """When a check concluded it."""
    factor: float = 1.0
    """Of a change of scale: the measured values over those in the scale that the model works in."""
    times_of_day: tuple[tuple[int, int], ...] = ()
    """Of a fault that held only for some hours: from when to when, in seconds after midnight UTC."""
    minimum: float = -math.inf
    maximum: float = math.inf
    withdrawn: bool = False


class Overlay:
    """Some spans on a stream's grid. It never changes."""

    def __init__(self, settings: StreamSettings, spans: tuple[Span, ...]) -> None:
        self.spans, self._settings = spans, settings
        self._numbers = [numbers_in(settings, span.start, span.end) for span in spans]

    def _over(self, numbers: range, *causes: str) -> Iterator[tuple[Span, range]]:
        """The spans of these causes that overlap these granules, each with all the granules that it overlaps."""
        for span, own in zip(self.spans, self._numbers, strict=True):
            if own.start < numbers.stop and numbers.start < own.stop and span.cause in causes:
                yield span, own

    def at(self, number: int, *causes: str) -> list[Span]:
        """The spans of these causes that overlap a granule."""
        return [span for span, _ in self._over(range(number, number + 1), *causes)] if self.spans else []

    def gain(self, number: int) -> float:
        """A granule's measured value over the one that is read."""
        spans = self.at(number, "scale_change")
        return spans[0].factor if spans else 1.0

    def gains(self, numbers: range) -> Array:
        """The `gain` of each of these granules."""
        gains = np.ones(len(numbers))
        for span, own in self._over(numbers, "scale_change"):
            gains[_places(own, numbers)] = span.factor
        return gains

    def read(self, first: int, rows: Array, measured: Measured) -> Array:
        """The measured `rows` of the granules from number `first` on, as the spans have them read.

        Rows hold the mean alone, or all columns of a history. In those, what is not to be learned is marked incomplete.
        """
        numbers = range(first, first + len(rows))
        if next(self._over(_widened(numbers), "scale_change", *REPLACED, *LEFT_OUT), None) is None:
            return rows
        read = self._scaled(numbers, rows)
        for span, own in self._over(numbers, *REPLACED):
            places = np.flatnonzero(self._hidden_by(span, own, numbers, rows[:, MEAN]))
            if len(places):
                stand_ins = self._stand_ins(own.start, first + places, measured)[:, : rows.shape[1]]
                better = _improves(span, rows[places, MEAN], read[places, MEAN], stand_ins[:, MEAN])
                read[places[better]] = stand_ins[better]
        if rows.shape[1] > TICKS:
            unlearned = self.unlearned(numbers, rows[:, MEAN])
            read[unlearned, TICKS] = -np.abs(read[unlearned, TICKS])
        return read

    def unlearned(self, numbers: range, means: Array) -> Array:
        """Which of these granules, with these measured means, no model may learn from."""
        unlearned = np.zeros(len(numbers), bool)
        for span, own in self._over(numbers, *REPLACED, *LEFT_OUT):
            unlearned |= self._hidden_by(span, own, numbers, means)
        return unlearned

    def outages(self, numbers: range) -> Array:
        """Which of these granules lie in a fault, or under a planned maximum of zero."""
        outages = np.zeros(len(numbers), bool)
        for span, own in self._over(numbers, *REPLACED):
            if span.cause == "fault" or span.maximum == 0:
                outages |= self._covered_by(span, own, numbers)
        return outages

    def is_held_back(self, number: int, mean: float) -> bool:
        """Whether a planned limit has held back the granule with this measured mean."""
        numbers, means = range(number, number + 1), np.array([mean], np.float32)
        return any(self._hidden_by(span, own, numbers, means)[0] for span, own in self._over(numbers, "limit"))

    def _scaled(self, numbers: range, rows: Array) -> Array:
        scaled = rows.copy()
        for span, own in self._over(_widened(numbers), "scale_change"):
            scaled[_places(own, numbers), :TICKS] /= np.float32(span.factor)
            # The granule in which the scale changes belongs to the larger one, and may hold ticks of both.
            edges = (own.start, own.stop - 1) if span.factor > 1 else (own.start - 1, own.stop)
            for number in edges if rows.shape[1] > TICKS else ():
                if number in numbers:
                    _unmix(scaled[number - numbers.start], span.factor)
        return scaled

    def _hidden_by(self, span: Span, own: range, numbers: range, means: Array) -> Array:
        """Which of the granules the span keeps from showing the stream's nature."""
        hidden = self._covered_by(span, own, numbers) & ~np.isnan(means)
        if span.cause == "limit":
            whole = self._shares(span, numbers) == 1
            hidden &= _at_maximum(span, means) | _at_minimum(span, means) | ~whole
        return hidden

    def _covered_by(self, span: Span, own: range, numbers: range) -> Array:
        """Which of the granules lie in the span, at the times of day for which it holds."""
        covered = np.zeros(len(numbers), bool)
        covered[_places(own, numbers)] = True
        if span.times_of_day:
            middles = self._settings.end_of(np.arange(numbers.start, numbers.stop) - 0.5) % DAY
            covered &= np.any([(since <= middles) & (middles < until) for since, until in span.times_of_day], 0)
        return covered

    def _stand_ins(self, begins: int, numbers: Array, measured: Measured) -> Array:
        """For each granule, the same time on a day before number `begins`: the same weekday, or else the newest."""
        per_day = self._settings.per_day
        earlier = range(begins - _STAND_IN_DAYS * per_day, begins)
        rows = measured(earlier)
        usable = ~np.isnan(rows[:, MEAN]) & ~self.unlearned(earlier, rows[:, MEAN])
        rows = np.where(usable[:, None], self._scaled(earlier, rows), np.float32(np.nan))
        days_back = (numbers[:, None] - begins) // per_day + np.arange(1, _STAND_IN_DAYS + 1)
        places = numbers[:, None] - days_back * per_day - earlier.start
        merit = usable[places] * (1 + (days_back % 7 == 0))
        return rows[places[np.arange(len(numbers)), merit.argmax(axis=1)]]

    def _shares(self, span: Span, numbers: range) -> Array:
        """The share of each granule's time that lies in the span."""
        width = self._settings.granule
        ends = self._settings.end_of(np.arange(numbers.start, numbers.stop))
        return (np.minimum(ends, span.end) - np.maximum(ends - width, span.start)).clip(min=0) / width

    def limits(self, numbers: range) -> Array | None:
        """(2, granules) The least and the most that plans allow each granule's mean to be. None without a plan."""
        limits = None
        for span, _ in self._over(numbers, "limit"):
            limits = np.full((2, len(numbers)), [[-np.inf], [np.inf]]) if limits is None else limits
            whole = self._shares(span, numbers) == 1
            limits[0, whole] = limits[0, whole].clip(min=span.minimum)
            limits[1, whole] = limits[1, whole].clip(max=span.maximum)
        return limits

    def limited(self, numbers: range, quantiles: Array, decimals: int) -> Array:
        """The (..., granules, levels) quantiles within the planned limits, rounded to so many decimals.

        A limit that holds for a part of a granule counts for that share of it.
        """
        for span, _ in self._over(numbers, "limit"):
            # Rounded inward, so that nothing that is rounded later can pass them.
            least = np.ceil(np.round(span.minimum * 10.0**decimals, 6)) / 10.0**decimals
            most = np.floor(np.round(span.maximum * 10.0**decimals, 6)) / 10.0**decimals
            shares = self._shares(span, numbers)[:, None]
            mixed = shares * quantiles.clip(least, most) + (1 - shares) * quantiles
            quantiles = np.where(shares > 0, mixed.round(decimals), quantiles) + 0.0
        return quantiles

    def closed(self, seconds: Array) -> Array:
        """Whether the site is closed at each of these times."""
        closed = np.zeros(seconds.shape, bool)
        for span in self.spans:
            if span.cause == "closed":
                closed |= (span.start <= seconds) & (seconds < span.end)
        return closed


def numbers_in(settings: StreamSettings, start: float, end: float) -> range:
    """The granules that overlap this stretch of time."""
    stop = _ENDLESS if end == math.inf else settings.last_ended(math.nextafter(end, 0)) + 2
    return range(settings.last_ended(start) + 1, stop)


def _widened(numbers: range) -> range:
    return range(numbers.start - 1, numbers.stop + 1)


def _places(some: range, numbers: range) -> slice:
    return slice(max(some.start - numbers.start, 0), min(some.stop - numbers.start, len(numbers)))


def _unmix(row: Array, factor: float) -> None:
    """Reads a granule from its largest tick alone, if its ticks differ by about this factor."""
    small, large = sorted(row[[LOW, HIGH]], key=abs)
    if abs(large) > math.sqrt(max(factor, 1 / factor)) * abs(small) > 0:
        row[:TICKS], row[ROUGHNESS] = large, 0


def _at_maximum(span: Span, means: Array) -> Array:
    return means >= min(span.maximum * (1 - _AT_LIMIT), span.maximum * (1 + _AT_LIMIT))


def _at_minimum(span: Span, means: Array) -> Array:
    return means <= max(span.minimum * (1 - _AT_LIMIT), span.minimum * (1 + _AT_LIMIT))


def _improves(span: Span, measured: Array, read: Array, stand_ins: Array) -> Array:
    """Where to take the stand-in. Without its limit, a value that the limit held back would have lain beyond it."""
    if span.cause != "limit":
        return ~np.isnan(stand_ins)
    held_down = _at_maximum(span, measured) | (span.minimum == -math.inf)
    held_up = _at_minimum(span, measured) | (span.maximum == math.inf)
    return (held_down & (stand_ins > read)) | (held_up & (stand_ins < read))
