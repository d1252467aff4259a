"""A backtest of a pandas Series, as pandas frames."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from gridcast.arrays import Array
from gridcast.backtesting import walk as columns
from gridcast.backtesting.evaluation import Evaluation
from gridcast.backtesting.walk import Walk, first_issue, parse_day, settings_for
from gridcast.series import ticks_of_series
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Kind
from gridcast_schemas.settings import timezone_problem

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Backtest:
    forecasts: pd.DataFrame
    """One row per issue and lead: `issued_at`, `start`, `end`, `status`, then `q0.005` and so on."""
    granules: pd.DataFrame
    """The series as it was understood: `start`, `end`, `mean`, `min`, `max`, `count`."""
    scores: dict[str, Any]
    """As in the command's scores.json."""


def backtest(series: pd.Series, /, *, kind: Kind, start: date | str | None = None, **settings: Any) -> Backtest:
    """Forecasts a recorded series as a live stream would have. Keywords are stream settings.

    `start` is the first local day to forecast; earlier rows are history.
    """
    import pandas as pd

    timezone = settings.get("timezone", "UTC")
    if problem := timezone_problem(timezone):
        raise GridcastError(problem)
    if "history" in settings:
        raise GridcastError("a backtest takes its history from the series; give `start` in place of `history`")
    ticks = ticks_of_series(series, timezone)
    chosen = settings_for(ticks, {"kind": kind, **settings})
    walk = Walk(chosen, ticks, first_issue(parse_day(start, "start"), chosen))
    evaluation, numbers, statuses, quantiles = Evaluation(walk), [], [], []
    for batch in walk.batches():
        evaluation.add(batch)
        if batch.shown:
            numbers.append(batch.numbers)
            statuses += [issue.status for issue in batch.issues]
            quantiles.append(batch.quantiles.reshape(-1, len(chosen.levels)))
    if not numbers:
        raise GridcastError(walk.shortfall())

    def times(granules: Array) -> Any:
        return pd.to_datetime(granules.astype(np.int64) * int(chosen.granule), unit="s", utc=True)

    issued = np.concatenate(numbers).repeat(chosen.leads)
    ends = issued + np.arange(len(issued)) % chosen.leads + 1
    forecasts = {"issued_at": times(issued), "start": times(ends - 1), "end": times(ends)}
    forecasts["status"] = pd.Categorical(statuses).repeat(chosen.leads)
    forecasts |= dict(zip((f"q{level:g}" for level in chosen.levels), np.concatenate(quantiles).T, strict=True))
    log = walk.granules
    granules = {"start": times(log[:, columns.NUMBER] - 1), "end": times(log[:, columns.NUMBER])}
    granules |= {"mean": log[:, columns.MEAN], "min": log[:, columns.MINIMUM], "max": log[:, columns.MAXIMUM]}
    granules["count"] = log[:, columns.COUNT].astype(int)
    return Backtest(pd.DataFrame(forecasts), pd.DataFrame(granules), evaluation.summary())
