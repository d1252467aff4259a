"""The whole distribution against SciPy's, and the shape on simulated outcomes whose law is known."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, ndtri

from gridcast.postprocessing.distribution import with_tails
from gridcast.postprocessing.events import Events
from gridcast.postprocessing.readout import Calibrated, read_out
from gridcast.postprocessing.shape_learning import ShapeLearner, cases_of
from gridcast.scores import crps
from gridcast_schemas.settings import DEFAULT_LEVELS, stream_settings

NORMAL, OPEN = ndtri(DEFAULT_LEVELS), np.array([[-np.inf, np.inf]])


def published(settings, quantiles, shape=None, limits=OPEN, newest=0.0):
    limits, no_paths = np.broadcast_to(limits, (len(quantiles), 2)), np.empty((len(quantiles), 0))
    calibrated = Calibrated(quantiles, limits, (-1e9, 1e9), shape, no_paths, Events(settings), newest)
    return read_out(settings, [calibrated], 3)[0][0]


@pytest.mark.parametrize(
    ("truth", "index"), [(stats.norm(50, 20), 0), (stats.expon(10, 30), 0), (stats.genpareto(0.3, 20, 30), 0.3)]
)
def test_the_mean_and_a_cap_hold_the_tails(truth, index):
    curve = with_tails(truth.ppf(DEFAULT_LEVELS)[None], DEFAULT_LEVELS, index, OPEN)
    assert curve.mean() == pytest.approx(truth.mean(), rel=0.015)
    strike = truth.ppf(0.9)
    assert curve.excess(strike) == pytest.approx(truth.expect(lambda value: value - strike, lb=strike), rel=0.07)


def test_a_heavy_tail_goes_on_beyond_the_outermost_level():
    truth = stats.genpareto(0.3, 20, 30)
    settings = stream_settings({"kind": "price", "above": truth.isf([1e-3, 1e-4, 1e-5]).tolist()})
    assert published(settings, truth.ppf(DEFAULT_LEVELS)[None]).chances[0] == pytest.approx(
        [1e-3, 1e-4, 1e-5], rel=0.05
    )


def test_event_probabilities_equal_those_of_the_normal_distribution():
    settings, truth = stream_settings({"kind": "price", "above": [70], "below": [45], "ramp": [15]}), stats.norm(50, 20)
    expected = [truth.sf(70), truth.cdf(45), truth.cdf(40) + truth.sf(70)]
    assert published(settings, 50 + 20 * NORMAL[None], newest=55.0).chances[0] == pytest.approx(expected, abs=1e-4)


def test_only_what_is_impossible_has_no_probability():
    settings = stream_settings({"kind": "wind", "above": [100, 1e6], "below": [0]})
    quantiles = (50 + 40 * NORMAL[None]).clip(0, 100)
    assert published(settings, quantiles, limits=np.array([0.0, 100])).chances.tolist() == [[0, 0, 0]]
    assert published(settings, quantiles).chances.all()


def taught(settings, outcome_of, days=120):
    """Normal forecasts, calibrated level by level, and outcomes that a function makes of draws from them."""
    rng, learner, seen, rows = np.random.default_rng(0), ShapeLearner(settings, 900), [np.empty(0)], []
    scores = NORMAL
    for day in range(days):
        centres = rng.uniform(100, 330, 96)
        quantiles, outcomes = centres[:, None] + 40 * scores, outcome_of(centres + 40 * rng.standard_normal(96))
        learner.start_day(day, lambda: np.concatenate(seen), 1.0, 3)
        rows.append((quantiles, published(settings, quantiles, learner.shape(1.0)), outcomes))
        cases = cases_of(quantiles, OPEN.repeat(96, axis=0), 1.0)
        cases[:, -1] = outcomes
        learner.learn(cases)
        seen.append(outcomes)
        shortfalls = DEFAULT_LEVELS - (outcomes[:, None] <= quantiles).mean(axis=0)
        scores = isotonic_regression(scores + 0.1 * shortfalls / stats.norm.pdf(NORMAL).clip(min=0.05)).x
    before, readouts, outcomes = zip(*rows[days // 2 :], strict=True)
    found = {
        name: np.concatenate([getattr(each, name) for each in readouts]) for name in ("quantiles", "means", "chances")
    }
    return np.concatenate(before), found | {"piles": readouts[-1].piles}, np.concatenate(outcomes)


def capped(draws):
    """What would lie a little above 300 piles up just under it."""
    return np.where((draws > 300) & (draws < 340), 299.99, draws)


def test_a_pile_under_a_threshold_is_learned_and_its_event_comes_true():
    before, found, outcomes = taught(stream_settings({"kind": "price", "above": [300]}), capped)
    said, happened = found["chances"][:, 0], outcomes > 300
    assert ndtr(-with_tails(before, DEFAULT_LEVELS, 0, OPEN).scores_of(np.array([300]))).sum() > 1.7 * happened.sum()
    assert said.sum() / happened.sum() == pytest.approx(1, abs=0.12)
    assert said[said > 0.25].mean() == pytest.approx(happened[said > 0.25].mean(), abs=0.07)
    assert 300 in found["piles"]
    assert crps(outcomes, found["quantiles"], DEFAULT_LEVELS).mean() < crps(outcomes, before, DEFAULT_LEVELS).mean()
    # One distribution: the event's probability lies between the levels on either side of its threshold.
    passed = (found["quantiles"] <= 300).sum(axis=1)
    edges = np.array([0, *DEFAULT_LEVELS, 1])
    assert ((edges[passed] - 1e-3 <= 1 - said) & (1 - said <= edges[passed + 1] + 1e-3)).all()


def test_a_plant_s_size_is_learned_without_a_setting():
    before, found, outcomes = taught(stream_settings({"kind": "load"}), lambda draws: np.minimum(draws, 350))
    assert (found["quantiles"] > 360).sum() < (before > 360).sum() / 3
    assert found["means"].sum() == pytest.approx(outcomes.sum(), rel=0.005)


def test_forecasts_that_are_right_already_are_left_nearly_as_they_are():
    before, found, outcomes = taught(stream_settings({"kind": "load"}), lambda draws: draws)
    losses = [crps(outcomes, each, DEFAULT_LEVELS).mean() for each in (found["quantiles"], before)]
    assert losses[0] < 1.004 * losses[1]
    inside = [((each[:, 2] <= outcomes) & (outcomes <= each[:, -3])).mean() for each in (found["quantiles"], before)]
    assert inside[0] == pytest.approx(inside[1], abs=0.004)


def test_a_range_that_was_learned_does_not_hold_back_a_stream_that_outgrows_it():
    settings, rng = stream_settings({"kind": "load"}), np.random.default_rng(0)
    learner, outcomes = ShapeLearner(settings, 900), rng.uniform(300, 350, 96)
    for day in range(60):
        learner.start_day(day, lambda: outcomes, 1.0, 3)
        cases = cases_of(np.tile(325 + 60 * NORMAL, (96, 1)), OPEN.repeat(96, axis=0), 1.0)
        cases[:, -1] = outcomes
        learner.learn(cases)
    quantiles = published(settings, 900 + 20 * NORMAL[None], learner.shape(1.0)).quantiles[0]
    assert quantiles[11] == pytest.approx(900, abs=10) and quantiles[-3] > 915
