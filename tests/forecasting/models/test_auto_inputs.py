"""Known inputs beyond their past, and inputs that are themselves forecasts. All series are simulated."""

import numpy as np
import pandas as pd
import pytest

from gridcast import GridcastError, Stream, backtest
from gridcast.timeseries.series import Ticks
from tests.rig import series
from tests.rig.series import DAY, HOUR

SNAP = 24


def heated(seed, snap=-9, response=lambda degrees: 0.25 * (16 - degrees).clip(0) / (3.2 + 0.07 * degrees)):
    """A house with a heat pump. After 24 days near 7 C come days of `snap` degrees."""
    rng, seconds = np.random.default_rng(seed), series.stamps(SNAP + 3, HOUR)
    hours, days = seconds % DAY / HOUR, np.arange(SNAP + 4)
    daily = np.where(days >= SNAP, snap, 7 + 2.5 * rng.normal(size=len(days)))
    degrees = np.interp(np.arange(len(seconds)) / 24, days, daily) + 2.5 * np.sin((hours - 9) / 12 * np.pi)
    house = (0.3 + 0.6 * np.exp(-((hours - 19) ** 2) / 4)) * rng.lognormal(0, 0.2, len(seconds))
    values = house + response(degrees) * rng.lognormal(0, 0.08, len(seconds))
    return series.as_series(Ticks(seconds, values)), series.as_series(Ticks(seconds, degrees))


def far_into_the_snap(values, degrees):
    """The forecasts of its first day from at least 12 hours before, and those of a calm week."""
    table = backtest(values, kind="load", horizon="24h", known=["temp"], inputs=degrees.to_frame("temp")).forecasts
    table = table.join(values.rename("value"), on="end")
    far = table[table["end"] - table["issued_at"] >= pd.Timedelta("12h")]
    day = (far["end"] - values.index[0]) // pd.Timedelta("1D")
    return far[day == SNAP], far[day.between(SNAP - 9, SNAP - 2)]


def width(table):
    return (table["q0.95"] - table["q0.05"]).mean()


@pytest.mark.parametrize("seed", range(3))
def test_a_cold_snap_that_is_known_ahead_is_followed_as_well_as_by_a_line_and_widens(seed):
    values, degrees = heated(seed)
    snap, calm = far_into_the_snap(values, degrees)
    design = np.column_stack([degrees, np.eye(24)[values.index.hour]])
    before = slice((SNAP - 1) * 24)
    line = pd.Series(design @ np.linalg.lstsq(design[before], values.iloc[before])[0], values.index)
    assert (snap["q0.5"] - snap["value"]).abs().mean() < 1.05 * np.abs(
        line[snap["end"]].to_numpy() - snap["value"]
    ).mean()
    assert width(snap) > 2 * width(calm) and snap["value"].between(snap["q0.05"], snap["q0.95"]).mean() > 0.8


@pytest.mark.parametrize(
    ("snap", "response"),
    [(-9, np.zeros_like), (25, lambda degrees: 0.3 * (7 - degrees).clip(0))],
    ids=["no effect", "none at that end"],
)
def test_an_input_beyond_its_past_moves_nothing_that_it_did_not_move(snap, response):
    snap, _ = far_into_the_snap(*heated(0, snap, response))
    assert (snap["q0.5"] - snap["value"]).abs().mean() < 0.15


def with_vendor(days, error, seed=0):
    """A load that its past says little of, and a forecast of it with this mean absolute error."""
    rng, seconds = np.random.default_rng(seed), series.stamps(days, HOUR)
    values = (
        200 + 30 * np.sin(2 * np.pi * seconds / DAY) + np.convolve(rng.normal(0, 14, len(seconds)), np.ones(3), "same")
    )
    vendor = values + error * np.sqrt(np.pi / 2) * rng.normal(size=len(seconds))
    return series.as_series(Ticks(seconds, values)), series.as_series(Ticks(seconds, vendor)).to_frame("vendor")


def errors_by_lead(values, inputs, first_day, **settings):
    result = backtest(values, kind="load", horizon="6h", known=["vendor"], inputs=inputs, **settings)
    table = result.forecasts.join(inputs.assign(value=values), on="end").dropna(subset="value")
    table = table[table["issued_at"] >= values.index[first_day * 24]]
    errors = table[["q0.5", "vendor"]].sub(table["value"], axis=0).abs()
    return errors.groupby(table["end"] - table["issued_at"]).mean(), result.scores


@pytest.mark.parametrize("error", [0.5, 4])
@pytest.mark.parametrize(("rival", "first_day"), [("vendor", 0), (None, 4)])
def test_a_good_forecast_of_the_value_is_not_made_worse(error, rival, first_day):
    errors, _ = errors_by_lead(*with_vendor(16, error), first_day, rival=rival)
    assert (errors["q0.5"] < 1.05 * errors["vendor"]).all()


def test_a_poor_rival_is_left_behind():
    errors, _ = errors_by_lead(*with_vendor(12, 60), 4, rival="vendor")
    assert (errors["q0.5"] < 0.45 * errors["vendor"]).all()


def test_the_rival_is_scored_beside_ours_in_a_backtest_and_live_and_across_a_restart(tmp_path):
    values, inputs = with_vendor(5, 12)
    errors, scores = errors_by_lead(values, inputs, 0, rival="vendor")
    by_lead = pd.DataFrame(scores["rival"]["by_lead"]).T
    assert by_lead[["mae", "rival_mae"]].to_numpy() == pytest.approx(errors.to_numpy(), rel=1e-4)

    stream = Stream("site", kind="load", granule="1h", horizon="6h", known=["vendor"], rival="vendor")
    for time, value in inputs["vendor"].items():
        stream.push(time, None, extra={"vendor": value}, known_at=time - pd.Timedelta("6h"))
    for number, (time, value) in enumerate(values.items()):
        stream.push(time, value)
        if number == 60:
            stream.save(tmp_path / "site")
            stream = Stream.load(tmp_path / "site")
    assert stream.scores().rival_skill == pytest.approx(scores["rival"]["rival_skill"], abs=0.01)
    assert abs(stream.scores().rival_skill) > 0.02


@pytest.mark.parametrize(
    ("settings", "problem"), [({"known": ["a"]}, "not among them"), ({"known": ["b"], "day_ahead": True}, "rolling")]
)
def test_a_rival_that_cannot_be_scored_is_refused(settings, problem):
    with pytest.raises(GridcastError, match=problem):
        Stream("site", kind="load", rival="b", **settings)
