"""What a backtest or a comparison found, and why it may not be trusted, in words."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from gridcast.backtesting.level_alarms import in_words
from gridcast.backtesting.walk import Walk

_SIGNIFICANT = 0.05
_MUCH_WARM_UP = 0.1
_FEWEST_DAYS = 14
_MISCOVERED = 0.05
_REFERENCE = "the reference, which is the best of persistence, yesterday and last week"


def backtest_finding(summary: dict[str, Any], timezone: str) -> str:
    """The period, whether the model or the reference won and by how much, and how the narrowest interval held."""
    overall = summary["overall"]
    name, interval = next(iter(overall["intervals"].items()))
    errors = _against(overall["crps"], overall["reference_crps"])
    return (
        f"{_period([summary], timezone)}, the error (CRPS) of {summary['model']} was {errors} that of {_REFERENCE}. "
        f"{_chance(summary['against_reference'])} Its {name}% interval held {interval['picp']:.1%} of the outcomes."
    )


def comparison_finding(rows: Sequence[dict[str, Any]], timezone: str) -> str:
    """The period, the winner, its margin over the next and over the reference. `rows` are those of `compare`."""
    best, second = rows[:2]
    margin = _against(best["overall"]["crps"], second["overall"]["crps"])
    reference = _against(best["overall"]["crps"], best["overall"]["reference_crps"])
    return (
        f"{_period([best], timezone)}, {best['model']} did best: "
        f"its error (CRPS) was {margin} that of {second['model']}. "
        f"{_chance(second['diebold_mariano'])} It was {reference} that of {_REFERENCE}."
    )


def many_finding(summary: dict[str, Any], timezone: str) -> str:
    """The same for a `joint_summary`: on how many series the model beat the reference, and beyond chance."""
    scored = [own for own in summary["series"].values() if own["overall"]]
    won = [own for own in scored if own["overall"]["crps"] < own["overall"]["reference_crps"]]
    surely = sum(_is_significant(own["against_reference"]) for own in won)
    relative = summary["overall"]["relative_crps"]
    overall = f" On average its error (CRPS) was {_against(relative, 1)} the reference's." if relative else ""
    return (
        f"{_period(scored, timezone)}, the model beat the reference on {len(won):,} of {len(scored):,} series, "
        f"and on {surely:,} of them by more than chance.{overall}"
    )


def cautions(walk: Walk, summary: dict[str, Any]) -> list[str]:
    """What is wrong with a finished walk's data or its run. Each is a clause, without a capital or a full stop."""
    shortfall, total = walk.shortfall(), walk.statuses.total()
    found = [f"all forecasts are warm-up ones: {shortfall}"] if shortfall else []
    if not shortfall and (warming := walk.statuses["warming_up"]) > _MUCH_WARM_UP * total:
        found.append(f"{warming / total:.0%} of the forecasts are warm-up ones, made before a model was fitted")
    return [*found, *walk.warnings(), *map(in_words, summary["level_alarms"])]


def joint_cautions(walks: Sequence[Walk], summaries: Sequence[dict[str, Any]]) -> list[str]:
    """The `cautions` of several models on one series. One that is not of all names its models."""
    models: dict[str, list[str]] = {}
    for walk, summary in zip(walks, summaries, strict=True):
        for caution in cautions(walk, summary):
            models.setdefault(caution, []).append(walk.settings.model)
    return [text if len(own) == len(walks) else f"with {', '.join(own)}: {text}" for text, own in models.items()]


def limits(summary: dict[str, Any]) -> list[str]:
    """What the scores themselves show to be weak, as clauses."""
    start, end = _ends([summary])
    days = (end - start).days
    found = [f"under {_FEWEST_DAYS} days were scored, which shows little of other weeks"] * (days < _FEWEST_DAYS)
    name, interval = next(iter(summary["overall"]["intervals"].items()))
    if abs(interval["ace"]) > _MISCOVERED:
        found.append(f"the {name}% interval was too {'narrow' if interval['ace'] < 0 else 'wide'}")
    return found


def _ends(summaries: Sequence[dict[str, Any]]) -> tuple[datetime, datetime]:
    first, last = ([datetime.fromisoformat(each["period"][end]) for each in summaries] for end in ("start", "end"))
    return min(first), max(last)


def _period(summaries: Sequence[dict[str, Any]], timezone: str) -> str:
    """The first and the last local day that were scored."""
    start, end = _ends(summaries)
    first = start.astimezone(ZoneInfo(timezone))
    last = (end - timedelta(seconds=1)).astimezone(ZoneInfo(timezone))  # an end at midnight belongs to the day before
    return f"From {first.day} {first:%B %Y} to {last.day} {last:%B %Y}"


def _against(own: float, other: float) -> str:
    if own == other:
        return "the same as"
    if not other:
        return "higher than"
    if own > 2 * other:
        return f"{own / other:,.1f} times"
    return f"{abs(own / other - 1):.1%} {'lower' if own < other else 'higher'} than"


def _is_significant(test: dict[str, float] | None) -> bool:
    return test is not None and test["p_value"] < _SIGNIFICANT


def _chance(test: dict[str, float] | None) -> str:
    if test is None:
        return "The forecasts are too few, or too alike, to tell that from chance."
    p_value = "under 0.001" if test["p_value"] < 0.001 else f"{test['p_value']:.3f}"
    return f"That {'is more than' if _is_significant(test) else 'may well be'} chance (p is {p_value})."
