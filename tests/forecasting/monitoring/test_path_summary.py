"""The interval by which paths are scored holds 90% if the paths are right."""

import numpy as np
import pytest

from gridcast.monitoring.decision_scores import path_measures, path_summary
from gridcast.postprocessing.scenarios import PathSet


@pytest.mark.parametrize("at_random", [False, True])
@pytest.mark.parametrize(("leads", "link"), [(4, 0.5), (12, 0.9)])
def test_paths_of_the_true_distribution_cover_its_peak_and_total(leads, link, at_random):
    rng, correlation = np.random.default_rng(0), link ** abs(np.subtract.outer(range(leads), range(leads)))
    truth = path_measures(rng.multivariate_normal(np.zeros(leads), correlation, 4000))
    held = []
    for seed in range(20):
        published = PathSet(correlation, 20, [seed])
        for number in range(20):
            paths, weights = published.scores(number).T, published.weights
            if at_random:
                paths, weights = rng.multivariate_normal(np.zeros(leads), correlation, 20), np.full(20, 0.05)
            _, low, high = path_summary(paths, weights, at_random=at_random)
            held.append(((low[:, None] <= truth) & (truth <= high[:, None])).mean(axis=1))
    assert np.mean(held, axis=0) == pytest.approx(0.9, abs=0.02)
