"""Additive B-spline quantile regression (Chai 2018, section 3.7.1.3)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np
from msgspec import Meta, Struct
from scipy.interpolate import BSpline

from gridcast.arrays import Array
from gridcast.features import Inputs, Samples
from gridcast.models import elm
from gridcast.models.base import FitContext, Model

_DEGREE = 3
_MAX_ROWS = 4000
_ROUNDS = 150
_RIDGE = 0.02
"""Each input's splines add up to one, so without it the weights would not be unique."""


class _Problem(NamedTuple):
    basis: Array
    targets: Array
    usable: Array
    levels: Array


@dataclass(frozen=True)
class SplineQuantiles(Model):
    """Quantile regression on cubic B-splines of the newest state and granules."""

    class Options(Struct, frozen=True):
        segments: Annotated[int, Meta(ge=1, le=30)] = 3

    knots: Array
    """(inputs, knots)"""
    weights: Array
    """(leads, splines, levels)"""

    @classmethod
    def fit(cls, samples: Samples, context: FitContext) -> Self:
        samples = elm.training_rows(samples, _MAX_ROWS)
        features, shares = _features(samples), np.linspace(0.005, 0.995, context.options.segments + 1)
        inner = np.quantile(features, shares, axis=0).T + 1e-3 * shares
        knots = np.pad(inner, ((0, 0), (_DEGREE, _DEGREE)), mode="edge")
        problem = _Problem(_basis(features, knots), samples.change, samples.weight > 0, context.levels)
        return cls(knots, np.stack(context.executor.map(_fit_lead, problem, range(samples.change.shape[1]))))

    def predict(self, inputs: Inputs) -> Array:
        """Levels are fitted one by one and can cross. Sorting them can only lower the pinball loss."""
        return np.sort((_basis(_features(inputs), self.knots) @ self.weights).transpose(1, 0, 2), axis=-1)


def quantile_regression(design: Array, targets: Array, levels: Array) -> Array:
    """(columns, levels) By the alternating direction method of multipliers, so all levels share one solve."""
    solve = np.linalg.solve(design.T @ design + _RIDGE * np.eye(design.shape[1]), design.T)
    column = targets[:, None]
    weights = solve @ (column + np.quantile(targets - design @ (solve @ targets), levels))
    step = float(np.abs(targets - np.median(targets)).mean()) / np.sqrt(4 * levels * (1 - levels)) + 1e-9
    multiplier = np.zeros((len(targets), len(levels)))
    for _ in range(_ROUNDS):
        fitted = design @ weights
        moved = (column - fitted + multiplier).clip((levels - 1) * step, levels * step)
        weights, multiplier = solve @ (fitted + 2 * moved - multiplier), moved
    return weights


def _fit_lead(problem: _Problem, lead: int) -> Array:
    usable = problem.usable[:, lead]
    rows, leads = (np.flatnonzero(usable), lead) if usable.any() else np.nonzero(problem.usable)
    return quantile_regression(problem.basis[rows], problem.targets[rows, leads].astype(float), problem.levels)


def _features(inputs: Inputs) -> Array:
    return np.column_stack([inputs.base, inputs.means[:, :3]]).astype(float)


def _basis(features: Array, knots: Array) -> Array:
    unit = np.eye(knots.shape[1] - _DEGREE - 1)
    return np.hstack(
        [
            BSpline.construct_fast(own, unit, _DEGREE)(column.clip(own[0], own[-1]))
            for column, own in zip(features.T, knots, strict=True)
        ]
    )
