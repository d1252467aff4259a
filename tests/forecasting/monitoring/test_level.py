"""The level alarm, against a stream's own clear days and against its irradiance."""

import numpy as np
import pytest

import gridcast
from gridcast.monitoring.level import STANDING_DAYS, Level, against_irradiance
from gridcast.pipeline.rolling.saving import RollingSaver
from gridcast_schemas.settings import stream_settings
from tests.rig import series
from tests.rig.engine import gridcast as command

FIRST_DAY = int(series.START // series.DAY)
USUAL = [5, 4.6, 2, 4.9, 5.1, 4, 4.8, 5, 4.4, 5] * 2
HALVED = [each / 2 for each in USUAL]
QUICK = {"kind": "pv", "granule": "1h", "model": "persistence", "refit_every": "30d", "scenarios": 0}


def watched(ticks, **settings):
    """The level after these ticks, and the days on which its alarm changed."""
    level = Level(stream_settings(QUICK | settings))
    pairs = zip((ticks.seconds // series.HOUR).astype(int).tolist(), ticks.values.tolist(), strict=True)
    return level, [number // 24 - FIRST_DAY for number, mean in pairs if mean == mean and level.add(number, mean)]


@pytest.mark.parametrize(
    ("after", "changes"),
    [
        (USUAL, []),
        ([1, 1, *USUAL], []),
        (HALVED, [23]),
        ([0] * 5, [23]),
        ([2.5] * 5 + [3.6] + [2.5] * 5, [23]),
        ([2.5] * 5 + USUAL, [23, 26]),
        (HALVED * 4, [23, 20 + STANDING_DAYS]),
        ([5000, *USUAL], []),
    ],
    ids=["usual", "two dull days", "halved", "dead", "wavering", "mended", "new normal", "one wild day"],
)
def test_a_lasting_fall_raises_it_once(after, changes):
    assert watched(series.solar_days(USUAL + after))[1] == changes


def test_missing_middays_are_no_fall_and_missing_nights_hide_none():
    sound, halved = series.solar_days(USUAL * 2), series.solar_days(USUAL + HALVED)
    sound.values.reshape(-1, 24)[20:, 8:16] = np.nan
    halved.values[halved.values == 0] = np.nan
    assert watched(sound)[1] == [] and watched(halved)[1] == [23]


def test_the_autumn_of_a_northern_sensor_is_no_fall():
    days = np.arange(200) + 153
    noon = np.cos(np.radians(66 + 23.44 * np.cos(2 * np.pi * (days + 10) / 365.25))).clip(0.001) ** 1.15
    ticks = series.solar_days(1000 * noon)
    assert watched(ticks, kind="irradiance")[1]
    assert not watched(ticks, kind="irradiance", latitude=66, longitude=0)[1]


def with_sensor(output, light):
    plant, sky = (watched(series.solar_days([*days, 5]))[0] for days in (output, light))
    return plant.fall, against_irradiance(plant.fall, plant.days(), sky.days())


def test_irradiance_finds_a_fall_sooner_and_excuses_dull_weather():
    own, fall = with_sensor(USUAL + HALVED[:2], USUAL + USUAL[:2])
    assert own is None and fall == (FIRST_DAY + 20, pytest.approx(0.5, abs=0.02), "irradiance")
    own, fall = with_sensor(USUAL + [1.5] * 4, USUAL + [1.5] * 4)
    assert own and fall is None


def test_a_silent_sensor_excuses_nothing():
    own, fall = with_sensor(USUAL + HALVED[:4], USUAL)
    assert own and fall == own


def test_a_tilted_plant_may_yield_less_under_cloud():
    light = [5, 5, 1] * 7 + [1, 1]
    assert with_sensor([each if each > 1 else 0.5 for each in light], light)[1] is None


@pytest.mark.parametrize("day_ahead", [False, True])
def test_a_stream_raises_it_when_its_backtest_does(day_ahead):
    data = series.as_series(series.solar_days(USUAL + HALVED[:5]))
    stream, raised = gridcast.Stream("roof", **QUICK, day_ahead=day_ahead), []
    for time, value in data.items():
        stream.push(time, value)
        raised += [f"{time:%Y-%m-%dT%H:%M:%SZ}"] * ("level" in stream._core.online.scorecard.alarms)
    [alarm] = gridcast.backtest(data, **QUICK, day_ahead=day_ahead).scores["level_alarms"]
    assert (alarm["since"], alarm["raised"], alarm["cleared"]) == ("2025-06-22", raised[0], None)
    assert "level raised" in [note.text for note in stream._core.online.scorecard.journal.notes]


def test_it_survives_a_restart():
    whole, restored = series.core_of(**QUICK), series.core_of(**QUICK)
    series.push_all(whole, series.part(series.solar_days(USUAL + HALVED), 0, 24 * 24 + 13))
    RollingSaver(restored).restore(RollingSaver(whole).changes(complete=True)[0])
    before, after = (core.online.scorecard.level for core in (whole, restored))
    assert after.fall == before.fall is not None and repr(after.save()) == repr(before.save())


@pytest.mark.slow
def test_the_command_and_its_report_tell_of_it(tmp_path):
    file = series.write_csv(tmp_path / "roof.csv", series.solar_days(USUAL + HALVED[:5]))
    done = command("backtest", file, "--kind", "pv", "--model", "persistence", "--out", tmp_path)
    told = "level alarm from 2025-06-25 to the end: on 2025-06-22 the daily peak fell to 5"
    assert told in done.stderr and told.capitalize() in (tmp_path / "report.html").read_text()
    assert "for the reference" in done.stdout
