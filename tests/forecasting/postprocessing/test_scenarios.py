import numpy as np
import pytest
from scipy.special import ndtri

from gridcast.postprocessing.copula import Copula
from gridcast.postprocessing.dependence import drawn_ranks, links_of
from gridcast.postprocessing.scenarios import PathSet, backward_reduction
from gridcast_schemas.settings import DEFAULT_LEVELS, stream_settings

NORMAL = ndtri(DEFAULT_LEVELS)


def decaying(leads, rate):
    return rate ** np.abs(np.subtract.outer(np.arange(leads), np.arange(leads)))


def test_backward_reduction_equals_the_plain_algorithm():
    paths = np.random.default_rng(0).normal(size=(40, 3))
    weights = dict.fromkeys(range(40), 1 / 40)
    while len(weights) > 6:
        pairs = [(a, b) for a in weights for b in weights if a != b]
        gone, heir = min(pairs, key=lambda pair: weights[pair[0]] * np.linalg.norm(paths[pair[0]] - paths[pair[1]]))
        weights[heir] += weights.pop(gone)
    kept, found = backward_reduction(paths, 6)
    assert dict(zip(kept.tolist(), found.tolist(), strict=True)) == pytest.approx(weights)


@pytest.mark.parametrize("leads", [1, 6, 12])
def test_reduced_paths_keep_the_spread_of_each_lead_and_of_the_total(leads):
    correlation = decaying(leads, 0.8)
    paths = PathSet(correlation, 20, [0])
    values = np.array([paths.scores(number).T for number in range(100)])
    assert values.shape == (100, 20, leads)
    assert paths.weights.sum() == pytest.approx(1) and paths.weights.min() > 0
    assert np.sqrt((paths.weights @ values**2).mean(axis=0)) == pytest.approx(np.ones(leads), abs=0.06)
    assert np.sqrt((values.sum(axis=2) ** 2 @ paths.weights).mean()) == pytest.approx(
        np.sqrt(correlation.sum()), rel=0.08
    )


@pytest.mark.parametrize("covariance", ["exponential", "recursive", "similar-day"])
def test_the_copula_learns_a_known_correlation(covariance):
    """Weekdays and weekends differ, which `similar-day` alone can tell."""
    settings = stream_settings({"kind": "price", "horizon": "20min", "covariance": covariance})
    copula, rng, days = Copula(settings), np.random.default_rng(0), 70
    rates = [0.1 if covariance == "similar-day" and day % 7 else 0.6 for day in range(days)]
    errors = np.concatenate([rng.multivariate_normal(np.zeros(4), decaying(4, rate), 288) for rate in rates])
    for number in range(5, days * 288):
        copula.start_day((number - 1) // 288, (number - 1) // 288 % 7)
        outcome = errors[number - 1 - np.arange(4), np.arange(4)]
        copula.learn(number, (outcome[:, None] > NORMAL).sum(axis=1))
    copula.start_day(days, 0)
    assert copula.correlation() == pytest.approx(decaying(4, 0.6), abs=0.06)


def test_over_many_issues_paths_reach_the_tails_and_peaks_as_often_as_the_copula_does():
    correlation, rng = decaying(8, 0.8), np.random.default_rng(1)
    truth, said = rng.multivariate_normal(np.zeros(8), correlation, 400_000), []
    for day in range(40):
        paths = PathSet(correlation, 20, [day])
        scores = np.array([paths.scores(number) for number in range(96)])
        said.append([((scores.max(axis=1) > bound) @ paths.weights).mean() for bound in (1.5, 2.5, 3)])
    assert np.mean(said, axis=0) == pytest.approx(
        [(truth.max(axis=1) > each).mean() for each in (1.5, 2.5, 3)], rel=0.2
    )


@pytest.mark.parametrize("common", [0, 0.5])
def test_two_links_keep_the_correlation_of_neighbours_and_the_variance_of_totals(common):
    correlation = common + (1 - common) * decaying(12, 0.5)
    scores = ndtri((drawn_ranks(links_of(correlation), 20_000, [0]) + 0.5) / 20_000)
    assert np.diagonal(np.corrcoef(scores), 1) == pytest.approx(np.diagonal(correlation, 1), abs=0.02)
    totals = [correlation[:count, :count].sum() for count in range(1, 13)]
    assert scores.cumsum(axis=0).var(axis=1) == pytest.approx(totals, rel=0.04)
