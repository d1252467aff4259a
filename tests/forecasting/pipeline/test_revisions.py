"""A sender replaces a value or fills a gap. All series are simulated."""

import numpy as np
import pandas as pd
import pytest

import gridcast
from gridcast.pipeline.tick import StreamTick
from gridcast.timeseries.series import Ticks
from tests.rig import damage, series
from tests.rig.damage import causes, core_of, during, house, pairs, push, scaled
from tests.rig.series import DAY, HOUR, MINUTE, START, essence

QUICK = {"model": "persistence", "scenarios": 0}
BOTH = pytest.mark.parametrize("settings", [{}, {"day_ahead": True}], ids=["rolling", "day-ahead"])


def revise(core, ticks):
    take = core.push if core.settings.day_ahead else core.push_tick
    assert not [issue for tick in ticks for issue in take(StreamTick(*tick, revised=True))]


def chosen(ticks, where):
    return Ticks(ticks.seconds[where], ticks.values[where])


def up_to(ticks, first_day, last_day):
    return chosen(ticks, during(ticks, first_day, last_day))


def mean_at(core, minutes):
    number = core.settings.last_ended(START + minutes * MINUTE)
    return core.history.means_of(range(number, number + 1)).item()


def is_learned(core, minutes):
    return core.history.take(np.array([core.settings.last_ended(START + minutes * MINUTE)]))[0, -1] > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "settings", "factor"),
    [
        *[("load", {}, factor) for factor in (0, 5, np.nan)],
        *[("pv", {}, factor) for factor in (0.3, 1000)],
        *[("load", {"day_ahead": True, "model": "emos"}, factor) for factor in (0, 5, 1000)],
    ],
)
def test_after_a_wrong_day_is_revised_a_stream_forecasts_as_one_that_never_saw_it(kind, settings, factor):
    truth, core = damage.SERIES[kind](26), core_of(kind, **settings)
    push(core, up_to(scaled(truth, during(truth, 20, 21), factor), 0, 22.3))
    revise(core, pairs(up_to(truth, 20, 21)))
    issues = push(core, up_to(truth, 22.3, 26))
    twin = push(core_of(kind, **settings), truth)[-len(issues) :]
    ours, theirs = (np.array([each.quantiles[:, 11] for each in own]) for own in (issues, twin))
    assert np.abs(ours - theirs).sum() < 0.03 * theirs.sum()
    assert core.means().ravel() == pytest.approx(truth.values, rel=2e-3) and not causes(core)
    assert {each.status for each in issues[len(issues) // 2 :]} == {"ok"}


@BOTH
@pytest.mark.parametrize("factor", [3, 30])
def test_a_model_that_has_learned_a_wrong_day_is_fitted_again_on_the_right_one(settings, factor):
    truth, core = house(22), core_of("load", model="climatology", refit_every="1d", **settings)
    push(core, up_to(scaled(truth, during(truth, 17, 18), factor), 0, 20.1))
    misled = core.fitted
    revise(core, pairs(up_to(truth, 17, 18)))
    jobs, job_of = [], core._job
    core._job = lambda *basis: jobs.append(job_of(*basis)) or jobs[-1]
    push(core, up_to(truth, 20.1, 20.6))
    assert core.fitted is not misled and (jobs[0].serving is None) == (factor > 3 or bool(settings))
    assert core.settings.end_of(core.fitted.cutoff) < START + 20.15 * DAY


def test_small_revisions_of_every_granule_starve_no_refit():
    core, truth = core_of("load", **QUICK), house(14)
    for seconds, value in pairs(truth):
        core.push(seconds, value * 1.1)
        revise(core, [(seconds, value)])
    assert core.observer.refits.total() >= 6 and core.fitted.cutoff > core.newest - 7 * 48


def test_a_refit_under_way_learns_what_it_was_asked_to_whenever_its_job_is_made():
    core, truth = core_of("load", **QUICK), house(6)
    push(core, up_to(truth, 2, 6))
    core.refit_now()
    asked = core._job_of(core.refitting.under_way.basis).history
    revise(core, [(START + 4.5 * DAY, 9.0), (START + 0.5 * DAY, 9.0), (START + 6 * DAY, 9.0)])
    later = (again := damage.restarted(core, {}))._job_of(again.refitting.under_way.basis).history
    assert later.days == asked.days and later.means(later.days).tobytes() == asked.means(asked.days).tobytes()
    assert [mean_at(again, 24 * 60 * day) for day in (0.5, 4.5, 6)] == [9] * 3


@BOTH
def test_a_plain_late_tick_is_dropped_unless_the_setting_makes_it_a_revision(settings):
    for late_ticks, verdict, mean in (("drop", "late", house(2).values[9]), ("revise", "revised", 7)):
        push(core := core_of("load", late_ticks=late_ticks, **QUICK, **settings), house(2))
        push(core, Ticks(np.array([START + 5 * HOUR]), np.array([7.0])))
        assert core.observer.ticks[verdict] == 1 and mean_at(core, 300) == mean


@BOTH
def test_a_revision_fills_what_was_forgotten_and_a_null_takes_a_value_back(settings):
    push(core := core_of("load", **QUICK, **settings), house(3))
    assert core.forget(START + DAY, START + 2 * DAY) == 48
    revise(core, [*pairs(up_to(house(3), 1, 2)), (START + HOUR, None)])
    assert np.isnan(mean_at(core, 60))
    assert core.means().ravel()[2:] == pytest.approx(house(3).values[2:], rel=1e-3)


def test_a_revision_from_before_the_window_is_left_out_with_a_warning():
    stream, values = gridcast.Stream("home", kind="load", granule="30min", window="2d"), series.as_series(house(5))
    stream.seed(values)
    with pytest.warns(UserWarning, match="before the stream's window"):
        assert stream.push(values.index[48], 1.0, revised=True) == []
    assert stream._core.observer.ticks["misdated"] == 1


def test_a_revised_tick_that_is_the_newest_is_an_ordinary_one_and_an_open_one_is_replaced():
    core = core_of("load", **QUICK)
    for minute, value in [(10, 9), (10, 1), (20, 9), (20, 2), (30, 3), (40, 0)]:
        core.push_tick(StreamTick(START + minute * MINUTE, value, revised=True))
    assert mean_at(core, 30) == 2


def minutely(missing=()):
    """Three half hours of 10, each minute."""
    core = core_of("load", skip_checks=["stuck"], **QUICK)
    series.push_all(core, np.array([(START + MINUTE * each, 10) for each in range(1, 125) if each not in missing]).T)
    return core


def test_the_part_of_a_granule_that_is_not_revised_counts_at_its_former_mean():
    core = minutely()
    revise(core, [(START + MINUTE * each, 40) for each in range(31, 41)])
    assert mean_at(core, 60) == 20 and not is_learned(core, 60)
    core = damage.restarted(core, {})
    revise(core, [(START + MINUTE * each, 40 if each > 40 else 10) for each in range(38, 61)])
    assert mean_at(core, 60) == 37 and is_learned(core, 60) and not core.amending.revisions.drafts


def test_ticks_that_a_granule_lacked_give_its_exact_mean():
    core = minutely(missing=range(41, 51))
    assert not is_learned(core, 60)
    revise(core, [(START + MINUTE * each, 40) for each in range(41, 51)])
    assert mean_at(core, 60) == 20 and is_learned(core, 60)


def test_a_file_of_quarter_hours_amends_a_stream_of_minutes():
    core = minutely()
    counts = core.amend([(START + MINUTE * each, value, 900) for each, value in [(45, 20), (60, 40), (900, 1)]])
    assert counts == {"revised": 2, "too_new": 1}
    assert [mean_at(core, each) for each in (30, 60, 90)] == [10, 30, 10] and is_learned(core, 60)


def test_a_revised_hour_holds_for_all_its_quarters():
    core = series.core_of("price", **QUICK)
    series.push_all(core, series.prices(1, HOUR))
    revise(core, [(START + 20 * HOUR, 7.0)])
    assert [mean_at(core, 19 * 60 + each) == 7 for each in (0, 15, 30, 45, 60, 75)] == [0, 1, 1, 1, 1, 0]


@pytest.mark.parametrize("step", [10, 30])
@pytest.mark.parametrize("sampling", ["energy", "counter", "hold"])
def test_a_wrong_stretch_of_any_sampling_is_put_right(sampling, step):
    truth = house(3, step=step * MINUTE)
    wrong = scaled(truth, during(truth, 1, 2), 1.7)
    if sampling == "counter":  # an estimate, from which the next true reading comes back
        truth = Ticks(truth.seconds, 9e4 + truth.values.cumsum())
        wrong = Ticks(truth.seconds, np.where(during(truth, 1, 2), 9e4 + wrong.values.cumsum(), truth.values))
    core, twin = (core_of("load", sampling=sampling, **QUICK) for _ in range(2))
    push(core, wrong)
    push(twin, truth)
    revise(core, pairs(up_to(truth, 0.875, 2.25)))
    ours, theirs = core.means(measured=True).ravel(), twin.means(measured=True).ravel()
    exact = np.isclose(ours, theirs, rtol=3e-3, equal_nan=True)
    assert exact[46:104].all() and (~exact).sum() <= (2 if sampling != "energy" else 0)


def test_a_lone_revised_reading_leaves_the_power_beside_it_unknown():
    push(core := core_of("load", sampling="counter", **QUICK), Ticks(house(1).seconds, house(1).values.cumsum()))
    revise(core, [(START + 5 * HOUR, 4000.0)])
    assert np.isnan([mean_at(core, each) for each in (270, 300, 330, 360)]).tolist() == [False, True, True, False]


def test_a_revision_in_the_new_unit_leaves_a_change_of_unit_standing():
    ticks = scaled(house(12), during(house(12), 6), 0.001)
    push(core := core_of("load", **QUICK), ticks)
    spans = core.spans.in_force()
    revise(core, pairs(scaled(up_to(ticks, 10, 12), True, 1.2)))
    assert core.spans.in_force() == spans and causes(core) == ["scale_change"]


@BOTH
def test_a_backtest_replays_revisions_as_they_became_known_and_scores_against_the_last(settings):
    truth = series.as_series(house(20))
    first = truth.where(~during(house(20), 16, 17), 999.5)
    revisions = pd.DataFrame({"value": truth[truth != first], "known_at": truth.index[18 * 48]})
    table = {"kind": "load", "granule": "30min", "model": "linear-qr", **settings}
    revised, plain = (gridcast.backtest(first, revisions=each, **table) for each in (revisions, None))
    before = revised.forecasts["issued_at"] < truth.index[18 * 48]
    pd.testing.assert_frame_equal(revised.forecasts[before], plain.forecasts[before])
    assert (revised.forecasts["q0.5"] != plain.forecasts["q0.5"])[~before].mean() > 0.9
    assert revised.granules["mean"].tolist() == truth.tolist()
    joined = revised.forecasts.merge(revised.granules, on="end")
    assert revised.scores["overall"]["mae"] == pytest.approx((joined["q0.5"] - joined["mean"]).abs().mean(), rel=1e-4)


@pytest.mark.parametrize(
    ("columns", "problem"),
    [({"value": 1.0}, "columns value and known_at"), ({"value": 1.0, "known_at": "2025-01-01T00:00Z"}, "before that")],
)
def test_a_backtest_names_what_is_wrong_with_its_revisions(columns, problem):
    values = series.as_series(house(1))
    with pytest.raises(gridcast.GridcastError, match=problem):
        gridcast.backtest(values, kind="load", revisions=pd.DataFrame(columns, values.index[:2]))


def test_revising_a_value_to_itself_changes_no_forecast():
    core, twin = core_of("load"), core_of("load")
    for each in (core, twin):
        push(each, house(4))
    revise(core, pairs(up_to(house(5), 2.5, 4)))
    assert essence(push(core, up_to(house(5), 4, 5))) == essence(push(twin, up_to(house(5), 4, 5)))
