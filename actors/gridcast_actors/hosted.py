"""One stream inside a shard: its core, and what the engine must remember about it besides."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import msgspec

from gridcast import plant
from gridcast.compose import Composer
from gridcast.core import Core
from gridcast.day_ahead.core import DayCore
from gridcast.day_ahead.saving import DaySaver, restore_days
from gridcast.issue import Issue
from gridcast.observer import Observer
from gridcast.saving import Parts, Saver, restore
from gridcast.scorecard import RollingScores
from gridcast_actors.report import StreamStatus
from gridcast_actors.takeover import Takeover, Takeovers
from gridcast_connectors.latest import Latest
from gridcast_connectors.snapshots import Resident
from gridcast_schemas.config import Config
from gridcast_schemas.durations import DAY
from gridcast_schemas.messages import Kind
from gridcast_schemas.replies import Alarm

_REPLAY_AGE = 7 * DAY
_encode = msgspec.json.Encoder().encode


class HostedStream(Observer):
    def __init__(self, name: str, config: Config, kind: Kind, takeovers: Takeovers) -> None:
        super().__init__()
        settings = config.settings_of(name, kind)
        self._plants = {each: (own, Composer(own)) for each, own in config.plants.get(name, {}).items()}
        self.name, self.settings, self._takeovers = name, settings, takeovers
        shape: type[Core | DayCore] = DayCore if settings.day_ahead else Core
        self.core = shape(settings, self, partial(Takeover, takeovers, name, settings))
        self.saver = DaySaver(self.core) if isinstance(self.core, DayCore) else Saver(self.core)
        self._composer = Composer(settings)
        self.resident = Resident(heard=time.time(), held_offset=-1)
        self.resume_at = 0
        """Its snapshot has all records before this offset."""
        self.published_until = -1
        """Forecasts up to this time are out, even if a damaged recovery should make them again."""
        self.misdated: list[tuple[float, str]] = []
        self._newest: tuple[Issue, float] | None = None

    def restore(self, parts: Parts) -> str | None:
        return restore_days(self.core, parts) if isinstance(self.core, DayCore) else restore(self.core, parts)

    def refused(self, seconds: float, reason: str) -> None:
        self.misdated.append((seconds, reason))

    def refitted(self, outcome: str, problem: str) -> None:
        if not self._takeovers.replaying:
            self._takeovers.tally.count("refits", outcome)
            if problem:
                self._takeovers.tally.notice(
                    f"a refit of {self.name!r} failed, and what served before goes on: {problem}",
                    event="refit_failed",
                    stream=self.name,
                )

    def alarmed(self, alarm: Alarm, raised: bool) -> None:
        if not self._takeovers.replaying:
            tally, change = self._takeovers.tally, "raised" if raised else "cleared"
            tally.count("alarms", alarm, int(raised))
            tally.notice(
                f"the {alarm} alarm of {self.name!r} is {change}",
                event=f"alarm_{change}",
                stream=self.name,
                alarm=alarm,
            )

    def note(self, issue: Issue, arrival: float) -> None:
        """A forecast of recorded data was never valid by the wall clock, so it is kept for one horizon."""
        expires, now = (issue.number + len(issue.quantiles)) * self.settings.granule, time.time()
        replayed = expires <= arrival or expires < now - _REPLAY_AGE
        self._newest = issue, now + self.settings.horizon if replayed else expires

    def messages(self) -> list[tuple[Kind, Latest]]:
        """Of the issue that was noted last: its own, and those of the plants that are derived from it."""
        assert self._newest
        issue, expires = self._newest
        found: list[tuple[Kind, Latest]] = [
            (self.settings.kind, self._latest(self.name, self._composer, issue, expires))
        ]
        for name, (settings, composer) in self._plants.items():
            found.append((settings.kind, self._latest(name, composer, plant.derive(settings, issue), expires)))
        return found

    def _latest(self, name: str, composer: Composer, issue: Issue, expires: float) -> Latest:
        forecast = _encode(composer.forecast(name, issue))
        scenarios = composer.scenarios(name, issue)
        return Latest(
            name, issue.issued_at(self.settings.granule), expires, forecast, _encode(scenarios) if scenarios else None
        )

    def statuses(self) -> dict[str, StreamStatus]:
        """A plant is never measured, so it has no scores."""
        own = self._status()
        changes: dict[str, Any] = {
            "scores": RollingScores(0, {}, None),
            "model": own.model and plant.NAME,
            "derived_from": self.name,
        }
        return {self.name: own} | {
            name: own._replace(kind="pv", unit=settings.unit, **changes) for name, (settings, _) in self._plants.items()
        }

    def _status(self) -> StreamStatus:
        assert self.core.ledger.scorecard
        settings, fitted = self.settings, self.core.fitted
        status = StreamStatus(
            settings.kind,
            settings.unit,
            self.resident.heard,
            self.core.ledger.scorecard.scores(),
            self.resident.heard + settings.horizon * (1 + settings.day_ahead),
            alarms=self.core.ledger.scorecard.drift.alarms,
        )
        if self._newest is None:
            # Restored from a snapshot, and not heard from since.
            status = status._replace(issued_at=self.published_until if self.published_until > 0 else None)
            return (
                status._replace(status="ok", model=settings.model, fitted_at=fitted.cutoff * settings.granule)
                if fitted
                else status
            )
        issue, expires = self._newest
        return status._replace(
            issued_at=issue.issued_at(settings.granule),
            expires=expires,
            status=issue.status,
            flags=tuple(issue.flags),
            model=issue.model,
            fitted_at=issue.cutoff * settings.granule,
        )
