import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import ndtri
from sklearn.isotonic import isotonic_regression

from gridcast.postprocessing.calibration import Calibration, nearest_ascending, no_offsets
from gridcast_schemas.settings import DEFAULT_LEVELS, stream_settings

NORMAL = ndtri(DEFAULT_LEVELS)[None]


def published(outcomes, forecast=NORMAL, kind="irradiance", floor=-np.inf):
    settings = stream_settings({"kind": kind, "granule": "10min", "horizon": "10min"})
    calibration, offsets, rows = Calibration(settings), no_offsets(settings)[None], []
    for outcome in outcomes:
        quantiles = np.maximum(calibration.apply(offsets, forecast[None], np.ones((1, 1, 1))), floor)
        calibration.learn(offsets, outcome > quantiles, outcome < quantiles, np.array([[True]]))
        rows.append(quantiles[0])
    return np.concatenate(rows)


def coverage(outcomes, rows, column):
    return ((rows[:, column] <= outcomes) & (outcomes <= rows[:, -1 - column])).mean()


@given(arrays(float, (3, 7), elements=st.floats(-50, 50)))
def test_ordering_is_the_isotonic_projection_of_each_row(rows):
    assert np.array(list(map(nearest_ascending, rows))) == pytest.approx(
        np.array([isotonic_regression(row) for row in rows]), abs=1e-9
    )


@given(arrays(float, (1, 23), elements=st.floats(-1e6, 1e6)), st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=60))
def test_any_outcomes_leave_quantiles_finite_and_ordered(forecast, outcomes):
    rows = published(outcomes, np.sort(forecast))
    assert rows[0] == pytest.approx(np.sort(forecast)[0], abs=1e-6)
    assert np.isfinite(rows).all()
    assert (np.diff(rows) >= 0).all()


@pytest.mark.parametrize("kind", ["irradiance", "price"])
@pytest.mark.parametrize(("bias", "spread"), [(0, 2), (0, 0.4), (1, 1)])
def test_a_wrong_model_is_brought_to_nominal(kind, bias, spread):
    outcomes = np.random.default_rng(1).normal(bias, spread, 9000)
    rows = published(outcomes, kind=kind)[3000:]
    for column, nominal in ((2, 0.9), (1, 0.95), (0, 0.99)):
        assert coverage(outcomes[3000:], rows, column) == pytest.approx(nominal, abs=0.006)
    assert rows[:, -3].mean() == pytest.approx(bias + 1.645 * spread, abs=0.12 * spread)


def test_outcomes_on_a_physical_limit_do_not_drag_the_inner_levels():
    outcomes = np.random.default_rng(1).normal(size=6000).clip(min=0.3)
    rows = published(outcomes, kind="wind", floor=0.3)[3000:]
    assert rows[:, 16].mean() == pytest.approx(ndtri(0.75), abs=0.1)
    assert coverage(outcomes[3000:], rows, 2) > 0.89


def test_fifty_misses_in_a_row_widen_the_interval_and_it_narrows_again():
    outcomes = np.random.default_rng(1).normal(size=3000)
    outcomes[500:550] = 1e4 * (-1) ** np.arange(50)
    rows = published(outcomes)
    width = rows[:, -3] - rows[:, 2]
    assert 1.3 * width[500] < width[550] < 4 * width[500]
    assert width[-1000:].mean() == pytest.approx(3.29, rel=0.1)
