"""Rows that give their own from and to: their true lengths, and even steps where those differ."""

from __future__ import annotations

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from gridcast.arrays import Array
from gridcast.reading.options import ReadOptions
from gridcast.reading.result import Reading
from gridcast.reading.table import MOST_INTERVALS
from gridcast.reading.times.timing import IN_EACH_STAMP, Times, shown
from gridcast.timeseries.series import Ticks
from gridcast_schemas.durations import DAY, HOUR, MINUTE, Duration
from gridcast_schemas.errors import GridcastError

_STEPS = [HOUR, *(minutes * MINUTE for minutes in (30, 15, 10, 5, 1))]
_JITTER = 0.1
_RARE = 0.1
_FOR_EVER = 5 * 366 * DAY
"""Tariffs write a far date for "until further notice"."""


def fitted(times: Times, kept: Array, notes: list[str]) -> Array | None:
    """The lengths of the `kept` rows, which are in time order, so that none reaches into the next."""
    if times.lengths is None or times.label == "end":
        return None if times.lengths is None else times.lengths[kept]
    seconds = times.seconds[kept]
    room = np.diff(seconds, append=np.inf)
    lengths = _closed(times.lengths[kept], room, seconds, notes)
    usual = np.median(lengths)
    if usual <= HOUR and times.zone != IN_EACH_STAMP:
        # Across a clock change, the two ends of a range are in different zones.
        goes_back, goes_forward = lengths == usual + DAY - HOUR, (lengths == usual + HOUR) & (room > lengths)
        lengths = np.where(goes_back | goes_forward, usual, lengths)
    # 10:00 to 10:14 is a quarter of an hour, and the 1st to the 31st a whole month.
    short = np.median(room - lengths)
    return np.minimum(lengths + (short if short in (1, MINUTE, DAY) and usual >= 4 * short else 0), room)


def _closed(lengths: Array, room: Array, seconds: Array, notes: list[str]) -> Array:
    """A row without an end lasts until the next. The last is only known to have begun, so it gets the shortest time."""
    lengths = np.where(lengths < _FOR_EVER, lengths, room)
    if np.isinf(lengths[-1]):
        lengths[-1] = lengths[:-1].min() if len(lengths) > 1 else HOUR
        notes.append(f"the row from {shown(seconds[-1])} has no end, and is taken to last {Duration(lengths[-1])}")
    return lengths


def evened(reading: Reading, options: ReadOptions, shared: bool) -> Reading:
    """Cuts rows of uneven length, such as a day rate and a night rate, into equal steps.

    Each step has its row's value or, if the values are amounts to be `shared`, its part of that.
    """
    if reading.lengths is None or reading.label != "start" or options.sampling == "counter" or reading.known_at:
        return reading
    starts, values = reading.ticks
    counts = _step_counts(reading.ticks, reading.lengths, options)
    if counts.max() == 1:
        return reading
    if counts.sum() > MOST_INTERVALS:
        raise GridcastError(f"its rows of uneven length make more than the limit of {MOST_INTERVALS:,} equal steps")
    rows = np.repeat(np.arange(len(starts)), counts)
    within = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    lengths = (reading.lengths / counts)[rows]
    step = Duration(lengths[counts[rows] > 1].min())
    how = "share their row's value" if shared else "have their row's value"
    return reading._replace(
        ticks=Ticks(starts[rows] + within * lengths, (values / counts if shared else values)[rows]),
        lengths=lengths,
        inputs={name: own[rows] for name, own in reading.inputs.items()},
        notes=[*reading.notes, f"{(counts > 1).sum():,} long rows were cut into steps of {step}, which {how}"],
    )


def _step_counts(ticks: Ticks, lengths: Array, options: ReadOptions) -> Array:
    """Into how many steps each row is cut."""
    usual = _usual_lengths(lengths)
    odd = np.abs(lengths - usual) > _JITTER * usual
    # On the days on which clocks change, a long row is an hour longer or shorter.
    shifted = (np.abs(lengths - usual) == HOUR) & (usual > HOUR)
    is_regular = (odd | shifted).mean() < _RARE and not _straddle_granules(ticks.seconds[0], usual[0], options)
    if is_regular and not (odd & ~shifted & (usual > HOUR) & (options.kind == "price")).any():
        return np.where(odd & (lengths % usual == 0), lengths // usual, 1).astype(int)
    bounds = np.concatenate([ticks.seconds, ticks.seconds + lengths])
    step = next((step for step in _STEPS if not (bounds % step).any()), None)
    return np.ones(len(lengths), int) if step is None else (lengths // step).astype(int)


def _usual_lengths(lengths: Array) -> Array:
    """For each row, the length of the rows that last around it, as a market's hours and later its quarter-hours."""
    ends = np.cumsum(lengths)
    in_force = Ticks(np.concatenate([[0], ends]), ends).steps()
    since, steps = np.array(in_force).T
    return steps[(np.searchsorted(since, ends - lengths, side="right") - 1).clip(min=0)]


def _straddle_granules(start: float, length: float, options: ReadOptions) -> bool:
    """Whether rates of one length, as from 07:00 to 19:00 and back, would be mixed by granules of that length."""
    local = datetime.fromtimestamp(start, UTC).astimezone(ZoneInfo(options.timezone or "UTC"))
    on_the_clock = local.hour * HOUR + local.minute * MINUTE
    return options.kind == "price" and HOUR < length < DAY - HOUR and bool(start % length and on_the_clock % length)
