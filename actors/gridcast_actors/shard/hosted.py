"""One stream inside a shard: its core, and what the engine must remember about it besides."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import msgspec

from gridcast.monitoring.detail import describe
from gridcast.monitoring.journal import Published
from gridcast.monitoring.observer import Observer
from gridcast.monitoring.scorecard import RollingScores, Scorecard
from gridcast.pipeline import derived
from gridcast.pipeline.base_saving import Parts
from gridcast.pipeline.compose import Composer
from gridcast.pipeline.cores import new_core, saver_of
from gridcast.pipeline.explaining import Explanation, explain
from gridcast.pipeline.issue import Issue, status_of
from gridcast.pipeline.plans import summary_of
from gridcast.pipeline.rolling.commons import Commons
from gridcast.pipeline.sums import SumSaver, share_of
from gridcast.quality.polarity import REVERSED
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.known_inputs import no_room_for
from gridcast.timeseries.members import Members, Share
from gridcast.timeseries.overlay import Span
from gridcast.timeseries.sampling.resemblance import ResemblanceWatch
from gridcast_actors.refits.seeding import HistorySource
from gridcast_actors.refits.takeover import Takeover, Takeovers
from gridcast_actors.shard.slow_streams import SlowStream
from gridcast_actors.telemetry.health import REPLAY_AGE, REVISE, poor_skill
from gridcast_actors.telemetry.lateness import Lateness
from gridcast_actors.telemetry.report import StreamStatus, alarm_notice
from gridcast_actors.telemetry.silence import patience_of, rests_until
from gridcast_connectors.stores.latest import Latest
from gridcast_connectors.stores.outcomes import Outcome
from gridcast_connectors.stores.snapshots import StreamHeader
from gridcast_schemas.config import Config
from gridcast_schemas.durations import Duration
from gridcast_schemas.errors import one_line
from gridcast_schemas.messages import Kind, instant
from gridcast_schemas.replies import Alarm
from gridcast_schemas.settings import StreamSettings
from gridcast_schemas.sizes import message_bytes

_QUIET_SECONDS = 600


class HostedStream(Observer):
    """One stream in a shard: its core, its newest forecast, and the PV plants that are derived from it.

    As the core's observer, it passes refits and alarms on to the shard's report, except during a replay. `offset` takes
    the place of the configured `granule_offset`.
    """

    def __init__(
        self,
        name: str,
        config: Config,
        kind: Kind,
        takeovers: Takeovers,
        offset: Duration | None = None,
        commons: Commons | None = None,
    ) -> None:
        def on_grid(own: StreamSettings) -> StreamSettings:
            return own if offset is None else msgspec.structs.replace(own, granule_offset=offset)

        settings = on_grid(config.settings_of(name, kind))
        self._lateness, self._logged_late, self._quiet_until = Lateness(settings), False, 0.0
        super().__init__()
        plants = {each: on_grid(own) for each, own in config.plants.get(name, {}).items()}
        self._plants = {each: (own, Composer(own)) for each, own in plants.items()}
        self.name, self.settings, self._takeovers, self._commons = name, settings, takeovers, commons
        self.members = Members(settings) if settings.sum else None
        self.source = HistorySource.of(settings, config.fleet.members_of(settings))
        self.shares: list[Share] | None = None
        """Where its granules go for the sums that it is a member of, if anywhere."""
        self._begin()
        self.slow: SlowStream | None = None
        """Set once granules wait for a slow model."""
        self.is_shadow = config.fleet.is_shadow_id(name)
        self.in_steps = settings.day_ahead or settings.late_ticks == "revise"
        """Whether any tick may need more than to be admitted."""
        self._plain = not (self.in_steps or self.members or config.fleet.followers[name])
        self._composer = Composer(settings)
        self.header = StreamHeader(heard=time.time(), held_offset=-1, started=False)
        shapes = (settings, *(own for own, _ in self._plants.values()))
        self.forecast_bytes = sum(sum(message_bytes(each)) for each in shapes)
        """About how large the messages of one forecast are, with those of the derived plants."""
        self.resume_at = 0
        """The stream's snapshot already holds all records before this offset."""
        self.published_until = -1
        """Forecasts issued up to this time are published, and are not sent again if a recovery remakes them."""
        self.informed = 0.0
        """When its last tick with inputs was read, by the wall clock. Inputs alone do not count as `heard`."""
        self.misdated: list[tuple[float, str]] = []
        self.model_error = ""
        self.outcomes: list[Outcome] | None = None
        """Where closed granules go for the archive, if anywhere."""
        self.watch: ResemblanceWatch | None = None if settings.sum else ResemblanceWatch(settings)
        self._warned_until: dict[str, float] = {}
        self._newest: tuple[Issue, float] | None = None
        self._explanation: Explanation | None = None
        self._explained_at = 0

    def _begin(self) -> None:
        start_refit = partial(Takeover, self._takeovers, self.name, self.settings)
        self.core = new_core(self.settings, self, start_refit, self._commons)
        saver = saver_of(self.core)
        self.saver = SumSaver(saver, self.members) if self.members else saver

    def take_up(self, parts: Parts) -> None:
        """Puts a core with these saved parts in the place of its own, which has had no value yet."""
        self._begin()
        self.saver.restore(parts)

    @property
    def verdicts(self) -> Counter[str]:
        """The counter that was assigned to `ticks`."""
        return self._lateness.shared

    @property
    def ticks(self) -> Counter[str]:
        """Where the core counts its verdicts. They pass on to the counter that was assigned here."""
        return self._lateness.counter()

    @ticks.setter
    def ticks(self, shared: Counter[str]) -> None:
        self._lateness.shared = shared

    @property
    def _card(self) -> Scorecard:
        assert self.core.online.scorecard
        return self.core.online.scorecard

    def refused(self, seconds: float, reason: str) -> None:
        """Remembers a misdated tick, for the processor to publish a reject."""
        self.misdated.append((seconds, reason))

    def closed(self, granule: Granule, scored: bool) -> None:
        """Passes the granule's mean on to the archive, also during a replay: a crash may have kept it back."""
        self._archive(granule.number, granule, scored)

    def judged(self, granule: Granule, doubtful: bool) -> None:
        """Passes the granule on to its sums."""
        if self.shares is not None:
            self.shares.append(share_of(self.name, self.settings, granule.number, granule)._replace(doubtful=doubtful))

    def doubts_member(self, number: int) -> bool:
        """Whether it is a sum, and a member's value in this granule is in doubt."""
        return self.members is not None and self.members.doubts(number)

    def revised(self, number: int, granule: Granule | None, scored: bool) -> None:
        """Passes the granule's new mean on to the archive, and to its sums."""
        self._archive(number, granule, scored)
        if self.shares is not None:
            self.shares.append(share_of(self.name, self.settings, number, granule)._replace(revised=True))

    def _archive(self, number: int, granule: Granule | None, scored: bool) -> None:
        if self.outcomes is not None:
            unit, width = self.settings.published_unit, int(self.settings.granule)
            end, mean = self.settings.end_of(int(number)), float(granule.mean) if granule else math.nan
            self.outcomes.append(Outcome(self.name, unit, width, end, mean, bool(scored)))

    def concluded(self, span: Span) -> None:
        """Logs the span, and how to withdraw it."""
        summary = summary_of(span, self.settings.published_unit)
        way = f"gridcast streams withdraw {self.name!r} {span.id}"
        self.warn("span", f"from {summary.start:%Y-%m-%d %H:%M} UTC: {summary.text} If that is wrong: {way}")

    def screened(self, seconds: float, value: float) -> None:
        """Logs an outlier."""
        self.warn("outlier", f"the value {value:.10g} of {instant(seconds).isoformat()} was screened out as an outlier")

    def input_dropped(self, seconds: float) -> None:
        """Logs it, with the way out."""
        self.warn("inputs_dropped", no_room_for(seconds))

    def sign_reversed(self) -> None:
        """Logs it, with the setting that mends it."""
        self.warn("reversed_sign", REVERSED)

    def look_at(self, seconds: float, value: float) -> None:
        """Shows a tick to the `watch`, and logs it if the ticks look like another `sampling`."""
        assert self.watch
        for text in self.watch.see(seconds, value):
            self._takeovers.collector.notice(f"{self.name!r}: {text}", event="sampling", stream=self.name)
        if self.watch.done:
            self.watch = None

    @property
    def has_ordinary_ticks(self) -> bool:
        """Whether its next ticks may bypass the engine's own handling of a tick, if its core finds them ordinary."""
        return self._plain and self._lateness.at_rest and self._card.journal.published is not None

    def take_ordinary(self, seconds: list[float], values: list[float], arrival: float) -> None:
        """Takes such ticks. `arrival` is the last one's."""
        self.core.intake.admit_ordinary(seconds, values, arrival)
        for tick in zip(seconds, values, strict=True):
            if self.watch:
                self.look_at(*tick)

    def model_raised(self, error: Exception) -> None:
        """Remembers the cause, for the processor to log with the record's offset."""
        self.model_error = one_line(error)[:300]

    def warn(self, event: str, text: str) -> None:
        """Logs a line about this stream, except during a replay, or soon after another of the same event."""
        now = time.monotonic()
        if not self._takeovers.replaying and now >= self._warned_until.get(event, 0):
            self._warned_until[event] = now + _QUIET_SECONDS
            self._takeovers.collector.notice(f"{self.name!r}: {text}", event=event, stream=self.name)

    def refitted(self, outcome: str, problem: str) -> None:
        """Counts a refit's outcome, and logs its problem if there was one."""
        if not self._takeovers.replaying:
            self._takeovers.collector.count("refits", outcome)
            if problem:
                self._takeovers.collector.notice(
                    f"a refit of {self.name!r} failed, and what served before goes on: {problem}",
                    event="refit_failed",
                    stream=self.name,
                )

    def alarmed(self, alarm: Alarm, raised: bool) -> None:
        """Logs that a drift alarm was raised or cleared, and counts a raised one."""
        # The supervisor tells of a level alarm, once it has held it against the irradiance.
        if not self._takeovers.replaying and alarm != "level" and not self.is_shadow:
            notice = alarm_notice(self.name, alarm, raised)
            self._takeovers.collector.count("alarms", alarm, int(raised))
            self._takeovers.collector.notice(str(notice), **notice.fields)

    def wait_for_refit(self, number: int | None) -> Iterator[bool]:
        """Yields True for as long as the stream must wait for its refit before it goes on at granule `number`."""
        while number is not None and self._refit_would_block(number):
            yield True

    def _refit_would_block(self, number: int) -> bool:
        refit = self.core.refitting.under_way
        return refit is not None and cast(Takeover, refit.handle).would_block(number)

    def note(self, issue: Issue, arrival: float) -> None:
        """Keeps `issue` as the newest forecast, and works out when it expires by the wall clock.

        `arrival` is when the tick behind it reached the bus, in seconds since 1970. A forecast of recorded data is
        already past when it is made, so it is kept for one horizon from now.
        """
        settings = self.settings
        expires, now = settings.end_of(issue.number + len(issue.quantiles)), time.time()
        replayed = expires <= arrival or expires < now - REPLAY_AGE
        until, fitted_at = now + settings.horizon if replayed else expires, settings.end_of(issue.cutoff)
        self._newest = issue, until
        about = issue.status, tuple(issue.flags), issue.model, fitted_at
        self._card.journal.published = Published(
            issue.issued_at(settings), until, *about, arrival, rests_until(settings, issue)
        )

    def messages(self) -> list[tuple[Kind, Latest]]:
        """Encodes the newest forecast and scenarios, once: the stream's own, then those of each derived plant."""
        if self._newest is None:
            return []
        (issue, expires), self._newest = self._newest, None  # its arrays keep those of its whole batch alive
        found: list[tuple[Kind, Latest]] = [
            (self.settings.kind, self._latest(self.name, self._composer, issue, expires))
        ]
        for name, (settings, composer) in self._plants.items():
            found.append((settings.kind, self._latest(name, composer, derived.derive(settings, issue), expires)))
        return found

    def _latest(self, name: str, composer: Composer, issue: Issue, expires: float) -> Latest:
        return Latest(name, issue.issued_at(self.settings), expires, *composer.encoded(name, issue))

    def detail(self) -> dict[str, Any]:
        """What the dashboard draws of this stream besides its forecast."""
        inputs = {"known": self.settings.known, "informed": self.informed}
        return describe(self.settings, self._card) | inputs | {"explanation": self._explanation}

    def explain(self) -> None:
        """Works out, for `detail`, what the known inputs did to the newest forecast, unless that is done."""
        published = self._card.journal.published
        if published and published.issued_at != self._explained_at:
            self._explanation, self._explained_at = explain(self.core), published.issued_at

    def statuses(self) -> dict[str, StreamStatus]:
        """The statuses of this stream and its derived plants, by id. A plant is never measured, so has no scores."""
        self._log_lateness()
        own = self._status()
        if self.is_shadow:
            return {self.name: own._replace(is_shadow=True, alarms=(), fall=None, days=None)}
        changes: dict[str, Any] = {
            "scores": RollingScores(0, {}, None),
            "model": own.model and derived.NAME,
            "derived_from": self.name,
            "days": None,
            "spans": (),
        }
        return {self.name: own} | {
            name: own._replace(kind="pv", unit=settings.unit, **changes) for name, (settings, _) in self._plants.items()
        }

    def _status(self) -> StreamStatus:
        settings, card = self.settings, self._card
        scores = card.scores()
        compared = settings.shadow or self.is_shadow
        status = StreamStatus(
            settings.kind,
            settings.published_unit,
            self.header.heard,
            scores,
            self.header.heard + settings.horizon * (1 + settings.day_ahead),
            alarms=card.alarms,
            poor_skill=poor_skill(settings, scores),
            late=self._lateness.late,
            fall=card.level.fall if card.level else None,
            days=card.level.days() if card.level else None,
            quarantine=self.header.quarantine,
            spans=self.core.spans.overlay.spans,
            waiting_ticks=len(self.header.waiting),
            late_members=self.members.late if self.members else (),
            patience=patience_of(settings, self.core.intake.longest_step),
            crps_buckets=card.decisions.crps_buckets() if compared else None,
            recent_coverage=card.drift.recent_coverage(settings) or None,
        )
        if card.journal.published:
            return status._replace(**card.journal.published._asdict())
        # It has no forecast yet, or comes from an older snapshot, which has only the flags of its last one.
        fitted, flags = self.core.fitted, card.journal.flags
        return status._replace(
            issued_at=self.published_until if self.published_until > 0 else None,
            status=status_of(fitted is not None, flags),
            flags=tuple(flags),
            model=settings.model if fitted else None,
            fitted_at=settings.end_of(fitted.cutoff) if fitted else None,
        )

    def _log_lateness(self) -> None:
        """One line when it starts and one when it ends, and no new start for a while, however a feed wavers."""
        late, now = self._lateness.late, time.monotonic()
        if late == self._logged_late or (late and now < self._quiet_until):
            return
        self._logged_late, self._quiet_until = late, now + _QUIET_SECONDS if late else self._quiet_until
        text, event = f"{self.name!r} takes its ticks again", "ticks_in_time"
        if late:
            closed = f"{instant(self.settings.end_of(self.core.windows.closed)):%Y-%m-%d %H:%M:%S} UTC"
            text, event = (
                f"{self.name!r} drops nearly all its ticks as late; it has closed up to {closed}. {REVISE}",
                "ticks_late",
            )
        self._takeovers.collector.notice(text, event=event, stream=self.name)
