"""How a file of held values, readings or mixed steps becomes a backtest. All series are simulated."""

import numpy as np
import pandas as pd
import pytest

from gridcast.backtesting.walk import MEAN, NUMBER
from gridcast.reading.inspection import describe
from gridcast.reading.options import ReadOptions
from gridcast.reading.reader import read_series
from gridcast_schemas.errors import GridcastError
from gridcast_services.commands.inputs import prepare_walks
from tests.rig import series
from tests.rig.engine import gridcast

CHANGES = series.on_change(0.25)


def walked(file, how, **flags):
    [walk] = prepare_walks(file, how, None, "site", flags, ["persistence"], None)
    list(walk.batches())
    return dict(zip(walk.settings.end_of(walk.granules[:, NUMBER]), walk.granules[:, MEAN], strict=True)), walk


@pytest.mark.parametrize(("column", "flags"), [("last_changed", {}), ("time", {"sampling": "hold"})])
def test_a_file_of_changes_is_held_if_its_header_or_a_flag_says_so(tmp_path, column, flags):
    series.as_series(CHANGES).rename("state").rename_axis(column).to_csv(file := tmp_path / "home.csv")
    means, walk = walked(file, ReadOptions(kind="load"), **flags)
    held = CHANGES.values[np.searchsorted(CHANGES.seconds, series.START + np.arange(900, 1800), side="right") - 1]
    assert means[series.START + 1800] == pytest.approx(held.mean())
    assert not walk.warnings()


def test_otherwise_inspect_and_backtest_name_the_setting(tmp_path):
    file = series.write_csv(tmp_path / "home.csv", CHANGES)
    told = dict(describe(read_series(file, ReadOptions()), None))["suspect"]
    assert "reported on change" in told and "--sampling hold" in told
    assert walked(file, ReadOptions(kind="load"))[1].warnings() == [told]


def test_a_file_of_hours_and_then_quarters_is_read_in_quarters(tmp_path):
    starts = series.START + np.append(3600 * np.arange(48), 3600 * 48 + 900 * np.arange(96))
    file = series.write_csv(tmp_path / "prices.csv", series.Ticks(starts, np.arange(144.0) % 7))
    means, _ = walked(file, ReadOptions(kind="price", label="start"), granule="15min", day_ahead=True)
    assert list(means) == [series.START + 900 * n for n in range(1, 289)]
    assert list(means.values()) == [n % 7 for n in range(144) for _ in range(4 if n < 48 else 1)]


@pytest.mark.slow
def test_a_counter_is_backtested_as_power(tmp_path):
    file = series.write_csv(tmp_path / "meter.csv", series.Ticks(series.stamps(1, 900), 8000 + np.arange(96) / 8))
    flags = "--kind", "load", "--sampling", "counter", "--unit", "kWh", "--max-silence", "2h", "--out", tmp_path
    assert "look like" not in gridcast("backtest", file, *flags).stderr
    assert pd.read_csv(tmp_path / "granules.csv")["mean"].tolist() == [0.5] * 95
    assert "Load in kW," in (tmp_path / "report.html").read_text()


def test_plain_ticks_that_do_not_divide_the_granule_are_remarked_on(tmp_path):
    file = series.write_csv(tmp_path / "hub.csv", series.prices(1, 600))
    notes = [walked(file, ReadOptions(kind="price"), granule=each)[1].warnings() for each in ("15min", "30min")]
    assert "10min apart, which does not divide the granule of 15min" in notes[0][0] and not notes[1]


def test_a_backtest_takes_a_file_of_revisions_and_names_one_that_does_not_say_when(tmp_path):
    truth = series.as_series(series.prices(1)).rename("value").rename_axis("time")
    truth.mask(truth.index == truth.index[10], 7.0).to_csv(first := tmp_path / "first.csv")
    versions = [(truth[10:14] + error).to_frame().assign(known_at=truth.index[at]) for error, at in ((0, 60), (9, 50))]
    pd.concat(versions).to_csv(revised := tmp_path / "revised.csv")
    flags = "--kind", "price", "--granule", "15min", "--model", "persistence", "--out", tmp_path / "run"
    assert gridcast("backtest", first, "--revisions", revised, *flags).returncode == 0
    assert pd.read_csv(tmp_path / "run/granules.csv")["mean"].tolist() == pytest.approx(truth.tolist())
    with pytest.raises(GridcastError, match="needs a column known_at"):
        prepare_walks(first, ReadOptions(kind="price"), None, "site", {"granule": "15min"}, [None], None, first)


@pytest.mark.parametrize(("flags", "unit", "means"), [({}, "W", {400, 1500}), ({"unit": "kW"}, "kW", {0.4, 1.5})])
def test_a_backtest_keeps_the_unit_of_the_cells_unless_another_is_given(tmp_path, flags, unit, means):
    rows = [f"{series.START + 900 * row:.0f},{'400 W' if row % 2 else '1.5 kW'}" for row in range(30)]
    (file := tmp_path / "panel.csv").write_text("\n".join(["time,House", *rows]))
    found, walk = walked(file, ReadOptions(kind="load"), **flags)
    assert (walk.settings.unit, {round(mean, 6) for mean in found.values()}) == (unit, means)
