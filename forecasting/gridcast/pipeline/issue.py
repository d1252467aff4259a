"""One forecast as arrays: what the core hands to the composer, the scorecard and the backtest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcast.arrays import Array
from gridcast.features.transforms import Transform
from gridcast.postprocessing.readout import Readout
from gridcast.postprocessing.scenarios import PathSet
from gridcast_schemas.messages import Status
from gridcast_schemas.settings import StreamSettings

WARM_UP = "warm-up"
"""The model name of a forecast that no fitted model made."""


class PeriodIssue(NamedTuple):
    """A forecast's periods of one length."""

    seconds: int
    edges: Array
    """(periods + 1,) The granule before the first period, and the last of each."""
    readout: Readout


class Issue(NamedTuple):
    """One forecast of one stream, before it becomes a message. Values are in the stream's unit."""

    number: int
    """The newest granule that it used."""
    newest: float
    """That granule's mean."""
    readout: Readout
    """The steps, as published."""
    uncalibrated: Array
    """(leads, levels) The quantiles as they would have been without calibration and shape."""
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
    rival: Array | None = None
    """(leads,) What the input that the setting `rival` names had said by then, or NaN."""
    periods: tuple[PeriodIssue, ...] = ()

    @property
    def quantiles(self) -> Array:
        """(leads, levels) As published."""
        return self.readout.quantiles

    def issued_at(self, settings: StreamSettings) -> int:
        """The issue time in seconds since 1970. Nothing that the forecast rests on is dated later."""
        return self.gate or self.read_at or settings.end_of(self.number)


def limits_of(quantiles: Array, floor: Array | float, ceiling: Array | float, planned: Array | None) -> Array:
    """(..., leads, 2) What no step can pass. `planned` is as `Overlay.limits` gives it, and counts before all else."""
    limits = np.empty((*quantiles.shape[:-1], 2))
    limits[..., 0], limits[..., 1] = floor, ceiling
    if planned is not None:
        limits = limits.clip(*planned[..., None])
    # A plan that covers a part of a granule can have moved its quantiles, and so can the night.
    np.minimum(limits[..., 0], quantiles[..., 0], out=limits[..., 0])
    np.maximum(limits[..., 1], quantiles[..., -1], out=limits[..., 1])
    return limits


def status_of(has_model: bool, flags: list[str]) -> Status:
    """A forecast's status: `warming_up` without a model, else `degraded` with any flag, else `ok`."""
    return "warming_up" if not has_model else "degraded" if flags else "ok"
