"""Damage does not outlive itself, and a changed regime is flagged and followed. All series are simulated."""

from functools import cache

import numpy as np
import pytest

from gridcast.timeseries.series import Recording, Ticks
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.settings import CHECK_NAMES, DEFAULT_LEVELS
from tests.rig import series
from tests.rig.damage import STEP, causes, core_of, crps, curtailed, during, house, issued, plant, push, scaled
from tests.rig.series import DAY, HOUR, START, assert_sound, essence

SERIES = {"pv": plant, "wind": plant, "load": house, "price": house}
DAY_AHEAD = {"day_ahead": True, "model": "emos"}


@cache
def clean(kind, days):
    return push(core_of(kind), SERIES[kind](days))


def ratio(issues, kind, days, first_day):
    ours, theirs = (
        crps(issued(each, first_day), SERIES[kind](days), DEFAULT_LEVELS) for each in (issues, clean(kind, days))
    )
    return ours / theirs


@pytest.mark.parametrize("kind", SERIES)
def test_clean_series_are_not_flagged(kind):
    assert not any(issue.flags for issue in clean(kind, 12))


@pytest.mark.parametrize("settings", [{}, DAY_AHEAD])
@pytest.mark.parametrize(
    ("kind", "wild"), [("pv", 214748364.7), ("wind", 65535), ("load", 7.3e5), ("price", 2**32 - 1)]
)
def test_an_overflow_tick_is_counted_and_is_no_more_than_a_missing_one(kind, wild, settings):
    spiked, blank, core = SERIES[kind](6), SERIES[kind](6), core_of(kind, **settings)
    spiked.values[4 * 48 + 24], blank.values[4 * 48 + 24] = wild, np.nan
    assert essence(push(core, spiked)) == essence(push(core_of(kind, **settings), blank))
    assert core.observer.ticks["outlier"] == 1


def test_a_price_spike_is_flagged_and_not_handed_to_the_fallback():
    core, ticks = core_of("price"), scaled(house(8.1), during(house(8.1), 8), 12)
    assert "regime_change" in issued(push(core, ticks), 8)[0].flags
    assert core.online.regime.watching and core.online.rivals is None


def test_one_day_of_negative_auction_prices_widens_the_next_forecast_and_does_not_move_it():
    recording = series.market(41.9)
    recording.ticks.values[40 * 24 : 41 * 24] = -80
    issues = series.push_days(series.day_core(model="climatology", known=[], calibration=False), recording)
    usual, after = (issue.quantiles.mean(axis=0) for issue in issues[-2:])
    assert after[11] == pytest.approx(usual[11], abs=5) and after[0] < -80 < usual[0]


FAULTS = {
    "midday curtailment": ("pv", lambda ticks: curtailed(ticks, 8, 25)),
    "afternoon curtailment": ("pv", lambda ticks: curtailed(ticks, 8, 25, (12, 24))),
    "snow": ("pv", lambda ticks: scaled(ticks, during(ticks, 8, 25), 0.01)),
    "outage": ("load", lambda ticks: scaled(ticks, during(ticks, 8, 25), 0)),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_seventeen_bad_days_are_forgotten_once_they_end(fault):
    kind, damage = FAULTS[fault]
    ticks = damage(SERIES[kind](28))
    issues = push(core := core_of(kind), ticks)
    assert causes(core) == ["fault"]
    assert core.means(measured=True).ravel() == pytest.approx(ticks.values, rel=1e-3)
    assert_sound(issues)
    assert any(issue.flags for issue in issued(issues, 25, 25.6))
    if "curtailment" in fault:  # the days that stand in are over two weeks old
        assert all(issue.flags for issue in issued(issues, 25.6, 25.7) + issued(issues, 26.3, 26.4))
        assert "warm-up" in {issue.model for issue in issued(issues, 25.4, 25.6)}
    assert ratio(issues, kind, 28, 25.6) < 1.25
    assert issues[-1].status == "ok"


@pytest.mark.parametrize("settings", [{"model": "persistence"}, {"day_ahead": True, "model": "persistence"}])
@pytest.mark.parametrize(("first_day", "hours"), [(0, (10, 14)), (8, (12, 24)), (8, (0, 24))])
@pytest.mark.slow
def test_daylight_without_output_is_not_night(first_day, hours, settings):
    core, scored = core_of("pv", **settings), {}
    core.observer.closed = lambda granule, counts: scored.update({(granule.number * STEP - START) / HOUR: counts})
    push(core, curtailed(plant(25), first_day, 25, hours))
    assert scored[24 * 24 + 13] and not scored[24 * 24 + 23]


def test_output_in_what_was_night_is_forecast_and_flagged():
    ticks = plant(7)
    ticks.values[6 * 48 :] = np.roll(ticks.values[6 * 48 :], 16)  # the logger changes its zone
    [issue] = issued(push(core_of("pv"), ticks), 6 + 20.9 / 24, 6 + 21 / 24)
    assert issue.flags == ["regime_change"] and issue.quantiles[0, 0] < issue.newest < issue.quantiles[0, -1]


def test_a_load_that_starts_to_export_is_flagged_until_it_is_relearned():
    ticks = house(16)
    ticks.values[:] -= 0.6 * plant(16).values * during(ticks, 8)
    issues = push(core_of("load"), ticks)
    exporting = [issue for issue in issued(issues, 8, 10) if issue.newest < -100]
    assert {flag for issue in exporting for flag in issue.flags or ["none"]} == {"regime_change"}
    assert np.mean([issue.quantiles[0, 0] < issue.newest for issue in exporting]) > 0.9
    assert {issue.status for issue in issued(issues, 14)} == {"ok"}


def test_a_plant_that_doubles_is_flagged_in_the_morning():
    ticks = plant(21)
    [issue] = issued(push(core_of("pv", model="persistence"), scaled(ticks, during(ticks, 20), 2.4)), 20.35, 20.36)
    assert issue.newest < 5000 and issue.flags == ["regime_change"]


def test_a_load_that_falls_under_its_base_is_flagged_before_it_exports():
    ticks = house(12)
    ticks.values[11 * 48 + 24] = 60
    [issue] = issued(push(core_of("load", model="persistence"), ticks), 11.51, 11.53)
    assert issue.newest == 60 and issue.flags == ["regime_change"]


@pytest.mark.parametrize(("settings", "loss", "doubted"), [({}, 1.6, False), ({}, 2.1, True), (DAY_AHEAD, 1.6, True)])
def test_a_forecast_that_rests_on_the_fallback_is_flagged_after_the_surprise_has_faded(settings, loss, doubted):
    watch = core_of("load", **settings).online.regime
    watch.observe(2, 1)
    for _ in range(300):  # the median misses by 1 for the fallback, and by more for the model
        watch.score(0, np.array([[[loss] * 3, [1] * 3]]))
        watch.observe(0, 1)
    assert watch.share > 0.4 and watch.doubtful(1) == doubted


def test_the_fallback_serves_while_a_model_is_far_off():
    ticks = house(12)
    ticks.values[:] += 3000 * during(ticks, 10)
    [issue] = issued(push(core_of("load", model="climatology", calibration=False), ticks), 10.24, 10.25)
    assert "regime_change" in issue.flags
    assert 0.7 * issue.newest < issue.quantiles[0, 11] < issue.newest  # climatology says a sixth of it


@pytest.mark.parametrize("settings", [{}, DAY_AHEAD])
def test_a_reversed_sign_is_flagged_and_mended_by_a_setting(settings):
    ticks = scaled(plant(5), True, 0.001)
    assert "reversed_sign" in push(core_of("pv", **settings), scaled(ticks, True, -1))[-1].flags
    mended = push(core_of("pv", scale=-1, **settings), scaled(ticks, True, -1))
    assert essence(mended) == essence(push(core_of("pv", **settings), ticks))


def test_an_inverter_s_standby_draw_is_no_reversed_sign():
    ticks = plant(5)
    ticks.values[:] -= np.random.default_rng(0).uniform(2, 9, len(ticks.values))
    assert not any(issue.flags for issue in push(core_of("pv"), ticks))


def test_a_scale_of_zero_is_refused():
    with pytest.raises(GridcastError, match="scale multiplies"):
        core_of("pv", scale=0)


@pytest.mark.parametrize("settings", [{"horizon": "48h"}, DAY_AHEAD])
def test_a_young_stream_s_tails_are_bounded_by_what_it_has_shown(settings):
    ticks = scaled(house(3), True, 0.1)
    ticks.values[[20, 21, 70]] = 14_000, -900, 9000
    quantiles = np.concatenate([issue.quantiles for issue in push(core_of("price", **settings), ticks)])
    assert quantiles.min() >= -14_000 and quantiles.max() <= 5 * 14_000


@pytest.mark.parametrize(("rows", "change"), [(-10, lambda _: 65535), (slice(-24, None), lambda wind: wind / 1000)])
def test_a_wild_known_input_counts_as_missing(rows, change):
    recording = series.market(18)
    spiked, blank = (recording.inputs["wind"].copy() for _ in range(2))
    spiked[rows], blank[rows] = change(spiked[rows]), np.nan
    found = [
        series.push_days(series.day_core(), Recording(recording.ticks, {"wind": each})) for each in (spiked, blank)
    ]
    assert found[0][-1].flags == ["missing_input"] and essence(found[0]) == essence(found[1])


def test_an_auction_s_first_forecast_is_bounded_by_the_day_that_has_not_closed_and_doubts_no_scale():
    core, market = series.day_core(), series.market(2)
    market.ticks.values[18] = 3000
    first = series.push_days(core, market)[0]
    assert "scale_change" not in first.flags
    assert first.quantiles[18, -1] > 3000


def frozen(ticks):
    return Ticks(ticks.seconds, np.where(during(ticks, 8), 437.0, ticks.values))


def dark(ticks):
    return scaled(scaled(ticks, True, 0.2), during(ticks, 8), 0)


def with_battery(ticks):
    return Ticks(ticks.seconds, np.maximum(ticks.values, 250 * during(ticks, 8)))


def gappy(ticks):
    return Ticks(ticks.seconds, np.where(during(ticks, 10.2, 10.45), np.nan, ticks.values))


EQUATOR = {"latitude": 0.0, "longitude": 0.0}
FLAGGED = {
    "stuck": ("load", {}, frozen),
    "dark": ("irradiance", EQUATOR, dark),
    "sun_mismatch": ("pv", EQUATOR, with_battery),
    "reversed_sign": ("pv", {}, lambda ticks: scaled(scaled(ticks, True, 0.001), during(ticks, 8), -1)),
    "gap": ("load", {}, gappy),
    "scale_change": ("load", {}, lambda ticks: scaled(ticks, during(ticks, 9), 1000)),
    "regime_change": ("load", {}, lambda ticks: scaled(ticks, during(ticks, 9.5), 8)),
}


@pytest.mark.parametrize("day_ahead", [False, True], ids=["rolling", "day-ahead"])
@pytest.mark.parametrize("check", FLAGGED)
def test_each_check_flags_both_kinds_of_stream_until_it_is_turned_off(check, day_ahead):
    kind, site, damage = FLAGGED[check]
    ticks, settings = damage(SERIES.get(kind, plant)(11)), {"model": "persistence", "day_ahead": day_ahead, **site}
    issues = push(core_of(kind, **settings), ticks)
    assert not any(check in issue.flags for issue in issued(issues, 3, 8))
    assert check in issued(issues, 10.47, 10.51)[0].flags
    skipping = core_of(kind, skip_checks=[check], **settings)
    assert not any(check in issue.flags for issue in push(skipping, ticks)) and check not in causes(skipping)


def test_with_every_check_off_nothing_is_flagged_screened_or_concluded():
    ticks = frozen(scaled(scaled(house(12), during(house(12), 1, 6), 0), during(house(12), 7), 1000))
    ticks.values[30] = 65535
    core = core_of("load", model="persistence", skip_checks=CHECK_NAMES)
    assert not any(issue.flags for issue in push(core, ticks))
    assert not causes(core) and core.observer.ticks == {"accepted": len(ticks.values)}


def test_a_check_that_does_not_exist_is_named():
    with pytest.raises(GridcastError, match="unknown value 'stuk'; did you mean 'stuck'"):
        core_of("load", skip_checks=["stuk"])


def test_a_frozen_meter_s_values_stay_as_measured_and_are_learned_again_once_its_span_is_withdrawn():
    push(core := core_of("load", model="persistence"), frozen(house(10)))
    [span], numbers = core.spans.in_force(), np.arange(core.newest - 95, core.newest + 1)
    assert (span.cause, span.start, span.end) == ("stuck", START + 8 * 24 * HOUR, START + 10 * 24 * HOUR)

    def learned():
        return (core.history.through(core.spans.overlay).take(numbers)[:, -1] > 0).tolist()

    assert (core.history.take(numbers)[:, [0, -1]] == [437, 1]).all() and not any(learned())
    core.withdraw(span.id)
    assert all(learned())


@pytest.mark.parametrize("settings", [{"horizon": "24h"}, {"day_ahead": True}, {"horizon": "24h", **EQUATOR}])
def test_an_inverter_that_is_silent_at_night_is_forecast_as_zero_then(settings):
    seconds, values = plant(8)
    sent = values > 600
    issue = push(core_of("pv", model="persistence", **settings), Ticks(seconds[sent], values[sent]))[-3]
    slots = (issue.number + np.arange(48)) % 48
    silent = ~sent.reshape(8, 48).any(axis=0)[slots]
    assert silent.sum() > 24 and not issue.quantiles[silent].any()
    assert issue.quantiles[slots == 24, 11] > 2000


def test_hours_of_daylight_that_a_logger_always_misses_are_no_night():
    seconds, values = plant(8)
    sent = np.abs(seconds % (24 * HOUR) / HOUR - 12) > 2
    issue = push(core_of("pv", model="persistence", horizon="24h"), Ticks(seconds[sent], values[sent]))[-1]
    assert issue.quantiles[23, -1] > 2000


@pytest.mark.parametrize("shape", [{}, {"day_ahead": True}], ids=["rolling", "day-ahead"])
@pytest.mark.parametrize(("skipped", "flags"), [([], ["regime_change"]), (["regime_change"], [])])
def test_a_median_far_beyond_all_that_a_stream_has_shown_is_flagged_at_once(shape, skipped, flags):
    ticks, core = house(21), core_of("load", model="persistence", skip_checks=skipped, **shape)
    assert push(core, series.part(ticks, 0, -48))[-1].status == "ok"
    core.refitting.cancel()
    core.fitted.model.quantiles[...] += 3
    assert push(core, series.part(ticks, -48))[0].flags == flags


def test_output_just_before_dawn_flags_only_the_forecasts_that_cover_it():
    ticks = plant(6)
    early = Ticks(ticks.seconds, np.where(during(ticks, 3) & (ticks.seconds % DAY == 5.5 * HOUR), 400, ticks.values))
    issues = issued(push(core_of("pv", model="persistence", **EQUATOR), early), 4)
    assert {each.number % 48 / 2 for each in issues if "sun_mismatch" in each.flags} == {4.5, 5, 5.5}


def test_a_meter_s_offset_in_its_first_night_is_no_output():
    ticks = plant(2)
    offset = Ticks(ticks.seconds, ticks.values + np.random.default_rng(0).normal(40, 1, len(ticks.values)))
    assert not any("sun_mismatch" in each.flags for each in push(core_of("pv", model="persistence", **EQUATOR), offset))


def test_clear_days_after_dark_weeks_are_no_new_regime_to_a_stream_that_knows_the_sky():
    ticks = scaled(plant(16), True, 0.2)
    core = core_of("irradiance", model="persistence", **EQUATOR)
    issues = push(core, scaled(ticks, during(ticks, 0, 12), 0.4))
    assert not any(each.flags for each in issued(issues, 13.5))
