"""Runs the list of checks on each granule of one stream, rolling or day-ahead."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.quality.baseline import USUAL_DAYS, Baseline
from gridcast.quality.check import Case, Check
from gridcast.quality.faults import FaultCheck
from gridcast.quality.gaps import GapCheck, SparseCheck
from gridcast.quality.idle import IdleWatch
from gridcast.quality.novelty import NoveltyCheck
from gridcast.quality.plans import PlanCheck
from gridcast.quality.polarity import SignCheck
from gridcast.quality.scale import ScaleCheck
from gridcast.quality.stuck import StuckCheck
from gridcast.quality.sunlight import DarkCheck, NightCheck
from gridcast.solar.sky import SkyMemory, clear_sky
from gridcast.timeseries.day_types import is_closed
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.overlay import LEFT_OUT, numbers_in
from gridcast.timeseries.spans import Spans
from gridcast_schemas.settings import StreamSettings

CHECKS: tuple[type[Check], ...] = (
    GapCheck,
    SparseCheck,
    StuckCheck,
    DarkCheck,
    NightCheck,
    SignCheck,
    PlanCheck,
    ScaleCheck,
    FaultCheck,
    NoveltyCheck,
)
"""In the order in which they run. Each sees the spans that those before it have concluded."""

Means = Callable[[range], Array]


class QualityState(Struct):
    """Each check's state by its name, and what all of them share."""

    checks: dict[str, Any] = {}
    day: int = 0
    day_peak: float = 0.0
    flags: list[str] = []


class Review(NamedTuple):
    """What the checks make of one granule."""

    flags: list[str]
    sound: bool
    """Whether forecasts may be scored against it."""
    limited: bool
    """Whether a planned limit has held it back."""
    novel: bool
    """Whether it is unlike earlier days."""
    idle: bool
    """Whether it and the day before it are all zero."""
    daily_total: float
    """The baseline's."""


class Quality:
    """One stream's checks and their baseline.

    `measured` and `read` give the means of any granules, as measured and with the spans applied. `past` gives the
    latter as they will stand on a UTC day.
    """

    def __init__(
        self, settings: StreamSettings, spans: Spans, measured: Means, read: Means, past: Callable[[int, range], Array]
    ) -> None:
        self._settings, self._spans = settings, spans
        self._measured, self._read, self._past = measured, read, past
        checks = (each(settings) for each in CHECKS if each.name not in settings.skip_checks)
        self._checks = [check for check in checks if check.applies()]
        self._scale = next((check for check in self._checks if isinstance(check, ScaleCheck)), None)
        self._idle = IdleWatch(settings.per_day, measured)
        self._baseline: Baseline | None = None
        self.sky: SkyMemory | None = None
        """The stream's, if it keeps one."""
        self._day, self._day_peak = 0, 0.0
        self.flags: list[str] = []
        """Those of the newest granule."""

    @property
    def doubts_scale(self) -> bool:
        """Whether the newest values may yet turn out to be in another scale."""
        return self._scale is not None and self._scale.doubting

    def gain(self, number: int) -> float:
        """What to multiply the model's forecast by, after granule `number`."""
        hedged = self._scale.state.hedged if self._scale else None
        return hedged or self._spans.overlay.gain(number + 1)

    def review(self, granule: Granule) -> Review:
        """Judges the granule that has just joined the history."""
        number, spans = granule.number, self._spans
        day, slot = divmod(number - 1, self._settings.per_day)
        case = self._case(granule, day, slot)
        overlay, flags, novel = spans.overlay, list[str](), False
        for check in self._checks:
            if (flag := check.judge(case)) and flag not in flags:
                flags.append(flag)
            novel |= case.novel
            if spans.overlay is not overlay and spans.changed_from < self._settings.end_of(number + 1):
                overlay, self._baseline, self._day_peak = spans.overlay, None, 0.0
                case = self._case(granule, day, slot)
        self.flags = flags
        sound = granule.complete and not spans.overlay.at(number, *LEFT_OUT)
        return Review(flags, sound, case.limited, novel, self._idle.is_idle(granule), case.baseline.daily_total)

    def _case(self, granule: Granule, day: int, slot: int) -> Case:
        number, overlay, baseline = granule.number, self._spans.overlay, self.baseline(day)
        gain = overlay.gain(number)
        if day != self._day:
            self._day, self._day_peak = day, 0.0
        self._day_peak = max(self._day_peak, granule.maximum / gain, -granule.minimum / gain)
        limited = bool(overlay.at(number, "limit")) and overlay.is_held_back(number, granule.mean)
        closed = bool(overlay.at(number, "closed")) or is_closed(self._settings, number)
        peak = gain * max(baseline.peak, self._day_peak)
        return Case(granule, slot, baseline, self._spans, gain, peak, limited, closed, self._measured, self._read)

    def baseline(self, day: int) -> Baseline:
        """The baseline of a UTC day, which is kept until another is asked for."""
        if self._baseline is None or self._baseline.day != day:
            settings, per_day, sun = self._settings, self._settings.per_day, None
            first = day * per_day + 1
            means = self._past(day, range(first - USUAL_DAYS * per_day, first)).reshape(USUAL_DAYS, per_day)
            if settings.solar and settings.latitude is not None and settings.longitude is not None:
                site = settings.latitude, settings.longitude, settings.altitude
                sun = clear_sky(site, settings.granule, first + np.arange(per_day), self.sky, settings.end_of(0))
            self._baseline = Baseline(settings, day, means, sun)
        return self._baseline

    def drop_unfounded_scales(self) -> None:
        """Drops what revisions have left of a span in a larger scale, if none of its values needs that scale."""
        for span in self._spans.in_force("scale_change"):
            if span.factor > 1 and span.end < math.inf:
                sizes = np.abs(self._measured(numbers_in(self._settings, span.start, span.end)))
                if not (sizes > self.baseline(self._day).peak).any():
                    self._spans.remove(span)

    def forget_derived(self) -> None:
        """Takes word that the past reads otherwise than it did."""
        self._baseline = None
        self._idle.forget()

    def start_anew(self) -> None:
        """Drops what the checks suspect, since the values that they suspected are gone."""
        for check in self._checks:
            if not isinstance(check, GapCheck):
                check.state = check.State()
        self._day_peak, self.flags = 0.0, []

    def save(self) -> QualityState:
        """Its state, for a snapshot."""
        return QualityState({check.name: check.state for check in self._checks}, self._day, self._day_peak, self.flags)

    def load(self, saved: QualityState) -> None:
        """Takes up what `save` gave. A check that was off begins anew."""
        for check in self._checks:
            check.state = msgspec.convert(saved.checks.get(check.name, {}), check.State)
        self._day, self._day_peak = saved.day, saved.day_peak
        self.flags = [flag for flag in saved.flags if flag not in self._settings.skip_checks]
