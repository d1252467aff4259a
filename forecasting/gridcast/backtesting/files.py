"""Writes a backtest's files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from gridcast.backtesting import walk as columns
from gridcast.backtesting.evaluation import Evaluation
from gridcast.backtesting.report import backtest_report
from gridcast.backtesting.rows import Columns, Rows, Tables, stamps
from gridcast.backtesting.walk import Progress, Walk
from gridcast.reporting.writing import replacing, write_results

GRANULES_HEADER = b"start,end,mean,min,max,count\n"


def write_backtest(walk: Walk, stream: str, source: str, folder: Path, progress: Progress | None) -> dict[str, Any]:
    """Runs the walk, and writes its tables, granules.csv, scores.json and report.html. Returns the scores.

    `stream` is the name in the rows and the scores, and `source` names the data in the report.
    """
    rows = Rows(stream, walk.settings, Columns.of([walk.settings]))
    with table_files(folder) as files:
        write_each(files, rows.headers())
        evaluation = write_forecasts(walk, rows, files, progress)
    with replacing(folder / "granules.csv") as file:
        file.write(GRANULES_HEADER)
        file.writelines(granule_rows(walk))
    summary = {"stream": stream, **evaluation.summary()}
    write_results(folder, "scores.json", summary, backtest_report(source, summary, evaluation))
    return summary


@contextmanager
def table_files(folder: Path) -> Iterator[list[IO[bytes]]]:
    """Opens a file for each of the `Tables`."""
    with ExitStack() as stack:
        yield [stack.enter_context(replacing(folder / f"{name}.csv")) for name in Tables._fields]


def write_each(files: Sequence[IO[bytes]], tables: Tables) -> None:
    """Adds lines to each table's file."""
    for file, lines in zip(files, tables, strict=True):
        file.write(lines)


def write_forecasts(walk: Walk, rows: Rows, files: Sequence[IO[bytes]], progress: Progress | None = None) -> Evaluation:
    """Runs the walk, writes its lines of each table, and returns its scores."""
    evaluation = Evaluation(walk)
    for batch in walk.batches(progress):
        evaluation.add(batch)
        if batch.shown:
            write_each(files, rows.of(batch))
    return evaluation


def granule_rows(walk: Walk) -> Iterator[bytes]:
    """A finished walk's lines of granules.csv."""
    log = walk.granules
    starts, ends = (stamps(walk.settings.end_of(log[:, columns.NUMBER] - back)) for back in (1, 0))
    for start, end, row in zip(starts, ends, log[:, columns.MEAN : columns.SCORED].tolist(), strict=True):
        yield b",".join((start, end, b"%.10g,%.10g,%.10g,%d\n" % tuple(row)))
