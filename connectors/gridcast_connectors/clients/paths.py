"""Questions about several steps of a forecast together, answered from many paths."""

from __future__ import annotations

import math
from datetime import datetime
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from gridcast.arrays import Array
from gridcast.postprocessing.dependence import along, drawn_ranks
from gridcast.postprocessing.distribution import Distribution
from gridcast.postprocessing.published import chance_above, distribution_of
from gridcast_schemas.durations import Duration
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.instants import parse_instant
from gridcast_schemas.messages import Forecast, Step

if TYPE_CHECKING:
    import pandas as pd

_COUNT = 4000
_SEED = (0,)
"""Always the same, so that an answer moves only when the forecast does."""


class Paths:
    """4,000 equally likely futures of one forecast, and the questions that take more than one step.

    `Outlook.paths` makes them. Thresholds are given at the time of asking, and all values are in the stream's unit.

    Attributes
    ----------
    steps : list of Step
        The steps, or the periods, that the questions are about.

    Examples
    --------
    >>> import pandas as pd
    >>> from gridcast import Stream
    >>> from gridcast_connectors import Outlook
    >>> stream = Stream("works", kind="load", horizon="1h")
    >>> for hour in range(8):
    ...     forecasts = stream.push(pd.Timestamp("2020-06-01 10:00Z") + hour * pd.Timedelta("15min"), 400 + hour % 3)
    >>> outlook = Outlook(forecasts[-1])
    >>> paths = outlook.paths()
    >>> paths.to_frame().shape
    (4, 4000)
    >>> bool(paths.any_above(402) > outlook.probability_above(402).max())
    True
    """

    def __init__(
        self, forecast: Forecast, start: datetime | str | None, end: datetime | str | None, period: str | None
    ) -> None:
        if forecast.distribution is None:
            raise GridcastError(
                "this forecast is from an earlier release, and does not say how its steps move together"
            )
        curves = distribution_of(forecast)
        links = np.array([forecast.distribution.with_previous, forecast.distribution.with_earlier])
        values, steps = along(curves, drawn_ranks(links, _COUNT, _SEED)), forecast.steps
        if period is not None:
            steps = _periods_of(forecast, period)
            values = np.array([_period_means(each, forecast.steps, values) for each in steps])
        chosen = _within(steps, start, end)
        self.steps, self._values, self._levels = steps[chosen], values[chosen], forecast.levels
        # Steps have curves, which reach further into the tails than any number of paths.
        self._curves = None if period else Distribution(curves.values[chosen], curves.scores[chosen])

    def to_frame(self) -> pd.DataFrame:
        """Returns the paths, for a question of your own.

        Returns
        -------
        pandas.DataFrame
            Of shape (steps, 4000), indexed by each step's start in UTC.
        """
        return pandas().DataFrame(
            self._values, pandas().DatetimeIndex([step.start for step in self.steps], name="start"), copy=True
        )

    def any_above(self, threshold: float) -> float:
        """Returns the probability that at least one step is above `threshold`, such as this month's peak so far.

        Parameters
        ----------
        threshold : float
            A finite number.

        Returns
        -------
        float
            From 0 to 1.
        """
        return _any_above(self._values, self._curves, _finite(threshold))

    def any_below(self, threshold: float) -> float:
        """Returns the probability that at least one step is below `threshold`.

        Parameters
        ----------
        threshold : float
            A finite number.

        Returns
        -------
        float
            From 0 to 1.
        """
        return _any_above(-self._values, self._curves and self._curves.mirrored(), -_finite(threshold))

    def peak(self) -> pd.Series:
        """Returns the distribution of the highest step.

        Returns
        -------
        pandas.Series
            Its `mean`, and a quantile for each of the forecast's levels, named `q0.05` and so on.
        """
        peaks = self._values.max(axis=0)
        return self._described(peaks, peaks.mean(), "peak")

    def total(self) -> pd.Series:
        """Returns the distribution of the sum of the steps. Times a step's hours, that of a power is energy.

        Returns
        -------
        pandas.Series
            Its `mean`, and a quantile for each of the forecast's levels, named `q0.05` and so on.
        """
        return self._described(self._values.sum(axis=0), math.fsum(step.mean for step in self.steps), "total")

    def cap_payoff(self, strike: float) -> float:
        """Returns what a cap is expected to pay: the amount by which a step is above `strike`, or else 0.

        Parameters
        ----------
        strike : float
            A finite number.

        Returns
        -------
        float
            The mean over the steps, so for a price, per unit of energy.
        """
        return _excess(self._values, self._curves, _finite(strike))

    def floor_payoff(self, strike: float) -> float:
        """Returns what a floor is expected to pay: the amount by which a step is below `strike`, or else 0.

        Parameters
        ----------
        strike : float
            A finite number.

        Returns
        -------
        float
            The mean over the steps, so for a price, per unit of energy.
        """
        return _excess(-self._values, self._curves and self._curves.mirrored(), -_finite(strike))

    def _described(self, values: Array, mean: float, name: str) -> pd.Series:
        names = ["mean", *(f"q{level:g}" for level in self._levels)]
        return pandas().Series([mean, *np.quantile(values, self._levels)], names, name=name)


def _finite(threshold: float) -> float:
    if not math.isfinite(threshold):
        raise GridcastError(f"the threshold is {threshold}, and not a finite number")
    return float(threshold)


def _any_above(values: Array, curves: Distribution | None, threshold: float) -> float:
    share = float((values > threshold).any(axis=0).mean())
    if curves is None:
        return share
    chances = chance_above(curves, threshold)
    return float(np.clip(share, chances.max(), chances.sum()))


def _excess(values: Array, curves: Distribution | None, strike: float) -> float:
    return float((np.maximum(values - strike, 0) if curves is None else curves.excess(strike)).mean())


def _periods_of(forecast: Forecast, period: str) -> list[Step]:
    try:
        seconds = Duration.parse(period)
    except ValueError as error:
        raise GridcastError(f"period: {error}") from None
    # Each length is a run of periods that follow each other. A change of the clocks can stretch one of them.
    runs: list[list[Step]] = []
    for each in forecast.periods or ():
        if not runs or each.start != runs[-1][-1].end:
            runs.append([])
        runs[-1].append(each)
    for run in runs:
        lengths = [(each.end - each.start).total_seconds() for each in run]
        if seconds in lengths or (seconds > 2 * 3600 and abs(lengths[0] - seconds) == 3600 and len(run) == 1):
            return run
    raise GridcastError(f"the forecast of {forecast.stream!r} has no periods of {seconds}; see the setting periods")


def _period_means(period: Step, steps: list[Step], values: Array) -> Array:
    """What has been seen of a running period is in its mean, so only the steps' departures from theirs are added."""
    inside = [place for place, step in enumerate(steps) if period.start <= step.start < period.end]
    departures = values[inside] - np.array([[steps[place].mean] for place in inside])
    return period.mean + departures.sum(axis=0) * ((steps[0].end - steps[0].start) / (period.end - period.start))


def _within(steps: list[Step], start: datetime | str | None, end: datetime | str | None) -> slice:
    first = -math.inf if start is None else parse_instant(start, "start")
    last = math.inf if end is None else parse_instant(end, "end")
    places = [
        place for place, step in enumerate(steps) if first < step.end.timestamp() and step.start.timestamp() < last
    ]
    if not places or first >= last:
        span = f"{steps[0].start:%Y-%m-%d %H:%M} to {steps[-1].end:%Y-%m-%d %H:%M} UTC"
        raise GridcastError(f"no step lies between start and end; the forecast is for {span}")
    return slice(places[0], places[-1] + 1)


def pandas() -> Any:
    """The module, on first use. It takes more memory than the rest of a small engine, which seldom needs it."""
    return import_module("pandas")
