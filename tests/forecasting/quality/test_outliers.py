"""Which ticks a stream's own scale screens out, and which it must keep."""

import numpy as np
import pytest

from gridcast.quality.outliers import OutlierScreen
from gridcast_schemas.settings import stream_settings
from tests.rig.series import DAY, MINUTE, START


def screened(kind, usual, later, days=10, **settings):
    """Those of `later` that do not pass, after some days of values between half of `usual` and all of it."""
    screen = OutlierScreen(stream_settings({"kind": kind, **settings}))
    before = usual * np.random.default_rng(0).uniform(0.5, 1, days * 48)
    assert all(screen.passes(START + 30 * MINUTE * row, value) for row, value in enumerate(before.tolist()))
    return [value for row, value in enumerate(later) if not screen.passes(START + days * DAY + 300 * row, value)]


@pytest.mark.parametrize("kind", ["pv", "wind", "load", "price"])
@pytest.mark.parametrize(
    "code", [214748364.7, 4294967295, 65535, 6553.5, 32767, -32768, float(np.float32(429496729.5))]
)
def test_a_register_code_never_passes_however_long_it_lasts(kind, code):
    assert screened(kind, 3000, [code] * 100 + [2900]) == [code] * 100


@pytest.mark.parametrize(("kind", "wild"), [("pv", 21_000), ("wind", 21_000), ("load", 170_000), ("price", 1.7e9)])
def test_a_lone_far_value_is_screened_each_time(kind, wild):
    assert screened(kind, 3000, [wild, 2900, wild + 1, 2800]) == [wild, wild + 1]


def test_a_code_within_the_stream_s_range_is_a_measurement():
    assert screened("load", 70_000, [65535, 32767, 9999]) == []


def test_a_stream_s_very_first_tick_can_be_a_code():
    assert screened("pv", 0, [65535, 12], days=0) == [65535]


@pytest.mark.parametrize(
    ("kind", "usual", "true"),
    [
        ("price", 60, [17_500, 40, -1000, 9999]),
        ("price", 0, [9000]),
        ("load", 150, [2300, 140]),  # a kettle
        ("load", 0, [11_000, 11_000]),  # a car charger
        ("load", 4, [11_000, 4]),  # the same on standby
        ("load", 900, [-4000]),  # export
        ("pv", 4000, [5900, 3000]),  # the edge of a cloud
    ],
)
def test_true_peaks_pass(kind, usual, true):
    assert screened(kind, usual, true) == []


def test_a_new_level_passes_from_its_second_tick():
    assert screened("load", 200, [180_000, 175_000, 190_000]) == [180_000]


def test_a_far_value_that_never_varies_passes_after_two_hours():
    assert screened("load", 200, [180_000] * 30) == [180_000] * 24


def test_a_capacity_tightens_the_screen_and_spares_all_below_it():
    assert screened("pv", 4000, [9000, 3000], capacity=5000) == [9000]
    assert screened("pv", 40, [4900], capacity=5000) == []


def test_numpy_s_numbers_are_screened_as_python_s_are():
    assert screened("price", 50, np.array([9999.0, 214748364.7])) == [214748364.7]


@pytest.mark.parametrize(("later", "passes"), [(310_000, True), (900_000, False)])
def test_a_far_value_that_comes_back_on_another_day_is_something_that_the_site_does(later, passes):
    screen, noon = OutlierScreen(stream_settings({"kind": "load"})), START + 10.5 * DAY
    assert all(screen.passes(START + 30 * MINUTE * row, 100 + 60 * (row % 48)) for row in range(480))
    assert not screen.passes(noon, 300_000) and screen.passes(noon + 1800, 200)
    assert screen.passes(noon + DAY, later) == passes
