"""One forecast, with the questions that a trader or a controller asks of it."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING

import msgspec
import numpy as np
from scipy.special import ndtri

from gridcast.arrays import Array
from gridcast.postprocessing.published import chance_above, distribution_of
from gridcast_connectors.clients.paths import Paths, pandas
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Forecast

if TYPE_CHECKING:
    import pandas as pd


class NoForecast(GridcastError):
    """A stream has no forecast that is safe to act on.

    `Client.latest` raises this error for a stream that has had no forecast. Catching it also catches `Expired`, so one
    handler can fall back to a safe action in both cases. A Redis that cannot be reached is a different `GridcastError`.

    Examples
    --------
    >>> from gridcast_connectors import Expired, NoForecast
    >>> try:
    ...     raise Expired("the forecast of 'hub' has expired")
    ... except NoForecast as error:
    ...     print(f"holding the battery still: {error}")
    holding the battery still: the forecast of 'hub' has expired
    """


class Expired(NoForecast):
    """A stream's newest forecast is out of date: its last step has ended, by the local clock.

    This usually means that the stream's ticks have stopped, or that the engine has. `Client.latest` and
    `Outlook.decode` raise this error; pass `allow_expired=True` to work with forecasts of recorded data.

    Examples
    --------
    >>> import msgspec
    >>> import pandas as pd
    >>> from gridcast import Stream
    >>> from gridcast_connectors import Expired, Outlook
    >>> stream = Stream("hub", kind="price", horizon="10min")
    >>> for minute in range(0, 30, 5):
    ...     forecasts = stream.push(pd.Timestamp(f"2020-06-01 10:{minute:02}Z"), 60.0 + minute)
    >>> try:
    ...     Outlook.decode(msgspec.json.encode(forecasts[-1]))
    ... except Expired as error:
    ...     print(error)
    the forecast of 'hub' expired at 2020-06-01 10:35 UTC
    """


@dataclass(frozen=True)
class Outlook:
    """One forecast, as pandas objects: its table, any quantile, and the chance of passing a threshold.

    Each Series or DataFrame has one row per step, indexed by the step's start in UTC. Values describe the stream's mean
    over a step, in `forecast.unit`. Each step is a distribution of its own: for a question about several steps
    together, such as their sum, use `paths`.

    Parameters
    ----------
    forecast : Forecast
        The message, as `gridcast.Stream.push` and `Subscriber.forecast` return it. Its expiry is not checked here.

    Examples
    --------
    A price forecast of two steps, at three levels:

    >>> from gridcast_connectors import Outlook
    >>> message = '''{
    ...     "schema": 1, "stream": "hub", "kind": "price", "unit": "per MWh", "status": "ok", "flags": [],
    ...     "issued_at": "2020-06-01T10:00:00Z", "expires_at": "2020-06-01T10:10:00Z",
    ...     "model": {"name": "auto", "fitted_at": "2020-06-01T00:00:00Z"}, "levels": [0.05, 0.5, 0.95],
    ...     "steps": [
    ...         {"start": "2020-06-01T10:00:00Z", "end": "2020-06-01T10:05:00Z", "mean": 60, "median": 60,
    ...          "quantiles": [50, 60, 70], "intervals": {"90": [50, 70]}},
    ...         {"start": "2020-06-01T10:05:00Z", "end": "2020-06-01T10:10:00Z", "mean": 70, "median": 70,
    ...          "quantiles": [50, 70, 90], "intervals": {"90": [50, 90]}}
    ...     ]
    ... }'''
    >>> outlook = Outlook.decode(message, allow_expired=True)
    >>> outlook.expired
    True
    >>> outlook.to_frame().drop(columns="end")  # doctest: +NORMALIZE_WHITESPACE
                               mean  q0.05  q0.5  q0.95
    start
    2020-06-01 10:00:00+00:00  60.0   50.0  60.0   70.0
    2020-06-01 10:05:00+00:00  70.0   50.0  70.0   90.0

    A level between the published ones, and the chance of a price above 70:

    >>> outlook.quantile(0.75).round(1).tolist()
    [64.1, 78.2]
    >>> outlook.probability_above(70).round(2).tolist()
    [0.05, 0.5]
    """

    forecast: Forecast
    """The whole message, with its status, flags, intervals and events."""

    @classmethod
    def decode(cls, message: bytes | str, *, allow_expired: bool = False) -> Outlook:
        """Makes an outlook from a forecast's JSON.

        Parameters
        ----------
        message : bytes or str
            One message from a forecasts topic, from Redis or from the HTTP API.
        allow_expired : bool, default False
            Whether to accept a forecast whose last step has ended.

        Returns
        -------
        Outlook
            The decoded forecast.

        Raises
        ------
        Expired
            If the forecast has expired and `allow_expired` is false.
        GridcastError
            If the message is not a forecast.

        Examples
        --------
        The class's own example decodes a whole forecast. Any other message is refused:

        >>> Outlook.decode('{"stream": "hub"}')
        Traceback (most recent call last):
            ...
        gridcast_schemas.errors.GridcastError: this is not a forecast: Object missing required field `schema`
        """
        try:
            outlook = cls(msgspec.json.decode(message, type=Forecast))
        except msgspec.DecodeError as error:
            raise GridcastError(f"this is not a forecast: {error}") from None
        if outlook.expired and not allow_expired:
            forecast = outlook.forecast
            raise Expired(f"the forecast of {forecast.stream!r} expired at {forecast.expires_at:%Y-%m-%d %H:%M} UTC")
        return outlook

    @property
    def expired(self) -> bool:
        """Whether the forecast's last step has ended, by the local clock at the moment of asking."""
        return self.forecast.expires_at <= datetime.now(UTC)

    def to_frame(self) -> pd.DataFrame:
        """Returns the forecast as a table.

        Returns
        -------
        pandas.DataFrame
            Of shape (steps, 2 + levels), indexed by `start` in UTC. The columns are `end`, `mean`, and one for each
            level, named as in a backtest: `q0.05` and so on. Values are in the stream's unit.

        Examples
        --------
        >>> import pandas as pd
        >>> from gridcast import Stream
        >>> stream = Stream("hub", kind="price", horizon="10min")
        >>> for minute in range(0, 30, 5):
        ...     forecasts = stream.push(pd.Timestamp(f"2020-06-01 10:{minute:02}Z"), 60.0 + minute)
        >>> outlook = Outlook(forecasts[-1])
        >>> frame = outlook.to_frame()
        >>> frame.shape, list(frame.columns[:4])
        ((2, 25), ['end', 'mean', 'q0.005', 'q0.025'])
        """
        steps, names = self.forecast.steps, [f"q{level:g}" for level in self.forecast.levels]
        columns = {"end": [step.end for step in steps], "mean": [step.mean for step in steps]}
        return pandas().DataFrame(columns | dict(zip(names, self._quantiles.T, strict=True)), self._starts)

    def quantile(self, level: float) -> pd.Series:
        """Returns, for each step, the value that the outcome stays below with probability `level`.

        Between published levels the value is interpolated linearly in normal scores, which is exact for a normal
        distribution. Nothing is extrapolated beyond the outermost levels.

        Parameters
        ----------
        level : float
            A probability within the range of `forecast.levels`: by default, 0.005 to 0.995.

        Returns
        -------
        pandas.Series
            Of shape (steps,), in the stream's unit, indexed by each step's start in UTC.

        Raises
        ------
        GridcastError
            If `level` is outside the published levels, or is NaN.

        Examples
        --------
        >>> import pandas as pd
        >>> from gridcast import Stream
        >>> stream = Stream("hub", kind="price", horizon="10min")
        >>> for minute in range(0, 30, 5):
        ...     forecasts = stream.push(pd.Timestamp(f"2020-06-01 10:{minute:02}Z"), 60.0 + minute)
        >>> outlook = Outlook(forecasts[-1])
        >>> outlook.quantile(0.5).tolist() == [step.median for step in outlook.forecast.steps]
        True
        >>> outlook.quantile(0.999)
        Traceback (most recent call last):
            ...
        gridcast_schemas.errors.GridcastError: level 0.999 is outside the published ones, 0.005 to 0.995
        """
        levels = self.forecast.levels
        if not levels[0] <= level <= levels[-1]:
            raise GridcastError(f"level {level} is outside the published ones, {levels[0]:g} to {levels[-1]:g}")
        values = [np.interp(ndtri(level), ndtri(levels), row) for row in self._quantiles]
        return pandas().Series(values, self._starts, name=f"q{level:g}")

    def probability_above(self, threshold: float) -> pd.Series:
        """Returns, for each step, the probability that the step's mean is above `threshold`.

        It is read off the forecast's whole distribution, with its tails and piles. At a threshold that the stream's
        `above` lists, it is the published event's probability, which is calibrated at that very value.

        Parameters
        ----------
        threshold : float
            In the stream's unit.

        Returns
        -------
        pandas.Series
            Of shape (steps,), from 0 to 1, indexed by each step's start in UTC.

        Raises
        ------
        GridcastError
            If `threshold` is NaN.

        Examples
        --------
        >>> import pandas as pd
        >>> from gridcast import Stream
        >>> stream = Stream("hub", kind="price", horizon="10min")
        >>> for minute in range(0, 30, 5):
        ...     forecasts = stream.push(pd.Timestamp(f"2020-06-01 10:{minute:02}Z"), 60.0 + minute)
        >>> outlook = Outlook(forecasts[-1])
        >>> first_step = outlook.forecast.steps[0]
        >>> low, high = first_step.intervals["90"]
        >>> outlook.probability_above(high).round(2).tolist()[0]
        0.05
        """
        if np.isnan(threshold):
            raise GridcastError("the threshold is NaN")
        chances = chance_above(distribution_of(self.forecast), float(threshold))
        return pandas().Series(chances, self._starts, name=f"above {threshold:g}")

    def paths(
        self, start: datetime | str | None = None, end: datetime | str | None = None, period: str | None = None
    ) -> Paths:
        """Returns many futures of this forecast, to ask about a peak, a total, a cap or any step passing a threshold.

        Parameters
        ----------
        start, end : datetime or str, optional
            Only the steps that overlap this span count. Times have a zone, and text is ISO 8601.
        period : str, optional
            One of the stream's `periods`, such as `"30min"`. Those then take the place of the steps.

        Returns
        -------
        Paths
            The same for the same forecast.

        Raises
        ------
        GridcastError
            If no step is in the span, the forecast has no such periods, or it is from an earlier release.

        Examples
        --------
        >>> import pandas as pd
        >>> from gridcast import Stream
        >>> stream = Stream("hub", kind="price", periods=["30min"])
        >>> for minute, price in enumerate([90, 100, 95, 100, 5000, 5000, 5000, 5000, 5000]):
        ...     forecasts = stream.push(pd.Timestamp("2020-06-01 09:45Z") + minute * pd.Timedelta("5min"), price)
        >>> Outlook(forecasts[-1]).paths(end="2020-06-01T10:30Z", period="30min").any_above(300) > 0.99
        True
        """
        return Paths(self.forecast, start, end, period)

    @cached_property
    def _quantiles(self) -> Array:
        return np.array([step.quantiles for step in self.forecast.steps])

    @cached_property
    def _starts(self) -> pd.DatetimeIndex:
        return pandas().DatetimeIndex([step.start for step in self.forecast.steps], name="start")
