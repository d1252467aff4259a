"""A granule that has joined its stream's history, with all that the stream's next forecast is made from."""

from __future__ import annotations

from typing import Any, NamedTuple

from gridcast.almanac import Almanac
from gridcast.calibration import no_offsets
from gridcast.copula import Copula
from gridcast.granules import Granule
from gridcast.history import History
from gridcast.limits import Limits
from gridcast.pending import Pending
from gridcast.refit import Fitted
from gridcast.scorecard import Scorecard
from gridcast.transforms import Transform
from gridcast_schemas.settings import StreamSettings


class Ledger:
    """What a stream has published, and what the outcomes have taught it."""

    def __init__(self, settings: StreamSettings, keep_score: bool) -> None:
        self.pending = Pending(settings.leads, len(settings.levels))
        self.offsets = no_offsets(settings)
        self.copula = Copula(settings)
        self.scorecard = Scorecard(settings) if keep_score else None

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
