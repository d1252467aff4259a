"""The values at which a stream's probabilities are calibrated: round numbers across its range, and its piles."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from gridcast.arrays import Array

_CELLS = 16
_BEYOND = np.array([0.02, 0.08, 0.25, 0.7, 2.0])
"""Edges of the cells past either extreme, in distances from the median to that extreme."""
_PILES, _PILE_DIGITS, _PILE_NEIGHBOURS = 3, 3, 8
_PILE_CONTRAST, _PILE_LEAST = 5.0, 10
"""A pile has so many times the values of the bins around it, and so many values at least."""
MOST_KNOTS = _CELLS + 2 * (len(_BEYOND) - 1) + 2 * _PILES


def knots_of(ordered: Array, kept: Array, resolution: float) -> tuple[Array, Array]:
    """At most `MOST_KNOTS` rising knots for a stream that has shown these sorted values, and those that end piles.

    One of the knots `kept` so far stays if it still fits, since a knot that moves blurs what was learned at it.
    `resolution` is the step in which values are published.
    """
    if ordered[0] == ordered[-1]:
        return ordered[:1], ordered[:0]
    found = []
    for low, high in pairwise(_cell_edges(ordered).tolist()):
        if high - low > resolution:
            inside = kept[(low < kept) & (kept <= high)].tolist()
            found.append(min(inside, key=_digits) if inside else _roundest(low, high))
    bottoms, tops = _pile_edges(ordered, resolution)
    return np.unique([*found, *bottoms, *tops] or ordered[:1]), np.sort(tops)


def _cell_edges(ordered: Array) -> Array:
    """Cells are equally long along the curve of the values' normal scores, so both crowds and tails get some."""
    median = ordered[len(ordered) // 2]
    spread = float(np.median(np.abs(ordered - median))) or float(np.abs(ordered - median).mean())
    distinct, counts = np.unique(ordered, return_counts=True)
    scores, squashed = ndtri((counts.cumsum() - counts / 2) / len(ordered)), np.arcsinh((distinct - median) / spread)
    length = scores + squashed
    inner = median + spread * np.sinh(np.interp(np.linspace(length[0], length[-1], _CELLS + 1), length, squashed))
    below, above = (end + (end - median) * _BEYOND for end in (ordered[0], ordered[-1]))
    return np.concatenate([below[::-1], inner[1:-1], above])


def _digits(number: float) -> int:
    return len(f"{abs(number):.9e}".partition("e")[0].rstrip("0"))


def _roundest(low: float, high: float) -> float:
    """The number above `low` and up to `high` with the fewest digits. Caps, floors and strikes are such numbers."""
    power = math.ceil(math.log10(max(abs(low), abs(high))))
    while True:
        for step in (10.0**power, 10.0**power / 2):
            nearest = round(round((low + high) / 2 / step) * step, 1 - power) + 0.0
            if low < nearest <= high:
                return nearest
        power -= 1


def _pile_edges(ordered: Array, resolution: float) -> tuple[list[float], list[float]]:
    """The lower and the upper edges of narrow bins that hold far more values than their neighbours, as at a cap."""
    widths = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(ordered), resolution))) + 1 - _PILE_DIGITS)
    widths = np.maximum(widths, resolution)
    tops, first = np.unique(np.ceil((ordered / widths).round(3)) * widths, return_index=True)
    widths = widths[first]

    def count(reach: int) -> Array:
        upper, lower = (ordered.searchsorted(tops + (steps + 1e-3) * widths) for steps in (reach, -reach - 1))
        return upper - lower

    own = count(0)
    around = (count(_PILE_NEIGHBOURS) - own) / (2 * _PILE_NEIGHBOURS)
    piles = np.flatnonzero((own >= _PILE_LEAST) & (own > _PILE_CONTRAST * around))
    chosen = piles[np.argsort(around[piles] - own[piles], kind="stable")[:_PILES]]
    lower, upper = ([float(f"{edge:.6g}") + 0.0 for edge in edges[chosen]] for edges in (tops - widths, tops))
    return lower, upper
