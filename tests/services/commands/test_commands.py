"""The commands that need no server."""

import csv
import json
import re

import numpy as np
import pytest

from tests.rig import series
from tests.rig.engine import error_line, gridcast, write_toml


@pytest.fixture
def prices(tmp_path):
    return series.write_csv(tmp_path / "<i>prices.csv", series.prices(6))


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.reader(file))


def test_backtest_writes_its_four_files(prices, tmp_path, chromium):
    flags = ["--kind", "price", "--above", 80, "--from", "2025-06-05", "--timezone", "Europe/Berlin", "--percentiles"]
    assert gridcast("backtest", prices, *flags, "--stream", "=1+1", "--out", tmp_path).returncode == 0
    header, first, *_ = rows_of(tmp_path / "forecasts.csv")
    assert header[:7] == ["stream", "issued_at", "start", "end", "q0.005", "q0.01", "q0.02"]
    assert header[107:] == ["status", "flags", "forecast_mean", "above_80"]
    assert first[:4] == ["'=1+1", "2025-06-04T22:00:00Z", "2025-06-04T22:00:00Z", "2025-06-04T22:15:00Z"]
    granules = rows_of(tmp_path / "granules.csv")
    assert granules[0] == ["start", "end", "mean", "min", "max", "count"]
    assert [float(row[2]) for row in granules[1:]] == series.prices(6).values.tolist()
    [event] = json.loads((tmp_path / "scores.json").read_text())["events"]
    assert event["brier"] < event["brier_of_rate"]
    page = chromium.rendered((tmp_path / "report.html").as_uri())
    assert page.count("<svg") == 7 and "Price per MWh," in page and "&lt;i&gt;prices.csv" in page and "<i>" not in page
    assert not re.search(r'(src|href)="(?!#|data:)', page)


@pytest.mark.slow
def test_a_day_ahead_backtest_reads_its_inputs_and_plots_a_pareto_front(tmp_path):
    recording = series.market(18)
    table = series.as_series(recording.ticks).to_frame("price").assign(wind=recording.inputs["wind"])
    table.iloc[-24:, 0] = None
    table.rename_axis("time").to_csv(tmp_path / "market.csv")
    flags = ["--kind", "price", "--day-ahead", "--known", "wind", "--label", "start", "--gate", "10:30"]
    assert gridcast("backtest", tmp_path / "market.csv", *flags, "--model", "pareto", "--out", tmp_path).returncode == 0
    rows = rows_of(tmp_path / "forecasts.csv")[1:]
    assert len(rows) == 17 * 24
    assert rows[-1][1:4] == ["2025-06-18T10:30:00Z", "2025-06-19T23:00:00Z", "2025-06-20T00:00:00Z"]
    assert "Pareto front" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("idle_below", [0, 60])
@pytest.mark.slow
def test_the_report_explains_standstills_only_where_there_are_some(tmp_path, idle_below):
    ticks = series.prices(6)
    load = ticks._replace(values=np.where(ticks.values < idle_below, 0, ticks.values).clip(0) + (idle_below == 0))
    file = series.write_csv(tmp_path / "load.csv", load)
    assert gridcast("backtest", file, "--kind", "load", "--model", "persistence", "--out", tmp_path).returncode == 0
    assert ("standstills" in (tmp_path / "report.html").read_text()) == bool(idle_below)


def test_compare_ranks_and_tests_the_models(prices, tmp_path, chromium):
    done = gridcast("compare", prices, "--kind", "price", "--models", "climatology,auto", "--out", tmp_path)
    header, best, other, _ = done.stdout.splitlines()
    assert "DM p" in header and "GW p" in header and "CPU s" in header
    assert best.startswith("auto") and other.startswith("climatology") and "<0.001" in other
    assert chromium.rendered((tmp_path / "report.html").as_uri()).count("<svg") == 2


def test_a_file_too_short_to_forecast_still_gets_its_granules(tmp_path):
    file = series.write_csv(tmp_path / "short.csv", series.part(series.prices(1), 0, 2))
    assert "needs two days of history" in error_line(gridcast("backtest", file, "--kind", "price", "--out", tmp_path))
    assert len(rows_of(tmp_path / "granules.csv")) == 3


def test_inspect_shows_step_gaps_and_suspect_values(tmp_path):
    ticks = series.irradiance(1)
    ticks.values[600:630], ticks.values[700] = float("nan"), -9999.9
    shown = gridcast("inspect", series.write_csv(tmp_path / "ghi.csv", ticks), "--kind", "irradiance").stdout
    for fact in (r"step +1min", r"zone +in each stamp", "the longest is 30min", "-9999.9 at 2025-06-02T11:41"):
        assert re.search(fact, shown)


def test_models_lists_plugs_from_other_packages(plug_environment, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", plug_environment["PYTHONPATH"])
    names = {line.split()[0] for line in gridcast("models").stdout.splitlines()}
    assert names >= {"auto", "belm", "climatology", "dif", "gelm", "persistence", "spline-qr", "faulty"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("backtest nowhere.csv --kind price --out out", "nowhere.csv: cannot be read"),
        ("backtest nowhere.csv --kind price --out out --model glem", "did you mean 'gelm'"),
        ("backtest nowhere.csv --kind price", "--out"),
        ("replay nowhere.csv --kind price --stream a --speed fast", "--speed 'fast'"),
        ("run nowhere.toml", "nowhere.toml: cannot be read"),
    ],
)
def test_a_mistake_gets_one_line(arguments, cause, tmp_path):
    assert cause in error_line(gridcast(*arguments.split(), cwd=tmp_path))


def test_simulate_keeps_out_of_real_streams(tmp_path):
    config = write_toml(tmp_path / "c.toml", {"streams": {"hub": {"kind": "price"}}})
    assert "begins with 'simulated'" in error_line(gridcast("simulate", config))
