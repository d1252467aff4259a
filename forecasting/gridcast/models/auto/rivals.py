"""Simple forecasts with their likely errors. Their weighted mean is what the network's quantiles are centred on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features.earlier_days import NEWEST, PAST, TINY, EarlierDays
from gridcast.models.auto import profiles as profile
from gridcast.models.auto.profiles import Profiles
from gridcast.models.auto.trail import Trail

LEAST_UNIT = np.float32(3e-4)
"""In states. No error is expected to be smaller."""

_TESTED = [profile.USUAL, profile.LAST_DAY, profile.FEW_DAYS, profile.MONTH, profile.LAST_ALIKE, profile.LAST_WEEKDAY]
_PRIOR_DAYS = np.float32(0.5)
"""What the newest granules say about the size of errors counts for so many earlier days."""


class Today(NamedTuple):
    """How the past day went, beside some profiles. The first of them is the usual one."""

    errors: Array
    """(rows, PAST, profiles)"""
    recency: Array
    """(rows, 5, PAST) `Columns.recency` over what was seen. Each row adds up to 1, or to 0."""
    biases: Array
    """(rows, 1, some) Mean errors over some spans."""
    sizes: Array
    """(rows, 1, some) Mean absolute errors. The first five are the usual profile's, over each span."""
    jumps: Array
    """(rows, 1, 5) The mean absolute change of the usual profile's error from column to column."""


def today_of(days: EarlierDays, profiles: Profiles) -> Today:
    """Holds the past columns against the profiles."""
    errors = (days.today[..., None] - profiles.means[:, :PAST, _TESTED]) * (days.seen > 0)[..., None]
    recency = _normalised(days.columns.recency * days.seen[:, None])
    biases, sizes = recency @ errors, recency @ np.abs(errors)
    return Today(
        errors=errors,
        recency=recency,
        biases=_flat(biases[:, :, 0], biases[:, 0, 1:], biases[:, 2, 1:3], biases[:, 4, 1:3]),
        sizes=_flat(sizes[:, :, 0], sizes[:, 2, 1:], sizes[:, 4, 1:]),
        jumps=_flat(recency[..., 1:] @ np.abs(errors[:, 1:, :1] - errors[:, :-1, :1])),
    )


class Expected(NamedTuple):
    """What the known inputs say about each past column and lead. The arrays are (rows, columns, 1)."""

    departures: Array
    """From the usual profile."""
    errors: Array
    """The likely size of their error."""
    present: Array
    """The share of the inputs that are there."""


class Informed(NamedTuple):
    """An `Expected`, beside how right it was over the past day. All is 0 where there are no inputs."""

    shifts: Array
    """(rows, leads, 3) The departure; its distance from a smoothed one; and the error at this time yesterday."""
    biases: Array
    """(rows, 1, 6) Its mean errors over some spans, and the newest change of its error."""
    errors: Array
    """(rows, leads, 1)"""
    past_errors: Array
    """(rows, 1, 6) Mean absolute errors over three spans, their changes over two, and what was expected of them."""
    present: Array
    """(rows, leads, 2) At the lead, and at the issue time."""


def informed_by(expected: Expected | None, days: EarlierDays, today: Today) -> Informed:
    """Holds what the inputs say against the past day."""
    columns, ahead = days.columns, days.columns.ahead
    if expected is None:
        blank = np.zeros((len(days.today), ahead.stop - ahead.start, 6), np.float32)
        return Informed(blank[..., :3], blank[:, :1], blank[..., :1], blank[:, :1], blank[..., :2])
    there = expected.present > 0
    departures, likely = expected.departures * there, expected.errors * there
    weights = days.seen[..., None] * there[:, :PAST]
    errors = (today.errors[..., :1] - departures[:, :PAST]) * (weights > 0)
    changes = errors[:, 1:] - errors[:, :-1]
    recency = _normalised(columns.recency * weights.mT)
    wide = columns.wide[ahead, : ahead.stop]
    same_time = np.maximum(1 - np.abs((columns.hours[ahead, :PAST] + 12) % 24 - 12) / 2, 0)
    shifts = [
        departures[:, ahead],
        wide @ departures / wide.sum(axis=1, keepdims=True) - departures[:, ahead],
        same_time @ (errors * weights) / (same_time @ weights + TINY),
    ]
    past_errors = [
        recency[:, ::2] @ np.abs(errors),
        recency[:, 2::2, 1:] @ np.abs(changes),
        recency[:, 4:] @ likely[:, :PAST],
    ]
    at_issue = np.broadcast_to(expected.present[:, NEWEST:PAST], there[:, ahead].shape)
    return Informed(
        shifts=np.concatenate(shifts, axis=2) * there[:, ahead],
        biases=_flat(recency @ errors, changes[:, -1]),
        errors=likely[:, ahead],
        past_errors=_flat(*past_errors),
        present=np.concatenate([expected.present[:, ahead], at_issue], axis=2),
    )


class Rivals(NamedTuple):
    """The simple forecasts, as changes from the newest state. The first axes are (rows, leads)."""

    forecasts: Array
    """The usual state, the newest departure carried on, the newest state, and the first two with known inputs."""
    errors: Array
    """The likely error of each."""
    centre: Array
    unit: Array
    """The likely error of the centre."""


def rivals_of(days: EarlierDays, profiles: Profiles, trail: Trail, today: Today, informed: Informed) -> Rivals:
    """Makes the simple forecasts, and weighs them by what they missed on earlier days and of late."""
    usual = profiles.usual[:, days.columns.ahead]
    with_inputs = usual + informed.shifts[..., :1]
    carried = usual - profiles.usual[:, NEWEST:PAST], with_inputs + informed.biases[..., :1]
    forecasts = np.concatenate([usual, carried[0], np.zeros_like(usual), with_inputs, carried[1]], axis=2)

    root_lead = np.sqrt(np.arange(1, usual.shape[1] + 1, dtype=np.float32))[:, None]
    farthest = trail.scatter + trail.steps[..., -1:]
    walk = np.minimum(trail.steps[..., 2:3] * root_lead, 1.5 * farthest)
    priors = np.concatenate([np.broadcast_to(farthest, walk.shape), walk, walk], axis=2)
    missed, weight = profile.past_errors(days, profiles)
    errors = (missed + _PRIOR_DAYS * priors) / (np.maximum(weight - 1, 0) + _PRIOR_DAYS)
    errors[..., :1] += (today.sizes[..., 2:3] - errors[..., :1]).clip(min=0) / (1 + root_lead)
    drift = np.minimum(informed.past_errors[..., 4:5] * root_lead, 1.4 * informed.errors)
    informed_errors = np.concatenate([informed.errors, (drift + informed.errors / 4) / 1.25], axis=2)
    informed_errors = np.where(informed.present > 0, informed_errors, errors[..., :2])
    errors = np.concatenate([errors, informed_errors], axis=2) + LEAST_UNIT

    least = errors.min(axis=2, keepdims=True)
    shares = _normalised(np.square(np.square(least / errors)))
    centre = (shares * forecasts).sum(axis=2, keepdims=True)
    lately = np.minimum(today.jumps[..., 2:3] * root_lead, walk)
    return Rivals(forecasts, errors, centre, np.float32(0.8) * least + np.float32(0.2) * lately)


def _normalised(weights: Array) -> Array:
    return weights / (weights.sum(axis=-1, keepdims=True) + TINY)


def _flat(*parts: Array) -> Array:
    return np.concatenate([part.reshape(len(part), 1, -1) for part in parts], axis=2)
