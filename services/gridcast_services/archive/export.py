"""Writes archived forecasts as a table, one row for each step, with what was then measured beside it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from gridcast.postprocessing.events import event_name
from gridcast.reporting.writing import replacing
from gridcast_schemas.messages import Forecast, Step
from gridcast_services.archive.reader import ArchiveReader, Entry

SUFFIXES = (".csv", ".parquet")

_CELLS_PER_BATCH = 500_000
_TIME, _FINE_TIME = pa.timestamp("s", "UTC"), pa.timestamp("ms", "UTC")
_FIXED = {
    "stream": pa.string(),
    "issued_at": _TIME,
    "start": _TIME,
    "end": _TIME,
    "published_at": _FINE_TIME,
    "status": pa.string(),
    "flags": pa.string(),
    "model": pa.string(),
    "unit": pa.string(),
    "outcome": pa.float64(),
    "scored": pa.bool_(),
    "mean": pa.float64(),
}


class Selection(NamedTuple):
    """The forecasts of these streams that were issued from `start` and before `end`, in seconds since 1970."""

    streams: Sequence[str]
    start: float
    end: float


class Exported(NamedTuple):
    """How much was written."""

    forecasts: int
    rows: int
    outcomes: int
    """The number of rows that have an outcome."""


class _Shape(msgspec.Struct):
    """As much of a forecast as decides its columns."""

    levels: list[float]
    steps: list[msgspec.Raw]


def export(reader: ArchiveReader, selection: Selection, path: Path) -> Exported:
    """Writes a CSV or Parquet file, by the suffix of `path`, in bounded memory. Without forecasts it writes none."""
    newest = reader.newest_id()  # the columns are found first, so what comes meanwhile is left out

    def messages() -> Iterator[tuple[Entry, bytes]]:
        for stream in selection.streams:
            for entry in reader.between(stream, selection.start, selection.end):
                if entry.id <= newest and (message := reader.message(entry)):
                    yield entry, message

    count, levels, others = 0, set[float](), dict[str, None]()
    for _, message in messages():
        shape = msgspec.json.decode(message, type=_Shape)
        count, levels = count + 1, levels.union(shape.levels)
        others |= dict.fromkeys(_chances(msgspec.json.decode(shape.steps[0], type=Step)))
    if not count:
        return Exported(0, 0, 0)
    schema = pa.schema(_FIXED | dict.fromkeys([*map(_level_name, sorted(levels)), *others], pa.float64()))
    as_csv, rows, outcomes = path.suffix.lower() == ".csv", 0, 0
    with replacing(path) as file:
        if as_csv:
            writer = pyarrow.csv.CSVWriter(file, _as_text(schema.empty_table()).schema)
        else:
            writer = pyarrow.parquet.ParquetWriter(file, schema, compression="zstd")
        with writer:
            for table in _tables(reader, messages(), schema):
                writer.write_table(_as_text(table) if as_csv else table)
                rows, outcomes = rows + len(table), outcomes + len(table) - table["outcome"].null_count
    return Exported(count, rows, outcomes)


def _tables(reader: ArchiveReader, messages: Iterator[tuple[Entry, bytes]], schema: pa.Schema) -> Iterator[pa.Table]:
    names = schema.names
    columns: dict[str, list[Any]] = {name: [] for name in names}
    for entry, message in messages:
        forecast = msgspec.json.decode(message, type=Forecast)
        own, absent = _columns(reader, entry, forecast), [None] * len(forecast.steps)
        for name, cells in columns.items():
            cells += own.get(name, absent)
        if len(columns["stream"]) * len(names) > _CELLS_PER_BATCH:
            yield pa.table(columns, schema)
            columns = {name: [] for name in names}
    if columns["stream"]:
        yield pa.table(columns, schema)


def _columns(reader: ArchiveReader, entry: Entry, forecast: Forecast) -> dict[str, Sequence[Any]]:
    steps = forecast.steps
    starts, ends = ([round(getattr(step, edge).timestamp()) for step in steps] for edge in ("start", "end"))
    found = reader.outcomes(forecast.stream, forecast.unit, ends[0] - starts[0], starts[0], ends[-1])
    by_end = {outcome.end: outcome for outcome in found}
    shared = {
        "stream": forecast.stream,
        "issued_at": entry.issued_at,
        "published_at": round(entry.published_at * 1000),
        "status": forecast.status,
        "flags": " ".join(forecast.flags),
        "model": forecast.model.name,
        "unit": forecast.unit,
    }
    columns: dict[str, Sequence[Any]] = {name: [value] * len(steps) for name, value in shared.items()}
    columns |= {"start": starts, "end": ends, "mean": [step.mean for step in steps]}
    columns["outcome"] = [by_end[end].mean if end in by_end else None for end in ends]
    columns["scored"] = [end in by_end and by_end[end].scored for end in ends]
    quantiles = zip(*(step.quantiles for step in steps), strict=True)
    columns |= zip(map(_level_name, forecast.levels), quantiles, strict=True)
    chances = list(map(_chances, steps))
    return columns | {name: [each.get(name) for each in chances] for name in chances[0]}


def _level_name(level: float) -> str:
    return f"q{level:g}"


def _chances(step: Step) -> dict[str, float]:
    """A step's events and spike, by the names of their columns."""
    found = {event_name(event.type, event.threshold): event.probability for event in step.events or ()}
    if step.spike:
        found |= {"spike_threshold": step.spike.threshold, "spike_probability": step.spike.probability}
    return found


def _as_text(table: pa.Table) -> pa.Table:
    """For CSV: times as the messages write them, and an apostrophe before text that a spreadsheet would run."""
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_timestamp(column.type):
            column = pa.array(np.datetime_as_string(column.to_numpy(), timezone="UTC"), pa.string())
        elif pa.types.is_string(column.type):
            column = pc.replace_substring_regex(column, r"^([=+\-@\t\r].*)", r"'\1", max_replacements=1)
        columns[name] = column
    return pa.table(columns)
