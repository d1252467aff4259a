"""Quantiles at the stream's levels, from a sample, from a few fitted ones, or from several distributions."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from gridcast.arrays import Array

_EDGE = 0.05


def through_knots(knots: Array, knot_levels: Array, levels: Array) -> Array:
    """Interpolates quantiles at `levels`, (..., levels), from those at `knot_levels`, (..., knots).

    The knots are sorted first. The result is linear in the levels' normal scores, also beyond the outermost knots.
    """
    have, wanted = ndtri(knot_levels), ndtri(levels)
    left = (np.searchsorted(have, wanted, side="right") - 1).clip(0, len(have) - 2)
    knots = np.sort(knots, axis=-1)
    return knots[..., left] + (knots[..., left + 1] - knots[..., left]) * (wanted - have[left]) / np.diff(have)[left]


def mixture(members: Array, weights: Array, own_levels: Array, levels: Array) -> Array:
    """The quantiles (cases, levels) of a weighted mixture of distributions.

    `members` is (cases, members, own levels), the quantiles of each. `weights` is (cases, members), and adds up to 1.
    """
    mixed = np.empty((len(members), len(levels)))
    for row, own, weight in zip(mixed, np.sort(members, axis=-1), weights, strict=True):
        points = np.sort(own.ravel())
        row[:] = np.interp(levels, weight @ [np.interp(points, member, own_levels, 0, 1) for member in own], points)
    return mixed


def quantiles_by_lead(values: Array, usable: Array, levels: Array) -> Array:
    """The quantiles (leads, levels) of `values` (rows, leads), where the mask `usable` is true.

    A lead without a usable value borrows from all the others.
    """
    chosen = [values[usable[:, lead], lead] for lead in range(values.shape[1])]
    return np.array([np.quantile(own if len(own) else values[usable], levels) for own in chosen])


def knot_levels(count: int) -> Array:
    """The levels that get a regression of their own: evenly spaced, and short of the tails."""
    return np.linspace(_EDGE, 1 - _EDGE, count)


def excess_of(targets: Array, lowest: Array, highest: Array) -> Array:
    """The mean distance of the targets below the lowest knot's fitted values, and of those above the highest's."""
    return np.array([each[each > 0].sum() / max((each > 0).sum(), 1) for each in (lowest - targets, targets - highest)])


def with_exponential_tails(knots: Array, excess: Array, levels: Array) -> Array:
    """(cases, levels) Interpolates quantiles at `knot_levels`, and goes on beyond them at the scales of `excess_of`."""
    inner = through_knots(knots, knot_levels(knots.shape[1]), levels.clip(_EDGE, 1 - _EDGE))
    below, above = (np.log(_EDGE / share).clip(min=0) for share in (levels, 1 - levels))
    return inner - excess[0] * below + excess[1] * above
