"""Passes the granules of a sum's members on to the sum, as ticks in the shard's transaction, and so exactly once."""

from __future__ import annotations

import math

from gridcast.timeseries.members import Members, Share
from gridcast_schemas.admission import sum_refusal
from gridcast_schemas.messages import Tick, instant
from gridcast_schemas.ticks import Refusal

# No stream's id begins with a space, so these names can stand beside the member's.
_SECONDS, _DOUBTFUL = " seconds", " doubtful"


def tick_of(name: str, share: Share) -> Tick:
    """The tick that takes a share to the sum with this id."""
    extra = {share.member: None if math.isnan(share.mean) else float(share.mean), _SECONDS: float(share.seconds)}
    return Tick(
        name, instant(share.end), None, extra | ({_DOUBTFUL: 1.0} if share.doubtful else {}), None, share.revised
    )


def joined(members: Members, tick: Tick) -> Tick | Refusal | None:
    """What a tick for a sum becomes: a value of the sum, nothing yet, or a refusal. Inputs and time pass through."""
    extra = dict(tick.extra or {})
    if _SECONDS not in extra:
        if tick.value is not None or tick.revised or not (tick.extra or tick.known_at):
            return sum_refusal(tick.stream)
        return tick
    seconds, doubtful = extra.pop(_SECONDS) or 0, bool(extra.pop(_DOUBTFUL, None))
    member, mean = next(iter(extra.items()), ("", None))
    share = Share(
        member, int(tick.time.timestamp()), int(seconds), math.nan if mean is None else mean, doubtful, tick.revised
    )
    if problem := members.problem(share):
        return Refusal("malformed", problem, tick.stream)
    if (found := members.add(share)) is None:
        return None
    number, value = found
    return Tick(tick.stream, instant(members.stamp(number)), None if math.isnan(value) else value, revised=tick.revised)
