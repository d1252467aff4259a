"""A backtest of a pandas Series or a long frame, as pandas frames."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from datetime import date
from typing import TYPE_CHECKING, Any

from gridcast.backtesting import kept
from gridcast.backtesting.changes import Change, plans_in, revisions_in
from gridcast.backtesting.long_frame import split, stacked
from gridcast.backtesting.many import Job, each_result, joint_summary
from gridcast.backtesting.preparing import first_issue, parse_day, settings_for
from gridcast.backtesting.result import Backtest
from gridcast.backtesting.sum_frames import sum_of_frame
from gridcast.models.local import name_of
from gridcast.timeseries.arrow_frames import as_pandas
from gridcast.timeseries.series import Recording, recording_of
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Kind
from gridcast_schemas.settings import StreamSettings, check_alone, timezone_problem

if TYPE_CHECKING:
    import pandas as pd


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
    members: Mapping[str, Mapping[str, Any]] | None = None,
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
        With the setting `sum`, it is a frame with a column for each member, or a long frame of them. A Polars or Arrow
        frame, here or for `inputs` and `revisions`, has a column of times in place of the index.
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
    members
        With `sum`: the settings in which a member differs from the sum, by its name, as in `{"pv": {"kind": "pv"}}`.
    **settings
        Any stream setting of docs/configuration.md except `history`. Unless `granule` is given, it widens to fit a
        series whose ticks are further apart than the kind's usual granule. `model` may also be a subclass of `Model`,
        or a scikit-learn estimator of a quantile.

    Returns
    -------
    Backtest
        The forecasts, their scenarios, the granules and the scores, as pandas frames.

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
    check_alone(settings | {"sum": None})
    day, table = parse_day(start, "start"), {"kind": kind, **settings}
    if not isinstance(settings.get("model", ""), str):
        if executor or (workers or 1) > 1:
            raise GridcastError("a model that is given as an object is known to this process only; leave out workers")
        table["model"], workers = name_of(settings["model"]), 1
    is_sum = settings.get("sum") is not None
    series, inputs, revisions = as_pandas(series, series=not is_sum), as_pandas(inputs), as_pandas(revisions)

    def job_with(chosen: StreamSettings, recording: Recording) -> Job:
        changes = list[Change](plans_in(plans, chosen))
        if revisions is not None:
            changes += revisions_in(revisions, chosen)
        return Job(chosen, recording, first_issue(day, chosen), tuple(changes))

    def job_of(values: pd.Series, known: pd.DataFrame | None) -> Job:
        recording = recording_of(values, known, timezone)
        return job_with(settings_for(recording.ticks, {"known": tuple(recording.inputs), **table}), recording)

    if is_sum:
        return _alone(job_with(*sum_of_frame(series, inputs, table, members or {})))
    if members:
        raise GridcastError("members has the settings of a sum's members, so it needs sum")
    if not isinstance(series, pd.DataFrame):
        return _alone(job_of(series, inputs))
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
    return _joined(dict(each_result(kept.run, jobs, workers, executor)))


def _alone(job: Job) -> Backtest:
    own, evaluation = kept.run_evaluated(None, job.walk())
    return Backtest(own.forecasts, own.granules, own.scores, own.periods, {None: own.messages}, evaluation)


def _joined(results: dict[Any, kept.Kept | GridcastError]) -> Backtest:
    done = {name: each for name, each in results.items() if isinstance(each, kept.Kept)}
    if failed := {name: str(each) for name, each in results.items() if name not in done}:
        name, cause = next(iter(failed.items()))
        text = f"{len(failed):,} of {len(results):,} series gave no forecast; {name!r}: {cause}"
        if not done:
            raise GridcastError(text)
        warnings.warn(text, stacklevel=3)
    return Backtest(
        stacked({name: each.forecasts for name, each in done.items()}),
        stacked({name: each.granules for name, each in done.items()}),
        joint_summary({name: each.scores for name, each in done.items()}, failed),
        stacked({name: each.periods for name, each in done.items()}),
        {name: each.messages for name, each in done.items()},
    )
