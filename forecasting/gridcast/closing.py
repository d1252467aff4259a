"""A granule that has joined its stream's history, with all that the stream's next forecast is made from."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from gridcast.almanac import Almanac
from gridcast.arrays import Array
from gridcast.calibration import no_offsets
from gridcast.copula import Copula
from gridcast.granules import Granule
from gridcast.history import History
from gridcast.joint import Precedents
from gridcast.limits import Limits
from gridcast.pending import Pending
from gridcast.refit import Fitted
from gridcast.scenarios import PathSet
from gridcast.scorecard import Scorecard
from gridcast.transforms import Transform
from gridcast_schemas.replies import Alarm
from gridcast_schemas.settings import StreamSettings


class Ledger:
    """What a stream has published, and what the outcomes have taught it."""

    def __init__(self, settings: StreamSettings, keep_score: bool) -> None:
        self.pending = Pending(settings.leads, len(settings.levels))
        self.offsets = no_offsets(settings)
        self.copula = Copula(settings)
        self.precedents = Precedents(settings) if settings.group else None
        self.scorecard = Scorecard(settings) if keep_score or settings.refit_on_alarm else None

    def learn_ranks(self, number: int, ranks: Array) -> None:
        self.copula.learn(number, ranks)
        if self.precedents:
            self.precedents.learn(number, ranks)

    def paths(self, granule: Granule) -> PathSet:
        own = self.copula.paths
        return self.precedents.paths(granule, own.correlation) if self.precedents else own

    def save(self) -> dict[str, Any]:
        return {"pending": self.pending.save(), "calibration": {"offsets": self.offsets[:-1], "mood": self.offsets[-1]}}

    def load(self, saved: dict[str, Any]) -> None:
        """The copula and the scorecard outlive a change of model, so they are saved apart."""
        self.pending.load(saved["pending"])
        self.offsets[:-1], self.offsets[-1] = saved["calibration"]["offsets"], saved["calibration"]["mood"]


class Closing(NamedTuple):
    settings: StreamSettings
    granule: Granule
    scored: bool
    flags: list[str]
    history: History
    ledger: Ledger
    limits: Limits
    almanac: Almanac
    now: int
    """The granule's position in the almanac."""
    transform: Transform
    fitted: Fitted | None
    issues: bool
    """False for a stream's first few granules."""
    alarms_changed: Callable[[int, tuple[Alarm, ...]], None]
    """Takes the granule's number, and the alarms that stood before it."""
