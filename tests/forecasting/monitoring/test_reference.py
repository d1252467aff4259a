"""The reference, in live scores and in backtests."""

import pickle

import numpy as np
import pytest

import gridcast
from gridcast.monitoring import reference
from gridcast.pipeline.rolling.saving import RollingSaver
from gridcast.timeseries.series import Ticks
from gridcast_schemas.settings import stream_settings
from tests.rig import series
from tests.rig.series import DAY, HOUR

QUICK = {"kind": "load", "model": "persistence", "scenarios": 0, "refit_every": "30d"}


def office(days, step=HOUR):
    """A load with a daily habit and idle weekends, which drifts slowly, and has a gap."""
    seconds, rng = series.stamps(days, step), np.random.default_rng(0)
    working = ((seconds - 1) // DAY + 3) % 7 < 5
    drift = np.convolve(rng.normal(0, 1, len(seconds)), np.ones(6), "same")
    values = 50 + 20 * working * np.sin(np.pi * seconds / DAY) ** 2 + 2 * drift
    values[9 * DAY // step :][:5] = np.nan
    return Ticks(seconds, values.round(2))


def resolved(values, persistence_error, **settings):
    """The naive forecasts and the choices for each value, which is numbered from 1."""
    chosen = stream_settings({"kind": "load", "granule": "1h", **settings})
    own, leads, found = reference.Reference(chosen), chosen.forecasts_per_granule, {}
    for number, value in enumerate(np.float32(values), 1):
        if not np.isnan(value):
            persistence = np.full((1, leads), value + persistence_error(number), np.float32)
            arrays = np.array([number + 70 * chosen.per_day]), value[None], persistence, np.ones((1, leads), bool)
            found[number] = [each[0] for each in reference.resolve([own], *arrays)]
    return found


def test_yesterday_is_the_newest_day_that_was_known_and_a_gap_is_not_filled_from_a_week_before():
    values = np.arange(1.0, 401)
    values[299:302] = np.nan
    found = resolved(values, lambda _: 0.5, horizon="30h")
    assert found[400][0][:, [0, 23, 24]].tolist() == [[400.5] * 3, [376, 376, 352], [232] * 3]
    assert found[325][0][:, 0].tolist() == [325.5, 325.5, 157]
    assert found[100][0][:, 0].tolist() == [100.5, 76, 76]


@pytest.mark.parametrize(("auction", "back"), [(True, [24, 24]), (False, [24, 48])])
def test_day_ahead_yesterday_is_used_only_up_to_the_gate(auction, back):
    found = resolved(np.arange(1.0, 241), lambda _: 0, day_ahead=True, auction=auction)
    assert [number - found[number][0][1, 0] for number in (216 + 12, 216 + 13)] == back


def test_a_forecast_is_held_against_the_choice_that_stood_at_its_issue():
    found = resolved(np.tile(np.arange(24.0), 4), lambda number: 5 * (number > 24), horizon="6h")
    assert not found[48][1].any()
    assert found[51][1].tolist() == [1, 1, 1, 0, 0, 0]


def test_fine_granules_are_remembered_in_a_few_kilobytes_and_never_from_the_future():
    fine = {"kind": "load", "granule": "1s", "horizon": "10s"}
    assert reference.Reference(stream_settings(fine)).save().values.nbytes < 8200
    found = resolved(np.arange(1.0, 1500), lambda _: 0, granule="1min", horizon="1min")
    assert {number - found[number][0][1, 0] for number in range(1450, 1500)} == set(range(1440, 1445))


@pytest.mark.parametrize("shape", [{"horizon": "30h"}, {"day_ahead": True}], ids=["rolling", "day-ahead"])
def test_live_and_backtest_have_the_same_reference_and_it_beats_persistence(shape):
    data, settings = series.as_series(office(30)), QUICK | shape | {"granule": "1h", "score_window": "60d"}
    stream = gridcast.Stream("office", **settings)
    for time, value in data.items():
        stream.push(time, value)
    live, scores = stream.scores(), gridcast.backtest(data, **settings).scores
    overall = scores["overall"]
    assert live.reference_outcomes == overall["count"]
    assert live.reference_skill == pytest.approx(overall["reference_skill"], abs=1e-5)
    assert live.skill == pytest.approx(1 - overall["rmae"], abs=1e-5)
    assert sum(overall["reference"].values()) == pytest.approx(1)
    if "horizon" in shape:
        assert scores["by_lead"]["1"]["reference"]["persistence"] == 1 and live.reference["last_week"] > 15
        assert all(overall[f"reference_{name}"] < 0.9 * overall[f"persistence_{name}"] for name in ("mae", "crps"))


def test_scores_still_unpack_as_three_and_travel_whole():
    core = series.core_of(model="persistence")
    series.push_all(core, series.prices(1))
    scores = core.online.scorecard.scores()
    outcomes, _, skill = scores
    assert (outcomes, skill) == (scores.outcomes, scores.skill) and "reference_skill=" in repr(scores)
    assert pickle.loads(pickle.dumps(scores)).reference_skill == scores.reference_skill is not None


def test_a_restart_changes_nothing():
    ticks = office(20)
    whole, restored = (series.core_of(**QUICK, granule="1h", horizon="12h") for _ in range(2))
    series.push_all(whole, series.part(ticks, 0, 410))
    RollingSaver(restored).restore(RollingSaver(whole).changes(complete=True)[0])
    assert restored.online.scorecard.scores().reference == whole.online.scorecard.scores().reference
    for core in (whole, restored):
        series.push_all(core, series.part(ticks, 410))
    assert repr(restored.online.scorecard.scores()) == repr(whole.online.scorecard.scores())


def test_persistence_of_a_plant_that_starts_at_night_has_a_crps_near_its_own_error():
    sky = series.irradiance(10, 30 * series.MINUTE)
    plant = series.as_series(sky._replace(values=5 * sky.values))
    scores = gridcast.backtest(plant, **QUICK | {"kind": "pv"}, granule="30min", horizon="48h").scores
    assert scores["overall"]["persistence_crps"] < scores["overall"]["persistence_mae"]
    assert all(row["persistence_crps"] < 1.5 * row["persistence_mae"] for row in scores["by_lead"].values())


def test_persistence_of_a_load_that_switches_is_spread_within_reason():
    seconds = series.stamps(12, HOUR)
    running = np.random.default_rng(0).random(len(seconds)) < 0.3
    load = series.as_series(Ticks(seconds, np.where(running, 1000.0, 1.0)))
    overall = gridcast.backtest(load, **QUICK, granule="1h", horizon="6h").scores["overall"]
    assert overall["persistence_crps"] < overall["persistence_mae"]
