"""The colours, sizes and frame of every chart, and its SVG."""

from __future__ import annotations

import io

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GREY, INK = "#1f6fb2", "#d9730d", "#8a939c", "#1c2530"
COLOURS = BLUE, ORANGE, "#2e8b57", "#8e5bb5", "#c0392b", "#7a5c3a", GREY
WIDE, HALF = (10.4, 3.4), (5.1, 3.6)


def new_axes(size: tuple[float, float], title: str, y_label: str, x_label: str = "") -> Axes:
    """Starts a chart in the reports' style. `size` is its width and height in inches."""
    return styled(Figure(figsize=size, layout="constrained").subplots(), title, y_label, x_label)


def styled(axes: Axes, title: str, y_label: str, x_label: str = "") -> Axes:
    """Gives axes their labels, in the reports' style."""
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold", color=INK, parse_math=False)
    axes.set_xlabel(x_label, parse_math=False)
    axes.set_ylabel(y_label, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.grid(alpha=0.2)
    return axes


def svg_of(axes: Axes, columns: int = 3) -> Markup:
    """Adds a legend of so many `columns`, and returns the chart as SVG to put inside a page."""
    figure, text = axes.get_figure(), io.StringIO()
    assert isinstance(figure, Figure)
    figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": axes.get_title("left")}):
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Markup(text.getvalue()[text.getvalue().index("<svg") :])
