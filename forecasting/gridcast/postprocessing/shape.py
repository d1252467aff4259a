"""A stream's shape: how much likelier or rarer particular values have proved than its forecasts said.

Calibration asks, for each level, which value it needs. The shape asks, for each value, which probability. So it finds
what no smooth curve has: a pile at a cap, the end of a plant's range, and how far the spikes of a market go.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.postprocessing.distribution import Between, Distribution, row_starts

ZONES = np.array([-3.0, 0.0, 3.0])
"""The normal scores at which the shifts hold in full: a forecast's lower tail, its middle and its upper tail."""


class Shape(NamedTuple):
    """Values are in the stream's unit."""

    knots: Array
    """(knots,) They never fall."""
    shifts: Array
    """(zones, knots) Added to the normal score of each knot. A positive one makes higher values less likely."""
    piles: Array
    """The knots at which piles end."""
    rescoring: Array
    """(2, points) Shifted scores, and what they finally become, so that each level keeps its share of outcomes."""


def zone_weights(scores: Array) -> Array:
    """(zones, ...) How far each zone's shift holds at these normal scores. They add up to 1."""
    outward = np.minimum(np.abs(scores) / ZONES[-1], 1)
    return np.array([outward * (scores < 0), 1 - outward, outward * (scores >= 0)])


def reshaped(plain: Distribution, shapes: Sequence[Shape]) -> Distribution:
    """Shifts (streams, leads, points) curves, each stream's by its shape. All shapes have as many knots."""
    knots, shifts = np.array([each.knots for each in shapes]), np.array([each.shifts for each in shapes])
    points = plain.values.shape[-1]
    values = np.empty((*plain.values.shape[:-1], points + knots.shape[-1]))
    values[..., :points], values[..., points:] = plain.values, knots[:, None]
    order = values.argsort(axis=-1, kind="stable")
    values = values.take(order + row_starts(values))
    points_passed = (order < points).cumsum(axis=-1)
    knots_passed = np.arange(1, values.shape[-1] + 1) - points_passed
    # Ties keep their own scores, since each has passed one more point.
    scores = Between(plain.values, row_starts(plain.values), points_passed, values).read(plain.scores)
    between_knots = Between(knots, row_starts(knots)[:, None], knots_passed, values)
    lower, middle, upper = (between_knots.read(shifts[:, zone]) for zone in range(len(ZONES)))
    outward = np.minimum(np.abs(scores) / ZONES[-1], 1)
    scores += middle + outward * (np.where(scores < 0, lower, upper) - middle)
    # Where shifts would make the curve fall, the knots on either side give way alike.
    rising = np.maximum.accumulate(scores, axis=-1) + np.minimum.accumulate(scores[..., ::-1], axis=-1)[..., ::-1]
    scores = np.array([np.interp(own, *shape.rescoring) for own, shape in zip(rising / 2, shapes, strict=True)])
    return Distribution(np.minimum(np.maximum(values, plain.values[..., :1]), plain.values[..., -1:]), scores)
