import numpy as np
import pytest

from gridcast.pipeline.rolling.saving import RollingSaver
from gridcast.timeseries.series import Ticks
from tests.rig import series


def member(**settings):
    return series.core_of(model="persistence", group="g", **settings)


def rank_correlation(first, second):
    paths = [np.array([issue.readout.paths[:, 0] for issue in own]) for own in (first, second)]
    return np.corrcoef(*(each.argsort().argsort().ravel() for each in paths))[0, 1]


@pytest.mark.parametrize(("share", "low", "high"), [(1, 0.8, 1), (-1, -1, -0.8), (0, -0.1, 0.1)])
@pytest.mark.slow
def test_joint_paths_have_the_dependence_of_the_past(share, low, high):
    one, noise = series.prices(10), series.prices(10, seed=5)
    other = Ticks(one.seconds, share * one.values + 0.1 * noise.values)
    issues = [series.push_all(member(), ticks)[-96:] for ticks in (one, other)]
    assert low < rank_correlation(*issues) < high
    assert issues[0][-1].paths.weights.tolist() == [0.05] * 20


def test_joint_paths_survive_a_snapshot():
    ticks, first, second = series.prices(4), member(), member()
    series.push_all(first, series.part(ticks, 0, -1))
    RollingSaver(second).restore(RollingSaver(first).changes(complete=True)[0])
    [one], [two] = (series.push_all(core, series.part(ticks, -1)) for core in (first, second))
    assert np.array_equal(one.readout.paths, two.readout.paths)
