"""The throughput benchmark's picture for the docs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

_OURS, _OTHERS = "#1f6fb2", "#9aa5b1"
_BARS = {
    "The floor, which forecasts nothing": "floor_ticks_per_second",
    "gridcast, no refit due": "ticks_per_second",
    "gridcast, with refits": "ticks_per_second_with_refits",
    "The batched peer, no refits": "batched_peer_ticks_per_second",
    "The Quix Streams peer, no refits": "peer_ticks_per_second",
}


def draw(figures: dict[str, Any], path: Path) -> None:
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    axes, rates = figure.subplots(), np.array([figures[key] for key in _BARS.values()])
    spread = np.abs(np.array([figures["spread"][key] for key in _BARS.values()]).T - rates)
    colours = [_OURS if "gridcast" in name else _OTHERS for name in _BARS]
    axes.bar_label(axes.barh(list(_BARS), rates, xerr=spread, color=colours, capsize=3), fmt="{:,.0f}", padding=5)
    axes.set_title(f"Draining a backlog of {figures['streams']:,} simulated streams")
    axes.set_xlabel("Ticks per second: over all turns, and the lowest to the highest")
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(x=0.12)
    axes.invert_yaxis()
    figure.savefig(path, dpi=100)
