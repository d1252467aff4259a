"""A backtest of a pandas Series or a long frame, as pandas frames."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from gridcast.arrays import Array
from gridcast.backtesting import walk as columns
from gridcast.backtesting.changes import Change, plans_in, revisions_in
from gridcast.backtesting.evaluation import Evaluation
from gridcast.backtesting.long_frame import ID, split
from gridcast.backtesting.many import Job, each_result, joint_summary
from gridcast.backtesting.preparing import first_issue, parse_day, settings_for
from gridcast.backtesting.walk import Walk
from gridcast.timeseries.series import recording_of
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Kind
from gridcast_schemas.settings import check_alone, timezone_problem

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Backtest:
    """The result of `backtest`: every forecast, the granules that they forecast, and the scores.

    Times are in UTC, and values in the stream's unit.

    Examples
    --------
    Join the two frames on `end` to set each forecast beside its outcome:

    >>> import pandas as pd
    >>> times = pd.date_range("2026-06-01", periods=12, freq="1h", tz="UTC")
    >>> result = backtest(pd.Series(40.0 + times.hour, times), kind="price", horizon="1h")
    >>> joined = result.forecasts.merge(result.granules, on="end")
    >>> joined[["q0.5", "mean"]].head(2).round(1)
       q0.5  mean
    0  42.5  43.0
    1  43.7  44.0
    """

    forecasts: pd.DataFrame
    """One row per issue and lead: `issued_at`, the step's `start` and `end`, `status`, then a column for each
    quantile, named by its level as in `q0.5`. The last forecasts reach past the end of the series."""
    granules: pd.DataFrame
    """The series as it was understood, with one row per granule that has a tick: `start`, `end`, then the `mean`,
    `min`, `max` and `count` of its ticks. It includes the history before the first day to forecast."""
    scores: dict[str, Any]
    """The content of the command's scores.json, which docs/backtest.md describes. `scores["overall"]` has `crps`,
    `mae` and the `intervals` by coverage, or is None if no forecast had an outcome to be scored on."""


def backtest(
    series: pd.Series | pd.DataFrame,
    /,
    *,
    kind: Kind,
    start: date | str | None = None,
    inputs: pd.DataFrame | None = None,
    revisions: pd.DataFrame | None = None,
    plans: Iterable[Mapping[str, Any]] = (),
    workers: int | None = None,
    executor: Executor | None = None,
    **settings: Any,
) -> Backtest:
    """Forecasts a recorded series as a live stream would have, and scores the forecasts.

    The values go in time order through the same code as in a `Stream`, with its refits and calibration, so no forecast
    sees a value from after its issue time. All forecasts are held in memory; for a long series, the command
    `gridcast backtest` writes them to a file as it goes.

    Parameters
    ----------
    series
        Values in the stream's unit, with a `DatetimeIndex`. NaN is a missing value. An index without a zone is in the
        `timezone` setting. Or many series as a long frame, with the columns `unique_id`, `ds` for the time, `y` for the
        value, and any inputs that the setting `known` names. The result's frames then begin with `unique_id` too.
    kind
        What is measured: `"irradiance"`, `"pv"`, `"wind"`, `"load"` or `"price"`.
    start
        The first local day to forecast, such as `"2026-06-03"`. Earlier values are only learned from. Without it, the
        forecasts of the warm-up are returned and scored too.
    inputs
        A column for each known input, with a `DatetimeIndex`. A column `known_at`, or `NAME_known_at` for one input,
        says when each row became known, so a time may have a row for each revision. Without it, a value counts as known
        one horizon ahead, or at the gate of its day: give forecasts that existed then, and not what was measured later.
    revisions
        Values that later replaced those of `series`, or filled its gaps: a `DatetimeIndex` of the times that they are
        for, and the columns `value` and `known_at`. No forecast from before `known_at` sees one. The granules and the
        scores have the values as they were last revised.
    plans
        The arguments of `Stream.plan`, a dict for each plan. One with a `known_at` holds only from then on.
    workers
        How many series of a long frame run at once, each in a process; by default one for each core. On macOS and
        Windows, a script must then call this under `if __name__ == "__main__":`.
    executor
        A `concurrent.futures.Executor` to run them on instead, such as a cluster's.
    **settings
        Any stream setting of docs/configuration.md except `history`. Unless `granule` is given, it widens to fit a
        series whose ticks are further apart than the kind's usual granule.

    Returns
    -------
    Backtest
        The forecasts, the granules and the scores.

    Raises
    ------
    GridcastError
        If a setting or the series is not valid, the ticks are further apart than `granule`, or the series is too short
        to give a forecast. A long frame raises only if no series gives one; otherwise those that give none are named in
        a warning, and in `scores["failed"]`.

    Examples
    --------
    >>> import pandas as pd
    >>> times = pd.date_range("2026-06-01", periods=96, freq="1h", tz="UTC")
    >>> prices = pd.Series(40.0 + times.hour, times)
    >>> result = backtest(prices, kind="price", start="2026-06-04", horizon="2h", model="persistence")
    >>> result.forecasts.loc[:1, ["issued_at", "end", "status"]]
                      issued_at                       end status
    0 2026-06-04 00:00:00+00:00 2026-06-04 01:00:00+00:00     ok
    1 2026-06-04 00:00:00+00:00 2026-06-04 02:00:00+00:00     ok
    >>> result.scores["overall"]["count"]
    45
    """
    import pandas as pd

    timezone = settings.get("timezone", "UTC")
    if problem := timezone_problem(timezone):
        raise GridcastError(problem)
    if "history" in settings:
        raise GridcastError("a backtest takes its history from the series; give `start` in place of `history`")
    check_alone(settings)
    day = parse_day(start, "start")

    def job_of(values: pd.Series, known: pd.DataFrame | None) -> Job:
        recording = recording_of(values, known, timezone)
        chosen = settings_for(recording.ticks, {"kind": kind, "known": tuple(recording.inputs), **settings})
        changes = list[Change](plans_in(plans, chosen))
        if revisions is not None:
            changes += revisions_in(revisions, chosen)
        return Job(chosen, recording, first_issue(day, chosen), tuple(changes))

    if not isinstance(series, pd.DataFrame):
        return _frames(None, job_of(series, inputs).walk())
    if inputs is not None:
        raise GridcastError("a long frame holds its inputs as columns; name them in known, and leave out inputs")
    if revisions is not None or plans:
        raise GridcastError("revisions and plans are for one series, and not for a long frame")
    jobs: dict[Any, Job | GridcastError] = {}
    for name, *own in split(series, settings.get("known")):
        try:
            jobs[name] = job_of(*own)
        except GridcastError as error:
            jobs[name] = error
    return _joined(dict(each_result(_frames, jobs, workers, executor)))


def _joined(results: dict[Any, Backtest | GridcastError]) -> Backtest:
    import pandas as pd

    done = {name: each for name, each in results.items() if isinstance(each, Backtest)}
    if failed := {name: str(each) for name, each in results.items() if name not in done}:
        name, cause = next(iter(failed.items()))
        text = f"{len(failed):,} of {len(results):,} series gave no forecast; {name!r}: {cause}"
        if not done:
            raise GridcastError(text)
        warnings.warn(text, stacklevel=3)

    def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
        whole = pd.concat(frames, ignore_index=True)
        whole.insert(0, ID, pd.Index(list(done)).repeat([len(frame) for frame in frames]))
        return whole

    return Backtest(
        stacked([each.forecasts for each in done.values()]).astype({"status": "category"}),
        stacked([each.granules for each in done.values()]),
        joint_summary({name: each.scores for name, each in done.items()}, failed),
    )


def _frames(_: Any, walk: Walk) -> Backtest:
    import pandas as pd

    chosen = walk.settings
    evaluation, steps, statuses, quantiles = Evaluation(walk), [], [], []
    for batch in walk.batches():
        evaluation.add(batch)
        if batch.shown:
            leads = batch.quantiles.shape[1]
            issued = [issue.issued_at(chosen) for issue in batch.issues]
            steps.append([np.repeat(issued, leads), (batch.numbers[:, None] + np.arange(1, leads + 1)).ravel()])
            statuses += [issue.status for issue in batch.issues for _ in range(leads)]
            quantiles.append(batch.quantiles.reshape(-1, len(chosen.levels)))
    if not steps:
        raise GridcastError(walk.shortfall())

    def times(numbers: Array) -> Any:
        return pd.to_datetime(chosen.end_of(numbers.astype(np.int64)), unit="s", utc=True)

    issued_at, ends = np.concatenate(steps, axis=1)
    forecasts = {
        "issued_at": pd.to_datetime(issued_at.astype(np.int64), unit="s", utc=True),
        "start": times(ends - 1),
        "end": times(ends),
    }
    forecasts["status"] = pd.Categorical(statuses)
    forecasts |= dict(zip((f"q{level:g}" for level in chosen.levels), np.concatenate(quantiles).T, strict=True))
    log = walk.granules
    granules = {"start": times(log[:, columns.NUMBER] - 1), "end": times(log[:, columns.NUMBER])}
    granules |= {"mean": log[:, columns.MEAN], "min": log[:, columns.MINIMUM], "max": log[:, columns.MAXIMUM]}
    granules["count"] = log[:, columns.COUNT].astype(int)
    return Backtest(pd.DataFrame(forecasts), pd.DataFrame(granules), evaluation.summary())
