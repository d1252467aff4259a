"""What a model sees at a gate. A row is a day to forecast, and its leads are that day's slots."""

from __future__ import annotations

import numpy as np

from gridcast.arrays import Array
from gridcast.features.inputs import RECENT, Inputs, Samples
from gridcast.features.transforms import Transform
from gridcast.quality.inputs import has_shrunk
from gridcast.quality.register_codes import is_register_code
from gridcast.timeseries.calendar import Calendar
from gridcast.timeseries.daily_history import DailyTable
from gridcast.timeseries.day_types import weekday

TRAIL_DAYS = 28
DAY_TYPES = slice(2, 12)
"""Columns of `context`: the weekday; then whether the day, the one before and the one a week before are holidays."""
KNOWN = 4
"""From this column on, `lead_context` has every input, then each less yesterday's, then each less last week's."""

_MIN_SWING = 0.01
_BLOCKS = 8
_MAX_SCORE, _WILD_SCORE = 8, 30


def input_scales(table: DailyTable) -> Array:
    """(2, inputs) The mean and the standard deviation of each known input. NaN for one that never came."""
    columns = [
        _tame(column[~np.isnan(column)].astype(float)) for column in table.cells.reshape(-1, table.cells.shape[2]).T[1:]
    ]
    scales = [(each.mean(), each.std() or 1.0) if len(each) else (np.nan, np.nan) for each in columns]
    return np.array(scales).reshape(-1, 2).T


def _tame(values: Array) -> Array:
    if not len(values):
        return values
    low, high = np.quantile(values, [0.01, 0.99])
    return values[np.abs(values - (low + high) / 2) <= _WILD_SCORE * (high - low)] if high > low else values


def blank_wild_inputs(table: DailyTable, scales: Array) -> None:
    """Marks those inputs of the table's last day as missing that are register codes, or of another size altogether."""
    inputs = table.cells[-1, :, 1:]
    for own, mean in zip(inputs.T, scales[0], strict=True):
        if has_shrunk(own, abs(mean)):
            own[:] = np.nan
    scores = np.abs(inputs - scales[0]) / scales[1]
    for slot, column in np.argwhere(scores > _MAX_SCORE / 2).tolist():
        if scores[slot, column] > _WILD_SCORE or is_register_code(float(inputs[slot, column])):
            inputs[slot, column] = np.nan


def day_inputs(table: DailyTable, rows: Array, calendar: Calendar, transform: Transform, scales: Array) -> Inputs:
    """Builds the inputs that forecast the days at these `rows` of the table. `scales` is from `input_scales`.

    Each reads only the values that are known at its gate, and the known inputs up to its own day.
    """
    states = _filled(transform.forward(table.cells[..., :1], transform.size))[..., 0]
    known = _filled(((table.cells[..., 1:] - scales[0]) / scales[1]).clip(-_MAX_SCORE, _MAX_SCORE).astype(np.float32))
    count, slots, days = len(rows), states.shape[1], table.first + rows

    past = states[(rows[:, None] + np.arange(-TRAIL_DAYS, 0)).clip(min=0)]
    past[:, -1, calendar.slots_known :] = past[:, -2, calendar.slots_known :]
    trail = past.reshape(count, -1)
    newest = trail.shape[1] - slots + calendar.slots_known - 1 - np.arange(RECENT)
    base = trail[:, newest[0]].copy()
    shift = (trail[:, newest[:2]] - trail[:, newest[:2] - slots]).mean(axis=1)
    past -= base[:, None, None]

    yesterday, means = past[:, -1], past.mean(axis=2)
    steps = np.abs(np.diff(past, axis=1))
    swing = steps[:, -7:].mean(axis=(1, 2)) + np.float32(_MIN_SWING)
    others = [past[:, -2], past[:, -3], past[:, -6], past[:, -7], past[:, -7:].mean(axis=1), past[:, ::7].mean(axis=1)]
    lead_moves = [
        yesterday,
        *(other - yesterday for other in others),
        past[:, -7] - past[:, -8],
        steps[:, -7:].mean(axis=1),
    ]
    moves = [means[:, [-1, -2, -7]], means[:, -7:].mean(axis=1), yesterday.min(axis=1), yesterday.max(axis=1), shift]

    share = (np.arange(slots, dtype=np.float32) + 0.5) / slots
    waves = np.stack([wave(2 * np.pi * turns * share) for turns in (1, 2) for wave in (np.sin, np.cos)], axis=1)
    own = known[rows]
    changes = [own - known[(rows - back).clip(min=0)] for back in (1, 7)]
    around = np.arange(days.min() - 7, days.max() + 1)
    days_off = calendar.holidays(around) | np.isin(around, list(table.closed))
    holidays = days_off[days[:, None] - days.min() + [7, 6, 0]]
    context = [base, np.log(swing), np.eye(7)[weekday(days)], holidays, own.mean(axis=1), changes[0].mean(axis=1)]
    return Inputs(
        base=base,
        swing=swing,
        means=trail[:, newest],
        lows=trail[:, newest],
        highs=trail[:, newest],
        moves=np.column_stack([*moves, yesterday.reshape(count, _BLOCKS, -1).mean(axis=2)]),
        context=np.column_stack(context).astype(np.float32),
        lead_moves=np.stack(lead_moves, axis=2),
        lead_context=np.concatenate([np.broadcast_to(waves, (count, *waves.shape)), own, *changes], axis=2),
        day_share=np.broadcast_to(share, (count, slots)),
        local_day=np.broadcast_to(days[:, None], (count, slots)),
        trail=trail,
    )


def day_samples(table: DailyTable, calendar: Calendar, transform: Transform, scales: Array) -> Samples | None:
    """Builds a training sample for each day that has values, as has the day before. None if there is no such day."""
    seen = ~np.isnan(table.cells[..., 0])
    rows = np.flatnonzero(seen[1:].any(axis=1) & seen[:-1].any(axis=1)) + 1
    if not len(rows):
        return None
    inputs = day_inputs(table, rows, calendar, transform, scales)
    states = transform.forward(table.cells[rows, :, 0], transform.size)
    change = np.where(seen[rows], states - inputs.base[:, None], 0)
    return Samples(
        **vars(inputs),
        change=change,
        change_low=change,
        change_high=change,
        weight=seen[rows].astype(np.float32),
        age=(len(seen) - 1.0 - rows),
    )


def _filled(cells: Array) -> Array:
    """A gap takes the last day's value at that slot; failing that, the mean of the newest day that has any; or 0."""
    missing = np.isnan(cells)
    if not missing.any():
        return cells
    counts = (~missing).sum(axis=1, keepdims=True)
    means = np.where(counts, np.nansum(cells, axis=1, keepdims=True) / counts.clip(min=1), np.nan).astype(np.float32)
    first = np.take_along_axis(means, (counts > 0).argmax(axis=0)[None], axis=0)
    for fallback in (_carried(cells), _carried(means), first, np.float32(0)):
        cells = np.where(np.isnan(cells), fallback, cells)
    return cells


def _carried(cells: Array) -> Array:
    newest = np.maximum.accumulate(np.where(np.isnan(cells), 0, np.arange(len(cells))[:, None, None]), axis=0)
    return np.take_along_axis(cells, newest, axis=0)
