"""A small quantile network: two hidden layers and a head.

Its head gives the median and the logarithms of the gaps between levels, both in units of the stream's
recent swing. It also gives gates that pull the lower, middle and upper quantiles toward *anchors*,
such as the recent mean or maximum, which a plain network would need far more data to find.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gridcast.arrays import Array

HIDDEN = (48, 32)
GAP_KNOTS = 7

_MAX_LOG_GAP = 5
_GATE_KNOTS = np.array([-2.0, 0.0, 2.0])
_GATE_SCALE = np.float32(0.3)


class Design(NamedTuple):
    """The network's inputs, with one row for each issue time and lead."""

    inputs: Array
    """(rows, features) What the first layer reads."""
    anchors: Array
    """(rows, anchors) Values in state units. The gates add a learned multiple of each to the quantiles."""
    unit: Array
    """(rows, 1) The size of a typical change of the state, which scales the median and the gaps."""


class Head(NamedTuple):
    """Constant matrices that turn the last layer's outputs into quantiles at a given set of levels."""

    gap_basis: Array
    """(gap knots, gaps) Interpolates the logarithm of every gap from a few outputs."""
    usual_gaps: Array
    """(gaps,) The gaps when those outputs are zero: a bell shape with heavy tails."""
    outward: Array
    """(gaps, levels) Adds the gaps up, away from the median."""
    gate_basis: Array
    """(gate knots, levels) Interpolates the anchors' pull at every level."""
    importance: Array
    """(levels,) The weight of each level in the loss."""


@lru_cache(maxsize=16)
def head_of(levels: tuple[float, ...]) -> Head:
    """The head for these levels."""
    scores, median = ndtri(levels), levels.index(0.5)
    middles = (scores[1:] + scores[:-1]) / 2
    gap, level = np.ogrid[: len(middles), : len(scores)]
    parts = (
        _hats(middles, np.linspace(middles[0], middles[-1], GAP_KNOTS)),
        np.diff(scores) * _usual_slope(middles),
        ((median <= gap) & (gap < level)) * 1.0 - ((level <= gap) & (gap < median)),
        _hats(scores, _GATE_KNOTS) * _GATE_SCALE,
        # A tail level's loss is small beside the median's, though its interval matters most.
        np.maximum(np.sqrt(0.05 / np.minimum(levels, 1 - np.array(levels))), 1) * 23 / len(levels),
    )
    return Head(*(part.astype(np.float32) for part in parts))


def _hats(points: Array, knots: Array) -> Array:
    """(knots, points) The weights of linear interpolation."""
    return np.stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))])


def neutral(levels: tuple[float, ...]) -> Array:
    """(levels,) The quantiles of a network whose last layer is zero, in units."""
    return head_of(levels).usual_gaps @ head_of(levels).outward


def _usual_slope(scores: Array) -> Array:
    return 0.5 + 0.15 * scores**2


def layers(parameters: Array, design: Design, hidden: tuple[int, ...] = HIDDEN) -> list[tuple[Array, Array]]:
    """Splits a flat parameter vector, or a stack of them, into each layer's weights and bias.

    The results are views, of shape (..., inputs, outputs) and (..., 1, outputs): writing to them changes `parameters`.
    """
    found, start = [], 0
    for inputs, outputs in pairwise(_widths(design, hidden)):
        block = parameters[..., start : start + (inputs + 1) * outputs].reshape(*parameters.shape[:-1], -1, outputs)
        found.append((block[..., :-1, :], block[..., -1:, :]))
        start += (inputs + 1) * outputs
    return found


def _widths(design: Design, hidden: tuple[int, ...]) -> list[int]:
    return [design.inputs.shape[-1], *hidden, GAP_KNOTS + 1 + len(_GATE_KNOTS) * design.anchors.shape[-1]]


def forward(network: list[tuple[Array, Array]], design: Design, levels: tuple[float, ...]) -> Array:
    """Runs the network, and returns its quantiles, shape (..., rows, levels).

    They are changes of the state. The gates can make them cross, so sort them before use.
    """
    head, hidden = head_of(levels), design.inputs
    for weights, bias in network[:-1]:
        hidden = hidden @ weights
        hidden += bias
        rectify(hidden)
    outputs = hidden @ network[-1][0]
    outputs += network[-1][1]
    gaps = exponentiate(outputs[..., :GAP_KNOTS] @ head.gap_basis)
    spread = gaps @ (head.usual_gaps[:, None] * head.outward)
    spread += outputs[..., GAP_KNOTS, None]
    spread *= design.unit
    gates = outputs[..., GAP_KNOTS + 1 :].reshape(*outputs.shape[:-1], len(_GATE_KNOTS), -1)
    spread += np.einsum("...ka,...a->...k", gates, design.anchors) @ head.gate_basis
    return spread


def rectify(values: Array) -> Array:
    """Sets the negative values to zero, in place."""
    return np.maximum(values, np.zeros(values.shape[-2:], values.dtype), out=values)  # a scalar is five times slower


def exponentiate(logarithms: Array) -> Array:
    """Turns the logarithms of gaps into gaps, in place and up to a limit."""
    if not logarithms.max(initial=0) <= _MAX_LOG_GAP:
        np.minimum(logarithms, _MAX_LOG_GAP, out=logarithms)
    return np.exp(logarithms, out=logarithms)
