"""A change of unit is followed, and a true change is never taken for one. All series are simulated."""

import numpy as np
import pytest

from gridcast.timeseries.series import Ticks
from gridcast_schemas.settings import DEFAULT_LEVELS
from tests.rig.damage import SERIES, causes, core_of, crps, during, house, issued, plant, push, scaled
from tests.rig.series import DAY, HOUR, MINUTE, START

QUICK = {"model": "persistence", "scenarios": 0}


def loss(issues, truth, first_day, only_ok=False):
    chosen = [each for each in issued(issues, first_day) if each.status == "ok" or not only_ok]
    return crps(chosen, truth, DEFAULT_LEVELS), {each.number for each in chosen}


def with_device(ticks, seed, first_day):
    """A device of 2 to 100 times the mean, which runs for 1 to 20 hours a day, or only on five days of seven."""
    rng = np.random.default_rng(seed)
    size, hours, begins = ticks.values.mean() * 10 ** rng.uniform(0.3, 2), rng.integers(1, 21), rng.uniform(0, 24)
    running = (ticks.seconds / HOUR - begins) % 24 < hours if seed % 4 else (ticks.seconds - START) // DAY % 7 < 5
    draw = size * rng.lognormal(0, rng.choice([0.02, 0.2]), len(running))
    return Ticks(ticks.seconds, ticks.values + draw * running * during(ticks, first_day))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("factor", [1e-3, 1e3, 1e6])
@pytest.mark.parametrize("kind", SERIES)
def test_a_change_of_unit_is_flagged_until_it_is_followed_and_the_history_stays_as_measured(kind, factor, seed):
    clean, day = SERIES[kind](15, seed=seed), np.random.default_rng(seed).uniform(8, 9)
    ticks, truth = scaled(clean, during(clean, day), factor), scaled(clean, True, factor)
    issues, twin = push(core := core_of(kind, **QUICK), ticks), push(core_of(kind, **QUICK), truth)
    [span] = core.spans.in_force()
    assert (span.cause, span.factor, span.end) == ("scale_change", factor, np.inf)
    ours, trusted = loss(issues, truth, day + 1, only_ok=True)
    assert ours < 1.3 * loss([each for each in twin if each.number in trusted], truth, 0)[0]
    assert len(trusted) > 2 * 48 and any("scale_change" in each.flags for each in issues)
    measured = core.means(measured=True).ravel()
    assert measured[np.isfinite(measured)] == pytest.approx(ticks.values[np.isfinite(measured)], rel=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_a_new_device_is_read_as_it_was_measured(seed):
    ticks = with_device(house(24, seed=seed), seed, 8)
    issues = push(core := core_of("load", **QUICK), ticks)
    assert "scale_change" not in causes(core)
    assert not any("scale_change" in each.flags for each in issued(issues, 0 if seed % 4 else 18))
    assert core.means()[10:].ravel() == pytest.approx(ticks.values[10 * 48 :], rel=1e-3)


def test_a_pump_of_a_thousand_times_a_standby_is_true_from_its_second_run():
    seconds, noise = house(16).seconds, np.random.default_rng(0).lognormal(0, 0.1, 16 * 48)
    running = during(house(16), 8) & (seconds % DAY > 9 * HOUR) & (seconds % DAY <= 12 * HOUR)
    ticks = Ticks(seconds, np.where(running, 5000, 5) * noise)
    push(core := core_of("load", **QUICK), ticks)
    assert not causes(core) and core.means().ravel() == pytest.approx(ticks.values, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"horizon": "3h"}], ids=["near", "far"])
def test_a_home_that_gets_a_charger_is_soon_as_good_as_one_that_always_had_it(settings):
    home = house(40)
    charging = 11_000 * ((home.seconds % DAY > HOUR) & (home.seconds % DAY <= 4 * HOUR))
    truth = Ticks(home.seconds, home.values / 2 + charging)
    ticks = Ticks(home.seconds, home.values / 2 + charging * during(home, 12))
    issues, twin = (push(core_of("load", **settings), each) for each in (ticks, truth))
    assert loss(issues, truth, 33)[0] < 1.3 * loss(twin, truth, 33)[0]
    assert "regime_change" in issued(issues, 13 + 0.9 / 24, 13 + 1 / 24)[0].flags  # before its second night


@pytest.mark.parametrize("hours", [6, 24, 40])
@pytest.mark.parametrize("kind", ["load", "pv"])
def test_a_wrong_unit_that_passes_leaves_no_trace(kind, hours):
    clean = SERIES[kind](13, step=10 * MINUTE)
    ticks, over = scaled(clean, during(clean, 8.36, 8.36 + hours / 24), 1000), 8.4 + hours / 24
    issues, twin = (push(core_of(kind, **QUICK), each) for each in (ticks, clean))
    truth = Ticks(clean.seconds[2::3], clean.values.reshape(-1, 3).mean(axis=1))
    assert loss(issues, truth, over)[0] < 1.15 * loss(twin, truth, over)[0]
    assert issues[-1].status == "ok"


@pytest.mark.parametrize("seed", range(6))
def test_a_price_that_spikes_and_rests_near_zero_keeps_its_scale(seed):
    rng, (seconds, values) = np.random.default_rng(seed), house(20, seed=seed)
    values = values / 8
    for start in rng.integers(200, 900, 8):
        some = values[start : start + rng.integers(2, 40)]
        some[:] = rng.choice([0.01, 0.05, 15_000]) * rng.lognormal(0, rng.choice([0, 0.3]), len(some))
    issues = push(core := core_of("price", **QUICK), Ticks(seconds, values))
    assert not causes(core) and not any("scale_change" in each.flags for each in issues)


def test_dull_days_under_snow_are_not_left_in_another_unit():
    ticks = scaled(scaled(plant(12), during(plant(12), 8), 0.01), during(plant(12), 8, 10), 0.1)
    push(core := core_of("pv", **QUICK), ticks)
    assert not causes(core) and np.nanmax(core.means()) <= 5000


@pytest.mark.parametrize("day", [1.3, 2.5, 3.2, 4.6])
@pytest.mark.parametrize("sampling", ["mean", "hold"])
def test_a_young_price_that_jumps_by_a_thousand_keeps_to_its_bound(sampling, day):
    ticks = scaled(scaled(house(9), True, 0.1), during(house(9), day), 1000)
    issues = push(core_of("price", sampling=sampling), ticks)
    shown = np.maximum.accumulate([each.newest for each in issues]).clip(min=ticks.values[:3].max())
    assert all(each.quantiles.max() <= 5.001 * record for each, record in zip(issues, shown, strict=True))


def test_a_scale_that_is_withdrawn_is_not_concluded_again():
    ticks, core = scaled(house(16), during(house(16), 8), 1000), core_of("load", **QUICK)
    push(core, Ticks(*(each[:480] for each in ticks)))
    core.withdraw(core.spans.in_force()[0].id)
    issues = push(core, Ticks(*(each[480:] for each in ticks)))
    assert not causes(core) and np.array_equal(core.means(), core.means(measured=True), equal_nan=True)
    assert issues[-1].quantiles[0, 11] == pytest.approx(ticks.values[-1], rel=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_price_that_triples_is_not_doubted_for_a_new_unit_though_it_has_been_near_zero(seed):
    ticks = house(13, seed=seed)
    ticks = scaled(scaled(ticks, ticks.seconds % DAY < 3 * HOUR, 0.001), during(ticks, 9), 3)
    core = core_of("price", **QUICK)
    for tick in zip(*ticks, strict=True):
        core.push(*tick)
        assert core.quality._scale.state.hypothesis is None or not during(Ticks(*tick), 9)


def test_a_price_that_has_been_near_zero_may_dip_there_again_with_no_flag():
    ticks = house(13)
    dips = (ticks.seconds % (3 * DAY) < 2 * HOUR) & during(ticks, 1)
    issues = push(core_of("price", **QUICK), scaled(ticks, dips, 0.001))
    assert sum(bool(each.flags) for each in issued(issues, 8)) == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_plant_that_grows_a_hundredfold_is_soon_read_as_it_was_measured(seed):
    clean = plant(15, seed=seed)
    ticks = scaled(clean, during(clean, 8.1 + 0.3 * seed), 100)
    issues = push(core := core_of("pv", **QUICK), ticks)
    assert not causes(core) and core.means()[9:].ravel() == pytest.approx(ticks.values[9 * 48 :], rel=2e-3)
    twin = push(core_of("pv", **QUICK), truth := scaled(clean, True, 100))
    assert loss(issues, truth, 13)[0] < 1.3 * loss(twin, truth, 13)[0]
