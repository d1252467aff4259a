"""A stream forgets a span of its history. All series are simulated."""

import numpy as np

from gridcast.timeseries.series import Recording, Ticks
from tests.rig import series
from tests.rig.series import DAY, HOUR, START

SPAN = START + 20 * DAY + 600, START + 21.5 * DAY - 600
"""It cuts into a granule at either end."""


def with_span(values, seconds, replacement):
    return np.where((seconds > START + 20 * DAY) & (seconds <= START + 21.5 * DAY), replacement, values)


def test_a_rolling_stream_ends_with_the_history_and_the_model_of_one_that_never_had_the_span():
    ticks, cores = series.prices(23, HOUR), []
    for replacement in (8 * ticks.values[::-1], np.nan):
        cores.append(core := series.core_of(granule="1h", horizon="2h", model="persistence"))
        series.push_all(
            core, series.part(Ticks(ticks.seconds, with_span(ticks.values, ticks.seconds, replacement)), 0, 540)
        )
    mended, gappy = cores
    assert mended.refit_now() and gappy.refit_now()
    for core in cores:
        series.push_all(core, series.part(ticks, 540, 542))
    assert not np.array_equal(mended.fitted.model.quantiles, gappy.fitted.model.quantiles)
    assert mended.forget(*SPAN) == 36 and mended.fitted is None and mended.forget(*SPAN) == 0
    gappy.fitted = None
    gappy.refit_now()
    for core in cores:
        assert series.push_all(core, series.part(ticks, 542))[-1].model == "persistence"
    np.testing.assert_array_equal(mended.means(), gappy.means())
    np.testing.assert_array_equal(mended.fitted.model.quantiles, gappy.fitted.model.quantiles)
    assert mended.bounds.save().highest < 1.01 * np.nanmax(gappy.means())


def test_a_model_that_never_saw_the_span_goes_on():
    core = series.core_of(granule="1h", horizon="2h", model="persistence")
    series.push_all(core, series.prices(10, HOUR))
    fitted = core.fitted
    assert core.forget(fitted.cutoff * HOUR, START + 10 * DAY) and core.fitted is fitted


def test_the_ticks_of_an_open_granule_are_forgotten_too_and_may_be_sent_again():
    core = series.core_of(granule="1h", horizon="2h", model="persistence")
    core.push(START + 1800, 9000.0)
    assert core.forget(START, START + HOUR) == 1
    series.push_all(core, (START + np.array([1800, HOUR, 1.5 * HOUR]), [1.0, 3.0, 5.0]))
    assert core.means()[0, 0] == 2


def test_a_day_ahead_stream_forgets_a_day_and_refits():
    core, market = series.day_core(), series.market(33)
    series.push_days(core, Recording(series.part(market.ticks, 0, 720), {"wind": market[1]["wind"][:720]}))
    assert core.forget(START + 20 * DAY, START + 21 * DAY) == 24 and core.fitted is None
    assert [issue.model for issue in series.push_days(core, market)] == ["emos"] * 3
    assert np.isnan(core.means()).sum(axis=1).tolist() == [0] * 20 + [24] + [0] * 12
