"""The self-contained HTML reports of `backtest` and `compare`."""

from __future__ import annotations

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from gridcast.backtesting import charts
from gridcast.backtesting.comparison import comparison_table
from gridcast.backtesting.evaluation import Evaluation
from gridcast_schemas.settings import StreamSettings

TEMPLATES = Environment(loader=PackageLoader("gridcast.backtesting"), autoescape=True, undefined=StrictUndefined)
TEMPLATES.filters["percent"] = lambda share: f"{share:.1%}"
TEMPLATES.filters["figure"] = lambda number: (
    "" if number is None else f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.4g}"
)


def backtest_report(source: str, summary: dict[str, Any], evaluation: Evaluation) -> str:
    settings, batch, drawn = evaluation.walk.settings, evaluation.showcase, {}
    if batch is not None:
        name, granules, levels = (next(iter(settings.interval_columns)), evaluation.walk.granules, summary["levels"])
        stages = {"published": ""} | ({"before calibration": "_uncalibrated"} if settings.calibration else {})
        drawn = {
            "fan": charts.fan_over_days(settings, evaluation.shown_days, granules)
            if settings.day_ahead
            else charts.fan_over_time(settings, batch, granules),
            "one": charts.one_forecast(settings, batch, granules),
            "reliability": charts.reliability(
                "Reliability",
                {stage: (levels["level"], levels[f"share_below{suffix}"]) for stage, suffix in stages.items()},
                "quantile level",
                "share of outcomes at or below",
            ),
            "months": _by_month(
                {stage: _coverage(summary, name, f"picp{suffix}") for stage, suffix in stages.items()}, name
            ),
            "leads": _by_lead(
                {
                    settings.model: _crps(summary, settings),
                    "persistence reference": _crps(summary, settings, "persistence_"),
                },
                settings,
            ),
        }
        events = {
            f"{event['type']} {event['threshold']:g}": (
                event["reliability"]["probability"],
                event["reliability"]["frequency"],
            )
            for event in summary["events"]
        }
        if events:
            drawn["events"] = charts.reliability(
                "Event reliability", events, "forecast probability", "observed frequency"
            )
    if (fitted := evaluation.walk.fitted) and hasattr(fitted.model, "front"):
        drawn["front"] = charts.pareto_front(fitted.model.front)
    template = TEMPLATES.get_template("backtest.html")
    return template.render(
        source=source, settings=settings, scores=summary, charts=drawn, shortfall=evaluation.walk.shortfall()
    )


def comparison_report(source: str, rows: list[dict[str, Any]], settings: StreamSettings) -> str:
    name = next(iter(settings.interval_columns))
    drawn = [
        _by_lead({row["model"]: _crps(row, settings) for row in rows}, settings),
        _by_month({row["model"]: _coverage(row, name, "picp") for row in rows}, name),
    ]
    template = TEMPLATES.get_template("compare.html")
    return template.render(source=source, settings=settings, table=comparison_table(rows), best=rows[0], charts=drawn)


def _by_lead(lines: charts.Lines, settings: StreamSettings) -> str:
    return charts.line_chart(
        "CRPS by lead", lines, "hours into the day" if settings.day_ahead else "lead (minutes)", settings.unit
    )


def _by_month(lines: charts.Lines, name: str) -> str:
    return charts.line_chart(f"Coverage of the {name}% interval by month", lines, "", "%", float(name))


def _crps(summary: dict[str, Any], settings: StreamSettings, whose: str = "") -> tuple[list[float], list[float]]:
    leads, unit = summary["by_lead"], 3600 if settings.day_ahead else 60
    leads = {lead: row for lead, row in leads.items() if int(lead) <= settings.leads}  # a 25th hour is too rare
    return [int(lead) * settings.granule / unit for lead in leads], [row[f"{whose}crps"] for row in leads.values()]


def _coverage(summary: dict[str, Any], name: str, key: str) -> tuple[list[str], list[float]]:
    """A stray day at either end of the series would be the chart's worst month, so it is left out."""
    most = max(row["count"] for row in summary["by_month"].values())
    months = {month: row for month, row in summary["by_month"].items() if row["count"] > most / 20}
    return list(months), [100 * row["intervals"][name][key] for row in months.values()]
