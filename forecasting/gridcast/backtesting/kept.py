"""What a backtest in Python keeps of one series: its frames, and its messages in compressed form."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np

from gridcast.arrays import Array
from gridcast.backtesting import walk as columns
from gridcast.backtesting.evaluation import Evaluation
from gridcast.backtesting.rows import MEAN_COLUMN
from gridcast.backtesting.walk import Walk
from gridcast.packing import pack, unpack
from gridcast.pipeline.compose import Composer
from gridcast.pipeline.issue import Issue
from gridcast.postprocessing.events import Events
from gridcast.postprocessing.readout import Readout
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Forecast, Scenarios
from gridcast_schemas.settings import StreamSettings

if TYPE_CHECKING:
    import pandas as pd

_STREAM = "backtest"


class Messages(NamedTuple):
    """All that one series published."""

    settings: StreamSettings
    batches: list[bytes]

    def each(self) -> Iterator[tuple[Forecast, Scenarios | None, float]]:
        """Yields each forecast with its scenarios, and the mean of the newest granule that it used."""
        for forecast, scenarios, newest in self._encoded():
            paths = msgspec.json.decode(scenarios, type=Scenarios) if scenarios else None
            yield msgspec.json.decode(forecast, type=Forecast), paths, newest

    def _encoded(self) -> Iterator[Any]:
        return (row for batch in self.batches for row in unpack(batch))

    def scenario_frame(self) -> pd.DataFrame:
        """One row for each path."""
        import pandas as pd

        heads, paths = [], []
        for _, encoded, _ in self._encoded() if self.settings.scenarios else ():
            own = msgspec.json.decode(encoded, type=Scenarios)
            heads += [(own.issued_at, own.start, *path) for path in enumerate(own.weights)]
            paths.append(np.array(own.paths))
        steps = max((each.shape[1] for each in paths), default=self.settings.leads)
        padded = [np.pad(each, [(0, 0), (0, steps - each.shape[1])], constant_values=np.nan) for each in paths]
        values = pd.DataFrame(
            np.vstack([np.empty((0, steps)), *padded]), columns=[f"step_{n + 1}" for n in range(steps)]
        )
        return pd.concat([pd.DataFrame(heads, columns=["issued_at", "start", "path", "weight"]), values], axis=1)


class Kept(NamedTuple):
    """One series' backtest. The frames are those of `Backtest`."""

    forecasts: pd.DataFrame
    periods: pd.DataFrame
    granules: pd.DataFrame
    scores: dict[str, Any]
    messages: Messages


class _StepFrame:
    """Gathers forecasts' steps, or their periods, into a frame."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings, self._events = settings, Events(settings).names
        self._times, self._numbers = [np.empty((0, 3), np.int64)], [np.empty((0, self._width))]
        self._statuses, self._flags = list[str](), list[str]()

    @property
    def _width(self) -> int:
        return len(self._settings.levels) + 1 + len(self._events)

    def add(self, runs: Sequence[tuple[Issue, Array, Readout]]) -> None:
        """Each run is a forecast, the edges of its steps or periods, and what it says of them."""
        if not runs:
            return
        issues, edges, readouts = zip(*runs, strict=True)
        counts = [len(each.means) for each in readouts]
        issued = np.repeat([each.issued_at(self._settings) for each in issues], counts)
        spans = (
            self._settings.end_of(np.concatenate([each[part] for each in edges])) for part in (np.s_[:-1], np.s_[1:])
        )
        self._times.append(np.column_stack([issued, *spans]))
        parts = (
            np.concatenate([getattr(each, name) for each in readouts]) for name in ("quantiles", "means", "chances")
        )
        self._numbers.append(np.column_stack(list(parts)))
        for issue, count in zip(issues, counts, strict=True):
            self._statuses += [issue.status] * count
            self._flags += [" ".join(issue.flags)] * count

    def frame(self) -> pd.DataFrame:
        """All that was added."""
        import pandas as pd

        times, numbers, levels = np.concatenate(self._times), np.concatenate(self._numbers).T, self._settings.levels
        found: dict[str, Any] = dict(zip(("issued_at", "start", "end"), map(_times, times.T), strict=True))
        found["status"] = pd.Categorical(self._statuses)
        found |= zip((f"q{level:g}" for level in levels), numbers, strict=False)
        found["flags"] = pd.Categorical(self._flags)
        found |= zip([MEAN_COLUMN, *self._events], numbers[len(levels) :], strict=True)
        return pd.DataFrame(found)


def run(name: Any, walk: Walk) -> Kept:
    """Runs a walk. Raises `GridcastError` if it gives no forecast."""
    return run_evaluated(name, walk)[0]


def run_evaluated(name: Any, walk: Walk) -> tuple[Kept, Evaluation]:
    """Like `run`, and also gives what the report is drawn from."""
    import pandas as pd

    settings, stream = walk.settings, _STREAM if name is None else str(name)
    evaluation, composer, messages = Evaluation(walk), Composer(settings), Messages(settings, [])
    steps, periods = _StepFrame(settings), _StepFrame(settings)
    for batch in walk.batches():
        evaluation.add(batch)
        if batch.shown:
            edges = np.arange(batch.quantiles.shape[1] + 1)
            steps.add([(each, each.number + edges, each.readout) for each in batch.issues])
            periods.add([(each, own.edges, own.readout) for each in batch.issues for own in each.periods])
            encoded = [(*composer.encoded(stream, each), each.newest) for each in batch.issues]
            messages.batches.append(pack(encoded, compressed=True))
    if not messages.batches:
        raise GridcastError(walk.shortfall())
    log = walk.granules
    ends = settings.end_of(log[:, columns.NUMBER].astype(np.int64))
    granules = {"start": _times(ends - settings.granule), "end": _times(ends)}
    granules |= {"mean": log[:, columns.MEAN], "min": log[:, columns.MINIMUM], "max": log[:, columns.MAXIMUM]}
    granules["count"] = log[:, columns.COUNT].astype(int)
    return Kept(steps.frame(), periods.frame(), pd.DataFrame(granules), evaluation.summary(), messages), evaluation


def _times(seconds: Array) -> Any:
    import pandas as pd

    return pd.to_datetime(seconds.astype(np.int64), unit="s", utc=True)
