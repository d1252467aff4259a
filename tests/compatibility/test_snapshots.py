"""A stream that a release saved opens whole, and goes on as it did in that release.

Each fixture was written by its release from simulated ticks, and is never made again. It holds a stream's settings,
the parts of its snapshot, the next ticks, and what the release published and scored for them. The ticks end before
the next refit, since a fit on another CPU may find another optimum. test_stored_formats.py covers the keys in Redis.
"""

import json

import msgspec
import numpy as np
import pytest

from gridcast.features import Samples
from gridcast.models.registry import model_for
from gridcast.packing import unpack
from gridcast.pipeline.compose import Composer
from gridcast.pipeline.cores import new_core, saver_of
from gridcast.pipeline.tick import StreamTick
from gridcast.timeseries.series import Ticks
from gridcast_schemas.settings import stream_settings
from tests.rig import damage, series
from tests.rig.engine import ROOT


def assert_holds(found, expected, where=""):
    """`found` may have more fields, and its numbers may differ as float32 arithmetic does between CPUs."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value, f"{where}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for place, value in enumerate(expected):
            assert_holds(found[place], value, f"{where}[{place}]")
    else:
        assert found == (pytest.approx(expected, rel=1e-4, abs=2e-3) if type(expected) is float else expected), where


@pytest.mark.parametrize(
    "file",
    sorted(ROOT.glob("tests/fixtures/release-*/*.msgpack")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_released_snapshot_goes_on_with_the_same_numbers(file):
    case = msgspec.msgpack.decode(file.read_bytes())
    settings = stream_settings(case["settings"])
    core, composer = new_core(settings), Composer(settings)
    assert saver_of(core).restore(case["parts"]) is None

    ticks = [[StreamTick(*tick)] if settings.day_ahead else tick for tick in case["ticks"]]
    issues = [issue for tick in ticks for issue in core.push(*tick)]
    assert {(issue.status, issue.model) for issue in issues} == {("ok", "auto")}
    assert not core.observer.refits
    messages = [[composer.forecast("hub", issue), composer.scenarios("hub", issue)] for issue in issues]
    expected = json.loads(case["messages"])
    for (forecast, scenarios), issue in zip(expected, issues, strict=True):
        # That release read these off the quantiles alone, and so without the tails.
        spread = np.ptp(issue.quantiles, axis=1)
        assert (np.abs(issue.readout.means - [step.pop("mean") for step in forecast["steps"]]) <= 0.02 * spread).all()
        chances = [[event.pop("probability") for event in step.get("events", ())] for step in forecast["steps"]]
        assert issue.readout.chances == pytest.approx(np.array(chances), abs=0.005)
        paths = np.array(scenarios.pop("paths"))
        if settings.group is None:  # its paths are drawn and reduced, and another CPU ends with other ones
            del scenarios["weights"]
        else:
            assert (np.diff(np.take_along_axis(issue.readout.paths, paths.argsort(axis=0), axis=0), axis=0) >= 0).all()
    assert_holds(json.loads(msgspec.json.encode(messages)), expected)
    assert_holds(core.online.scorecard.scores()._asdict(), case["scores"])


@pytest.mark.parametrize("place", range(4), ids=["hold", "counter", "energy", "local hours"])
def test_format_3_goes_on_inside_a_granule(place):
    case = msgspec.msgpack.decode((ROOT / "tests/fixtures/format-3/sampling.msgpack").read_bytes())[place]
    core = new_core(stream_settings(case["settings"]))
    assert saver_of(core).restore(case["parts"]) is None
    issues = series.push_all(core, case["ticks"])
    if core.settings.sampling != "energy":
        assert_holds([[issue.issued_at(core.settings), issue.newest] for issue in issues], case["issues"])
        return
    # Its intervals of 7 minutes are now shared among the granules, where that release took their plain mean.
    seconds, energies = np.array(case["ticks"])
    ends = core.settings.end_of(np.array([issue.number for issue in issues]))
    assert ends.tolist() == [end for end, _ in case["issues"]] + ends.tolist()[len(case["issues"]) :]
    powers = np.diff(np.interp(ends, seconds, energies.cumsum())) * 4
    assert len(powers) > 1 and [issue.newest for issue in issues[2:]] == pytest.approx(powers[1:])


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("tests/fixtures/format-*/damaged.msgpack")), ids=lambda path: path.parent.name
)
@pytest.mark.parametrize("place", range(5))
def test_a_damaged_stream_opens_whole_and_goes_on_in_its_scale(file, place):
    case = list(msgspec.msgpack.decode(file.read_bytes()).values())[place]
    core = new_core(stream_settings(case["settings"]))
    assert saver_of(core).restore(case["parts"]) is None
    assert core.means().astype("<f4").tobytes() == case["means"]
    issues = damage.push(core, Ticks(*np.array(case["ticks"])))
    assert_holds([[each.number, each.status, each.flags, each.quantiles.tolist()] for each in issues], case["issues"])


def test_format_3_opens_with_rounded_days_short_weights_and_a_compressed_state():
    case = msgspec.msgpack.decode((ROOT / "tests/fixtures/format-3/compact.msgpack").read_bytes())
    core = new_core(stream_settings(case["settings"]))
    assert saver_of(core).restore(case["parts"]) is None
    assert core.history.take(core.history.numbers()).tobytes() == case["rows"]
    issues = series.push_all(core, np.array(case["ticks"]))
    assert issues and {issue.model for issue in issues} == {"auto"}
    assert_holds([issue.quantiles.tolist() for issue in issues], case["quantiles"])


@pytest.mark.parametrize("place", [0, 1], ids=["rolling", "day-ahead"])
def test_models_that_have_changed_since_a_release_stored_them_still_serve(place):
    """models.bin holds two rows of simulated samples, and for each such model its saved form and its quantiles."""
    case = unpack((ROOT / "tests/fixtures/release-0.1.0/models.bin").read_bytes())[place]
    for name, stored in case["models"].items():
        settings = stream_settings({"kind": "price", "horizon": "3h", "model": name, "day_ahead": case["day_ahead"]})
        quantiles = model_for(settings).load(stored["saved"]).predict(Samples(**case["samples"]))
        # How these two turn the same fit into a forecast has been corrected.
        room = float(np.ptp(stored["quantiles"])) * {"belm": 0.25, "vmd-edft": 0.5}.get(name, 1e-3)
        assert quantiles == pytest.approx(stored["quantiles"], abs=room), name


@pytest.mark.parametrize(
    "file",
    sorted(ROOT.glob("tests/fixtures/format-*/far-*.msgpack")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_stored_auto_for_a_long_horizon_serves_as_it_did_until_its_next_refit(file):
    case = msgspec.msgpack.decode(file.read_bytes())
    core = new_core(stream_settings(case["settings"]))
    assert saver_of(core).restore(case["parts"]) is None
    issues = series.push_all(core, np.array(case["ticks"]).T)
    assert {(issue.status, issue.model) for issue in issues} == {("ok", "auto")}
    assert_holds([issue.quantiles.tolist() for issue in issues], case["quantiles"])
    assert core.refit_now()
    core.push(case["ticks"][-1][0] + 3600, 1.0)
    assert core.observer.refits == {"promoted": 1} and type(core.fitted.model) is model_for(core.settings)
