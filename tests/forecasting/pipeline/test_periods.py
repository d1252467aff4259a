"""Means over clock periods, on simulated series."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from gridcast import GridcastError, Stream, backtest
from gridcast.timeseries.periods import period_edges
from gridcast_schemas.settings import stream_settings
from tests.rig import series

TABLE = {"kind": "price", "model": "persistence", "granule": "15min", "horizon": "2h", "periods": ["1h"], "above": [80]}
PRICES = series.as_series(series.prices(14))


@pytest.fixture(scope="module")
def result():
    return backtest(PRICES, **TABLE)


def test_the_running_period_uses_what_has_been_seen():
    stream, start = Stream("hub", kind="price", periods=["30min"], above=[300]), pd.Timestamp("2026-06-01T08:05Z")
    for step, price in enumerate([*(100 + np.arange(24) % 3), 100, 5000, 5000, 5000, 5000]):
        forecasts = stream.push(start + step * pd.Timedelta("5min"), price)
    running, coming = forecasts[-1].periods
    assert (f"{running.start:%H:%M}", f"{running.end:%H:%M}", f"{coming.end:%H:%M}") == ("10:00", "10:30", "11:00")
    last = forecasts[-1].steps[0]
    assert running.mean == pytest.approx((20_100 + last.mean) / 6, abs=0.01)
    assert running.median == pytest.approx((20_100 + last.median) / 6, rel=0.02)
    assert running.events[0].probability > 0.999


def test_periods_hold_their_coverage_and_are_scored_as_a_plain_loop_scores_them(result):
    truth = PRICES.resample("1h", closed="right", label="right").mean()
    rows = result.periods.assign(outcome=truth.reindex(result.periods["end"]).to_numpy()).dropna()
    rows = rows[rows["end"] <= PRICES.index[-1]]
    inside = rows["outcome"].between(rows["q0.05"], rows["q0.95"])
    scores = result.scores["periods"]["1h"]
    assert (scores["overall"]["count"], scores["overall"]["intervals"]["90"]["picp"]) == (len(rows), inside.mean())
    assert scores["events"][0]["said"] == pytest.approx(rows["above_80"].mean())
    assert scores["running"]["count"] == (rows["start"] < rows["issued_at"]).sum()
    assert scores["running"]["crps"] < 0.6 * scores["coming"]["crps"]
    for part in ("running", "coming"):
        assert scores[part]["intervals"]["90"]["picp"] == pytest.approx(0.9, abs=0.04)


def test_a_stream_that_is_saved_inside_a_period_gives_the_backtest_s_numbers(result, tmp_path):
    stream, forecasts, paths = Stream("hub", **TABLE), [], []
    for step, (time, price) in enumerate(PRICES[: 8 * 96].items()):
        if step == 7 * 96 + 30:
            stream.save(tmp_path / "hub")
            stream = Stream.load(tmp_path / "hub")
        forecasts += (new := stream.push(time, price))
        paths += [stream.scenarios()] if new else []
    for frame, name in ((result.periods, "periods"), (result.forecasts, "steps")):
        rows = [
            [each.mean, *each.quantiles, each.events[0].probability] for own in forecasts for each in getattr(own, name)
        ]
        assert frame[["forecast_mean", *frame.filter(regex="^q0"), "above_80"]][: len(rows)].to_numpy().tolist() == rows
    by_issue = result.scenarios.set_index("issued_at").filter(like="step_")
    assert by_issue.loc[[own.issued_at for own in paths]].to_numpy().tolist() == [
        row for own in paths for row in own.paths
    ]
    live = stream.scores()
    assert live.periods["1h"].picp["90"] == pytest.approx(0.9, abs=0.06) and abs(live.mean_bias) < 0.1
    assert live.events[0].happened == pytest.approx((PRICES[96 : 8 * 96] > 80).mean(), abs=0.02)
    assert live.paths["peak"].outcomes > 70 and live.paths["total"].picp_90 > 0.75


@pytest.mark.parametrize(
    ("zone", "period", "day", "hours"),
    [
        ("Europe/Berlin", "1d", "2026-03-29", [23]),
        ("Europe/Berlin", "4h", "2026-10-25", [5, 4, 4, 4, 4, 4]),
        ("Europe/Berlin", "1h", "2026-10-25", [1] * 25),
        ("Europe/Berlin", "2h", "2026-03-29", [2, 1] + [2] * 10),
        ("Asia/Kolkata", "12h", "2026-06-01", [12, 12]),
    ],
)
def test_periods_follow_the_local_clock(zone, period, day, hours):
    settings = stream_settings({"kind": "load", "timezone": zone, "horizon": "25h", "periods": [period]})
    midnight = settings.last_ended(pd.Timestamp(day, tz=zone).timestamp())
    edges = period_edges(settings, settings.periods[0], midnight)
    assert edges[0] == midnight and (np.diff(edges)[: len(hours)] / 4).tolist() == hours


def test_a_gap_leaves_its_period_forecast_and_unscored():
    result = backtest(PRICES[:200].drop(PRICES.index[101]), **TABLE)
    spoilt = result.periods[result.periods["end"] == PRICES.index[101].ceil("1h")]
    assert len(spoilt) == 7 and spoilt.notna().all().all()
    whole = (result.periods["end"] <= PRICES.index[199]).sum()
    assert result.scores["periods"]["1h"]["overall"]["count"] == whole - len(spoilt)


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        ({"periods": ["20min"]}, "whole granules"),
        ({"periods": ["15min"]}, "two or more"),
        ({"periods": ["2h"], "horizon": "1h"}, "longer than the horizon"),
        ({"periods": ["4h"], "day_ahead": True}, "rolling streams only"),
        ({"periods": ["1h"], "granule_offset": "5min"}, "midnight"),
    ],
)
def test_a_period_that_cannot_be_forecast_is_refused(table, problem):
    with pytest.raises(GridcastError, match=problem):
        Stream("works", kind="load", **table)


def test_the_default_horizon_holds_the_longest_period():
    assert stream_settings({"kind": "load", "periods": ["30min", timedelta(hours=4)]}).leads == 16
