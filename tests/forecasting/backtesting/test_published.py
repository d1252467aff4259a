"""A backtest holds all that was published, and works with a notebook's own models and frames."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from gridcast import GridcastError, Stream, backtest
from gridcast.models import Model
from tests.rig import series
from tests.rig.engine import gridcast, write_toml

TICKS = series.prices(4, series.HOUR)
PRICES = series.as_series(TICKS)
TABLE = {"kind": "price", "model": "persistence", "horizon": "4h", "above": [70], "periods": ["2h"]}


@pytest.fixture(scope="module")
def result():
    return backtest(PRICES, **TABLE)


def test_the_files_hold_what_the_frames_do_and_keep_their_first_columns(result, tmp_path):
    flags = ["--kind", "price", "--model", "persistence", "--horizon", "4h", "--above", "70", "--period", "2h"]
    assert gridcast("backtest", series.write_csv(tmp_path / "p.csv", TICKS), *flags, "--out", tmp_path).returncode == 0
    for name in ("forecasts", "periods", "scenarios"):
        file, frame = pd.read_csv(tmp_path / f"{name}.csv", float_precision="round_trip"), getattr(result, name)
        assert set(file) == {"stream", *frame} and pd.to_datetime(file["start"]).tolist() == frame["start"].tolist()
        numbers = list(frame.select_dtypes("number"))
        assert file[numbers].to_numpy().tolist() == frame[numbers].to_numpy().tolist()
    columns = list(pd.read_csv(tmp_path / "forecasts.csv"))
    assert columns[3:5] + columns[-5:] == ["end", "q0.005", "q0.995", "status", "flags", "forecast_mean", "above_70"]


def test_series_with_other_events_share_one_file(tmp_path):
    pd.concat(dict.fromkeys("ab", PRICES[:12]), names=["id", "time"]).rename("value").to_csv(tmp_path / "p.csv")
    streams = {name: {"kind": "price", "granule": "1h", "above": [bound]} for name, bound in (("a", 1), ("b", 2))}
    flags = ["--config", write_toml(tmp_path / "c.toml", {"streams": streams}), "--id-column", "id", "--workers", "1"]
    assert gridcast("backtest", tmp_path / "p.csv", "--kind", "price", *flags, "--out", tmp_path).returncode == 0
    filled = pd.read_csv(tmp_path / "forecasts.csv").groupby("stream")[["above_1", "above_2"]].count()
    assert filled.to_numpy().tolist() == [[10, 0], [0, 10]]


def test_means_events_and_peaks_are_scored_as_a_plain_loop_scores_them(result):
    rows = result.forecasts.merge(result.granules, on="end")
    bias = (rows["forecast_mean"] - rows["mean"]).sum() / rows["mean"].abs().sum()
    assert result.scores["overall"]["mean_bias"] == pytest.approx(bias)
    assert result.scores["events"][0]["said"] == pytest.approx(rows["above_70"].mean())
    peaks = rows.groupby("issued_at")["mean"].agg(["max", "count"]).query("count == 4")["max"]
    paths = result.scenarios[result.scenarios["issued_at"].isin(peaks.index)]
    row = result.scores["paths"]["peak"]["above"][1]
    said = paths["weight"][paths.filter(like="step_").max(axis=1) > row["threshold"]].sum() / len(peaks)
    assert (row["threshold"], row["said"]) == pytest.approx((peaks.quantile(0.9), said), rel=1e-4)


def test_a_controller_sees_each_forecast_with_its_scenarios_and_nothing_later(result):
    seen = result.replay(lambda forecast, scenarios, newest: (forecast.steps[0].mean, scenarios.paths[0][0], newest))
    means, paths, newest = map(list, zip(*seen["decision"], strict=True))
    assert (
        means == result.forecasts["forecast_mean"][::4].tolist() and paths == result.scenarios["step_1"][::20].tolist()
    )
    assert newest == PRICES[seen["issued_at"]].tolist() and seen["outcome"][:-1].tolist() == newest[1:]


def test_it_plots_and_reports(result, tmp_path):
    axes = result.plot(lead=3, ax=Figure().subplots())
    assert axes.lines[0].get_ydata().tolist() == result.forecasts["q0.5"][2::4][:-3].tolist()
    assert "Periods of 2h" in result.report(tmp_path / "r.html") == (tmp_path / "r.html").read_text()
    for arguments, problem in [({"lead": 5}, "from 1 to 4"), ({"start": "2030-01-01"}, "no forecast")]:
        with pytest.raises(GridcastError, match=problem):
            result.plot(**arguments)


@pytest.mark.parametrize("make", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_and_arrow_frames_give_what_pandas_does(result, make):
    plain = PRICES.rename("y").rename_axis("ds").reset_index()
    assert backtest(make(plain), **TABLE).forecasts.equals(result.forecasts)
    many = backtest(make(plain.assign(unique_id="a")), **TABLE)
    assert many.scenarios.drop(columns="unique_id").equals(result.scenarios) and "<table" in many.report()
    with pytest.raises(GridcastError, match="unique_id"):
        many.replay(print)
    with pytest.raises(GridcastError, match="one column of times"):
        backtest(make(plain[["y"]]), **TABLE)


def spread_of(width):
    @dataclass(frozen=True)
    class Spread(Model):
        quantiles: np.ndarray

        @classmethod
        def fit(cls, samples, context):
            return cls(width * (context.levels - 0.5))

        def predict(self, inputs):
            return np.broadcast_to(self.quantiles, (*inputs.day_share.shape, len(self.quantiles)))

    return Spread


def test_a_class_is_a_model_also_when_a_cell_has_defined_it_anew():
    narrow, wide = (backtest(PRICES, kind="price", model=spread_of(each), calibration=False) for each in (0.1, 1))
    widths = [(each.forecasts["q0.95"] - each.forecasts["q0.05"]).iloc[-1] for each in (narrow, wide)]
    assert widths[1] == pytest.approx(10 * widths[0], rel=0.05) and narrow.scores["model"].startswith("Spread")


def test_an_estimator_is_a_model_and_its_stream_can_be_saved(tmp_path):
    estimator = make_pipeline(
        StandardScaler(), GradientBoostingRegressor(loss="quantile", n_estimators=5, max_features=3)
    )
    stream = Stream("hub", kind="price", granule="1h", model=estimator)
    stream.seed(PRICES[:-1])
    stream.save(tmp_path / "hub")
    twin = Stream.load(tmp_path / "hub", model=estimator)
    [forecast] = stream.push(PRICES.index[-1], PRICES.iloc[-1])
    assert forecast.model.name.startswith("Pipeline") and "model_failed" not in forecast.flags
    assert twin.push(PRICES.index[-1], PRICES.iloc[-1]) == [forecast]


@pytest.mark.parametrize(
    ("model", "problem"),
    [(Ridge(), "a quantile"), (GradientBoostingRegressor(), "a quantile"), (Model, "lacks fit"), (3, "must be a name")],
)
def test_what_is_no_model_is_refused(model, problem):
    with pytest.raises(GridcastError, match=problem):
        Stream("hub", kind="price", model=model)
