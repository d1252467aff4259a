"""Simulated plants and households in W, and what befalls them."""

import numpy as np
from msgspec.structs import replace

from gridcast import scores
from gridcast.pipeline.cores import new_core, saver_of
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.pipeline.tick import StreamTick
from gridcast.timeseries.series import Ticks
from gridcast_schemas.settings import stream_settings
from tests.rig.series import DAY, HOUR, MINUTE, START, stamps

STEP = 30 * MINUTE


def plant(days, step=STEP, seed=0):
    seconds = stamps(days, step)
    noise = np.random.default_rng(seed).standard_normal(len(seconds))
    cloud = np.convolve(noise, np.ones(8) / 8**0.5, "same")
    sun = np.maximum(-np.cos(2 * np.pi * (seconds - step / 2) / DAY), 0)
    return Ticks(seconds, (5000 * sun * (0.75 + 0.15 * cloud).clip(0.2, 1)).round())


def house(days, step=STEP, seed=0):
    seconds = stamps(days, step)
    hours, noise = seconds % DAY / HOUR, np.random.default_rng(seed).normal(0, 0.15, len(seconds))
    shape = 300 + 500 * np.exp(-((hours - 7.5) ** 2)) + 900 * np.exp(-((hours - 19) ** 2) / 3)
    return Ticks(seconds, (shape * np.exp(noise)).round())


def turbine(days, step=STEP, seed=0):
    """With calms, tiny values as it starts, and hours at its rating."""
    seconds = stamps(days, step)
    gusts = np.convolve(np.random.default_rng(seed).standard_normal(len(seconds)), np.ones(16) / 4, "same")
    return Ticks(seconds, (5000 * ((0.55 + 0.3 * gusts).clip(0, 1) ** 3)).round(1))


SERIES = {"pv": plant, "wind": turbine, "load": house, "price": house}


def core_of(kind, keep_score=False, **settings):
    return _core(stream_settings({"kind": kind, "granule": "30min", **settings}), keep_score)


def _core(settings, keep_score):
    """Without a scorecard, a rolling stream gives the same forecasts in far less time."""
    return new_core(settings) if settings.day_ahead else RollingCore(settings, keep_score=keep_score)


def push(core, ticks):
    if not core.settings.day_ahead:
        return core.push_many(pairs(ticks))
    return [issue for tick in pairs(ticks) for issue in core.push(StreamTick(*tick))]


def pairs(ticks):
    return list(zip(*(each.tolist() for each in ticks), strict=True))


def restarted(core, stored, **changes):
    """A new core from the snapshot `stored`, which this brings up to date as the engine would."""
    written, gone = getattr(core, "saver", saver_of(core)).changes()
    stored |= written
    for name in gone:
        del stored[name]
    core = _core(replace(core.settings, **changes), core.online.scorecard is not None)
    core.saver = saver_of(core)
    assert core.saver.restore(stored) is None
    core.saver.mark_saved()
    return core


def causes(core):
    return [span.cause for span in core.spans.in_force()]


def during(ticks, first_day, last_day=np.inf):
    return (START + first_day * DAY < ticks.seconds) & (ticks.seconds <= START + last_day * DAY)


def scaled(ticks, where, factor):
    return Ticks(ticks.seconds, np.where(where, ticks.values * factor, ticks.values))


def curtailed(ticks, first_day, last_day, hours=(10, 14)):
    hour = ticks.seconds % DAY / HOUR
    return scaled(ticks, during(ticks, first_day, last_day) & (hours[0] < hour) & (hour <= hours[1]), 0)


def issued(issues, first_day, last_day=np.inf, granule=STEP):
    return [each for each in issues if first_day < ((each.gate or each.number * granule) - START) / DAY <= last_day]


def crps(issues, truth, levels):
    """The mean over all leads. `truth` has one tick for each granule."""
    outcome = dict(zip((truth.seconds // np.diff(truth.seconds)[0]).tolist(), truth.values, strict=True))
    steps = [(outcome.get(each.number + lead), row) for each in issues for lead, row in enumerate(each.quantiles, 1)]
    observed, quantiles = zip(*(step for step in steps if step[0] is not None), strict=True)
    return scores.crps(np.array(observed), np.array(quantiles), np.array(levels)).mean()
