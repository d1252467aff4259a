"""Feeds that have hurt users of similar systems, through one stream."""

import numpy as np
import pytest

from gridcast.timeseries.sealing import MEAN, TICKS
from gridcast.timeseries.series import Ticks
from tests.rig import series
from tests.rig.series import DAY, HOUR, MINUTE, START, assert_sound, core_of, essence, push_all

NOON = 3 * 1440 + 720
"""Of the fourth day, in minutes."""


def between(issues, first_minute, last_minute, granule=600):
    return [each for each in issues if first_minute <= (each.number * granule - START) / MINUTE <= last_minute]


def widths(issues):
    return np.array([issue.quantiles[0, -3] - issue.quantiles[0, 2] for issue in issues])


def trusted_means(core, numbers):
    rows = core.history.through(core.spans.overlay).take(numbers)
    return np.where(rows[:, TICKS] > 0, rows[:, MEAN], np.nan)


@pytest.mark.parametrize("site", [series.SITE, {"latitude": None, "longitude": None}])
def test_a_negative_offset_at_night_is_accepted_forecast_as_zero_and_not_scored(site):
    ticks, core = series.irradiance(4), core_of("irradiance", **site)
    ticks.values[ticks.values == 0] = -3
    evening = NOON + 600
    push_all(core, series.part(ticks, 0, evening))
    outcomes = core.online.scorecard.scores().outcomes
    night = push_all(core, series.part(ticks, evening))
    assert core.observer.ticks == {"accepted": len(ticks.seconds)}
    assert {(issue.status, issue.quantiles.max()) for issue in night} == {("ok", 0)}
    assert core.online.scorecard.scores().outcomes == outcomes > 0


def test_negative_prices_and_spikes_are_kept_and_forecasts_recover():
    ticks, core = series.prices(8), core_of(refit_every="1d")
    ticks.values[400:405] = 20, 0, -0.01, -500, 17500
    issues = push_all(core, ticks)
    assert_sound(issues)
    kept = trusted_means(core, ticks.seconds[400:405].astype(int) // 900)
    assert kept == pytest.approx(ticks.values[400:405], rel=1e-3)  # old days are rounded
    assert issues[401].newest == -500 and issues[401].quantiles[0, 2] < 0
    assert max(np.abs(issue.quantiles).max() for issue in issues) < 10 * 17500
    assert np.median(widths(issues[500:])) < 2 * np.median(widths(issues[200:390]))


@pytest.mark.parametrize("kind", ["price", "wind", "load"])
@pytest.mark.parametrize("constant", [0, 42.5])
def test_volatile_days_then_constant_ones(kind, constant):
    ticks = series.prices(7)
    ticks.values[:288] *= np.random.default_rng(0).lognormal(0, 1.5, 288)
    ticks.values[288:] = constant
    issues = push_all(core_of(kind, granule="15min", refit_every="1d"), ticks)
    assert_sound(issues)
    assert issues[-1].quantiles[0, 0] <= constant <= issues[-1].quantiles[0, -1]


def test_one_hour_of_history_gives_a_real_spread():
    issues = push_all(core_of(granule="5min"), (series.stamps(1 / 24, 300), np.full(12, 50.0)))
    assert {issue.status for issue in issues} == {"warming_up"}
    low99, _, low90, *_, high90, _, high99 = issues[-1].quantiles[0]
    assert low99 < low90 < 49 and 51 < high90 < high99


def test_missing_values_and_a_gap_longer_than_the_window():
    before, after, core = series.prices(4), series.prices(4, seed=2), core_of(window="3d")
    before.values[300:303] = np.nan
    issues = push_all(core, before) + core.push(before.seconds[-1] + 900, None)
    assert [issue.flags for issue in issues[297:302]] == [[], ["gap"], ["gap"], ["gap"], []]
    resumed = push_all(core, Ticks(after.seconds + 40 * DAY, after.values))
    assert_sound(issues + resumed)
    assert len(resumed) == len(after.seconds)
    assert (resumed[0].status, resumed[0].flags) == ("degraded", ["gap"])
    assert resumed[-1].status == "ok" and resumed[-1].cutoff > resumed[0].number


@pytest.mark.parametrize(("pattern", "flag"), [([612], "stuck"), ([0.01, -0.02, 0.01], "dark")])
def test_a_stuck_or_dead_sensor_is_flagged_and_kept_out_of_training(pattern, flag):
    ticks, core = series.irradiance(4), core_of("irradiance")
    ticks.values[NOON : NOON + 30] = np.resize(pattern, 30)
    issues = push_all(core, ticks)
    [last] = between(issues, NOON + 30, NOON + 30)
    assert (last.status, last.flags) == ("degraded", [flag])
    assert np.isnan(trusted_means(core, last.number - np.arange(5))).tolist() == [True] * 3 + [False] * 2
    assert between(issues, NOON + 40, NOON + 40)[0].status == "ok"


def test_night_zeros_flat_prices_and_a_clipping_inverter_raise_no_flag():
    sun, flat = series.irradiance(4), series.prices(4)
    flat.values[250:] = flat.values[249]
    clipped = Ticks(sun.seconds, np.minimum(sun.values / 100, 4))
    for core, ticks in ((core_of("irradiance"), sun), (core_of(), flat), (core_of("pv", capacity=4), clipped)):
        issues = push_all(core, ticks)
        assert issues[-1].status == "ok" and not any(issue.flags for issue in issues)
    assert max(issue.quantiles.max() for issue in issues) == 4


@pytest.mark.parametrize("code", [-9999.9, 6999, float("inf")])
def test_a_logger_s_code_is_missing(code):
    coded, blank = series.irradiance(0.6), series.irradiance(0.6)
    coded.values[700:715], blank.values[700:715] = code, np.nan
    core = core_of("irradiance")
    assert essence(push_all(core, coded)) == essence(push_all(core_of("irradiance"), blank))
    assert core.observer.ticks["missing"] == 15


@pytest.mark.parametrize("row", [0, 50])
@pytest.mark.parametrize("wrong", [4_070_908_800, START * 1000, START + 20 * DAY])
def test_one_misdated_tick_makes_no_other_late(wrong, row):
    clean, core = series.prices(1), core_of()
    dirty = np.insert(clean.seconds, row, wrong), np.insert(clean.values, row, 5)
    assert essence(push_all(core, dirty)) == essence(push_all(core_of(), clean))
    assert core.observer.ticks == {"accepted": 96, "misdated": 1}


def test_repeated_and_shuffled_ticks_give_the_same_forecasts():
    clean, rng = series.prices(3, MINUTE), np.random.default_rng(0)
    rows = np.concatenate([np.arange(len(clean.seconds)), rng.integers(len(clean.seconds), size=500)])
    rows = rows[np.argsort(clean.seconds[rows] + rng.uniform(0, 119, len(rows)))]
    dirty = push_all(core_of(), (clean.seconds[rows], clean.values[rows]))
    assert dirty[-1].status == "ok"
    assert essence(dirty) == essence(push_all(core_of(), clean))


def test_the_first_value_stands_and_a_late_tick_is_counted():
    clean, core = series.prices(0.2, MINUTE), core_of()
    dirty = np.insert(clean.seconds, 100, clean.seconds[[99, 20]]), np.insert(clean.values, 100, [999, 999])
    assert essence(push_all(core, dirty)) == essence(push_all(core_of(), clean))
    assert core.observer.ticks == {"accepted": 288, "repeated": 1, "late": 1}


@pytest.mark.parametrize("step", [MINUTE, 15 * MINUTE])
def test_a_ramp_labelled_by_start_or_by_end_gives_the_same_forecasts(step):
    ends = series.stamps(3, step)
    ramp = np.linspace(10, 90, len(ends))
    by_end = push_all(core_of(), (ends, ramp))
    assert by_end[-1].status == "ok"
    assert essence(push_all(core_of(label="start"), (ends - step, ramp))) == essence(by_end)


def test_hourly_prices_that_turn_quarter_hourly():
    from gridcast import backtest

    ticks = series.as_series(series.prices(6))
    mixed = ticks[(ticks.index.minute == 0) | (ticks.index > "2025-06-05")]
    result = backtest(mixed, kind="price", model="persistence")
    assert result.granules["count"].tolist() == [1] * 72 + [4] * 72
    quarters = backtest(mixed, kind="price", granule="15min", model="persistence").granules["mean"]
    np.testing.assert_allclose(quarters[-288:], mixed[-288:], rtol=1e-6)
    np.testing.assert_allclose(quarters[-288 - 4 * 71 : -288], mixed[1:72].repeat(4), rtol=1e-6)


@pytest.mark.parametrize(("site", "shift"), [({"latitude": 0, "longitude": 45}, 0), ({}, 3 * HOUR)])
def test_swapped_coordinates_or_a_wrong_zone_are_flagged(site, shift):
    ticks = series.irradiance(2)
    issues = push_all(core_of("irradiance", **site), (ticks.seconds + shift, ticks.values))
    assert all("sun_mismatch" in issue.flags for issue in issues[-100:])


def test_irregular_ticks_are_forecast():
    ticks = series.prices(4, MINUTE)
    kept = np.random.default_rng(0).random(len(ticks.seconds)) < 0.6
    jitter = np.random.default_rng(1).uniform(0, 50, kept.sum())
    issues = push_all(core_of(), (ticks.seconds[kept] + jitter, ticks.values[kept]))
    assert_sound(issues)
    assert {issue.status for issue in issues[-150:]} == {"ok"}
