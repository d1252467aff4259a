"""One forecast as arrays: what the core hands to the composer, the scorecard and the backtest."""

from __future__ import annotations

from typing import NamedTuple

from gridcast.arrays import Array
from gridcast.features.transforms import Transform
from gridcast.postprocessing.scenarios import PathSet
from gridcast_schemas.messages import Status
from gridcast_schemas.settings import StreamSettings

WARM_UP = "warm-up"
"""The model name of a forecast that no fitted model made."""


class Issue(NamedTuple):
    """One forecast of one stream, before it becomes a message. Values are in the stream's unit."""

    number: int
    """The newest granule that it used."""
    newest: float
    """That granule's mean."""
    quantiles: Array
    """(leads, levels) As published."""
    uncalibrated: Array
    """(leads, levels) As they would have been published without calibration."""
    persistence: Array
    """(leads,) The newest state carried forward, in the stream's unit."""
    status: Status
    flags: list[str]
    model: str
    cutoff: int
    """The newest granule that the model was fitted on."""
    transform: Transform
    reference: Array
    """(leads,) What the transform measures each step against."""
    paths: PathSet
    spikes: Array | None = None
    """(leads, 2) The limit above which a step is a spike, and its probability."""
    gate: int | None = None
    """When a day-ahead forecast was issued. Its `number` is then the granule before its first step."""
    read_at: int | None = None
    """The time of the newest tick that granule `number` rests on, if that is after the granule's end."""
    planned: Array | None = None
    """(2, leads) The least and the most that plans allow, if there are any."""
    rival: Array | None = None
    """(leads,) What the input that the setting `rival` names had said by then, or NaN."""

    def issued_at(self, settings: StreamSettings) -> int:
        """The issue time in seconds since 1970. Nothing that the forecast rests on is dated later."""
        return self.gate or self.read_at or settings.end_of(self.number)


def status_of(has_model: bool, flags: list[str]) -> Status:
    """A forecast's status: `warming_up` without a model, else `degraded` with any flag, else `ok`."""
    return "warming_up" if not has_model else "degraded" if flags else "ok"
