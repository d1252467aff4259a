"""The part of `auto` that is a stream's own: one linear layer, which shifts the quantiles and stretches each tail.

It reads the shared network's last hidden layer, its anchors and the target's exact time. So it can learn what no other
site has shown, such as a timetable, or a market that clears higher at the start of each hour. It is fitted by Newton
steps on the pinball loss. Each is a ridge regression, whose penalty is chosen on days that it has not seen.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridcast.algorithms.ridge import FOLDS, Ridge, in_folds
from gridcast.arrays import Array
from gridcast.executor import Executor
from gridcast.models.auto.shared_network import HEAD, LEVELS, MIDDLE, NEUTRAL, Draft

OUTPUTS = 3
"""The shift in spreads, and the logarithms of the lower and the upper tail's stretch."""

_LEVELS = np.array(LEVELS, np.float32)
_TAILS = np.array([_LEVELS < 0.5, _LEVELS > 0.5], np.float32)
_LOW, _HIGH = LEVELS.index(0.1), LEVELS.index(0.9)
_LIMITS = np.array([2, 1.5, 1.5], np.float32)
_CYCLES = (2 * np.pi * np.array([1, 2, 3, 4, 6, 24, 48, 96])).astype(np.float32)
_PENALTIES = (400.0, 3000.0)
"""In independent outcomes."""
_LARGEST_STEP = 6
_MOST_ROUNDS, _SMALL_STEP = 3, 0.15
_DOUBT = 1.0
"""A step is not taken if it harms by over so many standard errors. Small gains show only over many refits."""
_BLOCKS, _LONGEST_BLOCK = 12, 3
"""The days are cut into at least so many blocks, of at most so many days, which are left out whole."""
_FEWEST_DAYS, _TRUSTED_DAYS = 2, 5
"""The layer is zero until the samples span the first, and counts for half after so many more."""
_MOST_KEPT, _KEPT_DAYS, _STEP = 0.9, 30, 0.5
"""A refit keeps a share of the previous layer, a half at so many days, and adds a share of what its own draw asks for.
A short history gives the same draw each time, and would else be learned by heart."""
_MEMBERS_AT_ONCE = 4
"""Sending fewer to another process costs more than it saves."""


class Targets(NamedTuple):
    """What the layer learns from, with one row for each target."""

    features: Array
    quantiles: Array
    """The shared network's."""
    outcomes: Array
    costs: Array
    """Of an error of 1."""
    days: Array
    """The target's time."""


def features_of(draft: Draft, day_share: Array) -> Array:
    """(rows, leads, features) What the layer reads. The last is a constant."""
    angles = day_share[..., None] * _CYCLES
    parts = draft.anchors, draft.hidden, np.sin(angles), np.cos(angles), np.ones_like(angles[..., :1])
    return np.concatenate(parts, axis=2)


def corrected(quantiles: Array, outputs: Array) -> Array:
    """(..., LEVELS) Ascending quantiles, after the layer's (..., OUTPUTS) outputs."""
    outputs, median = outputs.clip(-_LIMITS, _LIMITS), quantiles[..., MIDDLE, None]
    stretch = np.exp(outputs[..., 1:]).take((_LEVELS > 0.5).astype(int), axis=-1)
    return median + outputs[..., :1] * _spread(quantiles) + (quantiles - median) * stretch


def _spread(quantiles: Array) -> Array:
    return (quantiles[..., _HIGH, None] - quantiles[..., _LOW, None]) * np.float32(0.4)


def fit(targets: Targets, previous: Array | None, seeds: Sequence[int], executor: Executor) -> Array | None:
    """(features, OUTPUTS) Moves on from the previous layer by the mean of a fit for each seed. None with few days."""
    days = float(np.ptp(targets.days)) - _FEWEST_DAYS
    if days <= 0:
        return previous
    kept = None if previous is None else previous * min(days / (days + _KEPT_DAYS), _MOST_KEPT)
    if kept is not None:
        targets = targets._replace(quantiles=corrected(targets.quantiles, targets.features @ kept))
    centres, widths = targets.features.mean(axis=0), targets.features.std(axis=0) + np.float32(0.3)
    centres[-1], widths[-1] = 0, 1
    scaled = targets._replace(features=(targets.features - centres) / widths)
    groups = [seeds[first : first + _MEMBERS_AT_ONCE] for first in range(0, len(seeds), _MEMBERS_AT_ONCE)]
    members = executor.map(fit_members, scaled, groups) if groups[1:] else [fit_members(scaled, seeds)]
    layer = np.concatenate(members).mean(axis=0) / widths[:, None] * (days / (days + _TRUSTED_DAYS))
    layer[-1] -= centres @ layer
    return layer if kept is None else kept + _STEP * layer


def fit_members(targets: Targets, seeds: Sequence[int]) -> Array:
    """(seeds, features, OUTPUTS) One layer for each seed, which deals the blocks of days into folds."""
    length = min(np.ptp(targets.days) / _BLOCKS, _LONGEST_BLOCK)
    blocks = ((targets.days - targets.days.min()) / length).astype(int)
    layers = []
    for seed in seeds:
        order, parts = in_folds(np.random.default_rng(seed).permutation(blocks.max() + 1)[blocks] % FOLDS)
        layers.append(_fit_member(Targets(*(column[order] for column in targets)), blocks[order], parts))
    return np.array(layers)


def _fit_member(targets: Targets, blocks: Array, parts: list[slice]) -> Array:
    spread = _spread(targets.quantiles) + np.float32(1e-9)
    quantiles = (targets.quantiles - targets.quantiles[:, MIDDLE, None]) / spread
    outcomes = (targets.outcomes[:, None] - targets.quantiles[:, MIDDLE, None]) / spread
    weights = targets.costs * spread[:, 0]
    weights = np.minimum(weights / weights.mean(), 4) + np.float32(1e-4)
    # Targets that are close in time say nearly the same.
    independent = np.sqrt(len(np.unique(targets.days)) * len(np.unique(np.floor(targets.days * 24))))
    weights *= independent / weights.sum()
    ridge = Ridge(targets.features, weights, parts)
    layer, outputs = np.zeros((ridge.features.shape[1], OUTPUTS)), np.zeros((len(weights), OUTPUTS), np.float32)
    for _ in range(_MOST_ROUNDS):
        before = outputs.copy()
        for columns in ([0], [1, 2]):
            asked = newton_steps(corrected(quantiles, outputs), outcomes, columns)
            for column, steps in zip(columns, asked, strict=True):
                if found := _best(ridge, steps, weights, blocks):
                    layer[:, column] += found[0]
                    outputs[:, column] += found[1]
        if np.abs(outputs - before).mean(axis=0).max() < _SMALL_STEP:
            break
    return layer


def newton_steps(quantiles: Array, outcomes: Array, columns: list[int]) -> list[Array]:
    """For each of these outputs, the step that each row asks for: its gradient, over a typical row's curvature."""
    gradient = (_LEVELS - (outcomes < quantiles)) * HEAD.importance
    spread = np.maximum(_spread(quantiles), np.float32(1e-3))
    usual = NEUTRAL / _spread(NEUTRAL)
    density = np.gradient(_LEVELS) / np.gradient(usual) * HEAD.importance
    steps = []
    for column in columns:
        if column == 0:
            steps.append(gradient.sum(axis=1) * spread[:, 0] / density.sum())
        else:
            tail = _TAILS[column - 1]
            offsets = (quantiles - quantiles[:, MIDDLE, None]) / spread
            steps.append((gradient * offsets) @ tail / (density * usual**2 @ tail))
    return [each.clip(-_LARGEST_STEP, _LARGEST_STEP).astype(np.float32) for each in steps]


def _best(ridge: Ridge, steps: Array, weights: Array, blocks: Array) -> tuple[Array, Array] | None:
    """The coefficients and the held-out values of the best penalty, or None if each does harm."""
    best, highest = None, 0.0
    for coefficients, left_out in zip(*ridge.solved(steps, _PENALTIES), strict=True):
        gains = np.bincount(blocks, weights * (steps**2 - (steps - left_out) ** 2))
        if (gain := gains.sum() + _DOUBT * gains.std() * np.sqrt(len(gains))) > highest:
            best, highest = (coefficients[-1], left_out), gain
    return best
