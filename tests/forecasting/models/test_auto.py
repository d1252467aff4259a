"""`auto` for rolling streams, through whole streams. All series are simulated."""

from functools import cache

import numpy as np
import pytest

from gridcast import scores
from gridcast.models.auto.rolling import Auto
from gridcast.pipeline.cores import in_order, saver_of
from gridcast.pipeline.rolling.commons import Commons
from gridcast.pipeline.rolling.core import issue_together
from gridcast.pipeline.tick import StreamTick
from gridcast.timeseries.series import Recording, Ticks
from tests.rig import series
from tests.rig.series import DAY, HOUR, START

DAYS = 9
SITE = {"granule": "1h", "horizon": "6h", "known": ["wind"], "refit_every": "3d"}
WINDY = series.weather_driven(DAYS, HOUR)
LATE = START + (DAYS - 1) * DAY


def ticks_of(recording=WINDY, **settings):
    return in_order(series.core_of("load", **SITE | settings).settings, recording)[1]


def run(ticks, core=None, kind="load", **settings):
    core = core or series.core_of(kind, **SITE | settings)
    return [issue for tick in ticks for issue in core.push_tick(tick)]


@cache
def usual(**settings):
    return run(ticks_of(), **settings)


def losses(issues, ticks, last=72):
    """The CRPS at each lead, over the last forecasts that have all their outcomes."""
    leads = len(issues[0].quantiles)
    chosen, levels = issues[-last - leads : -leads], np.array(series.core_of().settings.levels)
    rows = np.array([ticks.seconds.searchsorted(issue.number * HOUR) for issue in chosen])
    outcomes = ticks.values[rows[:, None] + np.arange(1, leads + 1)]
    return scores.crps(outcomes, np.array([issue.quantiles for issue in chosen]), levels).mean(axis=0)


def changed(ticks, change):
    """With each input for the last day, however early it came, replaced by `change(value)`."""
    return [
        tick._replace(extra={"wind": change(tick.extra["wind"])}) if tick.extra and tick.seconds > LATE else tick
        for tick in ticks
    ]


@pytest.mark.parametrize("model", ["auto", "linear-qr"])
def test_an_input_is_used_as_far_as_its_version_at_the_issue_time_deserves(model):
    informed = losses(usual(model=model), WINDY.ticks)
    blind = losses(run(ticks_of(known=[]), model=model, known=[]), WINDY.ticks)
    assert informed[2] < 0.75 * blind[2]
    assert informed[4] > 1.2 * informed[2]  # the revision comes three hours ahead


def test_an_input_that_tells_all_leaves_little_more_than_the_noise():
    exact = WINDY._replace(inputs={"wind": WINDY.revisions["wind"][:, 1]}, known_at={}, revisions={})
    noise_alone = 1 / np.sqrt(np.pi)
    assert losses(run(ticks_of(exact)), WINDY.ticks).mean() < 2.5 * noise_alone


def test_wrecking_later_versions_and_values_changes_no_earlier_forecast():
    def wrecked(tick):
        if tick.extra:
            return tick._replace(extra={"wind": 9 - tick.extra["wind"]}) if tick.known_at > LATE else tick
        return tick._replace(value=tick.value / 2) if tick.seconds > LATE else tick

    # All inputs come first, so only their known_at holds them back.
    issues = run(sorted(map(wrecked, ticks_of()), key=lambda tick: not tick.extra))
    count = sum(issue.number * HOUR <= LATE for issue in issues)
    assert series.essence(issues[:count]) == series.essence(usual(model="auto")[:count])
    assert not np.array_equal(issues[count].quantiles, usual(model="auto")[count].quantiles)


def test_batches_neighbours_and_a_restart_change_no_bit():
    ticks, expected = ticks_of(), series.essence(usual(model="auto"))
    core = series.core_of("load", **SITE)
    for tick in filter(lambda tick: tick.extra, ticks):
        core.expect(tick)
    assert series.essence(core.push_many(zip(*(each.tolist() for each in WINDY.ticks), strict=True))) == expected

    commons = Commons()
    first, *cores = (series.core_of("load", commons, **SITE) for _ in range(3))
    issues = run(ticks[:-100], first)
    for each in cores:
        saver_of(each).restore(saver_of(first).changes(complete=True)[0])
    for tick in ticks[-100:]:
        closed = [(each, each.close(granule)) for each in cores for granule in each.take(tick)]
        issues += [issue for place, issue in issue_together(closed) if place == 1]
    assert isinstance(first.fitted.model, Auto) and series.essence(issues) == expected


@pytest.mark.parametrize(
    "change",
    [
        lambda _: None,
        lambda _: 65535,
        lambda wind: 1000 * wind + 5000,
        lambda wind: wind + 273,
        lambda wind: wind / 1000,
    ],
)
def test_a_missing_or_wild_input_degrades_and_widens(change):
    hurt, whole = run(changed(ticks_of(), change))[-20:-8], usual(model="auto")[-20:-8]
    assert {(issue.status, *issue.flags[:1]) for issue in hurt} == {("degraded", "missing_input")}
    assert {issue.status for issue in whole} == {"ok"}
    wide, narrow = (np.mean([np.ptp(issue.quantiles[1, 2:-2]) for issue in each]) for each in (hurt, whole))
    assert wide > 1.5 * narrow


def test_a_spike_of_an_input_is_data():
    ticks = [tick._replace(extra={"wind": 150}) if tick.extra and tick.seconds == LATE else tick for tick in ticks_of()]
    assert not any("missing_input" in issue.flags for issue in run(ticks, model="persistence")[:-8])


def test_an_input_may_end_before_the_horizon_but_not_sooner_than_usual():
    brief = [tick for tick in ticks_of() if not tick.extra or tick.known_at == tick.seconds - 3 * HOUR]
    issues = run([tick for tick in brief if not (tick.extra and tick.seconds > LATE)], horizon="12h")
    flagged = [issue.number * HOUR for issue in issues if "missing_input" in issue.flags]
    assert flagged[0] == LATE - 2 * HOUR and issues[-30].status == "ok"


def test_an_hourly_input_serves_finer_granules():
    seconds, values = WINDY.ticks
    halves = Ticks(series.stamps(DAYS, HOUR // 2), values.repeat(2))
    inputs = [
        StreamTick(at, None, {"wind": wind}, at - DAY)
        for at, wind in zip(seconds, WINDY.revisions["wind"][:, 1], strict=True)
    ]
    issues = run([*inputs, *map(StreamTick, *halves)], granule="30min", horizon="3h")[-60:-6]
    assert {issue.status for issue in issues} == {"ok"}
    errors = [issue.quantiles[-1, 11] - halves.values[issue.number - int(START) // 1800 + 5] for issue in issues]
    assert np.abs(errors).mean() < 0.3 * values.std()


def habits(days, shape, seed=0):
    seconds = series.stamps(days, HOUR)
    return Ticks(seconds, shape(seconds) + 0.1 * np.random.default_rng(seed).standard_normal(len(seconds)))


def forecasts_of(ticks, **settings):
    core = series.core_of("load", **{"granule": "1h", "horizon": "24h", "refit_every": "30d"} | settings)
    return core.push_many(zip(ticks.seconds.tolist(), ticks.values.tolist(), strict=True))


def test_a_changed_daily_shape_is_followed_within_days():
    def peak(at):
        return lambda seconds: 10 + 2 * np.exp(3 * np.cos(2 * np.pi * (seconds / DAY - at(seconds) / 24)) - 3)

    moved = habits(26, peak(lambda seconds: np.where(seconds > START + 21 * DAY, 13, 19)))
    stale = np.abs(moved.values[-24:] - moved.values[:24]).mean()
    assert losses(forecasts_of(moved), moved, last=24)[12:].mean() < 0.25 * stale


def test_weekends_and_holidays_are_days_off():
    def office(seconds):
        day = (seconds - START) // DAY
        return 5 + 5 * ((np.abs(seconds % DAY / HOUR - 12) < 5) & (day % 7 < 5) & (day != 32))

    def noon(issues, day):
        return next(issue.quantiles[11, 11] for issue in issues if issue.number * HOUR == START + day * DAY)

    ticks = habits(33, office)  # from Monday 2 June to Friday 4 July
    plain, american = forecasts_of(ticks), forecasts_of(ticks, holidays="US")
    assert noon(plain, 26) < 6.5 < 8.5 < noon(plain, 28) and noon(american, 32) < 7 < 8.5 < noon(plain, 32)


def test_no_forecast_depends_on_a_unit():
    def in_units(tick):
        if tick.extra:
            return tick._replace(extra={"wind": 3.6 * tick.extra["wind"] + 100})
        return tick._replace(value=1000 * tick.value)

    other = run(map(in_units, ticks_of()))
    scaled = Ticks(WINDY.ticks.seconds, 1000 * WINDY.ticks.values)
    assert losses(other, scaled).mean() == pytest.approx(
        1000 * losses(usual(model="auto"), WINDY.ticks).mean(), rel=0.1
    )


@pytest.mark.parametrize(
    ("kind", "step", "horizon", "days"),
    [("load", DAY, "40d", 50), ("price", 6 * HOUR, "6h", 8), ("wind", HOUR, "12d", 4), ("pv", 600, "10min", 3)],
)
def test_odd_shapes_gaps_and_inputs_that_never_move_or_never_come(kind, step, horizon, days):
    seconds, values = series.irradiance(days, step) if kind == "pv" else series.prices(days, step)
    values[len(values) // 3 :][:3] = np.nan
    inputs = {"still": np.ones(len(values)), "never": np.full(len(values), np.nan)}
    core = series.core_of(kind, granule=f"{step}s", horizon=horizon, known=list(inputs), refit_every="20d")
    issues = run(in_order(core.settings, Recording(Ticks(seconds, values), inputs))[1], core)
    series.assert_sound(issues)
    assert issues[-1].model == "auto" and not core.observer.refits["failed"]
    assert not any("model_failed" in issue.flags for issue in issues)


@pytest.mark.parametrize("dull_days", [1, 5])
def test_a_clear_day_after_dull_ones_is_not_taken_twice(dull_days):
    ticks = series.solar_days([500] * dull_days + [3000] * 2)
    issues = series.push_all(series.core_of("pv", granule="1h", horizon="24h"), ticks)
    assert 1000 < max(issue.quantiles[:, 11].max() for issue in issues[-23:]) < 5500


def test_a_young_stream_s_intervals_hold_at_a_long_horizon():
    held = []
    for seed in range(6):
        ticks = series.weather_driven(5, HOUR, seed).ticks
        for issue in series.push_all(series.core_of("load", granule="1h", horizon="24h"), ticks)[:-24]:
            outcomes = ticks.values[ticks.seconds > issue.number * HOUR][:24]
            held.append((issue.quantiles[:, 2] <= outcomes) & (outcomes <= issue.quantiles[:, -3]))
    assert 0.88 < np.mean(held) < 0.96
