"""The self-contained HTML reports of the two studies."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.dates import DateFormatter
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gridcast.backtesting.charts import BLUE, COLOURS, GREY, HALF, INK, ORANGE, WIDE, new_axes, svg_of
from gridcast.backtesting.report import TEMPLATES
from gridcast.studies.fits import LAMBDA
from gridcast.studies.wind import MIN_BLOCKS, PER_YEAR, WindStudy

_SHOWN_FITS, _SHOWN_LIMITS, _SHOWN_LINES = 3, 15, 5
_NORMAL_90 = 1.645


def wind_report(source: str, study: WindStudy) -> str:
    best = list(dict.fromkeys([LAMBDA, *list(study.summary["distributions"])[:_SHOWN_FITS], "Weibull"]))
    charts = {"density": _density(study, best), "quantiles": _quantiles(study, best)}
    if study.extreme_fits:
        charts["returns"] = _return_levels(study)
    return TEMPLATES.get_template("wind.html").render(
        source=source, study=study.summary, charts=charts, needed=MIN_BLOCKS
    )


def _density(study: WindStudy, names: list[str]) -> Markup:
    axes, top = new_axes(HALF, "Distribution", "density", "speed"), np.quantile(study.speeds, 0.9995)
    axes.hist(study.speeds, np.linspace(0, 1.1 * top, 36).tolist(), density=True, color="#d5dce3")
    speeds = np.linspace(top / 200, top, 200)
    for name, colour in zip(names, COLOURS, strict=False):
        axes.plot(speeds, study.fits[name].law.pdf(speeds), color=colour, lw=1.4, label=name)
    return svg_of(axes)


def _quantiles(study: WindStudy, names: list[str]) -> Markup:
    axes, levels = (
        new_axes(HALF, "Error of each quantile", "fitted less measured", "measured speed"),
        np.linspace(0.002, 0.998, 250),
    )
    measured = np.quantile(study.speeds, levels)
    axes.axhline(0, color=GREY, lw=0.8)
    for name, colour in zip(names, COLOURS, strict=False):
        axes.plot(measured, study.fits[name].law.ppf(levels) - measured, color=colour, lw=1.2, label=name)
    return svg_of(axes)


def _return_levels(study: WindStudy) -> Markup:
    axes, per_year = (
        new_axes(WIDE, "Return levels", "speed", "return period in years"),
        PER_YEAR[study.summary["block"]],
    )
    years, count = np.geomspace(1.05 / per_year, 100, 60), len(study.maxima)
    for (name, row), colour in zip(study.summary["extremes"].items(), COLOURS, strict=False):
        axes.plot(years, study.extreme_fits[name].law.ppf(1 - 1 / (years * per_year)), color=colour, lw=1.4, label=name)
        for period, level in row["return_levels"].items() if colour == BLUE else ():
            axes.plot([int(period)] * 2, [level["low"], level["high"]], color=colour, lw=5, alpha=0.3)
    axes.plot(
        (count + 0.12) / (np.arange(count, 0, -1) - 0.44) / per_year,
        np.sort(study.maxima),
        "o",
        ms=3,
        color=INK,
        label="measured",
    )
    axes.set(xscale="log", ylim=(0.9 * study.maxima.min(), min(axes.get_ylim()[1], 1.7 * study.maxima.max())))
    axes.xaxis.set_major_formatter("{x:g}")
    return svg_of(axes)


def flow_report(source: str, summary: dict[str, Any]) -> str:
    method = next(iter(summary["methods"]))
    rows = [row | row["methods"][method] for row in summary["limits"]]
    for row in rows:
        row["step"] = int(np.nan_to_num(np.array(row["broken"], float)).argmax())
    charts = [_profile([row for row in rows if row["kind"] == kind], kind) for kind in ("voltage", "loading")]
    if summary["steps"]:
        charts.append(_over_time(rows[:_SHOWN_LINES], summary["steps"]))
    template = TEMPLATES.get_template("load_flow.html")
    return template.render(source=source, study=summary, rows=rows[:_SHOWN_LIMITS], method=method, charts=charts)


def _profile(rows: list[dict[str, Any]], kind: str) -> Markup:
    """Each at its step nearest to a limit."""
    title, unit = (
        ("Voltage at each bus", "per unit") if kind == "voltage" else ("Loading of each line, then transformer", "%")
    )
    axes, rows = new_axes(WIDE, title, unit), sorted(rows, key=lambda row: (row["element"], row["number"]))
    if not rows:
        return Markup()
    means, deviations = (np.array([row[key] for row in rows], float) for key in ("mean", "deviation"))
    low, high = (np.array([[row[key]] for row in rows], float) for key in ("low", "high"))
    room = np.fmin(means - low, high - means) - _NORMAL_90 * deviations
    at = np.arange(len(rows)), np.nan_to_num(room, nan=np.inf).argmin(axis=1)
    places = [row["number"] for row in rows] if kind == "voltage" else at[0]
    axes.errorbar(
        places,
        means[at],
        _NORMAL_90 * deviations[at],
        fmt="o",
        ms=3,
        lw=1.2,
        color=BLUE,
        label="mean, and 1.645 deviations",
    )
    axes.step(places, high, where="mid", color=ORANGE, lw=1, label="limit")
    axes.step(places, low, where="mid", color=ORANGE, lw=1)
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True))
    return svg_of(axes)


def _over_time(rows: list[dict[str, Any]], steps: list[str]) -> Markup:
    axes = new_axes(WIDE, "Probability of being broken, for the likeliest limits", "", "start of step, UTC")
    times: Any = [datetime.fromisoformat(step) for step in steps]
    for row, colour in zip(rows, COLOURS, strict=False):
        label = f"{row['element']} {row['number']}"
        axes.plot(times, np.array(row["broken"], float), "o-", ms=3, lw=1.4, color=colour, label=label)
    axes.xaxis.set_major_formatter(DateFormatter("%H:%M"))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylim(-0.02, 1.02)
    return svg_of(axes, columns=5)
