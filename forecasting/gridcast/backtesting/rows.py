"""A backtest's forecasts, periods and scenarios as lines of CSV, with numbers exactly as the wire has them."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.backtesting.walk import Batch
from gridcast.models.registry import model_class
from gridcast.pipeline.issue import Issue
from gridcast.pipeline.stencil import raw_json
from gridcast.postprocessing.events import Events
from gridcast.postprocessing.readout import Readout
from gridcast_schemas.durations import HOUR
from gridcast_schemas.settings import StreamSettings

MEAN_COLUMN = "forecast_mean"
"""Not `mean`, which is the outcome's name in the granules that users join these rows with."""


class Tables(NamedTuple):
    """Something for each of the tables of what was published. Each is a file of that name."""

    forecasts: bytes
    periods: bytes
    scenarios: bytes


class Columns(NamedTuple):
    """The columns that streams in one file may differ in. A stream's cell is empty in one that it lacks."""

    events: tuple[str, ...]
    steps: int

    @classmethod
    def of(cls, streams: Sequence[StreamSettings]) -> Columns:
        """All that any of these streams needs. A day can have 25 hours."""
        events = dict.fromkeys(name for each in streams for name in Events(each).names)
        steps = [each.leads + each.day_ahead * HOUR // each.granule for each in streams]
        return cls(tuple(events), max(steps, default=0))


class Rows:
    """Writes the lines of one stream."""

    def __init__(self, stream: str, settings: StreamSettings, columns: Columns) -> None:
        self._stream, self._settings, self._columns = text_cell(stream), settings, columns
        self._spikes, own = model_class(settings.model).foresees_spikes, Events(settings).names
        self._event_places = [own.index(name) if name in own else -1 for name in columns.events]

    def headers(self) -> Tables:
        """The first line of each table."""
        start = ",".join(["stream,issued_at,start,end", *(f"q{level:g}" for level in self._settings.levels)])
        spikes = ",spike_threshold,spike_probability" * self._spikes
        rest = ",".join(["status", "flags", MEAN_COLUMN, *self._columns.events])
        steps = ",".join(f"step_{lead + 1}" for lead in range(self._columns.steps))
        lines = f"{start}{spikes},{rest}\n", f"{start},{rest}\n", f"stream,issued_at,start,path,weight,{steps}\n"
        return Tables(*map(str.encode, lines))

    def of(self, batch: Batch) -> Tables:
        """The lines of a batch's forecasts."""
        settings, issues = self._settings, batch.issues
        starts = [
            b",".join((self._stream, at)) for at in stamps(np.array([each.issued_at(settings) for each in issues]))
        ]
        steps = [each.number + np.arange(len(each.quantiles) + 1) for each in issues]
        spikes = [cell for each in issues for cell in _spike_cells(each)] if self._spikes else None
        forecasts = self._steps(zip(starts, issues, steps, (each.readout for each in issues), strict=True), spikes)
        periods = self._steps(
            (start, issue, own.edges, own.readout)
            for start, issue in zip(starts, issues, strict=True)
            for own in issue.periods
        )
        return Tables(forecasts, periods, self._scenarios(batch, starts) if settings.scenarios else b"")

    def _steps(self, runs: Iterable[tuple[bytes, Issue, Array, Readout]], spikes: list[bytes] | None = None) -> bytes:
        """Each run is a line's first cells, a forecast, the edges of its steps or periods, and what it says of them."""
        if not (runs := list(runs)):
            return b""
        readouts = [readout for *_, readout in runs]
        numbers, places = np.unique(np.concatenate([edges for _, _, edges, _ in runs]), return_inverse=True)
        edges = iter(np.array(stamps(self._settings.end_of(numbers)), object)[places].tolist())
        quantiles = _number_cells(np.concatenate([each.quantiles for each in readouts]))
        chances = np.concatenate([each.chances for each in readouts])
        chances = np.column_stack([chances, np.full(len(chances), np.nan)])[:, self._event_places]
        rest = _number_cells(np.column_stack([np.concatenate([each.means for each in readouts]), chances]))
        if spikes:
            quantiles = (own + spike for own, spike in zip(quantiles, spikes, strict=True))
        lines = []
        for first, issue, _, readout in runs:
            state, start = f"{issue.status},{' '.join(issue.flags)}".encode(), next(edges)
            for _ in readout.means:
                lines.append(b",".join((first, start, end := next(edges), next(quantiles), state, next(rest))))
                start = end
        return b"\n".join(lines) + b"\n"

    def _scenarios(self, batch: Batch, firsts: list[bytes]) -> bytes:
        paths = np.concatenate([each.readout.paths for each in batch.issues])
        weights = np.concatenate([each.paths.weights for each in batch.issues])
        padding = np.full((len(paths), self._columns.steps - paths.shape[1]), np.nan)
        cells = _number_cells(np.column_stack([weights, paths, padding]))
        return b"".join(
            b"%s,%s,%d,%s\n" % (first, start, path, next(cells))
            for first, start in zip(firsts, stamps(self._settings.end_of(batch.numbers)), strict=True)
            for path in range(self._settings.scenarios)
        )


def text_cell(text: str) -> bytes:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(["'" + text if text.startswith(("=", "+", "-", "@")) else text])
    return line.getvalue().encode()


def stamps(seconds: Array) -> list[bytes]:
    """Times in seconds since 1970, as the messages write them."""
    times = seconds.astype(np.int64).astype("datetime64[s]")
    return list(np.datetime_as_string(times, timezone="UTC").astype("S").tolist())


def _number_cells(table: Array) -> Iterator[bytes]:
    """Many times faster than the csv module. NaN is an empty cell."""
    return iter(bytes(raw_json(table))[2:-2].replace(b"null", b"").split(b"],["))


def _spike_cells(issue: Issue) -> list[bytes]:
    if issue.spikes is None:
        return [b",,"] * len(issue.quantiles)
    return [
        b",%r,%r" % (round(limit, issue.transform.decimals), round(chance, 4))
        for limit, chance in issue.spikes.tolist()
    ]
