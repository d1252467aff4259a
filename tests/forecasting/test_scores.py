"""Each score against scoringrules, scikit-learn, or a case worked by hand."""

import numpy as np
import pytest
import scoringrules
from scipy.stats import norm
from sklearn import metrics
from sklearn.metrics import brier_score_loss, mean_pinball_loss

from gridcast import scores
from gridcast_schemas.settings import DEFAULT_LEVELS

RNG = np.random.default_rng(0)
OBSERVED = RNG.normal(size=200)
QUANTILES = np.sort(RNG.normal(size=(200, len(DEFAULT_LEVELS))))
PATHS, WHOLE = RNG.normal(size=(30, 8, 5)), RNG.normal(size=(30, 5))


def test_coverage_scores_on_a_worked_case():
    observed, lower, upper = [1, 2, 3, 11, np.nan], [1, 0, 4, 9, 0], [2, 2, 5, 13, 1]
    assert scores.picp(observed, lower, upper) == 0.75
    assert scores.ace(observed, lower, upper, 0.9) == pytest.approx(-0.15)
    assert scores.pinaw(observed, lower, upper) == pytest.approx(2 / 10)
    assert scores.apd(observed, lower, 0.05) == pytest.approx(0.45)


def test_coverage_scores_against_the_normal_distribution():
    outcomes = norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    assert scores.picp(outcomes, -1, 2) == pytest.approx(norm.cdf(2) - norm.cdf(-1), abs=2e-4)
    assert scores.apd(outcomes, 1, 0.9) == pytest.approx(0.9 - norm.cdf(1), abs=2e-4)


def test_pinball():
    expected = [mean_pinball_loss(OBSERVED, QUANTILES[:, i], alpha=level) for i, level in enumerate(DEFAULT_LEVELS)]
    assert scores.pinball(OBSERVED, QUANTILES, DEFAULT_LEVELS).mean(axis=0) == pytest.approx(expected)


def test_winkler():
    lower, upper = QUANTILES[:, 6], QUANTILES[:, -6]
    expected = scoringrules.interval_score(OBSERVED, lower, upper, 0.1)
    assert scores.winkler(OBSERVED, lower, upper, 0.9) == pytest.approx(expected)


@pytest.mark.parametrize(("levels", "tolerance"), [(DEFAULT_LEVELS, 0.01), ((np.arange(999) + 0.5) / 999, 1e-4)])
def test_crps_nears_the_closed_form(levels, tolerance):
    expected = scoringrules.crps_normal(OBSERVED, 0.3, 1.5)
    assert scores.crps(OBSERVED, norm.ppf(levels, 0.3, 1.5), levels) == pytest.approx(expected, rel=tolerance)


def test_brier():
    happened, chance = OBSERVED > 0, norm.cdf(QUANTILES[:, 11])
    assert scores.brier(happened, chance).mean() == pytest.approx(brier_score_loss(happened, chance))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(scores.energy_score, scoringrules.es_ensemble), (scores.variogram_score, scoringrules.vs_ensemble)],
)
def test_path_scores_with_weights_equal_those_of_repeated_paths(ours, theirs):
    counts = np.arange(1, 9)
    assert ours(WHOLE, PATHS) == pytest.approx(theirs(WHOLE, PATHS))
    assert ours(WHOLE, PATHS, counts / counts.sum()) == pytest.approx(theirs(WHOLE, PATHS.repeat(counts, axis=1)))


def test_a_percentage_for_a_fraction_is_refused():
    with pytest.raises(ValueError, match="not a fraction"):
        scores.ace([1], [0], [2], 90)


def test_the_price_papers_scores():
    point, happened, called = QUANTILES[:, 11], OBSERVED > 1, OBSERVED + QUANTILES[:, 11] > 0.7
    assert scores.mape([*OBSERVED, 0], [*point, 1]) == pytest.approx(
        metrics.mean_absolute_percentage_error(OBSERVED, point)
    )
    assert scores.amape([10, -30, np.nan], [12, -24, 5]) == pytest.approx(4 / 20)
    assert scores.rmae([10, 30], [12, 24], [20, 20]) == pytest.approx(0.4)
    both = metrics.precision_score(happened, called), metrics.recall_score(happened, called)
    assert scores.f2(*both) == pytest.approx(metrics.fbeta_score(happened, called, beta=2))
    observed, lower, upper = [1, 2, 3, 11], [1, 0, 4, 9], [2, 2, 5, 13]
    assert scores.cwc(observed, lower, upper, 0.75) == pytest.approx(0.2)
    assert scores.cwc(observed, lower, upper, 0.8) == pytest.approx(0.2 * (1 + np.exp(2.5)))
