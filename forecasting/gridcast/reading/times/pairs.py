"""Tells by their cells whether two columns are the from and the to of each row, whatever their names."""

from __future__ import annotations

import math
from collections import Counter
from functools import lru_cache
from itertools import pairwise

from gridcast.reading.cells.dates import is_epoch, normalised, read_clock, read_date, split_stamp
from gridcast_schemas.durations import DAY, MINUTE


def are_from_and_to(starts: list[str], ends: list[str]) -> bool:
    """Whether in most rows the end is a step after the start, or is where a neighbouring row starts."""
    return _meet_on_the_clock(starts, ends) or _meet_on_the_calendar(starts, ends)


def _meet_on_the_clock(starts: list[str], ends: list[str]) -> bool:
    pairs = zip(map(_second_of_day, starts), map(_second_of_day, ends), strict=True)
    rows = [(start, end) for start, end in pairs if start is not None and end is not None]
    seconds = [start for start, _ in rows]
    steps = Counter(later - earlier for earlier, later in pairwise(sorted(set(seconds))))
    step = steps.most_common(1)[0][0] if steps else 0
    meeting = 0
    for place, (start, end) in enumerate(rows):
        length = (end - start) % DAY
        # Some providers end an interval on its last minute or second.
        fills_step = 0 <= step - length <= min(MINUTE, step / 4)
        meeting += 0 < length < DAY / 2 and (fills_step or end in seconds[max(place - 1, 0) : place + 2])
    return 2 * meeting > len(rows)


def _meet_on_the_calendar(starts: list[str], ends: list[str]) -> bool:
    """Rows of half a day or more, whose clocks alone do not tell which end comes first."""
    begun = set(starts)
    lengths = [_instant(end) - _instant(start) for start, end in zip(starts, ends, strict=True) if end in begun]
    return any(length >= DAY / 2 for length in lengths) and 2 * sum(length > 0 for length in lengths) > len(starts)


@lru_cache(maxsize=1 << 14)
def _second_of_day(cell: str) -> int | None:
    if is_epoch(cell):
        return int(cell[:10]) % int(DAY)
    text = split_stamp(normalised(cell[:100]))[1]
    clock = read_clock(text) if text else None
    return int(clock.seconds % DAY) if clock else None


def _instant(cell: str) -> float:
    """In any order of day and month that fits, which is good enough to tell earlier from later. NaN if no stamp."""
    if is_epoch(cell):
        return int(cell[:10])
    date, text = split_stamp(normalised(cell[:100]))
    clock = read_clock(text)
    days = next(iter(read_date(date).values()), math.nan)
    return days * DAY + clock.seconds if clock else math.nan
