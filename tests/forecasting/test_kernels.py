"""Each kernel against a NumPy line or a formula, and the cache that they are kept in."""

import inspect
import os
import subprocess
import sys
from importlib import import_module

import numpy as np
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from gridcast.algorithms.cholesky import solve_each
from gridcast.features.earlier_days import PAST, TRAIL, earlier_days
from gridcast.features.timeline import DAYS
from gridcast.models.auto import profiles, trail
from gridcast.pipeline.stencil import rounded_json
from gridcast.postprocessing.calibration import Calibration, no_offsets
from gridcast.postprocessing.distribution import Distribution
from gridcast.postprocessing.scenarios import PathSet, backward_reduction
from gridcast.postprocessing.shape import ZONES, Shape, reshaped
from gridcast.training.samples import training_samples
from gridcast_schemas.settings import stream_settings
from tests.rig import series
from tests.rig.engine import ROOT


def test_small_systems_are_solved_as_lapack_does(rng):
    roots, vectors = rng.normal(size=(5, 7, 9)).astype(np.float32), rng.normal(size=(5, 7)).astype(np.float32)
    matrices = roots @ roots.mT
    assert solve_each(matrices, vectors) == pytest.approx(np.linalg.solve(matrices, vectors[..., None])[..., 0], 1e-3)


@pytest.fixture(scope="module", params=["price", "irradiance"])
def samples(request):
    """Of ten simulated days with gaps."""
    core = series.core_of(request.param, granule="30min", horizon="2h", model="persistence")
    ticks = series.prices(10) if request.param == "price" else series.irradiance(10, 15 * series.MINUTE)
    series.push_all(core, [np.delete(column, np.s_[500:530]) for column in ticks])
    return training_samples(core.settings, core.history, core.transform)[1].rows(slice(None, None, 9))


def test_earlier_days_are_those_of_the_timeline(samples):
    days, timeline = earlier_days(samples.past, samples.base), samples.past.timelines[0]
    per_day, now = timeline.settings.per_day, (samples.past.numbers - timeline.first)[:, None, None]

    def read(own, back):
        places = own - per_day * back
        sun = 1 if timeline.sun is None else timeline.sun[now // per_day * per_day + own % per_day]
        states = timeline.states.take(places, mode="clip") / sun - samples.base[:, None, None]
        return np.where((places <= now) & (places >= timeline.oldest(now)), states, np.nan)

    expected = read(now + days.columns.offsets[:, None], np.arange(1 + DAYS))
    assert np.array_equal(days.states, np.nan_to_num(expected[..., 1:]))
    assert np.array_equal(days.present, np.isfinite(expected[..., 1:])) and 0 < days.present.mean() < 1
    assert np.array_equal(days.today, np.nan_to_num(expected[:, :PAST, 0]))
    assert np.array_equal(days.trail, np.nan_to_num(read(now - np.arange(TRAIL)[:, None], 0)[..., 0]))
    assert np.array_equal(days.seen, np.isfinite(expected[:, :PAST, 0]) * days.light[:, :PAST])


def test_variograms_are_weighted_mean_changes(samples):
    days = earlier_days(samples.past, samples.base)
    found = profiles.profiles_of(days)
    states, departures, present = (each[:, :PAST] for each in (days.states, found.departures, days.present))
    weights = present * days.light[:, :PAST, None] * profiles.SLOW[:, 0]

    def change(values, columns, back):
        later, earlier = np.s_[:, columns:, back:], np.s_[:, : PAST - columns, : DAYS - back]
        both, moves = weights[later] * present[earlier], values[later] - values[earlier] * bool(columns or back)
        return (both * np.abs(moves)).sum(axis=(1, 2)) / (both.sum(axis=(1, 2)) + 1e-12)

    shifts = [(departures, 0, 0), (states, 1, 0), *((departures, each, 0) for each in (1, 2, 6))]
    shifts += [(values, 0, back) for values in (states, departures) for back in (1, 7)]
    expected = np.column_stack([change(*each) for each in shifts])
    assert profiles.variogram_of(days, found)[:, 0] == pytest.approx(expected, rel=1e-4, abs=1e-7)

    lagged = np.arange(1, 25)[:, None] + np.arange(48)
    pairs = np.minimum(days.trail_seen[:, None, :48], days.trail_seen[:, lagged])
    changes = np.abs(days.trail[:, None, :48] - days.trail[:, lagged]) * pairs
    assert trail._lagged_changes(days.trail, days.trail_seen) == pytest.approx(np.sum([changes, pairs], axis=3), 1e-4)


def curves(rng, *shape):
    return Distribution(*np.sort(rng.normal(size=(2, *shape)) * 2))


def test_a_curve_is_read_by_straight_lines_and_its_mean_is_their_integral(rng):
    curve, wanted = curves(rng, 3, 9), rng.normal(size=20) * 3
    curve.values[:, 3] = curve.values[:, 4]  # a pile
    assert curve.at(wanted) == pytest.approx(
        np.array([np.interp(wanted, *own[::-1]) for own in zip(*curve, strict=True)])
    )
    middles = ndtri((np.arange(200_000) + 0.5) / 200_000)
    assert curve.mean() == pytest.approx(curve.at(middles).mean(axis=1), abs=1e-4)


def test_a_shape_adds_its_shifts_between_knots_and_between_zones(rng):
    plain, knots, shifts = curves(rng, 1, 4, 9), np.sort(rng.normal(size=6) * 3), rng.normal(size=(3, 6))
    rescoring = np.sort(rng.normal(size=(2, 8)) * 4)
    found = reshaped(plain, [Shape(knots, shifts, knots[:0], rescoring)])
    for values, scores, *shaped in zip(*plain.row(0), *found.row(0), strict=True):
        merged = np.sort([*values, *knots])
        before = np.interp(merged, values, scores)
        by_zone = np.array([np.interp(merged, knots, each) for each in shifts]).T
        after = before + [np.interp(score, ZONES, own) for score, own in zip(before, by_zone, strict=True)]
        rising = (np.maximum.accumulate(after) + np.minimum.accumulate(after[::-1])[::-1]) / 2
        assert np.array(shaped) == pytest.approx(
            np.array([merged.clip(*values[[0, -1]]), np.interp(rising, *rescoring)])
        )


def test_calibration_reads_each_level_at_its_shifted_score_for_the_streams_meant(rng):
    settings = stream_settings({"kind": "wind"})
    scores, calibration = ndtri(settings.levels), Calibration(settings)
    offsets = rng.normal(size=(3, *no_offsets(settings).shape)) / 5
    normal = np.broadcast_to(10 + 2 * scores, (1, settings.leads, len(scores)))
    wanted = np.array([isotonic_regression(each).x for each in scores + offsets[2, :-1] + offsets[2, -1]])
    assert calibration.apply(offsets, normal, np.ones((1, 1, 1)), np.array([2]))[0] == pytest.approx(10 + 2 * wanted)

    before, above = offsets.copy(), np.ones(normal.shape, bool)
    calibration.learn(offsets, above, ~above, np.ones(normal.shape[:2], bool), np.array([1]))
    assert np.array_equal(offsets[::2], before[::2])
    assert offsets[1, :-1] == pytest.approx(before[1, :-1] + calibration._steps * settings.levels)


def test_paths_are_reduced_by_weight_times_distance_and_move_through_their_slices(rng):
    paths, weights = rng.normal(size=(30, 4)), np.full(30, 1 / 30)
    for _ in range(25):
        distances = np.where(
            np.outer(weights, weights) * ~np.eye(30, dtype=bool), np.linalg.norm(paths[:, None] - paths, axis=2), np.inf
        )
        gone = np.where(weights, distances.min(axis=1) * np.maximum(weights, 1e-9), np.inf).argmin()
        weights[distances[gone].argmin()] += weights[gone]
        weights[gone] = 0
    kept, found = backward_reduction(paths, 5)
    assert found == pytest.approx(weights[kept]) and found.sum() == pytest.approx(1)

    own = PathSet(np.eye(3), 5, (1,))
    weights, starts, places = own.reduce()
    levels = starts + weights * np.abs(2 * ((places + 7 * (5**0.5 - 1) / 2) % 1) - 1)
    assert own.scores(7) == pytest.approx(ndtri(levels.clip(1e-5, 1 - 1e-5)))


ROUNDED = st.builds(round, st.floats(-1e9, 1e9), st.integers(-3, 9))


@given(st.lists(ROUNDED | st.floats() | st.sampled_from([-0.0, 1e-5, 1e15, 999.9995]), max_size=6), st.integers(-4, 20))
def test_a_stencil_writes_any_number_as_a_json_library_does(numbers, decimals):
    assert bytes(rounded_json(np.array([numbers, numbers]), decimals)) == orjson.dumps([numbers, numbers])


def project_kernels():
    files = [*(ROOT / "forecasting").rglob("*.py"), *(ROOT / "actors").rglob("*.py")]
    for path in (each for each in files if "\n@kernel\n" in each.read_text()):
        module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts[1:]))
        own = [
            each for each in vars(module).values() if inspect.isfunction(each) and each.__module__ == module.__name__
        ]
        yield from ((module, each.__wrapped__) for each in own if "@kernel" in inspect.getsource(each))


def test_a_kernel_calls_no_helper_of_another_file_since_the_cache_would_outlast_its_changes():
    kernels = list(project_kernels())
    assert len(kernels) > 10
    for module, function in kernels:
        called = [vars(module).get(name) for name in function.__code__.co_names]
        assert all(each.__module__ == module.__name__ for each in called if inspect.isfunction(each)), function


def run(code, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.slow
def test_a_damaged_cache_costs_only_time(tmp_path):
    code = "from gridcast.algorithms.cholesky import *; print(solve_each(np.eye(1)[None] * 2, np.eye(1)))"
    assert run(code, tmp_path) == "[[0.5]]\n"
    cached = list(tmp_path.rglob("*.nb[ic]"))
    assert cached
    for path in cached:
        path.write_bytes(path.read_bytes()[:40])
    assert run(code, tmp_path) == "[[0.5]]\n"


@pytest.mark.slow
def test_a_made_up_stream_needs_every_kernel():
    code = """
from gridcast import kernels
compile = kernels._compiled
kernels._compiled = lambda function, cached: print(function.__module__, function.__name__) or compile(function, cached)
from gridcast_actors.shard.warming import compile_kernels
compile_kernels()
"""
    compiled = run(code, os.environ.get("NUMBA_CACHE_DIR", "")).splitlines()
    assert sorted(compiled) == sorted(f"{module.__name__} {each.__name__}" for module, each in project_kernels())
