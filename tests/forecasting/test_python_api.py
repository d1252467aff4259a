import re

import numpy as np
import pandas as pd
import pytest

from gridcast import GridcastError, Stream, backtest
from gridcast.models import FitContext
from gridcast.training.samples import training_samples
from tests.rig import series
from tests.rig.engine import ROOT


def test_a_stream_gives_the_numbers_of_the_backtest():
    prices, stream = series.as_series(series.prices(3)), Stream("hub", kind="price", granule="15min", seed=3)
    forecasts = [forecast for time, value in prices.items() for forecast in stream.push(time, value)]
    table = backtest(prices, kind="price", seed=3).forecasts
    assert [step.quantiles for each in forecasts for step in each.steps] == table.filter(like="q0").to_numpy().tolist()
    assert [step.end for each in forecasts for step in each.steps] == table["end"].tolist()
    assert np.shape(stream.scenarios().paths) == (20, 4)
    assert stream.scenarios().issued_at == forecasts[-1].issued_at


def test_a_history_file_warms_a_stream_but_only_up_to_its_first_tick(tmp_path):
    ticks = series.prices(5)
    time, value = series.as_series(ticks).index[300], ticks.values[300]
    files = (
        series.write_csv(tmp_path / "all.csv", ticks),
        series.write_csv(tmp_path / "past.csv", series.part(ticks, 0, 300)),
    )
    from_all, from_past = (
        Stream("hub", kind="price", granule="15min", history=file).push(time, value) for file in files
    )
    assert from_all == from_past
    assert from_all[0].status == "ok"


@pytest.mark.parametrize(("kind", "site"), [("price", {}), ("irradiance", series.SITE)])
@pytest.mark.slow
def test_auto_beats_persistence_with_honest_coverage_on_simulated_data(kind, site):
    ticks = series.prices(28, 300) if kind == "price" else series.irradiance(28)
    result = backtest(series.as_series(ticks), kind=kind, start="2025-06-09", **site).scores
    assert result["overall"]["crps"] < 0.92 * result["overall"]["persistence_crps"]
    assert abs(result["overall"]["intervals"]["90"]["ace"]) < 0.01
    paths = result["scenarios"]
    assert paths["published"]["variogram"] < paths["independent_draws"]["variogram"]
    assert paths["independent_draws"]["total_picp_90"] < 0.8 < paths["published"]["total_picp_90"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Stream("a", kind="prices"), "did you mean 'price'"),
        (lambda: Stream("a", kind="price", horizon="7min"), "not a multiple of the granule"),
        (lambda: Stream("a", kind="price", horizon="30d"), "the limit is 288"),
        (lambda: Stream("a", kind="price").push("noon", 1), "not a datetime"),
        (lambda: Stream("a", kind="price").push("2026-01-01T00:00Z", "high"), "not a number"),
        (lambda: backtest(pd.Series([1.0]), kind="price"), "DatetimeIndex"),
        (lambda: backtest(series.as_series(series.prices(1))[:2], kind="price"), "A first forecast needs 3"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(GridcastError, match=message):
        call()


def test_the_manual_s_examples_run(capsys):
    def examples(page):
        return "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL))

    exec(examples("python.md"), {})
    assert capsys.readouterr().out.startswith("ok (")
    exec(examples("amending.md"), {})
    assert "at most 40 kW" in capsys.readouterr().out
    exec(examples("models.md"), defined := {"__name__": __name__})
    core = series.core_of(model="persistence")
    series.push_all(core, series.prices(2))
    samples = training_samples(core.settings, core.history, core.transform)[1]
    model = defined["SameSpread"].fit(samples, FitContext(core.settings, None, 0, None))
    assert model.predict(samples).shape == (192, 4, 23)
