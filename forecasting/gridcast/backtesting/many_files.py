"""Writes the files of a backtest of many series."""

from __future__ import annotations

import io
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gridcast.backtesting import files
from gridcast.backtesting.findings import cautions
from gridcast.backtesting.many import Job, each_result, joint_summary
from gridcast.backtesting.report import many_report
from gridcast.backtesting.rows import Columns, Rows, Tables, text_cell
from gridcast.backtesting.walk import Progress, Walk
from gridcast.reporting.writing import replacing, write_results
from gridcast_schemas.errors import GridcastError


class _Written(NamedTuple):
    """One series' rows, since a worker may be on another machine."""

    headers: Tables
    tables: Tables
    granules: bytes
    summary: dict[str, Any]


def write_backtests(
    jobs: Mapping[str, Job | GridcastError],
    source: str,
    folder: Path,
    progress: Progress,
    workers: int | None = None,
    executor: Executor | None = None,
) -> dict[str, Any]:
    """Runs the jobs as `each_result` does, writes one set of files, and returns the scores.

    A series that cannot be forecast is named under `failed`, and costs the others nothing.
    """
    streams = [job.settings for job in jobs.values() if isinstance(job, Job)]
    summaries, failed, headers, run = {}, {}, None, partial(_written, Columns.of(streams))
    with files.table_files(folder) as tables, replacing(folder / "granules.csv") as granules:
        granules.write(b"stream," + files.GRANULES_HEADER)
        for name, result in each_result(run, jobs, workers, executor):
            if isinstance(result, GridcastError):
                failed[name] = str(result)
            elif headers not in (None, result.headers):
                failed[name] = "its levels or its model give other columns than those of the series before it"
            else:
                if headers is None:
                    files.write_each(tables, result.headers)
                files.write_each(tables, result.tables)
                granules.write(result.granules)
                headers, summaries[name] = result.headers, result.summary
            job = jobs[name]
            progress(len(job.recording.ticks.seconds) if isinstance(job, Job) else 0)
        if not summaries:
            name, cause = next(iter(failed.items()))
            raise GridcastError(f"none of the {len(failed):,} series gave a forecast; {name!r}: {cause}")
    summary = joint_summary(summaries, failed)
    write_results(folder, "scores.json", summary, many_report(source, summary, streams[0]))
    return summary


def _written(columns: Columns, stream: str, walk: Walk) -> _Written:
    rows, tables = Rows(stream, walk.settings, columns), [io.BytesIO() for _ in Tables._fields]
    summary = files.write_forecasts(walk, rows, tables).summary()
    if not walk.statuses:
        raise GridcastError(walk.shortfall())
    summary["warnings"] = cautions(walk, summary)
    granules = b"".join(text_cell(stream) + b"," + row for row in files.granule_rows(walk))
    return _Written(rows.headers(), Tables(*(each.getvalue() for each in tables)), granules, summary)
