"""The shared network alone, which gives every rolling stream's first forecasts. All series are simulated."""

import numpy as np
import pytest
from scipy.special import ndtri

from gridcast.features.day_profile import NO_SEASON, SEASONAL
from gridcast.pipeline.rolling.warmup import fallback_states, warmup_states
from gridcast.scores import pinball
from gridcast.timeseries.sealing import MEAN
from gridcast.timeseries.series import Ticks
from gridcast_services.producers.simulator import simulate_load, simulate_wind
from tests.rig import series
from tests.rig.series import MINUTE, assert_sound, core_of, push_all

KINDS = ("irradiance", "pv", "price", "load", "wind")


def ticks_of(kind, days, seed=1):
    if kind == "price":
        return series.prices(days, 5 * MINUTE, seed)
    if kind in ("irradiance", "pv"):
        return series.irradiance(days, 5 * MINUTE, seed)
    seconds = series.stamps(days, MINUTE)
    values = simulate_load(seconds, 0.0, seed) if kind == "load" else simulate_wind(seconds, seed)
    return Ticks(seconds[4::5], 100 * values[4::5])


def last_closed(kind, ticks, **settings):
    """The last granule of these ticks, and its rows of the profile."""
    core = core_of(kind, **settings)
    granules = [each for tick in zip(*(column.tolist() for column in ticks), strict=True) for each in core.admit(*tick)]
    closed = [core.close(each) for each in granules][-1]
    return closed, closed.entries


def short_of(reason):
    """Marks what the present weights fall short of. The test fails once other weights reach it."""
    return pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason)


@pytest.mark.parametrize("kind", [*KINDS[:-1], pytest.param("wind", marks=short_of("0.975 of persistence's loss"))])
def test_the_first_days_beat_persistence_that_knows_its_own_errors(kind):
    ours = theirs = 0
    for seed in range(3):
        core = core_of(kind, calibration=False, horizon="2h")
        issues, levels = push_all(core, ticks_of(kind, 3, seed)), np.array(core.settings.levels)
        assert (issues[0].status, issues[0].model, issues[-1].model) == ("warming_up", "warm-up", "auto")
        issues = issues[: -core.settings.leads]
        numbers = np.array([issue.number for issue in issues])[:, None] + np.arange(1, core.settings.leads + 1)
        outcomes = core.history.take(numbers)[..., MEAN]
        errors = outcomes - np.array([issue.persistence for issue in issues])
        ours += pinball(outcomes, np.array([issue.quantiles for issue in issues]), levels).mean()
        theirs += pinball(errors, np.quantile(errors, levels, axis=0).T, levels).mean()
    assert ours < 0.97 * theirs


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("granule", "horizon"), [("5min", "5min"), ("10min", "48h"), ("1h", "48h"), ("6h", "7d")])
def test_any_granule_and_horizon_gives_plausible_quantiles(kind, granule, horizon):
    ticks = ticks_of(kind, 1.25)
    issues = push_all(core_of(kind, granule=granule, horizon=horizon, calibration=False), ticks)
    assert_sound(issues)
    assert (
        max(np.abs(issue.quantiles).max() for issue in issues) < (100 if kind == "price" else 15) * ticks.values.max()
    )


@pytest.mark.parametrize("levels", [[0.5], [0.25, 0.3, 0.9], (np.arange(1, 100) / 100).tolist(), [0.0001, 0.9999]])
def test_other_levels_read_the_same_distribution(levels):
    usual, entries = last_closed("wind", ticks_of("wind", 0.6))
    other, _ = last_closed("wind", ticks_of("wind", 0.6), levels=levels, coverages=[80])
    [expected], [found] = (warmup_states([each], entries[None]) for each in (usual, other))
    inner = np.abs(np.array(other.settings.levels) - 0.5) < 0.496
    for row, own in zip(expected, found, strict=True):
        read = np.interp(ndtri(other.settings.levels), ndtri(usual.settings.levels), row)
        assert own[inner] == pytest.approx(read[inner], abs=1e-5) and (np.diff(own) > 0).all()


def evening_forecast(**settings):
    """Of a plant that starts at 09:00 UTC: at 15:00 on its first and second day, as shares of its peak."""
    ticks = series.part(ticks_of("pv", 2), 9 * 12)
    issues = push_all(core_of("pv", horizon="8h", calibration=False, **settings), ticks)
    chosen = [issue for issue in issues if issue.number % 144 == 15 * 6]
    assert [issue.model for issue in chosen] == ["warm-up"] * 2
    return np.array([issue.quantiles for issue in chosen]) / ticks.values.max()


def test_a_plant_without_an_envelope_foresees_dusk_from_what_it_has():
    bare, zoned, located = evening_forecast(), evening_forecast(timezone="Etc/GMT"), evening_forecast(**series.SITE)
    assert zoned[0, -1, 11] < 0.05 and zoned[0, -1, -3] < 0.75 * bare[0, -1, -3]
    assert located[0, 23, -3] < 0.3 < located[0, 0, -3]


@short_of("0.66 of the bound without a zone")
def test_a_time_zone_halves_a_new_plant_s_upper_bound_at_night():
    assert evening_forecast(timezone="Etc/GMT")[0, -1, -3] < 0.5 * evening_forecast()[0, -1, -3]


def test_the_fallback_reads_no_earlier_day():
    first = last_closed("load", ticks_of("load", 0.5))[1][:, SEASONAL]
    np.testing.assert_array_equal(first, np.broadcast_to(NO_SEASON, first.shape))
    ticks = ticks_of("load", 4.9)
    changed = Ticks(ticks.seconds, ticks.values.copy())
    changed.values[2 * 288 : 4 * 288] = changed.values[2 * 288 : 4 * 288][::-1]
    (one, entries), (other, its_entries) = (last_closed("load", each, model="persistence") for each in (ticks, changed))
    assert np.array_equal(fallback_states(one, entries), fallback_states(other, its_entries))
    assert np.abs(warmup_states([one], entries[None]) - warmup_states([other], its_entries[None])).max() > 0.02


@pytest.mark.parametrize("kind", ["load", "price", "wind"])
@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_the_fallback_forecasts_values_far_from_the_stream_s_usual_size(kind, factor):
    def forecast(ticks):
        closed, entries = last_closed(
            kind, ticks, model="persistence", skip_checks=["scale_change", "outlier", "fault"]
        )
        return closed.transform.inverse(fallback_states(closed, entries), closed.transform.size)[:, 2:-2]

    ticks = ticks_of(kind, 3.9)
    usual, found = (
        forecast(ticks),
        forecast(Ticks(ticks.seconds, ticks.values * np.where(np.arange(len(ticks.values)) > 3 * 288, factor, 1))),
    )
    assert found / factor == pytest.approx(usual, abs=0.5 * np.ptp(usual))
