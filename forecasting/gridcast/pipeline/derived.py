"""A PV plant's forecast, derived from that of an irradiance stream."""

from __future__ import annotations

import numpy as np

from gridcast.features.transforms import Transform
from gridcast.pipeline.issue import Issue, limits_of
from gridcast.postprocessing.events import Events
from gridcast.postprocessing.readout import Calibrated, read_out
from gridcast.solar.plant import power_of
from gridcast_schemas.settings import StreamSettings

NAME = "derived"


def derive(settings: StreamSettings, issue: Issue) -> Issue:
    """Converts an irradiance issue to the power of the plant that `settings` describe.

    Power rises with irradiance, so quantiles map to quantiles, and the paths keep their ranks.
    """
    assert settings.capacity
    transform = Transform(settings.capacity, compress=False)
    ghi = np.vstack([np.full(len(settings.levels), issue.newest), issue.quantiles])
    power = power_of(settings, issue.number + np.arange(len(ghi)), ghi).round(transform.decimals)
    # A plane in shade can get less light from a clearer sky.
    power = np.sort(power.clip(0, settings.capacity), axis=1) + 0.0
    newest, quantiles, bounds = float(power[0, 0]), power[1:], (0.0, settings.capacity)
    limits = limits_of(quantiles, 0, np.where(quantiles[:, -1] > 0, settings.capacity, 0), None)
    calibrated = Calibrated(quantiles, limits, bounds, None, issue.paths.scores(issue.number), Events(settings), newest)
    [readout], _ = read_out(settings, [calibrated], transform.decimals)
    return issue._replace(newest=newest, readout=readout, transform=transform, model=NAME, spikes=None, periods=())
