"""A stream's shape: how much likelier or rarer particular values have proved than its forecasts said.

Calibration asks, for each level, which value it needs. The shape asks, for each value, which probability. So it finds
what no smooth curve has: a pile at a cap, the end of a plant's range, and how far the spikes of a market go.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.kernels import helper, kernel
from gridcast.postprocessing.distribution import Distribution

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
    knots = np.array([each.knots for each in shapes], np.float64)
    shifts = np.array([each.shifts for each in shapes], np.float64)
    values, scores = _shifted(plain.values, plain.scores, knots, shifts)
    _rescore(scores, np.array([each.rescoring for each in shapes], np.float64))
    return Distribution(values, scores)


@kernel
def _shifted(values: Array, scores: Array, knots: Array, shifts: Array) -> tuple[Array, Array]:
    """Merges each stream's knots into the points of its curves, and adds the shifts to the scores of all of them."""
    streams, leads, points = values.shape
    count = knots.shape[1]
    merged, shifted = np.empty((streams, leads, points + count)), np.empty((streams, leads, points + count))
    for stream in range(streams):
        own_knots, own_shifts = knots[stream], shifts[stream]
        for lead in range(leads):
            curve, curve_scores = values[stream, lead], scores[stream, lead]
            points_passed = knots_passed = 0
            for place in range(points + count):
                # Ties keep their own scores, since each has passed one more point.
                if knots_passed == count or (
                    points_passed < points and curve[points_passed] <= own_knots[knots_passed]
                ):
                    value = curve[points_passed]
                    points_passed += 1
                else:
                    value = own_knots[knots_passed]
                    knots_passed += 1
                left, right = max(points_passed - 1, 0), min(points_passed, points - 1)
                score = _between(curve_scores[left], curve_scores[right], _share(value, curve[left], curve[right]))
                left, right = max(knots_passed - 1, 0), min(knots_passed, count - 1)
                share = _share(value, own_knots[left], own_knots[right])
                tail = 0 if score < 0 else 2
                middle = _between(own_shifts[1, left], own_shifts[1, right], share)
                outer = _between(own_shifts[tail, left], own_shifts[tail, right], share)
                shifted[stream, lead, place] = score + _between(middle, outer, min(abs(score) / ZONES[-1], 1.0))
                merged[stream, lead, place] = min(max(value, curve[0]), curve[points - 1])
    return merged, shifted


@kernel
def _rescore(scores: Array, rescoring: Array) -> None:
    """Makes (streams, leads, points) scores rise, and maps them by each stream's `rescoring`, in place.

    Where shifts would make a curve fall, the points on either side give way alike.
    """
    streams, leads, points = scores.shape
    last = rescoring.shape[2] - 1
    lowest_after = np.empty(points)
    for stream in range(streams):
        before, after = rescoring[stream, 0], rescoring[stream, 1]
        for lead in range(leads):
            lowest, highest, passed = np.inf, -np.inf, 0
            for point in range(points - 1, -1, -1):
                lowest = lowest_after[point] = min(lowest, scores[stream, lead, point])
            for point in range(points):
                highest = max(highest, scores[stream, lead, point])
                score = (highest + lowest_after[point]) / 2
                while passed <= last and before[passed] <= score:
                    passed += 1
                left, right = max(passed - 1, 0), min(passed, last)
                share = _share(score, before[left], before[right])
                scores[stream, lead, point] = _between(after[left], after[right], share)


@helper
def _share(value: float, start: float, end: float) -> float:
    return (value - start) / (end - start) if end > start else 0.0


@helper
def _between(start: float, end: float, share: float) -> float:
    return start + (end - start) * share
