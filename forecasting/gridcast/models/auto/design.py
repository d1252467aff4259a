"""The shared network's inputs, by name. All are free of the stream's unit.

The shipped weights list these names. After any change here, or in what this file calls, pretrain them anew.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features import Inputs
from gridcast.features import rolling as features
from gridcast.features.earlier_days import ADJACENT, NEWEST, PAST, TINY, EarlierDays
from gridcast.features.past import past_in
from gridcast.features.timeline import DAYS, SATURDAY
from gridcast.models.auto import profiles as profile
from gridcast.models.auto.profiles import FAST_AND_SLOW, Profiles, mean
from gridcast.models.auto.rivals import LEAST_UNIT, Expected, Today, informed_by, rivals_of, today_of
from gridcast.models.auto.trail import trail_of
from gridcast.models.auto.traits import calendar_of, lead_columns, traits_of

Blocks = dict[str, Array]
"""Arrays by name, which are laid side by side on their last axis."""

_UNLIKE = np.float32(0.1)
_FARTHEST = np.float32(3000)
"""In units. It keeps an anchor within half precision."""
_SMOOTHED_MEANS, _SMOOTHED_RANKS = [profile.USUAL, profile.FEW_DAYS, profile.LAST_DAY], [0, 2, 4, 6, 10]
_DAY_AGES = np.column_stack([np.log1p(np.arange(DAYS)) - 2, np.arange(DAYS) == 0]).astype(np.float32)[None]


class Design(NamedTuple):
    """What the network reads. It gives quantiles in multiples of `unit`, around `centre`."""

    issue: Array
    """(rows, 1, inputs) What is the same for all leads."""
    day_keys: Array
    """(rows, DAYS, inputs) How like today each earlier day was, up to the issue time."""
    day_starts: Array
    """(rows, 1, DAYS) Each earlier day's departure at the issue time, in states."""
    lead: Array
    """(rows, leads, inputs)"""
    anchors: Array
    """(rows, leads, anchors) Rival forecasts, in units. The first two are the usual state and the carried departure."""
    day_departures: Array
    """(rows, leads, DAYS) Each earlier day's departure at the target's time, in units."""
    day_weights: Array
    """(rows, leads, DAYS) 1 for a day of the target's type, and 0 for one that was not seen."""
    unit: Array
    """(rows, leads, 1) The size of a likely error, in states."""
    centre: Array
    """(rows, leads, 1) As a change from the newest state."""


class NamedDesign(NamedTuple):
    """A design, with the name and the width of each block of its inputs."""

    design: Design
    blocks: dict[str, Blocks]

    @property
    def names(self) -> dict[str, list[str]]:
        """For each array of inputs, its blocks in order, as `name:width`."""
        return {part: [f"{name}:{each.shape[-1]}" for name, each in own.items()] for part, own in self.blocks.items()}


def squashed(values: Array, xp: Any = np) -> Array:
    """Linear near zero, and logarithmic far from it. `xp` is NumPy or JAX's counterpart."""
    return xp.copysign(xp.log(abs(values) + np.float32(1)), values)


def design_of(inputs: Inputs, days: EarlierDays, profiles: Profiles, expected: Expected | None) -> NamedDesign:
    """Builds the network's inputs for rows of streams that have one granule and horizon."""
    ahead, trail = days.columns.ahead, trail_of(days)
    today = today_of(days, profiles)
    variogram = profile.variogram_of(days, profiles)
    step = (trail.steps[..., 2:3] + trail.steps[..., 4:] + variogram[..., 2:3]) / 3 + LEAST_UNIT
    informed = informed_by(expected, days, today)
    rivals = rivals_of(days, profiles, trail, today, informed)
    centre, unit = rivals.centre, rivals.unit

    ranks = profile.ranks_of(days, profiles)
    usual = profiles.usual[:, ahead]
    slopes = np.diff(profiles.usual[:, NEWEST : ahead.stop + 1], axis=1)
    forecasts = {
        "simple forecasts": rivals.forecasts,
        "means of earlier days": np.delete(profiles.means[:, ahead], profile.USUAL, axis=2),
        "ranks of earlier days": _at_leads(ranks, days),
        "smoothed profiles": _smoothed_profiles(days, profiles, ranks),
        "analogues": usual + profile.analogues_of(days, profiles, today.errors[..., 0]),
        "short cycle": trail.cycle,
        "usual moves": inputs.lead_moves[..., features.USUAL_MOVES],
        "ticks": inputs.moves[:, None, features.TICK_MOVES],
        "newest granules": days.trail[:, None, :4],
        "newest extremes": inputs.moves[:, None, features.RANGE_MOVES],
        "trail means": trail.means,
        "trail quantiles": trail.quantiles,
        "zero": -inputs.base[:, None, None],
    }
    shifts = {
        "biases of profiles": today.biases,
        "newest departures": today.errors[:, None, NEWEST - 3 : NEWEST, 0],
        "slope of the usual": np.concatenate([slopes[:, :-1], slopes[:, 1:]], axis=2),
        "inputs' forecast": informed.shifts,
        "inputs' biases": informed.biases,
    }
    anchors = _joined(forecasts | shifts, centre.shape[1])
    anchors[..., : sum(each.shape[-1] for each in forecasts.values())] -= centre
    anchors /= unit

    lead_sizes = {
        "errors of simple forecasts": rivals.errors,
        "spread of earlier days": _spreads(days, profiles),
        "recent step": step,
        "inputs' errors": informed.errors,
    }
    traits = traits_of(past_in(inputs))
    lead_facts = {
        "unit and centre": np.concatenate([np.log(unit), squashed(centre + inputs.base[:, None, None])], axis=2),
        "sun": np.log(days.light[:, ahead, None] + np.float32(0.01)),
        "days seen": np.log1p(profiles.weight[:, ahead]),
        "inputs present": informed.present,
        "lead": lead_columns(days.columns.per_day, centre.shape[1]),
        "calendar": calendar_of(inputs, days, traits),
    }
    lead = _joined(lead_sizes | lead_facts, centre.shape[1])
    _to_log_ratios(lead[..., : sum(each.shape[-1] for each in lead_sizes.values())], unit)

    issue_moves = {
        "trail": days.trail[:, None, :PAST],
        "departures": today.errors[:, None, :, 0],
        "usual before": profiles.usual[:, None, PAST - ADJACENT : PAST, 0],
        "ranges": np.concatenate([inputs.lows[:, None, :3], inputs.highs[:, None, :3]], axis=2),
        "ticks": inputs.moves[:, None, features.TICK_MOVES],
        "daily departures": today.recency[:, 4:] @ profiles.departures[:, :PAST, :8],
    }
    issue_sizes = {
        "steps": trail.steps,
        "scatter": trail.scatter,
        "trail variogram": trail.variogram,
        "roughness": inputs.moves[:, None, features.ROUGHNESS_MOVES],
        "errors of profiles": today.sizes,
        "jumps": today.jumps,
        "variogram": variogram,
        "inputs' past errors": informed.past_errors,
    }
    issue_facts = {
        "step and level": np.concatenate([np.log(step), squashed(inputs.base[:, None, None])], axis=2),
        "flat and seen": trail.shares,
        "sun": np.log(days.light[:, None, [NEWEST - 4, NEWEST]] + np.float32(0.01)),
        "day off": days.weekdays[:, None, [0, NEWEST], 0] >= SATURDAY,
        "traits": traits,
    }
    issue = [squashed(_joined(issue_moves, 1) / step), _to_log_ratios(_joined(issue_sizes, 1), step)]
    day_keys = _day_keys(days, profiles, today, step)
    design = Design(
        issue=np.concatenate([*issue, _joined(issue_facts, 1)], axis=2),
        day_keys=_joined(day_keys, DAYS),
        day_starts=profiles.departures[:, NEWEST:PAST],
        lead=lead,
        anchors=anchors.clip(-_FARTHEST, _FARTHEST),
        day_departures=(profiles.departures[:, ahead] / unit).clip(-_FARTHEST, _FARTHEST),
        day_weights=days.present[:, ahead] * np.maximum(profiles.alike[:, ahead], _UNLIKE),
        unit=unit,
        centre=centre,
    )
    blocks = {
        "issue": issue_moves | issue_sizes | issue_facts,
        "day_keys": day_keys,
        "lead": lead_sizes | lead_facts,
        "anchors": forecasts | shifts,
    }
    return NamedDesign(design, blocks)


def _smoothed_profiles(days: EarlierDays, profiles: Profiles, ranks: Array) -> Array:
    columns, means = days.columns, profiles.means[..., _SMOOTHED_MEANS]
    near = np.concatenate([means[:, columns.around], ranks[..., _SMOOTHED_RANKS]], axis=2)
    parts = [
        _smoothed(near, columns.around, columns.near, days, profiles),
        _smoothed(means, slice(None), columns.wide, days, profiles),
    ]
    return np.concatenate(parts, axis=2)


def _spreads(days: EarlierDays, profiles: Profiles) -> Array:
    """The mean absolute departure at each lead, of late and for long, of all days and of alike ones."""
    around = days.columns.around
    sizes, present = np.abs(profiles.departures[:, around]), days.present[:, around]
    parts = [mean(sizes, weights, FAST_AND_SLOW) for weights in (present, present * profiles.alike[:, around])]
    spreads = np.concatenate(parts, axis=2)
    smoothed = _smoothed(spreads, around, days.columns.near, days, profiles)
    return np.concatenate([smoothed, _at_leads(spreads, days)[..., 3:]], axis=2)


def _at_leads(around: Array, days: EarlierDays) -> Array:
    margin = days.columns.ahead.start - days.columns.around.start
    return around[:, margin:-margin]


def _smoothed(values: Array, columns: slice, kernel: Array, days: EarlierDays, profiles: Profiles) -> Array:
    weights = days.light[:, columns, None] * (profiles.weight[:, columns] > 0)
    kernel = kernel[days.columns.ahead, columns]
    return kernel @ (values * weights) / (kernel @ weights + TINY)


def _day_keys(days: EarlierDays, profiles: Profiles, today: Today, step: Array) -> Blocks:
    present = days.present[:, :PAST]
    apart = (days.today[..., None] - days.states[:, :PAST]) * present
    shared = today.recency @ present + TINY
    bias = today.recency @ apart / shared
    distance = today.recency @ np.abs(apart) / shared
    shape = today.recency[:, 2::2] @ np.abs(apart - apart[:, NEWEST:PAST] * present) / shared[:, 2::2]
    unrest = today.recency[:, 2::2, 1:] @ np.abs(np.diff(profiles.departures[:, :PAST], axis=1))
    sizes = np.concatenate([distance, shape], axis=1)
    typical = sizes.sum(axis=2, keepdims=True) / (present[:, NEWEST:PAST].sum(axis=2, keepdims=True) + 1) + LEAST_UNIT
    weekdays = days.weekdays[:, NEWEST, :, None]
    return {
        "distances": np.log(sizes / typical + np.float32(0.05)).mT,
        "biases": squashed(bias[:, ::2] / (typical[:, 0:5:2] + step)).mT,
        "unrest": np.log((unrest + LEAST_UNIT) / (today.jumps[..., 2::2].mT + LEAST_UNIT)).clip(-3, 3).mT,
        "seen": shared[:, 4:].mT,
        "alike": np.concatenate([profiles.alike[:, NEWEST, :, None], weekdays[:, 1:] == weekdays[:, :1]], axis=2),
        "age": _DAY_AGES,
    }


def _joined(blocks: Blocks, length: int) -> Array:
    """(rows, length, columns) The blocks side by side. A block's first two axes may be 1."""
    rows = max(len(block) for block in blocks.values())
    joined, start = np.empty((rows, length, sum(block.shape[-1] for block in blocks.values())), np.float32), 0
    for block in blocks.values():
        joined[..., start : start + block.shape[-1]] = block
        start += block.shape[-1]
    return joined


def _to_log_ratios(sizes: Array, unit: Array) -> Array:
    sizes[...] = np.log(sizes / unit + np.float32(0.03))
    return sizes
