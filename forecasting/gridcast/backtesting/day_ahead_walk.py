"""The walk of a day-ahead stream. Days differ in length, so each is a batch of its own."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator

from gridcast.backtesting.changes import Change, Planned
from gridcast.backtesting.walk import Batch, Progress, Walk
from gridcast.pipeline.day_ahead.core import DayAheadCore
from gridcast.pipeline.day_ahead.recording import in_order
from gridcast.pipeline.day_ahead.seeding import REHEARSAL_DAYS
from gridcast.pipeline.issue import Issue
from gridcast.pipeline.tick import StreamTick
from gridcast.timeseries.series import Recording
from gridcast.training.refit import MIN_DAYS
from gridcast_schemas.settings import StreamSettings


class DayAheadWalk(Walk):
    """A `Walk` that replays values and known inputs in the order in which they became known."""

    def __init__(
        self, settings: StreamSettings, recording: Recording, first: int, changes: Iterable[Change] = ()
    ) -> None:
        super().__init__(settings, recording.ticks, first, changes)
        self._doubted = recording.doubted
        times, ticks = in_order(settings, recording)
        self._day_ticks = list(zip(times.tolist(), ticks, strict=True))

    def batches(self, progress: Progress | None = None) -> Iterator[Batch]:
        """Runs the stream, and yields each day's forecast once that day has ended."""
        core, waiting = DayAheadCore(self.settings, self), deque[Issue]()
        core.first_day = core.calendar.day_of(self.first + 1) - REHEARSAL_DAYS
        for known_at, tick in self._day_ticks:
            while self._changes and self._changes[0].known_at < known_at:
                waiting += self._take(core, self._changes.popleft())
            waiting += core.push(tick)
            while waiting and waiting[0].number + len(waiting[0].quantiles) <= core.windows.closed:
                if not self._is_final(waiting[0]):
                    break
                yield from self._batches([waiting.popleft()])
            if progress and tick.value is not None:
                progress(1)
        waiting += core.flush()
        self._take_last_revisions(core)
        for issue in waiting:
            yield from self._batches([issue])
        self._finish(core.windows.unfinished(), core.fitted)

    def _take(self, core: DayAheadCore, change: Change) -> list[Issue]:
        """Returns the forecasts of the gates before the change became known."""
        if not isinstance(change, Planned):
            return core.push(change.tick._replace(known_at=change.known_at))
        begun = core.next_day is not None
        issues = core.push(StreamTick(change.known_at, None, known_at=change.known_at)) if begun else []
        core.plan(change.start, change.end, change.plan)
        return issues

    def _too_short(self) -> str:
        days = len(self.granules) / self.settings.per_day
        return f"the series has {days:.1f} days. A first forecast needs one, and a fitted model {MIN_DAYS + 1}"

    def _impossible(self) -> int:
        return self.ticks["missing"]

    def warnings(self) -> list[str]:
        """Adds to `Walk.warnings` how many forecasts lacked values from the day before."""
        gaps = self.flags["gap"]
        return super().warnings() + [f"{gaps:,} of the forecasts lacked values from the day before"] * bool(gaps)

    def load_libraries(self) -> None:
        """Builds a core, so that a timed run after it does not pay for those imports."""
        DayAheadCore(self.settings)
