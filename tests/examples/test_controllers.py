"""The two examples that try a controller in a backtest, on simulated series."""

from itertools import product

import numpy as np
import pytest

from examples import battery_trading, peak_shaving
from tests.rig import series


def test_the_trader_s_plan_is_the_best_of_all_plans(rng):
    battery, prices = battery_trading.Battery(), rng.normal(50, 60, 7)
    plans = np.array(list(product((-1, 0, 1), repeat=7)))
    plans = plans[((plans.cumsum(axis=1) >= 0) & (plans.cumsum(axis=1) <= 2)).all(axis=1)]
    best = battery.earnings(plans, prices).sum(axis=1).max()
    assert battery_trading.worth_of_moves(battery, prices[None], 2)[:, 0].max() == pytest.approx(best)


def test_the_shaver_spreads_its_energy_over_a_long_peak():
    battery, loads = peak_shaving.Battery(power=20, step_hours=1), np.array([50.0, 100, 100, 100, 100, 50])
    assert peak_shaving.lowest_peak(battery, loads) == pytest.approx(90, abs=0.1)
    assert peak_shaving.best_limit(battery, 40, 0, loads[None], np.ones(1)) == pytest.approx(90, abs=1)
    assert peak_shaving.best_limit(battery, 40, 95, loads[None], np.ones(1)) == 95


def test_both_run_on_a_file_and_gain(tmp_path, capsys):
    file = str(series.write_csv(tmp_path / "s.csv", series.prices(4, series.HOUR)))
    battery_trading.main(file)
    earnings = [float(line.split()[3].replace(",", "")) for line in capsys.readouterr().out.splitlines()]
    assert len(earnings) == 3 and min(earnings) > 0
    peak_shaving.main(file, "10")
    without, shaved = map(float, capsys.readouterr().out.split()[-2:])
    assert shaved < without
