"""Simulated series, and the core run over them."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd

from gridcast.pipeline.day_ahead.core import DayAheadCore
from gridcast.pipeline.day_ahead.recording import in_order
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.timeseries.series import Recording, Ticks
from gridcast_schemas.settings import stream_settings
from gridcast_services.producers.simulator import simulate_irradiance, simulate_price

MINUTE, HOUR, DAY = 60, 3600, 86400
START = datetime(2025, 6, 2, tzinfo=UTC).timestamp()
SITE = {"latitude": 45.0, "longitude": 0.0}


def stamps(days, step):
    return START + step * np.arange(1.0, round(days * DAY / step) + 1)


def prices(days, step=15 * MINUTE, seed=1):
    every = step // MINUTE
    return Ticks(stamps(days, step), simulate_price(stamps(days, MINUTE), 0.0, seed)[every - 1 :: every])


def irradiance(days, step=MINUTE, seed=1):
    every = step // MINUTE
    return Ticks(
        stamps(days, step), simulate_irradiance(stamps(days, MINUTE), *SITE.values(), seed)[every - 1 :: every]
    )


def part(ticks, start, stop=None):
    return Ticks(ticks.seconds[start:stop], ticks.values[start:stop])


def as_series(ticks):
    return pd.Series(ticks.values, pd.to_datetime(ticks.seconds.astype(int), unit="s", utc=True))


def write_csv(path, ticks):
    as_series(ticks).rename("value").rename_axis("time").to_csv(path, date_format="%Y-%m-%dT%H:%M:%SZ")
    return path


def core_of(kind="price", commons=None, **settings):
    usual = {"price": {"granule": "15min"}, "irradiance": SITE}.get(kind, {})
    table = {name: value for name, value in {"kind": kind, **usual, **settings}.items() if value is not None}
    return RollingCore(stream_settings(table), commons=commons)


def push_all(core, ticks):
    pairs = zip(np.asarray(ticks[0]).tolist(), np.asarray(ticks[1]).tolist(), strict=True)
    return [issue for tick in pairs for issue in core.push(*tick)]


def essence(issues):
    """Comparable with ==."""
    return [(each.number, each.status, each.flags, each.cutoff, each.quantiles.tobytes()) for each in issues]


def assert_sound(issues):
    quantiles = np.array([issue.quantiles for issue in issues])
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles) >= 0).all()


def market(days, step=HOUR, start=START, seed=1):
    """Auction prices by the start of their steps, which fall as the wind that is known ahead rises."""
    rng, seconds = np.random.default_rng(seed), start + step * np.arange(round(days * DAY / step), dtype=float)
    wind = np.interp(seconds, seconds[:: DAY // 2 // step], rng.gamma(3, 1000, len(seconds[:: DAY // 2 // step])))
    habit = 70 - 15 * np.cos(2 * np.pi * seconds / DAY) - 12 * ((seconds // DAY + 3) % 7 >= 5)
    values = habit - wind / 150 + 2 * rng.standard_normal(len(seconds))
    return Recording(Ticks(seconds, values.round(2)), {"wind": wind.round()})


def weather_driven(days, step=30 * MINUTE, seed=1):
    """A load that follows the wind. The wind is forecast badly a day ahead, and revised three hours ahead."""
    rng, seconds = np.random.default_rng(seed), stamps(days, step)
    wind = np.interp(seconds, seconds[::4], rng.gamma(3, 2, len(seconds[::4]))).round(2)
    values = (20 + 5 * wind + rng.standard_normal(len(seconds))).round(2)
    first = (wind + 3 * rng.standard_normal(len(seconds))).round(2)
    revised = np.column_stack([np.arange(len(seconds)), wind, seconds - 3 * HOUR])
    return Recording(Ticks(seconds, values), {"wind": first}, {"wind": seconds - DAY}, {"wind": revised})


def day_core(**settings):
    usual = {"kind": "price", "day_ahead": True, "label": "start", "known": ["wind"], "model": "emos"}
    return DayAheadCore(stream_settings(usual | settings))


def push_days(core, recording):
    return [issue for report in in_order(core.settings, recording)[1] for issue in core.push(report)]


def solar_days(brightness):
    """Hourly output with this peak on each day."""
    seconds = stamps(len(brightness), HOUR)
    shape = np.maximum(-np.cos(2 * np.pi * (seconds - HOUR / 2) / DAY), 0)
    ripple = 1 + 0.01 * np.random.default_rng(0).standard_normal(len(seconds))
    return Ticks(seconds, (np.repeat(brightness, 24) * shape * ripple).round(3))


def on_change(days, seed=1):
    """A home's load in W: a base that is reported when it moves, and a kettle that is reported often while it is on."""
    rng, rows, seconds = np.random.default_rng(seed), [], START
    while seconds < START + days * DAY:
        for _ in range(20 * (rng.random() < 0.08)):
            rows.append((seconds, 2000 + rng.integers(50)))
            seconds += 5
        rows.append((seconds, 150 + rng.integers(90)))
        seconds += 1 + int(rng.exponential(200))
    return Ticks(*np.array(rows, float).T)
