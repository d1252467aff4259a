"""Linear and support vector regression for industrial load, with its calendar (De Falco, section 3.3.1).

The thesis gives points. Quantiles come from the errors on cases that a fit has not seen.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
from msgspec import Struct

from gridcast.arrays import Array
from gridcast.day_types import holidays_on, weekday
from gridcast.features import Inputs, Samples
from gridcast.models import svm
from gridcast.models.base import FitContext
from gridcast.models.pooled import Cases, PooledModel, cases_of
from gridcast.models.selection import Folds, Selection
from gridcast.models.targets import HOURS, hours_of

_MAX_CASES, _MAX_SVR_CASES, _LEADING = 12_000, 2500, 8
_TYPES = 4
_MIN_ERRORS = 150
"""For a third of the day to have errors of its own."""


class _Choice(NamedTuple):
    cases: Cases
    calendar: list[str | None]
    design: Array
    chosen: Array
    folds: Folds
    shifts: Array


@dataclass(frozen=True)
class _LoadModel(PooledModel):
    calendar: list[str | None]
    """The `holidays` and `timezone` settings."""
    chosen: Array
    errors: Array
    """(shifts, levels) For each third of a working day, and of a day off."""

    def _point(self, design: Array) -> Array:
        raise NotImplementedError

    def case_quantiles(self, features: Array, inputs: Inputs) -> Array:
        hours, types = (each.ravel() for each in _calendar(inputs, self.calendar))
        return (
            self._point(_design(features, hours, types)[0][:, self.chosen])[:, None]
            + self.errors[_shifts(hours, types)]
        )


@dataclass(frozen=True)
class LinearLoad(_LoadModel):
    """Multiple linear regression on lags, hours and types of day. Made for industrial load."""

    class Options(Struct, frozen=True):
        selection: Selection = "cross-validation"

    weights: Array

    @classmethod
    def fit(cls, samples: Samples, context: FitContext) -> Self:
        cases, calendar, _, chosen, folds, shifts = _choose(samples, context)
        errors = _error_quantiles(folds.errors(chosen), shifts, context.levels)
        return cls(*cases.frame, calendar, chosen, errors, folds.weights(chosen))

    def _point(self, design: Array) -> Array:
        return design @ self.weights


@dataclass(frozen=True)
class SupportVectorLoad(_LoadModel):
    """Support vector regression on lags, hours and types of day. Needs the models extra."""

    class Options(Struct, frozen=True):
        selection: Selection = "cross-validation"
        kernel: Literal["linear", "gaussian"] = "linear"

    needs = ("sklearn",)

    machines: list[svm.Machine]

    @classmethod
    def fit(cls, samples: Samples, context: FitContext) -> Self:
        cases, calendar, design, chosen, _, shifts = _choose(samples, context)
        design, second = design[:, chosen], np.arange(len(design)) * 10 // len(design) % 2 == 1
        problem = design, cases.targets, context.options.kernel
        machines = context.executor.map(_fit_half, problem, [~second, second])
        errors = np.empty(len(design))
        for machine, others in zip(machines, (second, ~second), strict=True):
            errors[others] = cases.targets[others] - svm.decide(machine, design[others])
        return cls(*cases.frame, calendar, chosen, _error_quantiles(errors, shifts, context.levels), machines)

    def _point(self, design: Array) -> Array:
        return np.mean([svm.decide(machine, design) for machine in self.machines], axis=0)


def _fit_half(problem: tuple[Array, Array, str], own: Array) -> svm.Machine:
    (design, targets, kernel), rows = problem, np.flatnonzero(own)
    if kernel == "linear":
        return svm.fit_linear(design[rows], targets[rows])
    rows = rows[:: len(rows) // _MAX_SVR_CASES + 1]
    return svm.fit_machine(design[rows], targets[rows], penalty=3.0, reach=0.5)


def _choose(samples: Samples, context: FitContext) -> _Choice:
    cases = cases_of(samples, context, _MAX_CASES, 3 * _LEADING)
    calendar = [context.settings.holidays, context.settings.timezone]
    hours, types = (each[cases.rows, cases.leads] for each in _calendar(samples, calendar))
    design, groups = _design(cases.features, hours, types)
    folds = Folds(design, cases.targets)
    chosen = folds.by_lasso() if context.options.selection == "lasso" else folds.by_groups(groups)
    return _Choice(cases, calendar, design, chosen, folds, _shifts(hours, types))


def _calendar(inputs: Inputs, calendar: list[str | None]) -> tuple[Array, Array]:
    """Each target's hour, and its type of day: after a day off, working, Saturday or before a holiday, off."""
    days, places = np.unique(inputs.local_day.astype(int), return_inverse=True)
    before, own, after = (holidays_on(days + step, calendar[0], calendar[1] or "UTC") for step in (-1, 0, 1))
    weekdays = weekday(days)
    types = np.select([own | (weekdays == 6), after | (weekdays == 5), before | (weekdays == 0)], [3, 2, 0], 1)
    return hours_of(inputs), types[places.reshape(inputs.day_share.shape)]


def _design(features: Array, hours: Array, types: Array) -> tuple[Array, list[Array]]:
    """The candidates, and the columns of each group of them. The features come most telling first."""
    by_type, working = np.eye(_TYPES)[types], (types < 2)[:, None]
    blocks = [
        *np.array_split(features, min(features.shape[1], _LEADING), axis=1),
        by_type,
        np.eye(HOURS)[hours],
        np.eye(HOURS)[hours] * working,
        (features[:, :2, None] * by_type[:, None]).reshape(len(hours), -1),
        features[:, :1] * np.eye(HOURS)[hours],
    ]
    stops = np.cumsum([1, *(block.shape[1] for block in blocks)])
    return np.column_stack([np.ones(len(hours)), *blocks]), np.split(np.arange(stops[-1]), stops[:-1])[1:]


def _shifts(hours: Array, types: Array) -> Array:
    return hours // 8 + 3 * (types >= 2)


def _error_quantiles(errors: Array, shifts: Array, levels: Array) -> Array:
    own = [errors[shifts == shift] for shift in range(6)]
    return np.array([np.quantile(each if len(each) >= _MIN_ERRORS else errors, levels) for each in own])
