"""What happens in a stream besides forecasts."""

from __future__ import annotations

from collections import Counter

from gridcast.timeseries.granules import Granule
from gridcast.timeseries.overlay import Span
from gridcast_schemas.replies import Alarm


class Observer:
    """Is told of a stream's ticks, granules, refits and alarms. It only counts; subclasses log or record them."""

    def __init__(self) -> None:
        self.ticks: Counter[str] = Counter()
        self.refits: Counter[str] = Counter()
        self.refit_problem = ""
        self.dropped_input: float | None = None
        """The earliest time of a known input for which there was no room."""

    def refused(self, seconds: float, reason: str) -> None:
        """Called when the tick stamped `seconds` is dropped as wrongly dated."""
        self.ticks["misdated"] += 1

    def input_dropped(self, seconds: float) -> None:
        """Called when the known inputs stamped `seconds` are dropped, since too many wait."""
        self.dropped_input = min(seconds, self.dropped_input or seconds)

    def screened(self, seconds: float, value: float) -> None:
        """Called when a tick is left out as an outlier. `ticks` counts it too."""

    def sign_reversed(self) -> None:
        """Called when a generator turns out to report its output as negative."""

    def judged(self, granule: Granule, doubtful: bool) -> None:
        """Called when the checks have seen a new granule. `doubtful` says whether they doubt its value."""

    def doubts_member(self, number: int) -> bool:
        """Asked of a sum: whether a member's value in this granule is in doubt."""
        return False

    def closed(self, granule: Granule, scored: bool) -> None:
        """Called when a granule closes. `scored` says whether forecasts are held against it."""

    def revised(self, number: int, granule: Granule | None, scored: bool) -> None:
        """Called when a closed granule turns out to be another, or with None a gap."""

    def concluded(self, span: Span) -> None:
        """Called when a check has the past read otherwise."""

    def refitted(self, outcome: str, problem: str) -> None:
        """Called when a refit ends. `problem` is empty unless it failed."""
        self.refits[outcome] += 1
        self.refit_problem = problem or self.refit_problem

    def alarmed(self, alarm: Alarm, raised: bool) -> None:
        """Called when a drift alarm is raised or cleared."""

    def model_raised(self, error: Exception) -> None:
        """The model has raised this error in place of a forecast, so the warm-up stands in."""
