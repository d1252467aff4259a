"""The inputs of the network in `long-horizon.msgpack`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast.algorithms.network import Design
from gridcast.arrays import Array
from gridcast.features.timeline import SATURDAY, SUNDAY
from gridcast.models.auto.former import recent_days as profile
from gridcast.models.auto.former.recent_days import TINY, Columns, RecentDays

CHIEF_ANCHORS = [0, 3, 14, 26, 29, 31, 32]
"""The last day, the month as it is and smoothed, an analogue, the newest state, the mean, and what the inputs say."""
_KINDS = (("irradiance", "pv"), ("wind",), ("price",), ("load",))
_TESTED = [
    profile.USUAL,
    profile.LAST_DAY,
    profile.FEW_DAYS,
    profile.MONTH,
    profile.LAST_ALIKE,
    profile.LAST_WEEKDAY,
    profile.MOVED_FEW,
    profile.FEW_ALIKE,
    profile.WEEKDAYS,
    profile.SMOOTH_MONTH,
    profile.MEDIAN,
    profile.MOVED_LAST,
]
"""The profiles that are held against the past day."""
_LEAST_UNIT = np.float32(1e-3)


class Expected(NamedTuple):
    """What the known inputs say about each past column and lead."""

    departures: Array
    """(rows, columns, 2) From the usual profile, and the size of their error."""
    present: Array
    """(rows, columns) The share of the inputs that are there."""


def design_of(
    recent: RecentDays, columns: Columns, kind: str, per_day: int, expected: Expected | None
) -> tuple[Design, Array]:
    """Returns a design with the axes (rows, leads, columns), and the (rows, leads, 1) states that it is centred on."""
    past, ahead = slice(columns.past), columns.ahead
    rows, leads = len(recent.level), ahead.stop - ahead.start
    usual = recent.profiles[..., profile.USUAL, None]
    errors = (recent.today[..., None] - recent.profiles[:, past, _TESTED]) * (recent.seen > 0)[..., None]
    recency = columns.recency * recent.seen[:, None]
    light = recency.sum(axis=2, keepdims=True)
    recency /= light + TINY
    biases, sizes = recency @ errors, recency @ np.abs(errors)
    scatter = recency[:, 4:] @ np.abs(errors - biases[:, 4:])
    jumps = recency[:, 1:, 1:] @ np.abs(errors[:, 1:] - errors[:, :-1])
    unit = 0.7 * recent.variogram[:, 0] + 0.25 * sizes[:, 4, 0] + 0.05 * recent.variogram[:, 1] + _LEAST_UNIT
    unit = unit[:, None, None]
    newest = recency[:, :3] @ recent.today[..., None]

    def flat(*parts: Array) -> Array:
        return np.concatenate([part.reshape(rows, 1, -1) for part in parts], axis=2)

    def by_lead(*parts: Array) -> Array:
        return np.concatenate([np.broadcast_to(part, (rows, leads, part.shape[-1])) for part in parts], axis=2)

    centre = usual[:, ahead]
    shifts = [
        np.delete(recent.profiles[:, ahead], profile.USUAL, axis=2) - centre,
        recent.analogues[:, ahead],
        flat(newest[:, ::2], np.zeros_like(unit)) - centre,
    ]
    slopes = errors[:, -1, :4] - errors[:, -2, :4], errors[:, -2, 0] - errors[:, -4, 0]
    row_shifts = flat(biases[:, 0, :9], biases[:, 1:4, 0], biases[:, 2, 1:3], biases[:, 4, :6], *slopes, recent.daily)
    spreads = [recent.spreads[:, ahead]]
    row_spreads = flat(
        sizes[:, 1:4, 0], sizes[:, 4], scatter[..., :10], jumps[..., 0], jumps[:, 3, 1:], recent.variogram
    )
    known_shifts, known_row_shifts, known_spreads, known_row_spreads, present = _known(recent, columns, expected, unit)
    anchors = np.concatenate([*shifts, known_shifts], axis=2), flat(row_shifts, known_row_shifts)
    trend = np.gradient(recent.profiles[..., [profile.USUAL, profile.SMOOTH_MONTH]], axis=1)
    extremes = recent.today.min(axis=1), recent.today.max(axis=1), trend[:, columns.past - 1]
    lead = np.arange(1, leads + 1, dtype=np.float32)[:, None]
    turn = np.float32(2 * np.pi / per_day) * lead
    weekday, weekday_now = recent.weekdays[:, ahead, None], recent.weekdays[:, columns.past - 1, None, None]
    level = recent.level[:, None, None]
    inputs = by_lead(
        np.arcsinh(np.concatenate([anchors[0], trend[:, ahead]], axis=2) / unit),
        np.arcsinh(flat(anchors[1], *extremes) / unit),
        np.log(np.concatenate([*spreads, known_spreads], axis=2) / unit + np.float32(0.02)),
        np.log(flat(row_spreads, known_row_spreads) / unit + np.float32(0.01)),
        present,
        np.arcsinh(np.concatenate([centre + level, recent.light[:, ahead, None], recent.days_seen[:, ahead, None]], 2)),
        np.arcsinh(flat(level, newest[:, 0] + level[:, 0], light[:, :3, 0] / columns.recency[:3].sum(axis=1))),
        np.log(unit),
        np.hstack([np.log(lead), np.log(turn), np.sin(turn), np.cos(turn), np.exp(-turn), 1 / lead]),
        np.concatenate([weekday == 4, weekday == SATURDAY, weekday == SUNDAY, weekday != weekday_now], axis=2),
        flat(weekday_now >= SATURDAY, recent.weekdays[:, 0] >= SATURDAY),
        np.array([kind in kinds for kinds in _KINDS]),
    )
    likely = np.minimum(spreads[0][..., 1:2], spreads[0][..., 2:3]) + np.float32(0.1) * unit
    return Design(inputs, by_lead(*anchors), np.sqrt(likely * unit)), centre + level


def _known(recent: RecentDays, columns: Columns, expected: Expected | None, unit: Array) -> tuple[Array, ...]:
    """Shifts and spreads by lead and by row, and how much of the inputs is there. Without inputs all are neutral."""
    past, ahead = slice(columns.past), columns.ahead
    if expected is None:
        blank = np.zeros((len(unit), ahead.stop, 2), np.float32)
        expected = Expected(blank, blank[..., 0])
    there = (expected.present > 0)[..., None]
    departures, spread = expected.departures[..., :1] * there, np.where(there, expected.departures[..., 1:], unit)
    weights = recent.seen[..., None] * there[:, past]
    errors = ((recent.today - recent.profiles[:, past, profile.USUAL])[..., None] - departures[:, past]) * (weights > 0)
    recency = columns.recency * weights.swapaxes(1, 2)
    recency /= recency.sum(axis=2, keepdims=True) + TINY
    wide = columns.wide[ahead, : ahead.stop]
    # The errors of the past day, around the target's time of day.
    alike = np.maximum(1 - np.abs((columns.hours[ahead, past] + 12) % 24 - 12) / 2, 0)
    shifts = [
        departures[:, ahead],
        wide @ departures / wide.sum(axis=1, keepdims=True),
        alike @ (errors * weights) / (alike @ weights + TINY),
    ]
    known_before = recency[:, 4:].sum(axis=2, keepdims=True) > 0
    sizes = np.concatenate([recency[:, 2::2] @ np.abs(errors), recency[:, ::4] @ spread[:, past]], axis=1)
    shares = (
        expected.present[:, ahead],
        np.broadcast_to(expected.present[:, ahead.start - 1, None], there[:, ahead, 0].shape),
    )
    return (
        np.concatenate(shifts, axis=2) * there[:, ahead],
        np.concatenate([recency @ errors, errors[:, -1:] - errors[:, -2:-1]], axis=1),
        spread[:, ahead],
        np.where(known_before, sizes, unit),
        np.stack(shares, axis=2),
    )
