"""A long horizon reads only the days since a lasting change, and all days otherwise. All loads are simulated."""

import numpy as np
import pytest

from gridcast.features.change_point import days_since_change
from tests.rig.damage import house

DAYS = 35
WORKING = np.arange(DAYS) % 7 < 5


def days_of(seed):
    """A site that draws a third at the weekend, with some gaps."""
    days = house(DAYS, seed=seed).values.reshape(DAYS, -1) * np.where(WORKING, 1, 0.3)[:, None]
    days[np.random.default_rng(seed).random(days.shape) < 0.02] = np.nan
    return days


def since_change(days):
    return days_since_change(np.arcsinh(days / 200))


@pytest.mark.parametrize("seed", range(12))
def test_a_device_that_comes_or_goes_is_dated_to_the_day(seed):
    rng, days = np.random.default_rng(seed), days_of(seed)
    age, slot = 7 * rng.integers(1, 5), rng.integers(44)
    running = (np.arange(DAYS) >= DAYS - age) & (WORKING if seed % 2 else True)
    days[running if seed % 4 else ~running, slot : slot + 4] += rng.uniform(4000, 40_000)
    assert since_change(days) == age


@pytest.mark.parametrize("seed", range(7))
def test_weekends_a_season_and_some_odd_days_are_no_change(seed):
    days = np.roll(days_of(seed), seed, axis=0) * np.linspace(1, 1.6, DAYS)[:, None]
    days[-4:] *= 10
    assert since_change(days) == DAYS


def test_the_days_before_a_holiday_count_again_from_the_first_day_after_it():
    days = np.roll(days_of(0), 4, axis=0)
    days[-15:] *= 0.05
    assert since_change(days) == 15
    days[-1] *= 20
    assert since_change(days) == DAYS


def test_a_stream_of_under_two_weeks_has_no_change():
    days = days_of(0)
    days[:-13], days[-8:] = np.nan, 10 * days[-8:]
    assert since_change(days) == DAYS
