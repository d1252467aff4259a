"""Whether one model's losses are really lower than another's. Both tests allow for runs in the losses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from gridcast.arrays import Array
from gridcast_schemas.settings import StreamSettings


class TestResult(NamedTuple):
    """The outcome of a test. A small `p_value` says that the two models' losses really differ."""

    statistic: float
    p_value: float


def lags_for(settings: StreamSettings, count: int) -> int:
    """Over how many of `count` issues losses run together: they overlap, and weather that suits a model lasts."""
    spell = 7 if settings.day_ahead else settings.per_day // 4
    return max(settings.forecasts_per_granule, min(spell, int(np.sqrt(count))))


def diebold_mariano(difference: Array, lags: int) -> TestResult | None:
    """Tests, two-sided, whether a series of loss differences has a mean of zero.

    It allows for autocorrelation up to `lags`. Returns None if the series is too short or constant.
    """
    if len(difference) < 2 * lags + 2 or not np.ptp(difference):
        return None
    variance = _long_run_covariance(difference[:, None], lags)[0, 0]
    statistic = float(difference.mean() / np.sqrt(variance / len(difference)))
    return TestResult(statistic, float(2 * ndtr(-abs(statistic))))


def giacomini_white(difference: Array, horizon: int, lags: int) -> TestResult | None:
    """Tests whether a loss difference can be predicted from a constant and the difference `horizon` issues before.

    It allows for autocorrelation up to `lags`. Returns None if the series is too short or constant.
    """
    if len(difference) < horizon + 2 * lags + 2 or not np.ptp(difference):
        return None
    scaled = difference / difference.std()
    moments = scaled[horizon:, None] * np.column_stack([np.ones(len(scaled) - horizon), scaled[:-horizon]])
    mean = moments.mean(axis=0)
    statistic = float(len(moments) * mean @ np.linalg.pinv(_long_run_covariance(moments, lags)) @ mean)
    return TestResult(statistic, float(chdtrc(2, statistic)))


def _long_run_covariance(series: Array, lags: int) -> Array:
    """Newey and West's estimate."""
    centred = series - series.mean(axis=0)
    total = centred.T @ centred
    for lag in range(1, lags + 1):
        products = centred[lag:].T @ centred[:-lag]
        total += (1 - lag / (lags + 1)) * (products + products.T)
    return total / len(series)
