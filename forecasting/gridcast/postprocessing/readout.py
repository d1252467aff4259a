"""Reads all that a forecast publishes off one distribution for each step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gridcast.arrays import Array
from gridcast.postprocessing.distribution import Distribution, tail_levels, with_tails
from gridcast.postprocessing.events import Events, rounded_chances
from gridcast.postprocessing.shape import Shape, reshaped
from gridcast.postprocessing.shape_learning import tail_index
from gridcast_schemas.settings import StreamSettings


class Calibrated(NamedTuple):
    """One stream's forecast before its shape. Values are in the stream's unit."""

    quantiles: Array
    """(steps, levels) Rounded, and within the limits and the bounds."""
    limits: Array
    """(steps, 2) What cannot be passed: physical limits, and those of plans."""
    bounds: tuple[float, float]
    """What no quantile and no path passes, though it is not impossible."""
    shape: Shape | None
    path_scores: Array
    """(steps, paths) The normal scores at which the scenarios read each step."""
    events: Events
    newest: float


class Readout(NamedTuple):
    """What is published of one forecast's steps, rounded. The first axis is that of the steps."""

    quantiles: Array
    means: Array
    tails: Array
    """The quantiles at `tail_levels`."""
    chances: Array
    """Of the stream's events."""
    piles: Array
    """(piles,) The values at which the stream's piles end."""
    above_piles: Array
    paths: Array
    """(paths, steps) The scenarios."""


def read_out(
    settings: StreamSettings, batch: Sequence[Calibrated], decimals: int
) -> tuple[list[Readout], Distribution]:
    """What each forecast publishes, and their (streams, steps, points) distribution.

    They have as many steps and paths, and either no shapes or shapes with as many knots.
    """
    calibrated, limits = np.array([each.quantiles for each in batch]), np.array([each.limits for each in batch])
    distribution = with_tails(calibrated, settings.levels, tail_index(settings.kind), limits)
    if shapes := [each.shape for each in batch if each.shape]:
        distribution = reshaped(distribution, shapes)
    fixed, levels = _fixed_scores(settings.levels), len(settings.levels)
    scores = np.empty((*calibrated.shape[:2], len(fixed) + batch[0].path_scores.shape[1]))
    scores[..., : len(fixed)], scores[..., len(fixed) :] = fixed, [each.path_scores for each in batch]
    values = np.concatenate([distribution.at(scores), distribution.mean()[..., None]], axis=-1).round(decimals)
    bounds = np.array([each.bounds for each in batch]).T[..., None, None]
    for bounded in (values[..., :levels], values[..., len(fixed) : -1]):
        np.minimum(np.maximum(bounded, bounds[0], out=bounded), bounds[1], out=bounded)
    np.minimum(np.maximum(values, limits[..., :1], out=values), limits[..., 1:], out=values)
    values += 0.0  # no negative zero on the wire
    readouts = []
    for place, (each, own) in enumerate(zip(batch, values, strict=True)):
        chances = above_piles = own[:, :0]
        piles = each.shape.piles if each.shape else own[0, :0]
        if each.events.listed:
            chances = each.events.probabilities(distribution.row(place), each.newest, each.limits, decimals)
        if len(piles):
            above_piles = rounded_chances(ndtr(-distribution.row(place).scores_of(piles)))
        quantiles = own[:, :levels] if shapes else each.quantiles
        tails, paths = own[:, levels : len(fixed)], own[:, len(fixed) : -1].T
        readouts.append(Readout(quantiles, own[:, -1], tails, chances, piles, above_piles, paths))
    return readouts, distribution


@lru_cache(maxsize=256)
def _fixed_scores(levels: tuple[float, ...]) -> Array:
    lower, upper = tail_levels(levels)
    return ndtri([*levels, *lower, *upper])
