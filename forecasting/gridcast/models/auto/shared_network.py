"""The network that all rolling streams share. `pretraining` trains it, through this very code.

An encoder reads what is the same for all leads, and attends to the earlier days that were most like today. A decoder
then reads each lead. Its head gives the median, the logarithms of the gaps between levels, and gates that pull all
quantiles toward *anchors*, which are simple forecasts. Each tail has further gates, on a few mixtures of the anchors.
"""

from __future__ import annotations

import os
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridcast.algorithms.network import GAP_KNOTS, head_of, neutral
from gridcast.arrays import Array
from gridcast.models.auto.design import Design, squashed
from gridcast.packing import unpack
from gridcast_schemas.settings import DEFAULT_LEVELS

FILE = "weights.msgpack"
LEVELS = DEFAULT_LEVELS
"""The levels that the network gives. A stream's own are interpolated from them."""
HEAD = head_of(LEVELS)
MIDDLE = LEVELS.index(0.5)
NEUTRAL = neutral(LEVELS)
"""The quantiles of a network whose last layers are zero, in units."""
_MAX_LOG_GAP = 7
_TEMPER = np.float32(1 / 9)

Layers = dict[str, Any]
"""Each layer's weights and bias, by its name."""


class Weights(NamedTuple):
    """The shipped network."""

    version: str
    """A digest of the layers. What a stream has learned on top of other weights does not fit these."""
    inputs: dict[str, list[str]]
    """`NamedDesign.names` of the design that it was trained on."""
    sources: list[str]
    """The sources of real series that it has seen."""
    layers: Layers


class Draft(NamedTuple):
    """The network's work on each target, up to its head. The first axes are (rows, leads)."""

    hidden: Array
    """The last hidden layer."""
    anchors: Array
    """The design's, and those that attention has made. Large ones are squashed."""
    outputs: Array
    """The gaps' logarithms at their knots, the median, and the pull of the anchors at the gates' knots."""


@cache
def shipped() -> Weights:
    """The weights, read once in a process. `GRIDCAST_WEIGHTS` may name another file of them."""
    other = os.environ.get("GRIDCAST_WEIGHTS")
    saved = unpack((Path(other) if other else files(__package__) / FILE).read_bytes())
    layers = {name: [each.astype(np.float32) for each in layer] for name, layer in saved["layers"].items()}
    return Weights(**saved | {"layers": layers})


def draft_of(layers: Layers, design: Design, xp: Any = np) -> Draft:
    """Runs the network. `xp` is NumPy or JAX's counterpart.

    Each product has the rows as a stack, so that no row's rounding depends on how many there are.
    """

    def dense(name: str, values: Array) -> Array:
        weights, bias = layers[name]
        return values @ weights + bias

    def rectified(values: Array) -> Array:
        return (values + abs(values)) * np.float32(0.5)  # twice as fast as a maximum with a scalar

    context = rectified(dense("issue", design.issue))
    context = context + rectified(dense("issue 2", context))
    anchors, spreads = design.anchors, design.lead
    if "attention" in layers:
        keys = rectified(dense("day keys", design.day_keys) + dense("query", context))
        attended, scatter = _attended(design, xp.exp(dense("attention", keys).clip(-15, 15)), xp)
        anchors, spreads = xp.concatenate([anchors, attended], axis=2), xp.concatenate([spreads, scatter], axis=2)
    read = squashed(anchors, xp)
    hidden = rectified(dense("lead", xp.concatenate([read, spreads], axis=2)) + dense("context", context))
    for name in ("decoder", "decoder 2"):
        hidden = hidden + rectified(dense(name, hidden))
    # A far anchor would multiply the noise of its gate.
    anchors = anchors / xp.sqrt(xp.sqrt(anchors * anchors * _TEMPER + np.float32(1)))
    pull = (dense("gates", hidden) * anchors).sum(axis=2, keepdims=True)
    mixed = dense("tail anchors", anchors)
    lower, upper = ((dense(name, hidden) * mixed).sum(axis=2, keepdims=True) for name in ("lower gates", "upper gates"))
    return Draft(hidden, read, xp.concatenate([dense("shape", hidden), pull + lower, pull, pull + upper], axis=2))


def _attended(design: Design, attention: Array, xp: Any) -> tuple[Array, Array]:
    """Each head's weighted mean of the earlier days' states and of their moves, and the scatter around both."""
    weights, departures = design.day_weights, design.day_departures
    moves = departures - design.day_starts / design.unit
    total = weights @ attention + np.float32(1e-12)
    means = [values * weights @ attention / total for values in (departures, moves)]
    squares = [values * values * weights @ attention / total for values in (departures, moves)]
    variances = [abs(square - mean * mean) for mean, square in zip(means, squares, strict=True)]
    anchors = [means[0] + design.anchors[..., :1], means[1] + design.anchors[..., 1:2]]
    scatter = xp.log(xp.concatenate(variances, axis=2) + np.float32(0.02)) * np.float32(0.5)
    return xp.concatenate(anchors, axis=2), scatter


def quantiles_of(outputs: Array, xp: Any = np) -> Array:
    """(..., LEVELS) In units, around the design's centre. The gates can make them cross, so sort them before use."""
    gaps = xp.exp((outputs[..., :GAP_KNOTS] @ HEAD.gap_basis).clip(-30, _MAX_LOG_GAP))
    spread = gaps * HEAD.usual_gaps @ HEAD.outward
    return spread + outputs[..., GAP_KNOTS, None] + outputs[..., GAP_KNOTS + 1 :] @ HEAD.gate_basis
