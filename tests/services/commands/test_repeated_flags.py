"""Flags that are given more than once, on made-up meter files."""

import numpy as np
import pandas as pd
import pytest

from tests.rig.engine import gridcast

TIMES = pd.date_range("2024-07-14", periods=4 * 96, freq="15min", tz="UTC", name="time")
DAY = (TIMES.hour >= 7) & (TIMES.hour < 22)
SUN = (TIMES.hour >= 9) & (TIMES.hour < 17)
USE = 0.1 + np.arange(len(TIMES)) % 7 / 50


@pytest.mark.parametrize("exported", [0, 0.9])
def test_a_meters_registers_are_one_series(tmp_path, exported):
    taken, given = USE * ~(SUN & bool(exported)), exported * SUN * (1 + USE)
    amounts = {"Import T1": taken * DAY, "Import T2": taken * ~DAY, "Export": given}
    (pd.DataFrame(amounts, TIMES).cumsum() + 10).round(3).to_csv(tmp_path / "meter.csv")
    flags = ["--value-column", "Import T1", "--value-column", "Import T2", "--minus", "Export", "--sampling", "counter"]
    done = gridcast(
        "backtest", tmp_path / "meter.csv", "--kind", "load", *flags, "--model", "persistence", "--out", tmp_path
    )
    assert done.returncode == 0 and "more than once" not in done.stderr, done.stderr
    means = pd.read_csv(tmp_path / "granules.csv")["mean"]
    assert means.tolist() == pytest.approx((4 * (taken - given))[1:].tolist(), abs=0.01)


@pytest.mark.parametrize(("second", "warned"), [("--timezone=Asia/Tokyo", True), ("--timezone=UTC", False)])
def test_another_flag_that_is_overruled_is_named(tmp_path, second, warned):
    pd.Series(USE, TIMES.tz_localize(None), name="value").to_csv(tmp_path / "meter.csv")
    done = gridcast("inspect", tmp_path / "meter.csv", "--timezone", "UTC", second)
    assert f"{second.partition('=')[2]}, as given" in done.stdout
    assert ("--timezone is given more than once" in done.stderr) == warned
