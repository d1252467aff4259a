"""A stream is saved and restored, under the same settings and under others. All series are simulated."""

import msgspec
import numpy as np
import pytest

from gridcast import GridcastError, Stream
from gridcast.pipeline.cores import saver_of
from gridcast.pipeline.tick import StreamTick
from gridcast_schemas.commands import Plan
from tests.rig import damage, series
from tests.rig.damage import SERIES, causes, core_of, curtailed, during, house, plant, push, scaled
from tests.rig.engine import ROOT
from tests.rig.series import DAY, START, essence

DAY_AHEAD = {"day_ahead": True, "model": "emos"}


def battered(kind, days):
    """A fault that ends, an overflow, a change of unit across midnight, and a jump in level."""
    ticks = SERIES[kind](days)
    ticks = scaled(ticks, during(ticks, days - 10, days - 5.5), 0)
    ticks = scaled(scaled(ticks, during(ticks, days - 3.4), 0.001), during(ticks, days - 1.1), 2)
    ticks.values[-4 * 48 - 20] = 65535
    return ticks


def run(ticks, kind, every, restarts, **settings):
    """Now and then an earlier value is revised, so that snapshots must carry days that had been settled."""
    core, stored, issues = core_of(kind, **settings), {}, []
    for start in range(0, len(ticks.seconds), every):
        issues += push(core, series.part(ticks, start, start + every))
        if start > 200 and start % 5 == 0:
            core.revise(StreamTick(float(ticks.seconds[start - 200]), float(ticks.values[start - 200]) * 1.1))
        core = damage.restarted(core, stored) if restarts else core
    return issues


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "settings"), [("pv", {}), ("load", {}), ("price", {}), ("pv", DAY_AHEAD)])
def test_restarts_change_nothing_on_a_damaged_series(kind, settings):
    ticks = battered(kind, 20 if settings else 17)
    issues = run(ticks, kind, 7, True, **settings)
    assert essence(issues) == essence(run(ticks, kind, 7, False, **settings))
    assert "scale_change" in {flag for issue in issues for flag in issue.flags}


@pytest.mark.slow
def test_restarts_change_nothing_around_a_dropped_model_and_a_scale_on_trial():
    ticks = curtailed(plant(22), 7, 19)
    ticks, settings = scaled(ticks, during(ticks, 20.2, 21.2), 1000), {"model": "climatology", "horizon": "3h"}
    issues = run(ticks, "pv", 3, True, **settings)
    assert essence(issues) == essence(run(ticks, "pv", 3, False, **settings))
    assert "warming_up" in {issue.status for issue in damage.issued(issues, 19, 20)}


def kept(core):
    sums = core.online.sums if core.settings.day_ahead else core.online.copula.save().sums
    held = {
        "history": np.isfinite(core.means()).any(),
        "model": core.fitted,
        "calibration": core.online.offsets.any(),
        "scores": core.online.scorecard.scores().outcomes,
        "scenarios": sums.any(),
    }
    return {part for part, there in held.items() if there}


ALL = {"history", "model", "calibration", "scores", "scenarios"}


@pytest.mark.parametrize("day_ahead", [False, True], ids=["rolling", "day-ahead"])
@pytest.mark.parametrize(
    ("change", "lost", "said"),
    [
        ({"score_window": "3d"}, {"scores"}, "its score_window changed, so it starts its scores anew"),
        ({"covariance": "exponential"}, {"scenarios"}, "its covariance changed, so it learns anew how its steps move"),
        ({"scale": 0.001}, ALL, "its scale changed, so it warms up again"),
        ({"levels": [0.3]}, ALL - {"history"}, "its levels changed, so it refits on the history that it has, "),
        ({"closed": ["2025-12-24"], "late_ticks": "revise", "above": [1]}, set(), None),
    ],
)
def test_a_changed_setting_gives_up_what_it_declares_says_so_and_keeps_the_plans(change, lost, said, day_ahead):
    settings = {"model": "persistence", "day_ahead": day_ahead, "keep_score": True}
    push(old := core_of("load", **settings), house(18 if day_ahead else 4))
    old.plan(START + 30 * DAY, START + 31 * DAY, Plan(maximum=4))
    new = core_of("load", **settings, **change)
    told = saver_of(new).restore(saver_of(old).changes(complete=True)[0])
    assert kept(old) == ALL and kept(new) == ALL - lost and causes(new) == ["limit"]
    assert told is None if said is None else told.startswith(said)


def test_a_check_that_is_turned_off_takes_its_spans_with_it():
    push(core := core_of("load", model="persistence"), scaled(house(8), during(house(8), 5), 1000))
    assert causes(core) == ["scale_change"] and not causes(damage.restarted(core, {}, skip_checks=("scale_change",)))


@pytest.mark.parametrize("settings", [{"horizon": "3h", "closed": ["2025-06-05"]}, {"day_ahead": True}])
def test_a_loaded_stream_goes_on_as_the_one_that_was_saved(settings, tmp_path):
    values, stream = series.as_series(house(5)), Stream("Süd 1", kind="load", granule="30min", **settings)
    stream.plan("2025-06-06T10:00Z", "2025-06-06T20:00Z", maximum=500)
    for time, value in values[:150].items():
        stream.push(time, value)
    stream.save(tmp_path / "home")
    loaded = Stream.load(str(tmp_path / "home"))
    assert [(each.name, each.spans(), each.scores(), each.scenarios()) for each in (loaded,)] == [
        (stream.name, stream.spans(), stream.scores(), stream.scenarios())
    ]
    assert all(loaded.push(*tick) == stream.push(*tick) for tick in values[150:].items())
    assert list(tmp_path.iterdir()) == [tmp_path / "home"]


def test_a_stream_that_is_saved_before_its_first_tick_still_reads_its_history(tmp_path):
    history = series.write_csv(tmp_path / "past.csv", house(4))
    Stream("home", kind="load", granule="30min", history=history).save(tmp_path / "home")
    assert Stream.load(tmp_path / "home").push("2025-06-06T00:30Z", 300)[-1].status == "ok"


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (lambda content: b"time,value\n", "is not a saved stream"),
        (lambda content: b"", "is not a saved stream"),
        (lambda content: content[:-9], "is damaged"),
        (lambda content: content[:300] + bytes([content[300] ^ 1]) + content[301:], "is damaged"),
        (lambda content: content.replace(b"stream 1\n", b"stream 2\n", 1), "from a later gridcast"),
    ],
)
def test_a_file_that_is_no_sound_stream_is_named_for_what_it_is(change, problem, tmp_path):
    Stream("home", kind="load").save(path := tmp_path / "home")
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(GridcastError, match=problem):
        Stream.load(path)


def test_a_folder_that_does_not_exist_is_named(tmp_path):
    with pytest.raises(GridcastError, match=r"cannot write .*No such file"):
        Stream("home", kind="load").save(tmp_path / "none" / "home")


def test_a_stream_file_of_format_1_opens():
    folder = ROOT / "tests/fixtures/stream-1"
    stream, case = Stream.load(folder / "home.gridcast"), msgspec.json.decode((folder / "next.json").read_bytes())
    [forecast] = stream.push(*case["tick"])
    assert [span.cause for span in stream.spans()] == case["spans"] and forecast.status == "ok"
    assert np.array([step.quantiles for step in forecast.steps]) == pytest.approx(np.array(case["quantiles"]), rel=1e-3)
