"""A register that reads wrongly gives the right power or a gap, and a true one loses nothing. All are simulated."""

import numpy as np
import pytest

import gridcast
from gridcast.timeseries.series import Ticks
from tests.rig import damage, series
from tests.rig.series import DAY, HOUR, MINUTE, START

SEEDS = pytest.mark.parametrize("seed", range(8))
KINDS = pytest.mark.parametrize("kind", ["load", "pv"])


def meter(kind, seed, daily=False):
    """Three days of readings in kWh, each 5 or 15 minutes, and the power of each quarter of an hour."""
    power, parts = damage.SERIES[kind](3, step=15 * MINUTE, seed=seed).values / 1000, 3 if seed % 2 else 1
    totals = np.concatenate([[0], np.repeat(power, parts).cumsum() / 4 / parts])
    if daily:
        totals -= totals[(np.arange(len(totals)) - 1).clip(min=0) // (96 * parts) * 96 * parts]
    seconds = START + np.arange(len(totals)) * 900.0 / parts
    return Ticks(seconds, (totals + (0 if daily else 13_000)).round(5)), power


def backtest(ticks, kind, **settings):
    table = {"granule": "15min", "sampling": "counter", "model": "persistence", "scenarios": 0} | settings
    return gridcast.backtest(series.as_series(ticks), kind=kind, **table)


def assert_right_or_gap(ticks, power, kind, most_lost):
    core = damage.core_of(kind, granule="15min", sampling="counter", model="persistence")
    granules = [granule for tick in damage.pairs(ticks) for granule in core.admit(*tick)] + core.intake.due(final=True)
    means = {}
    for granule in granules:
        if granule.frozen_since:
            means = {number: mean for number, mean in means.items() if number < granule.frozen_since}
        means[granule.number] = granule.mean
    places = np.array(list(means)) - core.settings.last_ended(START) - 1
    assert list(means.values()) == pytest.approx(power[places].tolist(), abs=2e-3)
    assert len(means) >= len(power) - most_lost


def hours(ticks):
    return (ticks.seconds - START) / HOUR


def one_time(ticks, seed):
    """A reading in the second day's daylight."""
    return int(np.searchsorted(hours(ticks), 24 + np.random.default_rng(seed).uniform(9, 14)))


@SEEDS
@KINDS
@pytest.mark.parametrize("daily", [False, True])
def test_a_sound_register_loses_nothing(kind, seed, daily):
    assert_right_or_gap(*meter(kind, seed, daily), kind, most_lost=1)


@SEEDS
@pytest.mark.parametrize("daily", [False, True])
def test_a_total_that_reads_zero_at_night_is_one_that_stands_still(seed, daily):
    ticks, power = meter("pv", seed, daily)
    ticks.values[(hours(ticks) % 24 > 18.3) | (hours(ticks) % 24 <= 6)] = 0
    assert_right_or_gap(ticks, power, "pv", most_lost=3)


@SEEDS
@KINDS
@pytest.mark.parametrize("count", [1, 5])
def test_a_total_that_reads_zero_at_boot(kind, seed, count):
    ticks, power = meter(kind, seed)
    ticks.values[:count] = 0
    assert_right_or_gap(ticks, power, kind, most_lost=30 if kind == "pv" else 6)


@SEEDS
@KINDS
@pytest.mark.parametrize("daily", [False, True])
@pytest.mark.parametrize("error", [None, -1.3, -8, 6, 4e6], ids=["zero", "a dip", "a deep dip", "a peak", "garbage"])
def test_one_false_reading(kind, seed, daily, error):
    ticks, power = meter(kind, seed, daily)
    place = one_time(ticks, seed)
    ticks.values[place] = 0 if error is None else max(ticks.values[place] + error, 0)
    assert_right_or_gap(ticks, power, kind, most_lost=3)


@SEEDS
@KINDS
def test_a_dip_that_lasts_some_readings(kind, seed):
    ticks, power = meter(kind, seed)
    ticks.values[one_time(ticks, seed) :][:4] -= 9
    assert_right_or_gap(ticks, power, kind, most_lost=3)


@SEEDS
@KINDS
@pytest.mark.parametrize("length", [0.75, 3, 20])
def test_a_register_that_freezes_and_catches_up(kind, seed, length):
    ticks, power = meter(kind, seed)
    place = one_time(ticks, seed)
    ticks.values[(hours(ticks) > hours(ticks)[place]) & (hours(ticks) <= hours(ticks)[place] + length)] = ticks.values[
        place
    ]
    assert_right_or_gap(ticks, power, kind, most_lost=4 * length + 3)


def test_a_load_s_frozen_register_is_flagged_at_once_and_then_read_from_earlier_days():
    (seconds, totals), _ = meter("load", 0)
    totals[(seconds > START + 2.4 * DAY) & (seconds < START + 2.6 * DAY)] = np.interp(
        START + 2.4 * DAY, seconds, totals
    )
    core = series.core_of("load", sampling="counter", model="persistence")
    issues = series.push_all(core, Ticks(seconds, totals))
    assert {"stuck" in each.flags for each in issues if each.newest == 0} == {True}
    assert damage.causes(core) == ["fault"] and np.nanmin(core.means()) > 0 == np.nanmin(core.means(measured=True))


def of_power(power):
    return Ticks(START + 900.0 * np.arange(len(power) + 1), 500 + np.concatenate([[0], power.cumsum() / 4]))


QUARTERS = np.arange(3 * 96)
HOME = damage.house(3, step=15 * MINUTE).values / 1000
TRUE = {
    "a new charger": HOME + 11 * ((QUARTERS > 96) & (QUARTERS % 96 < 12)),
    "one short burst": HOME + 11 * (QUARTERS == 150),
    "a circuit that is mostly off": 7.0 * (QUARTERS % 96 > 80),
    "a fridge that stops and starts": np.tile([0.03, 0, 0, 0.1], 72),
    "a power cut, and a rebound": HOME * np.select([abs(QUARTERS - 150) < 10, QUARTERS == 160], [0, 1.4], 1),
    "a roof that starts to export": HOME - damage.plant(3, step=15 * MINUTE).values / 1000 * (QUARTERS > 96),
}


@pytest.mark.parametrize("name", TRUE)
def test_true_power_that_looks_like_a_false_reading_is_kept(name):
    assert_right_or_gap(of_power(TRUE[name]), TRUE[name], "load", most_lost=0)


def test_no_forecast_is_dated_before_the_reading_that_settled_its_granule():
    ticks, stream = of_power(TRUE["a new charger"]), gridcast.Stream("home", kind="load", sampling="counter")
    for time, total in series.as_series(ticks).items():
        assert all(each.issued_at == time for each in stream.push(time, total))


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize(("step", "granule"), [(10, 15), (6, 15), (20, 30), (7, 10), (45, 60)])
def test_an_interval_s_energy_is_shared_among_the_granules_that_it_reaches_into(step, granule, label):
    edges = START + step * MINUTE * np.arange(201.0)
    energies = np.random.default_rng(0).uniform(1, 3, 200)
    ticks = Ticks(edges[1:] if label == "end" else edges[:-1], energies)
    result = backtest(ticks, "load", granule=f"{granule}min", sampling="energy", label=label)
    ends = START + granule * MINUTE * np.arange(200 * step // granule + 1)
    powers = np.diff(np.interp(ends, edges, np.concatenate([[0], energies.cumsum()]))) * 60 / granule
    assert result.granules["mean"].tolist()[: len(powers)] == pytest.approx(powers)
    assert set(result.forecasts["issued_at"].astype("int64") // 10**9) <= set(edges)
