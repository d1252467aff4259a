"""A stream's way in: ticks are dated, screened and collected into granules, and revised ones into corrections."""

from __future__ import annotations

import math
from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from gridcast.monitoring.observer import Observer
from gridcast.quality.screening import ScreenState, TickScreen
from gridcast.timeseries.base_windows import MILLIS, BaseWindows, Correction
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.jumps import GuardState, JumpGuard, TimedValue
from gridcast.timeseries.limits import Limits
from gridcast.timeseries.sampling.counter import CounterState, CounterWindows
from gridcast.timeseries.sampling.energy import Intervals, IntervalsState
from gridcast.timeseries.sampling.hold import HoldState, HoldWindows
from gridcast.timeseries.windows import MeanState, Windows
from gridcast_schemas.durations import HOUR, MINUTE, Duration
from gridcast_schemas.settings import StreamSettings

EARLIEST, LATEST = 0.0, 7_258_118_400.0
"""1970 and 2200, in seconds."""
CLOCK_SKEW = MINUTE
OUT_OF_RANGE = "it is not dated between 1970 and 2200"


class IntakeState(Struct):
    """An `Intake` in a snapshot. Without a `screen`, that starts from the history."""

    guard: GuardState
    windows: MeanState | HoldState | CounterState
    screen: ScreenState | None = None
    intervals: IntervalsState | None = None


class Intake:
    """One stream's ticks, up to the granules that they close. It may be any number of granules ahead of the history."""

    def __init__(self, settings: StreamSettings, observer: Observer, grace: Duration) -> None:
        self._settings, self._observer, self._limits = settings, observer, Limits(settings)
        patient = replace(settings, grace=grace)
        self.guard, self.windows, self.screen = JumpGuard(patient), self._new_windows(patient), TickScreen(settings)
        self._counts = settings.sampling == "counter"
        per_interval = settings.sampling == "energy" or (settings.irradiation and not self._counts)
        self._intervals = Intervals(settings) if per_interval else None
        self._plain = not (self._counts or self._intervals)

    def _new_windows(self, settings: StreamSettings) -> BaseWindows:
        if settings.sampling == "counter":
            return CounterWindows(settings, self._believed)
        return HoldWindows(settings) if settings.sampling == "hold" else Windows(settings)

    def admit(self, seconds: float, value: float | None, arrival: float) -> list[Granule]:
        """Takes a tick, and returns the granules that are now due. `arrival` is the bus's timestamp, if any."""
        if self._plain and self.guard.follows(seconds, arrival):  # nearly every tick
            return self._file(seconds, self._measured(value))
        return self.collect_all(self.dated(seconds, value, arrival))

    def ordinary(self) -> tuple[float, float, float, float] | None:
        """After and before which times, and from and up to which values, the next ticks only join the open granule.

        That holds for as long as they come in order, over a millisecond apart. None if each tick needs `admit`.
        """
        if not (self._plain and type(self.windows) is Windows and (values := self.screen.unremarkable())):
            return None
        usual, quiet = self.guard.usual_times(), self.windows.quiet_times()
        return max(usual[0], quiet[0]), min(usual[1], quiet[1], self.screen.outliers.state.day_end), *values

    def admit_ordinary(self, seconds: Sequence[float], values: Sequence[float], arrival: float) -> None:
        """Does what `admit` would for each of some `ordinary` ticks, except count them. `arrival` is the last one's."""
        assert isinstance(self.windows, Windows)
        for each in seconds[-3:]:  # it remembers two gaps
            self.guard.follows(each, arrival)
        self.screen.outliers.widen(min(values), max(values))
        self.windows.add_quiet(seconds, values)

    def dated(self, seconds: float, value: float | None, arrival: float) -> list[TimedValue]:
        """The ticks to use now: this one unless it is held, and any that it has shown to be rightly dated."""
        admitted, refused = self.guard.admit(seconds, self.sent(value), arrival)
        for each in refused:
            self._observer.refused(each, "it is dated far ahead of the ticks before and after it, or of the clock")
        return admitted

    def sent(self, value: float | None) -> float:
        """A tick's value, or NaN if it cannot be one. Energy is judged later, once it has become power."""
        if self._plain:
            return self._measured(value)
        return math.nan if value is None or not math.isfinite(value) or self._limits.is_code(value) else value

    def collect_all(self, ticks: list[TimedValue]) -> list[Granule]:
        """Takes ticks that are rightly dated, and returns the granules that are now due."""
        if self._intervals:
            powers = [each for tick in ticks for each in self._intervals.convert(*tick)]
            ticks = [(seconds, self._measured(self._power(per_hour))) for seconds, per_hour in powers]
        return [granule for tick in ticks for granule in self._file(*tick)]

    def due(self, final: bool = False) -> list[Granule]:
        """Closes the granules that are due. With `final`, no late tick is waited for."""
        granules = []
        while granule := self.windows.pop_due(final):
            if self._intervals:
                granule = self._intervals.dated(granule)
            granules.append(granule._replace(reversed_sign=True) if self.screen.polarity.reversed else granule)
        return granules

    def has_passed(self, seconds: float) -> bool:
        """Whether the stream has had a tick with this time or a later one, or has closed its granule."""
        return self.windows.has_passed(seconds) or self.guard.holds(seconds) or self._waits_for_step(seconds)

    def is_late(self, seconds: float) -> bool:
        """Whether a plain tick with this time would change no granule."""
        return self.windows.is_past(seconds)

    @property
    def longest_step(self) -> float:
        """The most seconds that one of the stream's own ticks stands for."""
        coarse = self.windows.coarse_step / MILLIS if isinstance(self.windows, Windows) else 0
        return max(self._settings.granule, coarse, self._intervals.step if self._intervals else 0)

    def revise(self, seconds: float, value: float | None, length: float = 0) -> list[Correction]:
        """Replaces a tick whose time `has_passed`, and returns what that changes in closed granules.

        `length` is the seconds that the value stands for, or 0 for the stream's own step.
        """
        given = math.nan if value is None else value
        sent = self.screen.revised(given) if self._plain else self.sent(given)
        if self.guard.holds(seconds):
            self.guard.revise(seconds, sent)
            return []
        stamps = [seconds]
        if self._intervals:
            if self._intervals.revise(seconds, sent):
                return []
            step = length or self._intervals.step
            stamps, sent = self._intervals.stamps_of(seconds, step), self._revised_power(sent * HOUR / step)
        length /= len(stamps)
        return [each for stamp in stamps for each in self.windows.revise(stamp, sent, length, self._revised_power)]

    def _waits_for_step(self, seconds: float) -> bool:
        return self._intervals is not None and self._intervals.holds(seconds)

    def _measured(self, value: float | None) -> float:
        polarity = self.screen.polarity
        before, measured = polarity.reversed, self.screen.measured(value)
        if polarity.reversed and not before:
            self._observer.sign_reversed()
        return measured

    def _power(self, per_hour: float) -> float:
        return per_hour * ((self._settings.irradiation or HOUR) / HOUR)

    def _revised_power(self, per_hour: float) -> float:
        return self.screen.revised(self._power(per_hour))

    def _believed(self, seconds: float, per_hour: float) -> float:
        """The power between two readings of a counter, or NaN if it is impossible or an outlier."""
        power = self._measured(self._power(per_hour))
        if self.screen.outliers.passes(seconds, power):
            return power
        self._observer.screened(seconds, power)
        return math.nan

    def _file(self, seconds: float, value: float) -> list[Granule]:
        windows = self.windows
        # A late tick is dropped anyway, and must not add to the stream's peaks.
        passes = self._counts or windows.is_late(seconds) or self.screen.outliers.passes(seconds, value)
        kept = value if passes else math.nan
        if self._intervals:
            *_, verdict = [windows.add(stamp, kept) for stamp in self._intervals.stamps_of(seconds)]
        else:
            verdict = windows.add(seconds, kept)
        if not passes:
            verdict = "outlier"
            self._observer.screened(seconds, value)
        self._observer.ticks[verdict] += 1
        return self.due()

    def save(self) -> IntakeState:
        """Its state, for a snapshot."""
        windows = self.windows.save()
        assert isinstance(windows, MeanState | HoldState | CounterState)
        intervals = self._intervals.save() if self._intervals else None
        return IntakeState(self.guard.save(), windows, self.screen.save(), intervals)

    def load(self, saved: IntakeState, parts: int = 1) -> None:
        """Takes up what `save` gave, for granules that are so many `parts` of the saved ones."""
        self.guard.load(saved.guard)
        self.windows.load(saved.windows, parts)
        if saved.screen:
            self.screen.load(saved.screen)
        if self._intervals and saved.intervals:
            self._intervals.load(saved.intervals)
