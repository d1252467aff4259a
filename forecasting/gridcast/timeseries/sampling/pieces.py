"""Time-weighted granules, made of values that each last for a while."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridcast.timeseries.base_windows import MILLIS, MIN_SHARE
from gridcast.timeseries.granules import Granule, summarise
from gridcast_schemas.durations import MINUTE

Piece = tuple[int, int, float]
"""Its start and its end as stamps, and its value."""

_MOST_PARTS = 15


def weighted(number: int, width: int, pieces: Sequence[Piece], ticks: int, fuzzy: bool) -> Granule:
    """Makes a granule of pieces that are in order and overlap it. `width` is in milliseconds.

    What models read besides the mean is taken from the means of equal parts, as if a tick had come each minute. A
    burst of ticks then weighs no more than its time.
    """
    starts, ends, values = np.array(pieces).T
    parts = min(max(width // (MINUTE * MILLIS), 1), _MOST_PARTS)
    edges = (number - 1) * width + np.linspace(0, width, parts + 1)[:, None]
    overlaps = (np.minimum(ends, edges[1:]) - np.maximum(starts, edges[:-1])).clip(min=0)
    lengths, sums = overlaps.sum(axis=1), (overlaps * values).sum(axis=1)
    least, most, length = float(values.min()), float(values.max()), float(lengths.sum())
    means = (sums[lengths > 0] / lengths[lengths > 0]).clip(least, most)
    granule = summarise(number, means.tolist(), fuzzy, complete=length >= MIN_SHARE * width)
    mean = min(max(float(sums.sum()) / length, least), most)
    return granule._replace(mean=mean, minimum=least, maximum=most, ticks=ticks, parts=len(means))
