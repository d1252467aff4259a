"""A forecasting stream in your own process."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from gridcast.models.local import name_of
from gridcast.models.registry import model_names
from gridcast.monitoring.scorecard import RollingScores
from gridcast.pipeline.compose import Composer
from gridcast.pipeline.cores import new_core, saver_of, seed
from gridcast.pipeline.day_ahead.core import DayAheadCore
from gridcast.pipeline.issue import Issue
from gridcast.pipeline.plans import summary_of
from gridcast.pipeline.stream_file import StreamFile, read_stream, write_stream
from gridcast.pipeline.tick import StreamTick
from gridcast.reading.history import read_history
from gridcast.timeseries.arrow_frames import as_pandas
from gridcast.timeseries.known_inputs import no_room_for
from gridcast.timeseries.series import recording_of, seconds_of
from gridcast_schemas.commands import Plan
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Forecast, Kind, Scenarios
from gridcast_schemas.replies import SpanSummary
from gridcast_schemas.settings import StreamSettings, check_alone, stream_settings
from gridcast_schemas.ticks import stream_id_problem

if TYPE_CHECKING:
    import pandas as pd


class Stream:
    """One series that is forecast in your own process: push ticks in, get forecasts out.

    Ticks are summarised into granules of a fixed length. Each time a granule closes, the stream forecasts the
    quantiles of the next granules' means, up to its horizon. With `day_ahead=True` it forecasts the whole of the next
    local day instead, once a day. The stream refits its model and calibrates its intervals as outcomes arrive.

    Only the times of the ticks drive a stream, never the wall clock, so the same ticks and settings give the same
    forecasts. The state lives in memory, until `save` writes it to a file.

    Parameters
    ----------
    name
        The stream's id, which each forecast repeats.
    kind
        What is measured: `"irradiance"`, `"pv"`, `"wind"`, `"load"` or `"price"`.
    **settings
        Any stream setting of docs/configuration.md, such as `granule="5min"`, `horizon="1h"` or `model`. The model
        may also be a subclass of `Model`, or a scikit-learn estimator of a quantile.

    Raises
    ------
    GridcastError
        If the name or a setting is not valid, or the file that `history` names cannot be read.

    Examples
    --------
    >>> stream = Stream("hub", kind="price", granule="5min", horizon="15min")
    >>> for minute, price in [(5, 41.0), (10, 43.5), (15, 42.0), (20, 44.0)]:
    ...     forecasts = stream.push(f"2026-06-01T10:{minute:02}:00Z", price)
    >>> forecasts[-1].status, len(forecasts[-1].steps)
    ('warming_up', 3)
    """

    def __init__(self, name: str, /, *, kind: Kind, **settings: Any) -> None:
        if problem := stream_id_problem(name):
            raise GridcastError(problem)
        if isinstance(settings.get("history"), Path):
            settings["history"] = str(settings["history"])
        check_alone(settings)
        if "model" in settings:
            settings["model"] = name_of(settings["model"])
        self._begin(name, stream_settings({"kind": kind, **settings}))
        self._history = read_history(self._core.settings, _warn_of_history)

    def _begin(self, name: str, settings: StreamSettings) -> None:
        self.name = name
        self._core, self._composer = new_core(settings), Composer(settings)
        self._latest: Issue | None = None
        self._overflows = False
        self._saved_scenarios: Scenarios | None = None

    def push(
        self,
        time: datetime | str,
        value: float | None,
        *,
        extra: Mapping[str, float | None] | None = None,
        known_at: datetime | str | None = None,
        revised: bool = False,
    ) -> list[Forecast]:
        """Takes one tick, and returns the forecasts that it brings about.

        A tick for a granule that has closed is dropped, and so is a second value for the same time, unless it is
        `revised`. Refits run inside this call, so now and then it takes a second.

        Parameters
        ----------
        time
            When the value was measured, as a datetime or in ISO 8601. Without a zone it is in the stream's `timezone`.
        value
            The measurement, in the stream's unit. None or NaN says that it is missing.
        extra
            The known inputs at `time`, by name, which may lie ahead. Only the names in the `known` setting are used.
            A later value for the same time is a revision. With inputs and no value, a tick moves no time on.
        known_at
            When this tick became known; no forecast from before then uses its inputs. With `sampling="hold"`, a tick
            that has only `known_at` says that nothing has changed up to `time`.
        revised
            Whether the value replaces an earlier one for `time`, or fills a gap. None then takes the earlier one back.
            Later forecasts and refits use it. One from before the `window` is left out, with a warning.

        Returns
        -------
        list[Forecast]
            One for each granule that the tick closes, or each gate that it passes, oldest first. Often none. A rolling
            stream issues from its third granule on, with the status `warming_up` until a model has been fitted.

        Raises
        ------
        GridcastError
            If a time cannot be read, or a value is not a number.

        Examples
        --------
        >>> stream = Stream("hub", kind="price", granule="5min", horizon="15min")
        >>> for minute, price in [(5, 41.0), (10, 43.5), (15, 42.0), (20, 44.0)]:
        ...     forecasts = stream.push(f"2026-06-01T10:{minute:02}:00Z", price)
        >>> step = forecasts[-1].steps[0]
        >>> lower, upper = step.intervals["90"]
        >>> f"{step.start:%H:%M} to {step.end:%H:%M}", lower < 44 < upper
        ('10:20 to 10:25', True)
        """
        timezone = self._core.settings.timezone
        seconds, number = seconds_of(time, timezone), _number(value, f"the value at {time}")
        inputs = {name: _number(each, f"{name} at {time}") for name, each in (extra or {}).items()}
        known = None if known_at is None else seconds_of(known_at, timezone)
        tick = StreamTick(seconds, number, inputs, known, bool(revised))
        if self._history is not None and (tick.measures or self._core.settings.day_ahead):
            seed(self._core, self._history, before=math.inf if revised else seconds)
            self._history = None
        if self._core.revises(tick) and self._core.is_too_old(seconds):
            warnings.warn(f"the revision of {time} is from before the stream's window, and is left out", stacklevel=2)
        issues = self._core.push(tick) if isinstance(self._core, DayAheadCore) else self._core.push_tick(tick)
        self._warn_of_dropped_inputs()
        self._latest = issues[-1] if issues else self._latest
        return [self._composer.forecast(self.name, issue) for issue in issues]

    def _warn_of_dropped_inputs(self) -> None:
        observer = self._core.observer
        if observer.dropped_input is not None and not self._overflows:
            warnings.warn(no_room_for(observer.dropped_input), stacklevel=3)
        self._overflows, observer.dropped_input = observer.dropped_input is not None, None

    def plan(
        self,
        start: datetime | str,
        end: datetime | str,
        *,
        closed: bool = False,
        minimum: float | None = None,
        maximum: float | None = None,
    ) -> list[SpanSummary]:
        """Tells the stream of a closure or a limit, which forecasts follow from the next one on.

        A plan may also lie in the past. What a limit held back is not learned as the stream's nature.

        Parameters
        ----------
        start, end
            From when to when, as a datetime or in ISO 8601. Without a zone they are in the stream's `timezone`.
        closed
            Whether the site is closed, so that it is forecast as on a public holiday. For loads and prices.
        minimum, maximum
            The least and the most that the stream can be, in the unit of its forecasts.

        Returns
        -------
        list[SpanSummary]
            One for a closure, and one for the limits. `withdraw` takes the `id`.

        Raises
        ------
        GridcastError
            If a time cannot be read, nothing is planned, or the stream cannot follow the plan.

        Examples
        --------
        >>> stream = Stream("hub", kind="price", granule="5min", horizon="15min")
        >>> [plan] = stream.plan("2026-06-01T10:25Z", "2026-06-01T12:00Z", maximum=30)
        >>> for minute, price in [(5, 41.0), (10, 43.5), (15, 42.0), (20, 44.0)]:
        ...     forecasts = stream.push(f"2026-06-01T10:{minute:02}:00Z", price)
        >>> [max(step.quantiles) <= 30 for step in forecasts[-1].steps]
        [False, True, True]
        """
        settings = self._core.settings
        plan = Plan(bool(closed), _limit(minimum, "the minimum"), _limit(maximum, "the maximum"))
        spans = self._core.plan(seconds_of(start, settings.timezone), seconds_of(end, settings.timezone), plan)
        return [summary_of(span, settings.published_unit) for span in spans]

    def spans(self) -> list[SpanSummary]:
        """Returns the stream's plans, and the spans that its checks have concluded, such as a change of unit.

        Returns
        -------
        list[SpanSummary]
            Each has an `id`, a `cause`, a `start`, an `end` and a `text`. One is listed until it leaves the `window`.

        Examples
        --------
        >>> stream = Stream("works", kind="load", timezone="Europe/Berlin")
        >>> _ = stream.plan("2026-12-28", "2026-12-31", closed=True)
        >>> [(span.id, span.cause, f"{span.start:%d %b %H:%M}") for span in stream.spans()]
        [(1, 'closed', '27 Dec 23:00')]
        """
        return [summary_of(span, self._core.settings.published_unit) for span in self._core.spans.in_force()]

    def withdraw(self, span_id: int) -> None:
        """Withdraws a plan, or a span that a check has concluded, so that its values are read as they were measured.

        Parameters
        ----------
        span_id
            The `id` that `spans` lists.

        Raises
        ------
        GridcastError
            If the stream has no span with this id.

        Examples
        --------
        >>> stream = Stream("roof", kind="pv")
        >>> [plan] = stream.plan("2026-06-01T10:00Z", "2026-06-01T14:00Z", maximum=0)
        >>> stream.withdraw(plan.id)
        >>> stream.spans()
        []
        """
        self._core.withdraw(span_id)

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the stream to a file, with its settings and all that it has learned. The file holds no code.

        Parameters
        ----------
        path
            The file. One that exists is replaced, but only once the new one is whole.

        Raises
        ------
        GridcastError
            If the file cannot be written.

        Examples
        --------
        >>> Stream("hub", kind="price").save("hub.gridcast")  # doctest: +SKIP
        """
        settings = msgspec.to_builtins(self._core.settings, enc_hook=str)
        parts, _ = saver_of(self._core).changes(complete=True)
        write_stream(Path(path), StreamFile(self.name, settings, parts, self.scenarios(), self._history is None))

    @classmethod
    def load(cls, path: str | PathLike[str], *, model: Any = None) -> Stream:
        """Reads a stream that `save` wrote, in this release or an earlier one.

        Parameters
        ----------
        path
            The file.
        model
            The class or the estimator, if the stream was given one as its `model`. The file has only its name.

        Returns
        -------
        Stream
            It goes on with the same forecasts as the one that was saved.

        Raises
        ------
        GridcastError
            If the file cannot be read, is damaged, or is no saved stream.

        Examples
        --------
        >>> stream = Stream.load("hub.gridcast")  # doctest: +SKIP
        """
        saved, stream = read_stream(Path(path)), cls.__new__(cls)
        if model is not None:
            if saved.settings["model"] in model_names():
                raise GridcastError(f"{path} has the installed model {saved.settings['model']!r}; leave out model")
            name_of(model, saved.settings["model"])
        stream._begin(saved.name, stream_settings(saved.settings, str(path)))
        try:
            saver_of(stream._core).restore(saved.parts)
        except (KeyError, ValueError) as error:
            raise GridcastError(f"{path} cannot be loaded: {error}") from None
        stream._history = None if saved.seeded else read_history(stream._core.settings, _warn_of_history)
        stream._saved_scenarios = saved.scenarios
        return stream

    def seed(self, history: pd.Series, inputs: pd.DataFrame | None = None) -> None:
        """Learns from past values, so that the first live forecast already has a fitted and calibrated model.

        Call it before the first `push`. Only the newest `window` of the history is used. The model is fitted once, and
        only the last days are forecast, for calibration to learn from. Those forecasts are dropped.

        Parameters
        ----------
        history
            Values in the stream's unit, with a `DatetimeIndex`. NaN is a missing value. An index without a zone is in
            the stream's `timezone`. A Polars or Arrow frame has a column of times, and one of values.
        inputs
            A column for each name in the `known` setting, with a `DatetimeIndex`, as `backtest` takes them. The inputs
            may reach further than `history`.

        Raises
        ------
        GridcastError
            If an index is not of times, a value is not a number, or a known input has no column.

        Examples
        --------
        >>> import pandas as pd
        >>> times = pd.date_range("2026-06-01", periods=96, freq="1h", tz="UTC")
        >>> stream = Stream("hub", kind="price", granule="1h", horizon="2h", model="persistence")
        >>> stream.seed(pd.Series(40.0 + times.hour, times))
        >>> [forecast.status for forecast in stream.push("2026-06-05T00:00:00Z", 40.0)]
        ['ok']
        """
        seed(self._core, recording_of(as_pandas(history, series=True), as_pandas(inputs), self._core.settings.timezone))
        self._warn_of_dropped_inputs()

    def scenarios(self) -> Scenarios | None:
        """Returns weighted paths through the latest forecast that `push` returned.

        Quantiles describe each lead alone. Paths also say how the leads move together, which a total over the horizon
        depends on. Now and then a path lies far out in a tail, as often as an outcome does.

        Returns
        -------
        Scenarios | None
            `paths` is `(scenarios, leads)` in the stream's unit, and the `weights` add up to 1. None before the first
            forecast, or if the setting `scenarios` is 0.

        Examples
        --------
        >>> stream = Stream("hub", kind="price", granule="5min", horizon="15min", scenarios=5)
        >>> for minute, price in [(5, 41.0), (10, 43.5), (15, 42.0), (20, 44.0)]:
        ...     forecasts = stream.push(f"2026-06-01T10:{minute:02}:00Z", price)
        >>> scenarios = stream.scenarios()
        >>> len(scenarios.paths), len(scenarios.paths[0]), round(sum(scenarios.weights), 6)
        (5, 3, 1.0)
        """
        return self._composer.scenarios(self.name, self._latest) if self._latest else self._saved_scenarios

    def scores(self) -> RollingScores:
        """Returns how right the stream has been, over all leads of the last `score_window`.

        Forecasts made while seeding or warming up count too. Night and incomplete granules do not.

        Returns
        -------
        RollingScores
            `outcomes` counts the forecast steps that have been scored. `intervals` has `picp`, `ace`, `pinaw` and
            `picp_uncalibrated` for each coverage, as fractions, and is empty before the first outcome. `skill` is 1
            less the median's absolute error over that of persistence, or None while persistence has made no error.
            It unpacks as these three. `reference_skill` is the same against the best so far of persistence, yesterday
            and last week, and `reference` says at how many leads each of them is the choice. `rival_skill` is the same
            against the input that the setting `rival` names. `mean_bias`, `events`, `paths` and `periods` score the
            rest of what is published.

        Examples
        --------
        >>> stream = Stream("hub", kind="price", granule="5min", horizon="15min")
        >>> for minute, price in [(5, 41.0), (10, 43.5), (15, 42.0), (20, 44.0), (25, 43.0)]:
        ...     forecasts = stream.push(f"2026-06-01T10:{minute:02}:00Z", price)
        >>> stream.scores().outcomes, stream.scores().intervals["90"].picp
        (3, 1.0)
        """
        assert self._core.online.scorecard
        return self._core.online.scorecard.scores()


def _number(value: float | None, what: str) -> float | None:
    try:
        return None if value is None or math.isnan(float(value)) else float(value)
    except (TypeError, ValueError):
        raise GridcastError(f"{what} is not a number: {value!r}") from None


def _limit(value: float | None, what: str) -> float | None:
    """Like `_number`, but NaN is refused, since it would silently mean no limit."""
    number = _number(value, what)
    if number is None and value is not None:
        raise GridcastError(f"{what} is not a number: {value!r}")
    return number


def _warn_of_history(note: str) -> None:
    warnings.warn(note, stacklevel=4)
