"""Writes a backtest's four files."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np

from gridcast.arrays import Array
from gridcast.backtesting import walk as columns
from gridcast.backtesting.evaluation import Evaluation
from gridcast.backtesting.report import backtest_report
from gridcast.backtesting.walk import Batch, Progress, Walk
from gridcast_schemas.errors import GridcastError


def write_backtest(walk: Walk, stream: str, source: str, folder: Path, progress: Progress | None) -> dict[str, Any]:
    """Returns the scores."""
    evaluation, granule = Evaluation(walk), walk.settings.granule
    with replacing(folder / "forecasts.csv") as file:
        levels = ",".join(f"q{level:g}" for level in walk.settings.levels)
        file.write(f"stream,issued_at,start,end,{levels}\n".encode())
        for batch in walk.batches(progress):
            evaluation.add(batch)
            if batch.shown:
                file.write(_forecast_rows(batch, _text_cell(stream), granule))
    with replacing(folder / "granules.csv") as file:
        file.write(b"start,end,mean,min,max,count\n")
        log = walk.granules
        starts, ends = (_stamps(log[:, columns.NUMBER] - back, granule) for back in (1, 0))
        for start, end, row in zip(starts, ends, log[:, columns.MEAN : columns.SCORED].tolist(), strict=True):
            file.write(b",".join((start, end, b"%.10g,%.10g,%.10g,%d\n" % tuple(row))))
    summary = {"stream": stream, **evaluation.summary()}
    with replacing(folder / "scores.json") as file:
        file.write(json.dumps(summary, indent=1, allow_nan=False).encode() + b"\n")
    with replacing(folder / "report.html") as file:
        file.write(backtest_report(source, summary, evaluation).encode(errors="replace"))
    return summary


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """An interrupted run leaves an earlier run's file whole."""
    partial = path.with_name(path.name + ".partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise GridcastError(f"cannot write {path}: {error.strerror}") from None


def _text_cell(text: str) -> bytes:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(["'" + text if text.startswith(("=", "+", "-", "@")) else text])
    return line.getvalue().encode()


def _stamps(numbers: Array, granule: int) -> list[bytes]:
    times = (numbers.astype(np.int64) * granule).astype("datetime64[s]")
    return np.datetime_as_string(times, timezone="UTC").astype("S").tolist()


def _forecast_rows(batch: Batch, stream: bytes, granule: int) -> bytes:
    _, leads, levels = batch.quantiles.shape
    edges, places = np.unique(batch.numbers[:, None] + np.arange(leads + 1), return_inverse=True)
    stamps = _stamps(edges, granule)
    # msgspec writes floats several times faster than the csv module, and exactly as the wire has them.
    values = iter(msgspec.json.encode(batch.quantiles.reshape(-1, levels).tolist())[2:-2].split(b"],["))
    rows = [
        b",".join((stream, stamps[issued], stamps[issued + lead], stamps[issued + lead + 1], next(values)))
        for issued in places.reshape(-1, leads + 1)[:, 0].tolist()
        for lead in range(leads)
    ]
    return b"\n".join(rows) + b"\n"
