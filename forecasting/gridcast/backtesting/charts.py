"""The charts of a backtest's report, as SVG."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from gridcast.arrays import Array
from gridcast.backtesting.walk import MEAN, NUMBER, Batch
from gridcast.reporting.drawing import BLUE, COLOURS, GREY, HALF, INK, ORANGE, WIDE, new_axes, styled, svg_of
from gridcast.reporting.pages import unit_label
from gridcast_schemas.durations import Duration
from gridcast_schemas.settings import StreamSettings

_SHOWN_GRANULES, _MOST_MARKERS = 288, 30

Lines = Mapping[str, tuple[Any, Any]]
"""By label, the x and y values."""


def fan_over_time(settings: StreamSettings, batch: Batch, granules: Array) -> Markup:
    """Draws a rolling stream's forecasts at the middle lead, one after another, with what happened."""
    lead = (settings.leads + 1) // 2
    start = batch.numbers[(~np.isnan(batch.observed)).any(axis=1).argmax()]
    numbers = np.arange(start, min(start + _SHOWN_GRANULES, batch.numbers[-1] + 1))
    quantiles = _on_grid(numbers, batch.numbers, batch.quantiles[:, lead - 1])
    title = f"Forecasts made {Duration(lead * settings.granule)} ahead"
    return _fan_chart(title, settings, numbers + lead, quantiles, granules)


def fan_over_days(settings: StreamSettings, days: list[Batch], granules: Array) -> Markup:
    """Draws a day-ahead stream's forecasts for these days, with what happened."""
    targets = np.concatenate([day.numbers[0] + 1 + np.arange(day.quantiles.shape[1]) for day in days])
    numbers = np.arange(targets[0], targets[-1] + 1)
    quantiles = _on_grid(numbers, targets, np.concatenate([day.quantiles[0] for day in days]))
    return _fan_chart(f"Forecasts made at {settings.gate} the day before", settings, numbers, quantiles, granules)


def _fan_chart(title: str, settings: StreamSettings, numbers: Array, quantiles: Array, granules: Array) -> Markup:
    axes = new_axes(WIDE, title, unit_label(settings))
    times = _times(axes, numbers, settings)
    _fan(axes, times, quantiles, settings)
    axes.plot(times, _on_grid(numbers, granules[:, NUMBER], granules[:, MEAN]), color=INK, lw=1, label="observed")
    return svg_of(axes, columns=5)


def fan_of_frames(settings: StreamSettings, rows: Any, granules: Any, lead: int, axes: Axes | None) -> Axes:
    """Draws rows of `Backtest.forecasts` at one lead, with `Backtest.granules`. Without `axes`, on a pyplot figure."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(figsize=WIDE, layout="constrained").subplots()
    when = f"at {settings.gate} the day before" if settings.day_ahead else f"{Duration(lead * settings.granule)} ahead"
    styled(axes, f"Forecasts made {when}", unit_label(settings))
    own, seen = (np.array([settings.last_ended(end.timestamp()) for end in each["end"]]) for each in (rows, granules))
    numbers = np.arange(own[0], own[-1] + 1)
    times = _times(axes, numbers, settings)
    _fan(axes, times, _on_grid(numbers, own, rows[[f"q{level:g}" for level in settings.levels]].to_numpy()), settings)
    axes.plot(times, _on_grid(numbers, seen, granules["mean"].to_numpy()), color=INK, lw=1, label="observed")
    axes.legend(ncols=5, frameon=False, fontsize=9, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return axes


def one_forecast(settings: StreamSettings, batch: Batch, granules: Array) -> Markup:
    """Draws one of the batch's wider forecasts, with its scenarios and what happened."""
    scored = (~np.isnan(batch.observed)).sum(axis=1)
    rows = np.flatnonzero(scored == scored.max())
    issue = batch.issues[rows[np.ptp(batch.quantiles[rows, -1], axis=1).argsort()[len(rows) * 3 // 4]]]
    leads = len(issue.quantiles)
    numbers = issue.number + np.arange(-leads if settings.day_ahead else -2 * leads, leads + 1)
    axes = new_axes(HALF, "One forecast and its scenarios", unit_label(settings))
    times = _times(axes, numbers, settings)
    start = [] if settings.day_ahead else [issue.newest]
    ahead = times[-leads - len(start) :]
    _fan(
        axes, ahead, np.vstack([np.outer(start, np.ones(len(settings.levels))), issue.quantiles]), settings, named=False
    )
    if settings.scenarios:
        for path, weight in zip(issue.readout.paths, issue.paths.weights, strict=True):
            width = 0.3 + 0.4 * min(weight * settings.scenarios, 3)
            axes.plot(ahead, [*start, *path], color=ORANGE, lw=width, alpha=0.7)
        axes.lines[-1].set_label("scenarios")
    axes.plot(times, _on_grid(numbers, granules[:, NUMBER], granules[:, MEAN]), color=INK, lw=1.4, label="observed")
    return svg_of(axes)


def reliability(title: str, lines: Lines, x_label: str, y_label: str) -> Markup:
    """Draws observed against forecast shares, both from 0 to 1, with the diagonal that a perfect forecast follows."""
    axes = new_axes(HALF, title, y_label, x_label)
    axes.plot([0, 1], [0, 1], color=GREY, lw=0.8)
    return svg_of(_draw(axes, lines))


def pareto_front(front: Array) -> Markup:
    """Draws interval width against coverage error, from the rows of `ParetoIntervals.front`."""
    axes = new_axes(HALF, "Pareto front of the last refit", "mean width, in state units", "coverage error, points")
    coverages, errors, widths, chosen = front.T
    for coverage, colour in zip(np.unique(coverages), COLOURS, strict=False):
        own = coverages == coverage
        axes.plot(100 * errors[own], widths[own], "o-", ms=3, lw=1, color=colour, label=f"{100 * coverage:g}%")
    axes.plot(100 * errors[chosen > 0], widths[chosen > 0], "o", ms=7, mfc="none", color=INK, label="chosen")
    return svg_of(axes, columns=4)


def convergence(curve: Array) -> Markup:
    """Draws a swarm's best cost by iteration, as a share of that of its start."""
    axes = new_axes(HALF, "The swarm of the last refit", "best cost, % of the start's", "iteration")
    axes.ticklabel_format(useOffset=False)
    axes.plot(100 * curve / (curve[0] or 1), color=BLUE, lw=1.4, label="coverage error plus interval score")
    return svg_of(axes)


def line_chart(title: str, lines: Lines, x_label: str, y_label: str, target: float | None = None) -> Markup:
    """Draws labelled lines. A `target` is marked by a level line; without one, the y axis starts at zero."""
    axes = _draw(new_axes(HALF, title, y_label, x_label), lines)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 3, 5, 10], min_n_ticks=1))
    if target is None:
        axes.set_ylim(bottom=0)
    else:
        axes.axhline(target, color=GREY, lw=0.8)
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, target - 2), max(high, target + 2))
    return svg_of(axes)


def _draw(axes: Axes, lines: Lines) -> Axes:
    for place, (label, (x, y)) in enumerate(lines.items()):
        marker, colour = "o" if len(x) <= _MOST_MARKERS else "", COLOURS[place % len(COLOURS)]
        axes.plot(x, y, marker=marker, ms=3, lw=1.4, color=colour, label=label, zorder=9 - place / 9)
    return axes


def _fan(axes: Axes, times: Any, quantiles: Array, settings: StreamSettings, named: bool = True) -> None:
    intervals = list(settings.interval_columns.items())
    for depth, (name, (low, high)) in enumerate(reversed(intervals), start=1):
        shade = 1 - (1 - np.array(matplotlib.colors.to_rgb(BLUE))) * 0.36 * depth / len(intervals)
        axes.fill_between(times, quantiles[:, low], quantiles[:, high], color=shade, lw=0, label=f"{name}%" * named)
    axes.plot(times, quantiles[:, settings.median_column], color=BLUE, lw=1.2, label="median")


def _on_grid(wanted: Array, numbers: Array, values: Array) -> Array:
    rows = np.searchsorted(numbers, wanted).clip(max=len(numbers) - 1)
    return np.where(numbers[rows] == wanted, values[rows].T, np.nan).T


def _times(axes: Axes, numbers: Array, settings: StreamSettings) -> Any:
    zone = ZoneInfo(settings.timezone)
    locator = AutoDateLocator(tz=zone, minticks=3, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone))
    axes.set_xlabel(f"end of granule, {settings.timezone}", labelpad=14)  # below the line that has the date
    return [datetime.fromtimestamp(settings.end_of(number), zone) for number in numbers.tolist()]
