"""The throughput benchmark's picture for the docs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

_OURS, _OTHERS = "#1f6fb2", "#9aa5b1"


def draw(figures: dict[str, Any], path: Path) -> None:
    figure = Figure(figsize=(11, 3.1), layout="constrained")
    race, sizes, year = figure.subplots(1, 3)
    keys = {"floor": "floor_", "gridcast": "", "peer": "peer_"}
    rates = [figures[f"{key}ticks_per_second"] for key in keys.values()]
    race.bar_label(race.bar(list(keys), rates, color=[_OTHERS, _OURS, _OTHERS]), fmt="{:,.0f}")
    race.set(title=f"Draining a backlog of {figures['streams']:,} streams", ylabel="ticks per second")
    counts = [f"{each['streams']:,}" for each in figures["sizes"]]
    costs = [1e6 / each["ticks_per_second"] for each in figures["sizes"]]
    sizes.bar_label(sizes.bar(counts, costs, color=_OURS), fmt="{:.0f}")
    sizes.set(title="Time per tick, by the size of the fleet", xlabel="streams", ylabel="microseconds")
    months = [size / 1e6 for size in figures["resident_by_month"]]
    year.plot(range(1, len(months) + 1), months, marker="o", color=_OURS)
    year.set(title="One stream's process, refits included", xlabel="simulated month", ylabel="resident MB")
    year.set_ylim(0, 1.15 * max(months))
    for axes in (race, sizes, year):
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(y=0.12)
    figure.savefig(path, dpi=100)
