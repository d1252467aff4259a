"""The contract of test_model_contract.py, for each shape of stream that `auto` serves. All series are simulated."""

from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

import gridcast
from gridcast.executor import SerialExecutor
from gridcast.features.earlier_days import earlier_days
from gridcast.features.transforms import Transform
from gridcast.models import FitContext
from gridcast.models.auto import own_layer, shared_network
from gridcast.models.auto.design import design_of
from gridcast.models.auto.profiles import profiles_of
from gridcast.models.auto.rolling import Auto
from gridcast.packing import pack, unpack
from gridcast.pipeline.rolling.recording import in_order
from gridcast.scores import pinball
from gridcast.timeseries.series import Recording
from gridcast.training.samples import training_samples
from tests.rig import series
from tests.rig.series import HOUR, MINUTE

FORMS = {
    "near": lambda: ("price", {}, Recording(series.prices(6, 5 * MINUTE))),
    "far": lambda: ("pv", {"granule": "1h", "horizon": "30h"}, Recording(series.irradiance(8, HOUR))),
    "inputs": lambda: ("load", {"granule": "1h", "horizon": "6h", "known": ["wind"]}, series.weather_driven(8, HOUR)),
    "levels": lambda: ("load", {"levels": [0.001, 0.33], "timezone": "Asia/Kolkata"}, Recording(series.prices(6))),
}


def samples_from(kind, settings, recording):
    core = series.core_of(kind, **settings)
    for tick in in_order(core.settings, recording)[1]:
        for granule in core.take(tick):
            core.skim(granule)
    transform = Transform.fit(core.settings, core.means())
    return core.settings, training_samples(core.settings, core.history, transform)[1]


@cache
def samples_of(form):
    return samples_from(*FORMS[form]())


def fit(settings, samples, members=1, executor=None, previous=None):
    return Auto.fit(samples, FitContext(settings, Auto.Options(members), 0, executor or SerialExecutor(), previous))


@dataclass
class BackwardExecutor:
    calls: int = 0

    def map(self, function, shared, items):
        self.calls += len(items)
        return [function(shared, item) for item in items[::-1]][::-1]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_ordered_survives_saving_and_ignores_its_batch_and_the_order_of_work(form):
    (settings, samples), backward = samples_of(form), BackwardExecutor()
    model, some = fit(settings, samples, members=5), samples.rows(slice(None, None, 5))
    quantiles = model.predict(some)
    assert quantiles.shape == (*some.change.shape, len(settings.levels)) and (np.diff(quantiles) >= 0).all()
    assert np.array_equal(Auto.load(unpack(pack(model.save()))).predict(some), quantiles)
    assert np.array_equal(np.concatenate([model.predict(some.rows([row])) for row in range(0, 12)]), quantiles[:12])
    assert pack(fit(settings, samples, 5, backward).save()) == pack(model.save()) and backward.calls == 2
    low, high = (quantiles[..., column] for column in settings.interval_columns["90"])
    assert 0.8 < ((low <= some.change) & (some.change <= high))[some.weight > 0].mean() < 0.99


@pytest.mark.parametrize("form", FORMS)
def test_no_row_reads_what_follows_its_issue_time(form):
    settings, samples = samples_of(form)
    model, row = fit(settings, samples), samples.rows([len(samples) * 3 // 4])
    [timeline], now = row.past.timelines, row.past.numbers[0] - row.past.timelines[0].first
    wrecked = replace(timeline, states=timeline.states.copy(), known=timeline.known.copy())
    wrecked.states[now + 1 :], wrecked.known[now + 1 :] = 9, 99
    other = replace(row, past=replace(row.past, timelines=np.array([wrecked])))
    assert np.array_equal(model.predict(other), model.predict(row))
    wrecked.states[now - 1] = 9
    assert not np.array_equal(model.predict(other), model.predict(row))


def test_the_weights_are_small_and_name_the_inputs_that_they_get():
    samples = samples_of("near")[1].rows(slice(3))
    days = earlier_days(samples.past, samples.base)
    assert shared_network.shipped().inputs == design_of(samples, days, profiles_of(days), None).names
    assert len((files("gridcast.models.auto") / shared_network.FILE).read_bytes()) < 5_000_000


def test_the_model_card_credits_each_source_of_the_weights():
    card = (Path(__file__).parents[3] / "docs" / "model-card.md").read_text()
    weights = shared_network.shipped()
    assert weights.version in card and len(weights.sources) > 25
    assert not [source for source in weights.sources if f"`{source}`" not in card]


def test_the_own_layer_learns_what_the_network_misses_and_little_from_noise():
    rng, count = np.random.default_rng(0), 4000
    features = np.column_stack([rng.normal(size=(count, 20)), np.ones(count)]).astype(np.float32)
    quantiles = np.tile(np.quantile(rng.normal(size=100_000), shared_network.LEVELS), (count, 1)).astype(np.float32)

    def loss_after(outcomes):
        """On rows that the layer has not seen, over that of the best quantiles there are."""
        columns = features, quantiles, outcomes.astype(np.float32), np.ones(count, np.float32), np.arange(count) / 24
        layer = own_layer.fit(own_layer.Targets(*(each[:3000] for each in columns)), None, [0], SerialExecutor())
        found = own_layer.corrected(quantiles, features @ layer.astype(np.float32))
        return pinball(outcomes, found, np.array(shared_network.LEVELS))[3000:].mean()

    noise = rng.normal(size=count)
    best = pinball(noise, quantiles, np.array(shared_network.LEVELS))[3000:].mean()
    assert loss_after(noise) < 1.005 * best
    assert loss_after(0.8 * features[:, 3] + 0.6 * noise) < 1.06 * 0.6 * best


def test_a_layer_that_was_learned_on_other_weights_is_set_aside_until_the_next_refit():
    settings, samples = samples_of("near")
    fitted, some = fit(settings, samples), samples.rows(slice(-9, None))
    learned = replace(fitted, layer=np.full_like(fitted.layer, 0.003))
    stale = Auto.load(learned.save() | {"version": "earlier", "layer": np.ones((7, 3), np.float32)})
    alone = Auto.unfitted(settings).predict(some)
    assert np.array_equal(stale.predict(some), alone) and not np.allclose(learned.predict(some), alone)
    assert pack(fit(settings, samples, previous=stale).save()) == pack(fitted.save())


def test_nothing_outside_its_folder_tests_for_its_name():
    root = Path(gridcast.__file__).parent
    naming = {str(path.relative_to(root)) for path in root.rglob("*.py") if '"auto"' in path.read_text()}
    assert naming == {"models/registry.py", "models/auto/rolling.py"}
