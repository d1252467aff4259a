"""A new stream learns its history in another process, and no other stream waits. All ticks are simulated."""

import time

import numpy as np
import pytest

from gridcast.pipeline.cores import new_core, seed
from gridcast.timeseries.series import Recording
from gridcast_actors.telemetry.health import reasons_of
from gridcast_actors.telemetry.status import EngineStatus
from tests.rig import series
from tests.rig.servers import wait_for

pytestmark = pytest.mark.parametrize("bus_name", ["redis"])
TICKS, FIRST = series.prices(9, 30 * series.MINUTE), 8 * 48
SITE = {"kind": "price", "granule": "30min", "horizon": "2h"}


@pytest.fixture
def expected(deployment):
    """The quantiles that the library gives after the same history, from the first live tick on."""
    series.write_csv(deployment.folder / "h.csv", TICKS)
    deployment.document["streams"] = {"new": SITE | {"history": "h.csv"}, "neighbour": SITE}
    core = new_core(deployment.config.streams["new"])
    seed(core, Recording(TICKS), TICKS.seconds[FIRST])
    return [issue.quantiles.tolist() for issue in series.push_all(core, series.part(TICKS, FIRST, FIRST + 8))]


def published(deployment, count):
    wait_for(lambda: len(deployment.forecasts("new")) >= count, "the new stream's forecasts")
    return [[step["quantiles"] for step in each["steps"]] for each in deployment.forecasts("new")]


def test_a_neighbour_goes_on_and_the_ticks_that_wait_outlast_a_restart(deployment, shards, expected):
    shards.hang.touch()
    deployment.send({"new": TICKS}, FIRST, FIRST + 5)
    deployment.send({"neighbour": TICKS}, 0, 10)
    shard = shards.start()
    wait_for(lambda: len(deployment.forecasts("neighbour")) >= 7, "the neighbour's forecasts")
    report, status = shard.stop(), EngineStatus()
    status.absorb(0, report)
    [reason] = reasons_of(report.streams["new"], time.time())
    assert (reason.code, reason.state, reason.text[-2:]) == ("reading_history", "warming_up", "5.")
    assert list(status.reading_history) == ["new"] and not deployment.forecasts("new")
    assert [each.fields["event"] for each in report.progress] == ["history_reading"]

    shards.hang.unlink()
    deployment.send({"new": TICKS}, FIRST + 5, FIRST + 8)
    shard = shards.start()
    assert published(deployment, len(expected)) == expected
    status.absorb(0, report := shard.stop())
    assert (
        not status.reading_history and not report.notices and report.progress[-1].fields["event"] == "history_learned"
    )


def test_what_the_reader_assumes_of_the_history_is_logged(deployment, shards, expected):
    file = deployment.folder / "h.csv"
    file.write_text(file.read_text().replace("Z,", ","))
    deployment.send({"new": TICKS}, FIRST, FIRST + 8)
    shard = shards.start()
    assert published(deployment, len(expected)) == expected
    [notice] = shard.stop().notices
    assert notice.fields["event"] == "history_note" and "taken as UTC" in notice


@pytest.mark.parametrize("step", ["commit_outputs", "write_latest", "save_snapshots"])
def test_a_crash_around_the_start_neither_loses_nor_repeats_a_forecast(deployment, shards, expected, step):
    deployment.send({"new": TICKS}, FIRST, FIRST + 4)
    shards.start(step).await_death()
    deployment.send({"new": TICKS}, FIRST + 4, FIRST + 8)
    shard = shards.start()
    published(deployment, len(expected))
    shard.stop()
    assert published(deployment, 0) == expected


def test_a_command_waits_for_the_history_and_the_ticks_before_it(deployment, shards, expected):
    shards.hold.touch()  # the job ends only once it is waited for
    deployment.send({"new": TICKS}, FIRST, FIRST + 8)
    answer = deployment.command("refit", "new")
    shard = shards.start()
    assert answer()["done"] and published(deployment, len(expected)) == expected
    shard.stop()


def test_the_rehearsal_calibrates_as_a_whole_replay_does_with_one_refit(bus_name):
    ticks = series.prices(21, 30 * series.MINUTE)
    seeded, replayed = (series.core_of(**SITE) for _ in range(2))
    seed(seeded, Recording(series.part(ticks, 0, 20 * 48)))
    replayed.push_many(zip(*(each[: 20 * 48].tolist() for each in ticks), strict=True))
    assert seeded.observer.refits == {"promoted": 1} and seeded.online.offsets.any()
    assert np.array_equal(seeded.means(), replayed.means(), equal_nan=True)
    ours, theirs = (series.push_all(each, series.part(ticks, 20 * 48)) for each in (seeded, replayed))
    assert {issue.status for issue in ours[:3]} == {"ok"}
    quantiles = [np.array([issue.quantiles[:, 2:-2] for issue in each]) for each in (ours, theirs)]
    assert np.abs(quantiles[0] - quantiles[1]).mean() < 0.05 * np.ptp(quantiles[1], axis=-1).mean()
