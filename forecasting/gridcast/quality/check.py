"""What a check of granules is, and what it is shown."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from msgspec import Struct

from gridcast.arrays import Array
from gridcast.quality.baseline import Baseline
from gridcast.quality.thresholds import THRESHOLDS
from gridcast.timeseries.granules import Granule
from gridcast.timeseries.overlay import Span
from gridcast.timeseries.spans import Spans
from gridcast_schemas.replies import Cause
from gridcast_schemas.settings import CheckName, StreamSettings

REGIME_FLAG, SCALE_FLAG = "regime_change", "scale_change"


class Case(Struct, gc=False):
    """The newest granule, which has just joined the history, and all that a check may know of its stream."""

    granule: Granule
    """As measured."""
    slot: int
    """Its place in its UTC day."""
    baseline: Baseline
    spans: Spans
    gain: float
    """The granule's values over those in the baseline's scale."""
    peak: float
    """The baseline's peak, or today's if that is higher, in the granule's scale."""
    limited: bool
    """Whether a planned limit has held the granule back."""
    closed: bool
    """Whether the site is closed."""
    measured: Callable[[range], Array]
    read: Callable[[range], Array]
    """Each gives the means of some granules: as measured, and with the spans applied."""
    novel: bool = False
    """A check sets it if the granule is unlike earlier days, so that the model may lag behind."""


class Check(ABC):
    """Judges each granule of one stream. All that it remembers is in `state`, where times are in seconds since 1970."""

    name: ClassVar[CheckName]
    """What the setting `skip_checks` calls it."""
    State: ClassVar[type[Struct]] = Struct

    def __init__(self, settings: StreamSettings) -> None:
        self._settings, self._thresholds = settings, THRESHOLDS[settings.kind]
        self.state = self.State()

    def applies(self) -> bool:
        """Whether this stream's kind and settings give it anything to judge."""
        return True

    @abstractmethod
    def judge(self, case: Case) -> str | None:
        """Takes the next granule, and returns the flag of the forecast that follows it, if there is one.

        It may conclude a span in `case.spans`. It must never read a later granule.
        """

    def _end(self, case: Case) -> float:
        return float(self._settings.end_of(case.granule.number))

    def _leave_out(self, case: Case, cause: Cause, since: float | None = None) -> None:
        """Keeps the granule, or all from a time on, out of training and scores."""
        end = self._end(case)
        case.spans.leave_out(Span(cause, end - self._settings.granule if since is None else since, end, found=end))
