"""One stream as a state machine driven by event time: ticks in, forecasts and refit requests out.

The backtest, the Python API and the engine all run this class, which is why their numbers agree.
"""

from __future__ import annotations

import copy
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from gridcast.arrays import Array
from gridcast.features.day_profile import DayProfile, build_profile
from gridcast.features.known import MISSING_FLAG
from gridcast.features.transforms import Transform
from gridcast.models.registry import model_class
from gridcast.models.slow import Question, SlowModel
from gridcast.monitoring.observer import Observer
from gridcast.pipeline.base_core import Assessment, BaseCore
from gridcast.pipeline.intake import CLOCK_SKEW, EARLIEST, LATEST, OUT_OF_RANGE
from gridcast.pipeline.issue import Issue
from gridcast.pipeline.refitting import RefitBasis
from gridcast.pipeline.rolling import warmup
from gridcast.pipeline.rolling.asking import question_of
from gridcast.pipeline.rolling.closed_granule import ClosedGranule
from gridcast.pipeline.rolling.commons import Commons
from gridcast.pipeline.rolling.issuer import RollingIssuer
from gridcast.pipeline.rolling.online_state import RollingOnlineState
from gridcast.pipeline.tick import StreamTick
from gridcast.quality.check import REGIME_FLAG
from gridcast.quality.inputs import InputScreen
from gridcast.solar.sky import SkyMemory
from gridcast.table import Row
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.history import History
from gridcast.timeseries.known_inputs import KnownInputs
from gridcast.timeseries.overlay import Overlay
from gridcast.timeseries.sampling.hold import HoldWindows
from gridcast.timeseries.sealing import MEAN
from gridcast.training.refit import Fitted, RefitJob, RefitResult
from gridcast.training.schedule import InlineRefit, Schedule, StartRefit
from gridcast_schemas.durations import DAY
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.replies import Alarm
from gridcast_schemas.settings import StreamSettings

_LIVE_REACH = 30 * DAY
"""Inputs for a time that is further than this from their arrival, and the horizon, are those of a replay."""
_RELEARNING_PASSES = 2
"""After a lasting change, one pass a day would leave a model behind for over a month."""
_DAYLIGHT = 2.5
"""Times the envelope's floor. Output above it at night shows that the envelope is wrong about the night."""


class RollingCore(BaseCore):
    """A stream that issues a forecast each time a granule closes. Times are in seconds since 1970.

    `start_refit` decides where refits run. Without `keep_score` it has no scorecard, unless `refit_on_alarm` needs one.
    Streams with the same `commons` can be forecast together.
    """

    history: History

    def __init__(
        self,
        settings: StreamSettings,
        observer: Observer | None = None,
        start_refit: StartRefit = InlineRefit,
        keep_score: bool = True,
        commons: Commons | None = None,
    ) -> None:
        super().__init__(settings, observer, start_refit, settings.grace)
        if settings.irradiance is not None:
            raise GridcastError(f"a derived stream takes no ticks; the engine makes it from {settings.irradiance!r}")
        commons = commons or Commons()
        self.history = History(settings, commons.shelf)
        self.known, self._input_screen = KnownInputs(settings), InputScreen(settings)
        self._no_inputs = np.empty((1 + settings.leads, 0), np.float32)
        self.schedule = Schedule(settings)
        self.issuer = commons.issuer_of(settings)
        self.online = RollingOnlineState(settings, keep_score, Row(self.issuer.table))
        self.transform: Transform | None = None
        self.granules_seen = 0
        model = model_class(settings.model)
        self.slow = model if issubclass(model, SlowModel) else None
        self.ask: Callable[[type[SlowModel], Question], Array] = lambda model, question: model.answer(question)
        """How a slow model is asked. The engine does it in another process."""
        self.waiting: deque[Granule] = deque()
        """Admitted granules that the engine holds back until the slow model has answered."""
        self._sky = self.quality.sky = SkyMemory(commons.shelf, commons.compute) if settings.solar else None
        self._profile: tuple[int, float, DayProfile] | None = None
        self.last_closed: ClosedGranule | None = None
        """Kept if the stream has known inputs, so that their effect can be shown."""

    def push(self, seconds: float, value: float | None) -> list[Issue]:
        """Takes one tick, and returns the forecasts of the granules that it closes. None or NaN is a missing value."""
        if self.settings.late_ticks == "revise":
            return self.push_tick(StreamTick(seconds, value))
        granules = self.admit(seconds, value)
        return self._close_alone(granules) if granules else []

    def push_many(self, ticks: Iterable[tuple[float, float | None]]) -> list[Issue]:
        """The same as a `push` for each, and faster for a stream that keeps no score."""
        if self.settings.late_ticks == "revise":
            return [issue for tick in ticks for issue in self.push(*tick)]
        return self._close_alone([granule for tick in ticks for granule in self.admit(*tick)])

    def flush(self) -> list[Issue]:
        """Ends a series: closes the granules whose end has been reached, and returns their forecasts."""
        return self._close_alone(self.last_granules())

    def last_granules(self) -> list[Granule]:
        """Like `admit`, for the end of a series."""
        return self.intake.collect_all(self.guard.release()) + self.intake.due(final=True)

    def admit(self, seconds: float, value: float | None, arrival: float = math.inf) -> list[Granule]:
        """The first half of `push`: takes a tick, and returns the granules that it completes.

        They must go to `close` and `issue_together` in order, but may wait. `arrival` is the bus's timestamp, if any.
        """
        if not EARLIEST <= seconds < LATEST:
            self.observer.refused(seconds, OUT_OF_RANGE)
            return []
        return self.intake.admit(seconds, value, arrival)

    def take(self, tick: StreamTick, arrival: float = math.inf) -> list[Granule]:
        """Like `admit`, for a tick that may carry known inputs, only tell the time, or be one that `revises`."""
        if tick.extra:
            self.expect(tick, arrival)
        if self.revises(tick):
            self.revise(tick)
            return []
        if tick.only_tells_time:
            return self.tell_time(tick.seconds, arrival)
        return self.admit(tick.seconds, tick.value, arrival) if tick.measures else []

    def push_tick(self, tick: StreamTick) -> list[Issue]:
        """Calls `take`, and returns the forecasts of the granules that close."""
        return self._close_alone(self.take(tick))

    def expect(self, tick: StreamTick, arrival: float = math.inf) -> None:
        """Takes a tick's known inputs. They never move the stream's time on."""
        seconds, value, extra, known_at, _ = tick
        if not self.settings.known:
            self.observer.ticks["missing"] += value is None
        elif not all(EARLIEST <= each < LATEST for each in (seconds, known_at) if each is not None):
            self.observer.refused(seconds, OUT_OF_RANGE)
        elif known_at is not None and known_at > arrival + CLOCK_SKEW:
            self.observer.refused(seconds, "its known_at is later than its arrival")
        else:
            verdict = self.known.expect(seconds, extra or {}, known_at, self.windows.closed, self.windows.newest)
            for dropped in self.known.make_room(live=abs(arrival - seconds) < self.settings.horizon + _LIVE_REACH):
                self.observer.input_dropped(dropped)
                verdict = "overflow" if dropped == seconds else verdict
            self.observer.ticks[verdict] += value is None

    def expect_until(self, inputs: deque[StreamTick], seconds: float) -> None:
        """Takes those of `KnownInputs.in_turn` that the forecasts after a value at `seconds` may need."""
        while inputs and self.known.first_use(inputs[0]) <= seconds + self.settings.granule:
            self.expect(inputs.popleft())

    def tell_time(self, seconds: float, arrival: float = math.inf) -> list[Granule]:
        """Like `admit`, for the news that a held value has not changed up to this time.

        A stream that does not hold its values takes it as a missing value.
        """
        if not isinstance(self.windows, HoldWindows) or not EARLIEST <= seconds < LATEST:
            return self.admit(seconds, None, arrival)
        if seconds > arrival + CLOCK_SKEW:
            self.observer.refused(seconds, "it tells a time that is later than its arrival")
            return []
        granules = self.intake.collect_all(self.guard.tell_time(seconds, arrival))
        self.windows.advance(seconds)
        return granules + self.intake.due()

    def _close_alone(self, granules: list[Granule]) -> list[Issue]:
        issues = list[Issue]()
        for _ in self.close_in_steps(granules, issues):
            pass
        return issues

    def close_in_steps(self, granules: list[Granule], issues: list[Issue]) -> Iterator[int]:
        """Closes granules, and adds their forecasts to `issues`. It pauses at each number where a refit takes over."""
        run = list[ClosedGranule]()
        for granule in granules:
            if run and not self._may_close_early(granule, run[-1]):
                issues += self.issuer.issue_in_turn(run)
                run = []
            if number := self.takes_over_at(granule):
                yield number
            run.append(self.close(granule))
        if run:
            issues += self.issuer.issue_in_turn(run)

    def _may_close_early(self, granule: Granule, before: ClosedGranule) -> bool:
        """Whether a granule may close before the forecast of `before` has been made.

        A new day or a first model would change what that forecast rests on, and so could a live score.
        """
        if granule.superseded or self.history.day_of(granule.number) != self.history.day_of(before.granule.number):
            return False
        waits_for_score = self.online.scorecard is not None and not self.schedule.seeding
        first_model = self.fitted is None and self.takes_over_at(granule) is not None
        return before.issues and not (first_model or waits_for_score)

    def skim(self, granule: Granule) -> None:
        """Adds a granule of a history and checks its quality, with no forecast and no refit."""
        assessment = self._enter(granule)
        self._record_inputs(granule.number)
        self.schedule.due(granule)
        if assessment.explained or assessment.novel:
            self.online.take_up(assessment)
        if self.online.scorecard:
            self.online.scorecard.skim(granule)

    def close(self, granule: Granule) -> ClosedGranule:
        """Adds a granule to the history, checks its quality, and starts or ends a refit if one is due."""
        number, day = granule.number, self.history.day_of(granule.number)
        self._take_over(number)
        relearns = day not in self.history.days and self.online.regime.relearning(number)
        assessment = self._enter(granule)
        history = self.history.through(self.spans.overlay)
        known, lacking = self._record_inputs(number)
        transform = self._transform_in_force(history, number)
        profile = self._profile_of(day, transform)
        self.online.copula.start_day(day, profile.first_weekday)
        now = profile.place(number)
        flags = ["coarse_ticks"] * granule.coarse + assessment.flags + [MISSING_FLAG] * lacking
        if self._lights_the_night(assessment.mean, profile, now):
            profile, flags = profile.without_night, list(dict.fromkeys([*flags, REGIME_FLAG]))
        scored = assessment.sound and bool(profile.scored[now])
        self.observer.closed(granule, scored)
        self._refit_if_due(granule, relearns)
        gain, limits, floor = assessment.gain, self._limits, self._limits.floor(self.history.negative)
        published, answer = transform.times(gain), None
        if self.slow and self.fitted and not self.schedule.seeding:
            question = question_of(self.slow, self.settings, history, number, assessment.mean, known)
            answer = partial(self.ask, self.slow, question)
        dropped = granule.superseded or bool(self.slow and self.schedule.seeding)
        closed = ClosedGranule(
            settings=self.settings,
            granule=granule,
            scored=scored,
            flags=flags,
            history=history,
            online=self.online,
            limits=limits,
            floor=floor,
            bounds=self.bounds.range(published, gain, floor, limits.upper),
            trusted_median=self.bounds.trusted_median(gain),
            profile=profile,
            now=now,
            transform=transform,
            gain=gain,
            published=published,
            assessment=assessment,
            known=known,
            fitted=self.fitted if profile.known[now] else None,
            answer=answer,
            issues=self.granules_seen >= warmup.MIN_GRANULES and not dropped,
            alarms_changed=self._alarms_changed,
            observer=self.observer,
        )
        self.last_closed = closed if self.settings.known else None
        return closed

    def _enter(self, granule: Granule) -> Assessment:
        history, number = self.history, granule.number
        begins_day = history.day_of(number) not in history.days
        history.append(granule)
        self.granules_seen += 1
        if begins_day:
            self.spans.expire(self.settings.end_of(history.days.start * history.per_day))
        assessment = self._assess(granule)
        if assessment.outdated:  # it has learned the fault's hours, and would go on to forecast them
            self.fitted = None
        return assessment

    def _record_inputs(self, number: int) -> tuple[Array, bool]:
        """The (1 + leads, inputs) known inputs of the forecast after this granule, and whether any is lacking."""
        if not (inputs := self.history.inputs):
            return self._no_inputs, False
        view = self._input_screen.screened(inputs, number, self.known.view(number))
        inputs.record(number, view, self.history.days.start)
        return view.T, inputs.lacks(view)

    def _lights_the_night(self, mean: float, profile: DayProfile, now: int) -> bool:
        """Whether there is output in what the stream's own past, and not the sun, says is night."""
        return not profile.ceiling[now] and self.settings.latitude is None and mean > _DAYLIGHT * profile.reference[now]

    def _refit_if_due(self, granule: Granule, relearns: bool) -> None:
        number = granule.number
        outdated = self.refitting.misled or self.amending.misled_model
        if outdated:
            self.refitting.cancel()
        if outdated or relearns:
            self.schedule.hurry(number)
        # Values whose scale is in doubt may soon be read otherwise.
        if self.schedule.due(granule) and self.refitting.under_way is None and not self.quality.doubts_scale:
            self.schedule.plan(number, len(self.history.days))
            self.ask_refit(number, _RELEARNING_PASSES if relearns or self.refitting.misled else 1)

    def likely_question(self, granule: Granule) -> Question | None:
        """What closing this granule next would ask a slow model, unless it brings a new span."""
        if not (self.slow and (self.fitted or self.refitting.under_way)) or granule.superseded:
            return None
        number, inputs, overlay, known = granule.number, self.history.inputs, self.spans.overlay, self._no_inputs
        if inputs:
            known = self._input_screen.screened(inputs, number, copy.deepcopy(self.known).view(number)).T
        mean = granule.mean / overlay.gain(number)
        return question_of(self.slow, self.settings, self.history.through(overlay), number, mean, known)

    def _past(self, day: int, numbers: range) -> Array:
        return self.history.as_on(day).through(self.spans.overlay).means_of(numbers)

    def means(self, measured: bool = False) -> Array:
        return (self.history if measured else self.history.through(self.spans.overlay)).means(self.history.days)

    def _forget_derived(self) -> None:
        super()._forget_derived()
        self._profile = None

    def _clear_doubts(self) -> None:
        self.online.clear_doubts()
        for audit in self.online.audits:
            audit.doubt_recent()

    def _newest_cutoff(self) -> int | None:
        return self.windows.closed if self.granules_seen >= self.settings.per_day else None

    def takes_over_at(self, granule: Granule) -> int | None:
        """The number for which closing this granule would ask the refit under way for its result, if it would."""
        refit = self.refitting.under_way
        return granule.number if refit and granule.number >= refit.cutoff + self.schedule.lag else None

    def _alarms_changed(self, number: int, before: tuple[Alarm, ...]) -> None:
        card = self.online.scorecard
        assert card
        for alarm, raised in card.note_alarms(number, before):
            self.observer.alarmed(alarm, raised)
            if raised and self.settings.refit_on_alarm:
                self.schedule.answer_alarm(number)

    def prepare(self) -> None:
        """Does ahead of time what the next granule would have to do if it begins a day. It changes no result."""
        if self.transform is not None and not self.waiting:
            day = self.history.day_of(self.windows.closed + 1)
            self.quality.baseline(day)
            self.online.copula.prepare(day, self._profile_of(day, self.transform).first_weekday)

    def _transform_in_force(self, history: History, number: int) -> Transform:
        if self.fitted is None or self.transform is None:
            recent = history.recent(number, min(self.granules_seen, self.settings.per_day))
            candidate = Transform.fit(self.settings, recent[:, MEAN])
            if self.transform is None or not self.transform.resembles(candidate):
                self.transform = candidate
        return self.transform

    def _profile_of(self, day: int, transform: Transform) -> DayProfile:
        if self._profile is None or self._profile[0] != day or self._profile[1] != transform.size:
            history = self.history.as_on(day).through(self.spans.overlay)
            profile = build_profile(self.settings, history, transform, range(day, day + 1), self._sky)
            self._profile = day, transform.size, profile
        return self._profile[2]

    def _job(self, basis: RefitBasis, overlay: Overlay, serving: Fitted | None) -> RefitJob:
        history = self.history.until(basis.cutoff, basis.former).through(overlay)
        return RefitJob(self.settings, history, basis.cutoff, self.schedule.seed(basis.cutoff), serving, basis.passes)

    def _take_over(self, number: int) -> None:
        """Ends the refit under way, if its time has come.

        It runs before the granule joins the history, so that no gap can have pushed the job's data out.
        """
        refit = self.refitting.under_way
        if refit is None or number < refit.cutoff + self.schedule.lag:
            return
        result = refit.handle.result(number)
        if result is None and (number - refit.cutoff) * self.settings.granule < DAY:
            return
        result = result or RefitResult("failed", problem="no result within a day")
        self._end_refit(number, result, self.online.offsets, self.online.scorecard)
        if self.fitted:
            self.transform = self.fitted.transform
        if result.outcome not in ("promoted", "worse"):
            self.schedule.hurry(number + max(self.settings.per_day // 4, 1))


def issue_together(closed: Sequence[tuple[RollingCore, ClosedGranule]]) -> Iterator[tuple[int, Issue]]:
    """Forecasts after one closed granule each of different streams, those of one shape in a batch.

    Yields each forecast with its stream's place in `closed`, batch by batch.
    """
    alike: dict[RollingIssuer, list[int]] = defaultdict(list)
    for place, (core, _) in enumerate(closed):
        alike[core.issuer].append(place)
    for issuer, places in alike.items():
        issues = issuer.issue([closed[place][1] for place in places])
        yield from ((place, issue) for place, issue in zip(places, issues, strict=True) if issue)
