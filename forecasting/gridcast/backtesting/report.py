"""The self-contained HTML reports of `backtest` and `compare`."""

from __future__ import annotations

import math
from typing import Any

from gridcast.backtesting import charts, findings
from gridcast.backtesting.comparison import comparison_table
from gridcast.backtesting.evaluation import Evaluation
from gridcast.backtesting.walk import Batch
from gridcast.reporting.pages import render, unit_label
from gridcast_schemas.durations import HOUR, MINUTE
from gridcast_schemas.settings import StreamSettings

_MOST_LEAD_ROWS = 16
"""With more leads, charts take the place of their table."""


def backtest_report(source: str, summary: dict[str, Any], evaluation: Evaluation) -> str:
    """The HTML page of a finished backtest. `source` names the data."""
    walk, batch = evaluation.walk, evaluation.showcase
    drawn = {} if batch is None else _forecast_charts(evaluation, batch) | _score_charts(summary, walk.settings)
    if walk.fitted and walk.settings.model == "pareto":
        drawn["front"] = charts.pareto_front(walk.fitted.model.save()["front"])
    if walk.fitted and walk.settings.model in ("gelm", "dif"):
        drawn["front"] = charts.convergence(walk.fitted.model.save()["curve"])
    finding, doubts = "", [*walk.notes, *findings.cautions(walk, summary)]
    if summary["overall"]:
        finding = findings.backtest_finding(summary, walk.settings.timezone)
        doubts += findings.limits(summary)
    values = {"settings": walk.settings, "scores": summary, "charts": drawn}
    return render(__package__, "backtest.html", source=source, finding=finding, cautions=doubts, **values)


def _forecast_charts(evaluation: Evaluation, batch: Batch) -> dict[str, str]:
    settings, granules = evaluation.walk.settings, evaluation.walk.granules
    if settings.day_ahead:
        fan = charts.fan_over_days(settings, evaluation.shown_days, granules)
    else:
        fan = charts.fan_over_time(settings, batch, granules)
    return {"fan": fan, "one": charts.one_forecast(settings, batch, granules)}


def _score_charts(summary: dict[str, Any], settings: StreamSettings) -> dict[str, str]:
    name, levels = next(iter(settings.interval_columns)), summary["levels"]
    stages = {"published": ""} | ({"before calibration": "_uncalibrated"} if settings.calibration else {})
    shares = {stage: (levels["level"], levels[f"share_below{suffix}"]) for stage, suffix in stages.items()}
    coverages = {stage: _coverage(summary, name, f"picp{suffix}") for stage, suffix in stages.items()}
    losses = {
        settings.model: _crps(summary, settings),
        "reference": _crps(summary, settings, "reference_"),
        "plain persistence": _crps(summary, settings, "persistence_"),
    }
    drawn = {
        "reliability": charts.reliability("Reliability", shares, "quantile level", "share of outcomes at or below"),
        "months": _by_month(coverages, name),
        "leads": _by_lead(losses, settings),
    }
    if len(summary["by_lead"]) > _MOST_LEAD_ROWS:
        drawn["lead_coverage"] = _coverage_by_lead(summary, settings, stages)
    if rival := summary["rival"]:
        drawn["rival"] = _beside_rival(rival, settings)
    events = {}
    for event in summary["events"]:
        table = event["reliability"]
        events[f"{event['type']} {event['threshold']:g}"] = table["probability"], table["frequency"]
    if events:
        drawn["events"] = charts.reliability("Event reliability", events, "forecast probability", "observed frequency")
    return drawn


def comparison_report(source: str, rows: list[dict[str, Any]], settings: StreamSettings, cautions: list[str]) -> str:
    """The HTML page of a comparison, from the rows of `compare`. `source` names the data."""
    name = next(iter(settings.interval_columns))
    losses = {row["model"]: _crps(row, settings) for row in rows}
    drawn = [
        _by_lead(losses | {"reference": _crps(rows[0], settings, "reference_")}, settings),
        _by_month({row["model"]: _coverage(row, name, "picp") for row in rows}, name),
    ]
    values = {"settings": settings, "table": comparison_table(rows), "best": rows[0], "charts": drawn}
    finding, doubts = findings.comparison_finding(rows, settings.timezone), cautions + findings.limits(rows[0])
    return render(__package__, "compare.html", source=source, finding=finding, cautions=doubts, **values)


def many_report(source: str, summary: dict[str, Any], settings: StreamSettings) -> str:
    """The HTML page of a backtest of many series, from its `joint_summary`. `settings` are those of any one."""
    drawn = []
    if summary["overall"]:
        (label, unit), rows = _lead_axis(settings), summary["overall"]["by_lead_seconds"]
        leads, name = [int(lead) / unit for lead in rows], next(iter(summary["overall"]["intervals"]))
        ratios = {
            score: (leads, [row[f"relative_{score.lower()}"] for row in rows.values()]) for score in ("CRPS", "MAE")
        }
        covered = [100 * row["intervals"].get(name, {"picp": math.nan})["picp"] for row in rows.values()]
        drawn = [
            charts.line_chart("Over the reference, by lead", ratios, label, "ratio"),
            charts.line_chart(
                f"Coverage of the {name}% interval by lead", {"published": (leads, covered)}, label, "%", float(name)
            ),
        ]
    values = {"settings": settings, "scores": summary, "table": series_table(summary), "charts": drawn}
    doubts = [f"no forecast for “{name}”: {cause}" for name, cause in summary["failed"].items()]
    if warned := sum(bool(own.get("warnings")) for own in summary["series"].values()):
        doubts.append(f"there are warnings on {warned:,} of the series, at the end of this page")
    finding = findings.many_finding(summary, settings.timezone) if summary["overall"] else ""
    return render(__package__, "many.html", source=source, finding=finding, cautions=doubts, **values)


def series_table(summary: dict[str, Any]) -> list[list[str]]:
    """The scored series of a `joint_summary` as cells of text: a header, then the weakest against its reference."""
    scored = {name: own["overall"] for name, own in summary["series"].items() if own["overall"]}
    ratios = {name: own["crps"] / own["reference_crps"] if own["reference_crps"] else 0 for name, own in scored.items()}
    coverages = list(summary["overall"]["intervals"]) if scored else []
    table = [["Series", "Outcomes", "CRPS", "Over reference", "MAE", *(f"PICP {name}" for name in coverages)]]
    for name in sorted(scored, key=lambda name: -ratios[name]):
        own, ratio = scored[name], f"{ratios[name]:.3f}" if ratios[name] else ""
        covered = (f"{own['intervals'][each]['picp']:.1%}" if each in own["intervals"] else "" for each in coverages)
        table.append([name, f"{own['count']:,}", f"{own['crps']:.4g}", ratio, f"{own['mae']:.4g}", *covered])
    return table


def _lead_axis(settings: StreamSettings) -> tuple[str, int]:
    """Its label, and the seconds in its unit."""
    if settings.day_ahead:
        return "hours into the day", HOUR
    return ("lead (hours)", HOUR) if settings.horizon > 3 * HOUR else ("lead (minutes)", MINUTE)


def _by_lead(lines: charts.Lines, settings: StreamSettings) -> str:
    return charts.line_chart("CRPS by lead", lines, _lead_axis(settings)[0], unit_label(settings))


def _beside_rival(rival: dict[str, Any], settings: StreamSettings) -> str:
    (label, unit), rows = _lead_axis(settings), rival["by_lead"]
    leads = [int(lead) * settings.granule / unit for lead in rows]
    lines = {"our median": "mae", "the rival": "rival_mae"}
    errors = {name: (leads, [row[key] for row in rows.values()]) for name, key in lines.items()}
    return charts.line_chart("Mean absolute error by lead", errors, label, unit_label(settings))


def _coverage_by_lead(summary: dict[str, Any], settings: StreamSettings, stages: dict[str, str]) -> str:
    name, leads = next(iter(settings.interval_columns)), _crps(summary, settings)[0]
    rows = [row["intervals"][name] for row in summary["by_lead"].values()][: len(leads)]
    lines = {stage: (leads, [100 * row[f"picp{suffix}"] for row in rows]) for stage, suffix in stages.items()}
    return charts.line_chart(
        f"Coverage of the {name}% interval by lead", lines, _lead_axis(settings)[0], "%", float(name)
    )


def _by_month(lines: charts.Lines, name: str) -> str:
    return charts.line_chart(f"Coverage of the {name}% interval by month", lines, "", "%", float(name))


def _crps(summary: dict[str, Any], settings: StreamSettings, whose: str = "") -> tuple[list[float], list[float]]:
    leads, unit = summary["by_lead"], _lead_axis(settings)[1]
    leads = {lead: row for lead, row in leads.items() if int(lead) <= settings.leads}  # a 25th hour is too rare
    return [int(lead) * settings.granule / unit for lead in leads], [row[f"{whose}crps"] for row in leads.values()]


def _coverage(summary: dict[str, Any], name: str, key: str) -> tuple[list[str], list[float]]:
    """A stray day at either end of the series would be the chart's worst month, so it is left out."""
    most = max(row["count"] for row in summary["by_month"].values())
    months = {month: row for month, row in summary["by_month"].items() if row["count"] > most / 20}
    return list(months), [100 * row["intervals"][name][key] for row in months.values()]
