"""A user tells a stream of closed days and of limits. All series are simulated."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from gridcast import GridcastError, Stream, backtest
from gridcast.timeseries.spans import MOST_PLANS
from gridcast_schemas.messages import instant
from tests.rig import damage, series
from tests.rig.series import DAY, HOUR, START

SHAPES = pytest.mark.parametrize(
    "settings", [{"horizon": "2h"}, {"horizon": "24h"}, {"day_ahead": True}], ids=["near", "far", "day-ahead"]
)


def at(day):
    return instant(START + day * DAY)


def works(days, closed=()):
    """A plant of 130 kW on working days and 12 otherwise, each hour. Day 0 is a Monday."""
    seconds = series.stamps(days, HOUR)
    day, hour = np.divmod(seconds - START - 1, DAY)
    working = (day % 7 < 5) & ~np.isin(day, closed) & (abs(hour / HOUR - 13) < 5)
    values = np.where(working, 130, 12) * np.random.default_rng(0).lognormal(0, 0.05, len(seconds))
    return pd.Series(values, pd.to_datetime(seconds, unit="s", utc=True))


def fed(stream, values):
    return [forecast for time, value in values.items() for forecast in stream.push(time, value)]


@pytest.mark.slow
@SHAPES
def test_a_closed_day_is_forecast_as_a_holiday_is_whichever_way_it_is_given(settings):
    values, table = works(34, closed=[17, 32]), {"kind": "load", "granule": "1h", **settings}
    plans = [{"start": at(day), "end": at(day + 1), "closed": True} for day in (17, 32)]
    ways = {"holidays": "US"}, {"closed": ["2025-06-19", date(2025, 7, 4)]}, {"plans": plans}, {}
    holiday, listed, planned, unaware = (backtest(values, **table, **way).forecasts for way in ways)
    pd.testing.assert_frame_equal(listed, holiday)
    pd.testing.assert_frame_equal(planned, holiday)
    near = settings.get("horizon") == "2h"  # where the newest values count for most
    morning = (planned["end"] == at(32 + 9 / 24)) & (planned["issued_at"] < at(32 + 8 / 24))
    assert planned["q0.5"][morning].mean() < (0.9 if near else 0.8) * unaware["q0.5"][morning].mean()


@SHAPES
def test_quantiles_means_paths_and_events_keep_to_a_limit_and_only_there(settings):
    table = {"kind": "load", "granule": "1h", "model": "climatology", "above": [41], "below": [19], **settings}
    stream, free = Stream("works", **table), Stream("works", **table)
    start = at(17.5) if "day_ahead" in settings else at(16 + 13 / 24)
    stream.plan(start, start + pd.Timedelta("4h"), minimum=20.00004, maximum=40.00006)
    values = works(17)[: at(16 + (13 if "day_ahead" in settings else 12) / 24)]
    forecast, unplanned = (fed(each, values)[-1] for each in (stream, free))
    inside = [start <= step.start < start + pd.Timedelta("4h") for step in forecast.steps]
    assert any(inside) and not all(inside)
    for step, other, paths, limited in zip(
        forecast.steps, unplanned.steps, np.transpose(stream.scenarios().paths), inside, strict=True
    ):
        if limited:
            assert all(20.00004 <= each <= 40.00006 for each in (*step.quantiles, step.mean, *paths))
            assert [event.probability for event in step.events] == [0, 0] and max(other.quantiles) > 41
        else:
            assert step == other


def test_a_limit_for_a_part_of_a_step_counts_for_that_share_of_it():
    stream, free = (Stream("works", kind="load", granule="1h", model="persistence") for _ in range(2))
    stream.plan(at(3 + 12.5 / 24), at(4), maximum=0)
    planned, unplanned = (fed(each, works(4)[: at(3.5)])[-1].steps[0] for each in (stream, free))
    assert planned.quantiles == pytest.approx(np.array(unplanned.quantiles) / 2, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("told", ["ahead", "afterwards"])
@pytest.mark.parametrize("settings", [{"horizon": "24h"}, {"day_ahead": True}], ids=["far", "day-ahead"])
def test_a_curtailment_is_not_learned_as_the_plant_s_nature(settings, told):
    free = series.as_series(damage.plant(24, step=HOUR))
    curtailed = free.where((free.index <= at(19)) | (free.index > at(22)), free.clip(upper=800))
    plan = {"start": at(19), "end": at(22), "maximum": 800, "known_at": at(18 if told == "ahead" else 22)}
    table = {"kind": "pv", "granule": "1h", "start": "2025-06-24", **settings}
    runs = (free, []), (curtailed, [plan]), (curtailed, [])
    frames = [backtest(values, plans=plans, **table).forecasts for values, plans in runs]
    twin, planned, unaware = (
        each[each["issued_at"] == at(22.5 if "day_ahead" in settings else 22 + 1 / 24)] for each in frames
    )
    errors = [abs(each["q0.5"].sum() / twin["q0.5"].sum() - 1) for each in (planned, unaware)]
    assert errors[0] < 0.08 and errors[0] < errors[1] / 2 and set(planned["status"]) == {"ok"}


def test_values_at_a_limit_raise_no_flag_and_one_beyond_it_does():
    stream, values = Stream("works", kind="load", granule="1h", model="persistence"), works(11)
    stream.plan(at(8), at(11), maximum=5)
    kept = fed(stream, values.where(values.index <= at(8), 5)[: at(10)])
    assert not any(each.flags for each in kept[-48:])
    assert "plan_broken" in fed(stream, values[at(10.01) : at(10.5)])[-1].flags


def test_a_cap_that_does_not_bind_changes_no_forecast():
    values, table = series.as_series(series.prices(6)), {"kind": "price", "granule": "15min"}
    capped = backtest(values, plans=[{"start": at(0), "end": at(9), "maximum": 1e6}], **table)
    pd.testing.assert_frame_equal(capped.forecasts, backtest(values, **table).forecasts)


def test_plans_are_listed_once_and_a_withdrawn_one_leaves_no_trace():
    stream, free = (Stream("works", kind="load", granule="1h", horizon="6h", timezone="Asia/Seoul") for _ in range(2))
    closure, limit = stream.plan("2025-06-05", "2025-06-06", closed=True, maximum=40)
    assert stream.plan("2025-06-05", "2025-06-06", maximum=40) == [limit] and stream.spans() == [closure, limit]
    assert (limit.start, limit.maximum, limit.text) == (at(3 - 9 / 24), 40, "Planned to be at most 40 kW.")
    for each in (closure, limit):
        stream.withdraw(each.id)
    assert fed(stream, works(4)) == fed(free, works(4))
    with pytest.raises(GridcastError, match="no plan or span 2"):
        stream.withdraw(2)


def test_the_plans_ahead_are_bounded_and_those_that_are_over_make_room():
    stream = Stream("works", kind="load", granule="1h", model="persistence")
    for hour in range(MOST_PLANS):
        stream.plan(at(hour / 24), at((hour + 1) / 24), maximum=500)
    with pytest.raises(GridcastError, match="withdraw one first"):
        stream.plan(at(50), at(51), maximum=1)
    fed(stream, works(0.2))
    stream.plan(at(50), at(51), maximum=1)
    assert len(stream.spans()) == MOST_PLANS


@pytest.mark.parametrize(
    ("settings", "days", "plan", "problem"),
    [
        ({}, (2, 1), {"maximum": 1}, "start before it ends"),
        ({}, (1, 2), {}, "needs closed, a minimum or a maximum"),
        ({}, (1, 2), {"minimum": 5, "maximum": 1}, "above its maximum"),
        ({}, (1, 2), {"maximum": float("nan")}, "not a number"),
        ({}, (1, 2), {"maximum": float("inf")}, "finite"),
        ({"kind": "pv"}, (1, 2), {"maximum": -1}, "outside the stream's own limits"),
        ({"kind": "pv"}, (1, 2), {"closed": True}, "plan a maximum of 0"),
        ({"day_ahead": True}, (1.6, 1.9), {"closed": True}, "covers none"),
    ],
)
def test_a_plan_that_cannot_hold_is_refused(settings, days, plan, problem):
    stream = Stream("works", **{"kind": "load", **settings})
    with pytest.raises(GridcastError, match=problem):
        stream.plan(*map(at, days), **plan)
    assert stream.spans() == []


def test_closed_days_are_refused_where_they_would_do_nothing():
    with pytest.raises(GridcastError, match="closed is for loads and prices"):
        Stream("roof", kind="pv", closed=["2026-12-28"])
