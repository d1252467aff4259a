"""Granules that close together, and work done ahead of time, change no bit of any stream's forecasts."""

import numpy as np
import pytest

from gridcast.pipeline.rolling.commons import Commons
from gridcast.pipeline.rolling.core import RollingCore, issue_together
from gridcast.timeseries.series import Ticks
from tests.rig import series
from tests.rig.series import DAY, core_of, essence, push_all

STEP = 15 * series.MINUTE


def close_together(due):
    return issue_together([(core, core.close(granule)) for core, granule in due])


def fleet():
    """Streams of like and unlike shapes, that differ in age, size, gaps, limits and time of day."""
    price, sky = (lambda seed: series.prices(4, seed=seed)), (lambda seed: series.irradiance(4, STEP, seed))
    members = [("price", {}, price(seed)) for seed in range(4)]
    members += [("price", {"maximum": 70}, price(4)), ("price", {}, series.part(price(5), 150))]
    members += [("price", {}, Ticks(price(6).seconds, 1000 * price(6).values))]
    members += [("price", {}, Ticks(*(np.delete(column, np.s_[250:260]) for column in price(7))))]
    members += [("price", {"model": model}, price(seed)) for model in ("belm", "fickle") for seed in (1, 2)]
    for seed, hours in enumerate((0, 5, 12)):
        members.append(
            ("irradiance", {"longitude": -15 * hours}, Ticks(sky(seed).seconds + 3600 * hours, sky(seed).values))
        )
    members += [("pv", {}, sky(1)), ("pv", {"capacity": 600}, sky(2))]
    return [(kind, {"granule": "30min", **settings}, ticks) for kind, settings, ticks in members]


@pytest.mark.slow
def test_a_stream_s_numbers_do_not_depend_on_its_neighbours(outside_models):
    members, rng, commons = fleet(), np.random.default_rng(0), Commons()
    cores = [core_of(kind, commons, **settings) for kind, settings, _ in members]
    queues = [
        [granule for tick in zip(*(column.tolist() for column in ticks), strict=True) for granule in core.admit(*tick)]
        for core, (_, _, ticks) in zip(cores, members, strict=True)
    ]
    together = [[] for _ in cores]
    while any(queues):
        wave = [place for place in rng.permutation(len(cores)) if queues[place] and rng.random() < 0.8]
        for place, issue in close_together([(cores[each], queues[each].pop(0)) for each in wave]):
            together[wave[place]].append(issue)
    for (kind, settings, ticks), core, issues in zip(members, cores, together, strict=True):
        alone = core_of(kind, **settings)
        assert essence(issues) == essence(push_all(alone, ticks))
        assert core.online.scorecard.scores() == alone.online.scorecard.scores()
        assert issues[-1].status != "warming_up"


@pytest.mark.slow
def test_many_ticks_at_once_give_the_forecasts_of_one_at_a_time(outside_models):
    load = Ticks(series.prices(4).seconds, np.abs(series.prices(4).values) * np.repeat([1, 0.01], 192))
    load.values[-20:-18] = -50  # from here on, and not before, forecasts may be negative
    others = [("load", {}, load), ("price", {"model": "resnet", "granule": "30min"}, series.prices(3))]
    for kind, settings, ticks in [*fleet()[3:], *others]:
        one, many = (RollingCore(core_of(kind, **settings).settings, keep_score=False) for _ in range(2))
        expected = push_all(one, ticks)
        issues = many.push_many(zip(*(column.tolist() for column in ticks), strict=True))
        assert essence(issues) == essence(expected)
        for found, wanted in zip(issues, expected, strict=True):
            assert np.array_equal(found.spikes, wanted.spikes)
            assert np.array_equal(found.paths.correlation, wanted.paths.correlation)


def test_one_failing_model_does_not_fail_its_neighbours():
    commons = Commons()
    cores, ticks = [core_of(commons=commons, model="persistence") for _ in range(3)], series.prices(3)
    for core in cores:
        push_all(core, series.part(ticks, 0, -1))
    object.__setattr__(cores[1].fitted.model, "quantiles", None)
    due = [(core, *core.admit(ticks.seconds[-1], 50.0)) for core in cores]
    assert [issue.flags for _, issue in close_together(due)] == [[], ["model_failed"], []]


@pytest.mark.parametrize("kind", ["price", "pv"])
@pytest.mark.slow
def test_preparing_a_day_changes_no_forecast_even_if_that_day_never_comes(kind):
    ticks = series.prices(9) if kind == "price" else series.irradiance(9, STEP)
    ticks = Ticks(*(np.delete(column, np.s_[5 * DAY // STEP : 6 * DAY // STEP]) for column in ticks))
    plain, eager, issues = core_of(kind, granule="30min", window="2d"), core_of(kind, granule="30min", window="2d"), []
    for start in range(0, len(ticks.seconds), 16):
        issues += push_all(eager, series.part(ticks, start, start + 16))
        eager.prepare()
    expected = push_all(plain, ticks)
    assert essence(issues) == essence(expected)
    for one, other in zip(issues, expected, strict=True):
        assert np.array_equal(one.readout.paths, other.readout.paths)
