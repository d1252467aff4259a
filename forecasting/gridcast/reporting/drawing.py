"""The colours, sizes and frame of every chart, and its SVG."""

from __future__ import annotations

import io

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

BLUE, ORANGE, GREY, INK = "#1f6fb2", "#d9730d", "#8a939c", "#1c2530"
COLOURS = BLUE, ORANGE, "#2e8b57", "#8e5bb5", "#c0392b", "#7a5c3a", GREY
WIDE, HALF = (10.4, 3.4), (4.6, 3.4)
"""In inches. On a phone, the text of the second is still some ten pixels high."""
_NARROW_TICKS = 5


def new_axes(size: tuple[float, float], title: str, y_label: str, x_label: str = "") -> Axes:
    """Starts a chart in the reports' style. `size` is its width and height in inches."""
    return styled(Figure(figsize=size, layout="constrained").subplots(), title, y_label, x_label)


def styled(axes: Axes, title: str, y_label: str, x_label: str = "") -> Axes:
    """Gives axes their labels, in the reports' style."""
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold", color=INK, parse_math=False, wrap=True)
    axes.set_xlabel(x_label, parse_math=False)
    axes.set_ylabel(y_label, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.grid(alpha=0.2)
    return axes


def svg_of(axes: Axes, columns: int = 3) -> Markup:
    """Adds a legend of so many `columns`, and returns the chart as SVG to put inside a page.

    A wide chart comes a second time, for narrow screens, on which its text would shrink to nothing.
    """
    figure = axes.get_figure()
    assert isinstance(figure, Figure)
    drawn = _drawn(figure, columns, axes.get_title("left"))
    if figure.get_figwidth() <= HALF[0]:
        return drawn
    figure.set_size_inches(HALF)
    locator = axes.xaxis.get_major_locator()
    if isinstance(locator, AutoDateLocator):
        locator.maxticks = dict.fromkeys(locator.maxticks, _NARROW_TICKS + 2)
    elif isinstance(locator, MaxNLocator):
        locator.set_params(nbins=_NARROW_TICKS)
    narrow = _drawn(figure, min(columns, 3), f"narrow {axes.get_title('left')}")
    return Markup('<span class="wide">{}</span><span class="narrow">{}</span>').format(drawn, narrow)


def _drawn(figure: Figure, columns: int, salt: str) -> Markup:
    legend = figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
    text = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": salt}):
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    legend.remove()
    return Markup(text.getvalue()[text.getvalue().index("<svg") :])
