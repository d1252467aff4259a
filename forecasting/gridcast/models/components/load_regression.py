"""What `mlr` and `svr` share: calendar features for industrial load, and their selection (De Falco, section 3.3.1).

The thesis gives points. Quantiles come from the errors on cases that a fit has not seen.
"""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from gridcast.algorithms.selection import Folds
from gridcast.arrays import Array
from gridcast.features import Inputs, Samples
from gridcast.models.base import FitContext
from gridcast.models.components.pooled import Cases, PooledModel, cases_of
from gridcast.models.components.targets import HOURS, hours_of
from gridcast.timeseries.day_types import day_of_date, holidays_on, weekday

_MAX_CASES, _LEADING = 12_000, 8
_TYPES = 4
_MIN_ERRORS = 150
"""A shift with fewer errors than this uses the errors of all shifts."""


class SelectedFeatures(NamedTuple):
    """The training cases, the candidate inputs, and which of them were chosen."""

    cases: Cases
    calendar: list[str | None]
    design: Array
    """(cases, candidates) The first column is the constant."""
    chosen: Array
    """The indices of the chosen columns of `design`."""
    folds: Folds
    shifts: Array
    """(cases,) The third of the day: 0 to 2 on a working day, and 3 to 5 on any other."""


@dataclass(frozen=True)
class LoadRegression(PooledModel):
    """The base of `mlr` and `svr`: a point forecast, plus the quantiles of past errors in the same shift."""

    calendar: list[str | None]
    """The `holidays` and `timezone` settings."""
    chosen: Array
    errors: Array
    """(shifts, levels) For each third of a working day, and of a day off."""

    def _point(self, design: Array) -> Array:
        """The point forecast (cases,) from the chosen columns of the design."""
        raise NotImplementedError

    def case_quantiles(self, features: Array, inputs: Inputs) -> Array:
        hours, types = (each.ravel() for each in _calendar(inputs, self.calendar))
        return (
            self._point(_design(features, hours, types)[0][:, self.chosen])[:, None]
            + self.errors[_shifts(hours, types)]
        )


def select_features(samples: Samples, context: FitContext) -> SelectedFeatures:
    """Builds the candidate inputs, and chooses among them as the `selection` option says."""
    cases = cases_of(samples, context, _MAX_CASES, 3 * _LEADING)
    settings = context.settings
    calendar = [settings.holidays, settings.timezone, *map(str, settings.closed)]
    hours, types = (each[cases.rows, cases.leads] for each in _calendar(samples, calendar))
    design, groups = _design(cases.features, hours, types)
    folds = Folds(design, cases.targets)
    chosen = folds.by_lasso() if context.options.selection == "lasso" else folds.by_groups(groups)
    return SelectedFeatures(cases, calendar, design, chosen, folds, _shifts(hours, types))


def _calendar(inputs: Inputs, calendar: list[str | None]) -> tuple[Array, Array]:
    """Each target's hour, and its type of day: after a day off, working, Saturday or before a holiday, off."""
    days, places = np.unique(inputs.local_day.astype(int), return_inverse=True)
    code, timezone, *closed = calendar
    own_days = [day_of_date(date.fromisoformat(each or "")) for each in closed]
    before, own, after = (
        holidays_on(days + step, code, timezone or "UTC") | np.isin(days + step, own_days) for step in (-1, 0, 1)
    )
    weekdays = weekday(days)
    types = np.select([own | (weekdays == 6), after | (weekdays == 5), before | (weekdays == 0)], [3, 2, 0], 1)
    return hours_of(inputs), types[places.reshape(inputs.day_share.shape)]


def _design(features: Array, hours: Array, types: Array) -> tuple[Array, list[Array]]:
    """The candidates, and the columns of each group of them. The features come most informative first."""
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


def error_quantiles(errors: Array, shifts: Array, levels: Array) -> Array:
    """(6, levels) The quantiles of the errors (cases,) in each shift."""
    own = [errors[shifts == shift] for shift in range(6)]
    return np.array([np.quantile(each if len(each) >= _MIN_ERRORS else errors, levels) for each in own])
