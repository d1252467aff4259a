"""The result of a backtest in Python."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridcast.backtesting.evaluation import Evaluation
from gridcast.backtesting.kept import Messages
from gridcast.backtesting.long_frame import ID, stacked
from gridcast.reporting.writing import replacing
from gridcast.timeseries.series import seconds_of
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Forecast, Scenarios, instant
from gridcast_schemas.tables import unknown_name

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHOWN_DAYS = 7


@dataclass(frozen=True)
class Backtest:
    """The result of `backtest`: all that was published, the granules that it was about, and the scores.

    Times are in UTC, and values in the stream's unit. In a notebook, it shows as its report.

    Examples
    --------
    Join the two frames on `end` to set each forecast beside its outcome:

    >>> import pandas as pd
    >>> from gridcast import backtest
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
    quantile, named by its level as in `q0.5`. After those come `flags`, `forecast_mean`, and the probability of each
    event, as in `above_300`. The last forecasts reach past the end of the series."""
    granules: pd.DataFrame
    """The series as it was understood, with one row per granule that has a tick: `start`, `end`, then the `mean`,
    `min`, `max` and `count` of its ticks. It includes the history before the first day to forecast."""
    scores: dict[str, Any]
    """The content of the command's scores.json, which docs/backtest.md describes. `scores["overall"]` has `crps`,
    `mae` and the `intervals` by coverage, or is None if no forecast had an outcome to be scored on."""
    periods: pd.DataFrame | None = field(default=None, repr=False)
    """Like `forecasts`, with a row per issue and period. It is empty without the setting `periods`."""
    _messages: Mapping[Any, Messages] = field(default_factory=dict, repr=False)
    _evaluation: Evaluation | None = field(default=None, repr=False)

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """One row per issue and path: `issued_at`, the first step's `start`, `path`, `weight`, then `step_1` and on."""
        frames = {name: own.scenario_frame() for name, own in self._messages.items()}
        return frames[None] if None in frames else stacked(frames)

    def replay(
        self, controller: Callable[[Forecast, Scenarios | None, float], Any], *, unique_id: Any = None
    ) -> pd.DataFrame:
        """Calls your function with each forecast in turn, as if it were live, and sets its decisions beside what came.

        Parameters
        ----------
        controller
            It is given the forecast, its scenarios, and the mean of the newest granule, by which to update its own
            state. Nothing of that is from after the issue time. The scenarios are None if the stream has none.
        unique_id
            Which series, if the backtest was of a long frame.

        Returns
        -------
        pandas.DataFrame
            One row per forecast: `issued_at`, the first step's `start` and `end`, the `decision` that the function
            returned, and the `outcome` of that step, or NaN.

        Raises
        ------
        GridcastError
            If `unique_id` is needed, or names no series.

        Examples
        --------
        Buy whenever the price is expected to rise:

        >>> import pandas as pd
        >>> from gridcast import backtest
        >>> times = pd.date_range("2026-06-01", periods=12, freq="1h", tz="UTC")
        >>> result = backtest(pd.Series(40.0 + times.hour, times), kind="price", horizon="1h")
        >>> trades = result.replay(lambda forecast, scenarios, newest: forecast.steps[0].mean > newest)
        >>> trades[["decision", "outcome"]].head(2)
           decision  outcome
        0      True     43.0
        1      True     44.0
        """
        import pandas as pd

        rows = []
        for forecast, scenarios, newest in self._messages_of(unique_id).each():
            times = forecast.issued_at, forecast.steps[0].start, forecast.steps[0].end
            rows.append((*times, controller(forecast, scenarios, newest)))
        frame = pd.DataFrame(rows, columns=["issued_at", "start", "end", "decision"])
        means = _rows_of(self.granules, unique_id).set_index("end")["mean"]
        return frame.assign(outcome=means.reindex(frame["end"]).to_numpy())

    def plot(
        self,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        *,
        lead: int | None = None,
        unique_id: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draws the intervals and the median over time, with what happened.

        Parameters
        ----------
        start, end
            The span to draw, which is a week unless both are given, and by default the last one. A time without a zone
            is in the stream's `timezone`.
        lead
            How many granules ahead the forecasts were made; by default the first. Not for a day-ahead stream.
        unique_id
            Which series, if the backtest was of a long frame.
        ax
            The Matplotlib axes to draw on. By default, those of a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes.

        Raises
        ------
        GridcastError
            If there is no such lead or series, or no forecast in the span.

        Examples
        --------
        >>> result.plot("2026-06-01", lead=4)  # doctest: +SKIP
        """
        from gridcast.backtesting import charts

        settings = self._messages_of(unique_id).settings
        if lead is not None and (settings.day_ahead or lead not in range(1, settings.leads + 1)):
            leads = "is for rolling streams" if settings.day_ahead else f"must be from 1 to {settings.leads}"
            raise GridcastError(f"lead {leads}")
        rows, granules = _rows_of(self.forecasts, unique_id), _rows_of(self.granules, unique_id)
        if not settings.day_ahead:
            rows = rows.iloc[(lead or 1) - 1 :: settings.leads]
        week = _SHOWN_DAYS * 86_400
        first, last = (None if each is None else seconds_of(each, settings.timezone) for each in (start, end))
        if last is None:
            last = granules["end"].max().timestamp() if first is None else first + week
        first = last - week if first is None else first
        rows = rows[(rows["end"] > instant(first)) & (rows["end"] <= instant(last))]
        if rows.empty:
            raise GridcastError(f"there is no forecast from {instant(first):%F %R} to {instant(last):%F %R} UTC")
        return charts.fan_of_frames(settings, rows, granules, lead or 1, ax)

    def report(self, path: str | PathLike[str] | None = None) -> str:
        """Returns the report of `gridcast backtest`, as one HTML page that needs no other file.

        Parameters
        ----------
        path
            A file to write it to as well.

        Returns
        -------
        str
            The page.

        Raises
        ------
        GridcastError
            If the file cannot be written.

        Examples
        --------
        >>> page = result.report("report.html")  # doctest: +SKIP
        """
        from gridcast.backtesting.report import backtest_report, many_report

        if self._evaluation:
            page = backtest_report("a series", self.scores, self._evaluation)
        else:
            page = many_report("a frame", self.scores, next(iter(self._messages.values())).settings)
        if path is not None:
            with replacing(Path(path)) as file:
                file.write(page.encode(errors="replace"))
        return page

    def _repr_html_(self) -> str:
        """In a frame of its own, so that its styles leave the notebook alone."""
        return f'<iframe srcdoc="{html.escape(self.report())}" style="width:100%;height:45em;border:0"></iframe>'

    def _messages_of(self, unique_id: Any) -> Messages:
        if unique_id in self._messages:
            return self._messages[unique_id]
        if None in self._messages:
            raise GridcastError("unique_id is for the backtest of a long frame, and this is of one series")
        if unique_id is None:
            raise GridcastError("this backtest has many series; choose one with unique_id")
        raise GridcastError(unknown_name(ID, str(unique_id), map(str, self._messages)))


def _rows_of(frame: pd.DataFrame, unique_id: Any) -> pd.DataFrame:
    return frame if unique_id is None else frame[frame[ID] == unique_id]
