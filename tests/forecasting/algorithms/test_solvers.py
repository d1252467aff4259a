import numpy as np
import pytest
from sklearn.linear_model import Lasso, QuantileRegressor, Ridge
from sklearn.svm import SVR

from gridcast import scores
from gridcast.algorithms import elm, quantile_fits, ridge, svm, swarm
from gridcast.algorithms.lasso import lasso
from gridcast.algorithms.quantile_fits import quantile_regression
from gridcast.algorithms.selection import Folds
from gridcast.executor import SerialExecutor


def test_quantile_regression_reaches_the_loss_of_the_linear_programme(rng):
    design = np.column_stack([np.ones(1500), rng.random((1500, 3))])
    targets = design @ [1, 2, -1, 0] + (0.2 + design[:, 1]) * rng.standard_t(4, 1500)
    levels = np.array([0.025, 0.5, 0.9])
    ours = scores.pinball(targets, design @ quantile_regression(design, targets, levels), levels).mean(axis=0)
    for loss, level in zip(ours, levels, strict=True):
        exact = QuantileRegressor(quantile=level, alpha=0, fit_intercept=False).fit(design, targets).predict(design)
        assert loss == pytest.approx(scores.pinball(targets, exact[:, None], [level]).mean(), rel=0.005)


def test_output_weights_are_weighted_ridge_regression(rng):
    hidden, targets, counts = rng.normal(size=(80, 6)), rng.normal(size=(80, 1)), rng.integers(3, size=(80, 1))
    expected = Ridge(elm._RIDGE, fit_intercept=False).fit(hidden, targets[:, 0], counts[:, 0]).coef_
    assert elm.output_weights(hidden, targets, counts)[:, 0] == pytest.approx(expected, abs=1e-6)


def test_the_swarm_finds_the_minimum_of_each_problem(rng):
    answers = rng.normal(size=(3, 1, 4))

    def bowl(positions):
        return ((positions - answers) ** 2).sum(axis=-1)

    options = swarm.SwarmOptions(iterations=120)
    found, curve = swarm.minimise(bowl, np.zeros((3, 4)), np.ones((3, 4)), options, 0, SerialExecutor())
    assert found == pytest.approx(answers[:, 0], abs=0.01)
    assert len(curve) == 121 and (np.diff(curve) <= 0).all()
    assert curve[[0, -1]] == pytest.approx([bowl(0).mean(), bowl(found[:, None]).mean()], rel=1e-4)


def test_ridge_equals_scikit_learn_s_with_each_fold_left_out(rng):
    from sklearn.linear_model import Ridge

    features, weights = rng.normal(size=(200, 5)), rng.random(200) + 0.1
    targets = features @ rng.normal(size=5) + 3 + rng.normal(size=200)
    order, parts = ridge.in_folds(rng.integers(ridge.FOLDS, size=200))
    features, weights, targets = features[order], weights[order], targets[order]
    [found], [left_out] = ridge.Ridge(np.column_stack([features, np.ones(200)]), weights, parts).solved(targets, [20])
    whole = Ridge(20).fit(features, targets, weights)
    assert found[-1] == pytest.approx([*whole.coef_, whole.intercept_], abs=1e-3)
    for part in parts:
        rest = (np.delete(each, part, axis=0) for each in (features, targets, weights))
        assert left_out[part] == pytest.approx(Ridge(20).fit(*rest).predict(features[part]), abs=1e-3)


def test_both_selections_keep_the_inputs_that_matter(rng):
    design = np.column_stack([np.ones(500), rng.standard_normal((500, 30))])
    folds = Folds(design, design[:, [0, 4, 17]] @ [5, 1, -2] + rng.standard_normal(500))
    for chosen in (folds.by_lasso(), folds.by_groups(np.split(np.arange(1, 31), 30))):
        assert {0, 4, 17} <= set(chosen)
        assert len(chosen) < 9
    assert folds.weights(np.array([0, 4, 17])) == pytest.approx([5, 1, -2], abs=0.12)
    assert (folds.errors(chosen) ** 2).sum() == pytest.approx(folds.loss(chosen))


def test_the_solvers_agree_with_scikit_learn(rng):
    design = rng.standard_normal((600, 5))
    targets = design @ [2, 0, -1, 0, 0.1] + rng.standard_normal(600)
    weights = lasso(design.T @ design / 600, design.T @ targets[:, None] / 600, 0.2, 200)
    assert weights[:, 0] == pytest.approx(
        Lasso(0.2, fit_intercept=False, tol=1e-9).fit(design, targets).coef_, abs=1e-5
    )
    bounds = quantile_fits.paired_quantiles(np.column_stack([design, np.ones(600)]), targets, np.array([[0.1], [0.8]]))
    for own, level in zip(bounds[..., 0], (0.1, 0.8), strict=True):
        exact = QuantileRegressor(quantile=level, alpha=0).fit(design, targets)
        assert own == pytest.approx([*exact.coef_, exact.intercept_], abs=0.03)
    machine = svm.fit_machine(design, targets)
    assert svm.decide(machine, design) == pytest.approx(SVR(gamma=0.1).fit(design, targets).predict(design), abs=1e-4)
