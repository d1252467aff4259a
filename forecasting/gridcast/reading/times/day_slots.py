"""The labels under which a table gives one day's values: numbers such as H01, times of day, or ranges."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

from gridcast.reading.cells.dates import is_date, normalised, read_clock, split_range, split_stamp
from gridcast_schemas.durations import DAY, HOUR, MINUTE
from gridcast_schemas.errors import GridcastError

_NUMBERED = re.compile(
    r"(?:h|he|hh|hr|hour(?:.?ending)?|h?ora|stunde|heure|uur|period[oe]?|interval|int|qh?|sp|tp|p|t|v|value|kwh)?"
    r"[ _.-]?(\d{1,3})(?:\.0)? ?(?:h|시|時)?([abx*])?"
)
_TIMED = re.compile(r"[^\d]{0,20}?(\d{1,2}:\d\d.*?|\d{1,2} ?[-\u2013] ?\d{1,2})(?: ?[\[(]?[kmw][wh]+[\])]?)?")
_PER_DAY = (24, 48, 96, 144, 288)
FEWEST = 12


class Slots(NamedTuple):
    """The columns that hold a day's values, and what the unfolded table says in place of their names."""

    places: list[int]
    name: str
    labels: list[str]


def is_day(cell: str) -> bool:
    """Whether the cell is a date with no time of day but midnight."""
    clock = read_clock(split_stamp(normalised(cell))[1]) if is_date(cell) else None
    return clock is not None and not clock.seconds


def numbered_slots(names: list[str]) -> Slots | None:
    """The slots among normalised names that count through a day's periods, if there are such."""
    found = {place: match for place, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    numbers = [int(match[1]) for match in found.values()]
    count = len(set(numbers))
    per_day = next((each for each in _PER_DAY if count in (each, each + each // 24)), None)
    if per_day is None or min(numbers) > 1 or max(numbers) - min(numbers) >= count:
        return None
    labels = [f"{int(match[1]) + 1 - min(numbers)}{match[2] or ''}" for match in found.values()]
    return Slots(list(found), f"period ({DAY / per_day / MINUTE:g}min)", labels)


def timed_slots(names: list[str]) -> Slots | None:
    """The slots among normalised names that are times of day or ranges, if there are enough."""
    texts = {place: match[1] for place, name in enumerate(names) if (match := _TIMED.fullmatch(name))}
    clocks = {place: clock.seconds for place, text in texts.items() if (clock := read_clock(split_range(text)[0]))}
    if len(clocks) < FEWEST:
        return None
    seconds = list(clocks.values())
    seconds[-1] = seconds[-1] or DAY
    if step := _period_length(seconds):
        labels = [f"{(each - seconds[0]) / step + 1:.0f}" for each in seconds]
        return Slots(list(clocks), f"period ({step / MINUTE:g}min)", labels)
    return Slots(list(clocks), "time", [texts[place] for place in clocks])


def _period_length(seconds: list[float]) -> float | None:
    """A day from 00:00 is stamped at the starts of its periods, and one up to 24:00 at their ends."""
    moves = [later - earlier for earlier, later in pairwise(seconds)]
    if min(moves) < -HOUR:
        raise GridcastError(
            "it has a day in each row, with times that run past midnight; save it with a row for each time"
        )
    step = min((move for move in moves if move > 0), default=0)
    if not step or step % MINUTE or HOUR % step or any(each % step for each in seconds):
        return None
    return step if seconds[0] == 0 or (seconds[0], seconds[-1]) == (step, DAY) else None
