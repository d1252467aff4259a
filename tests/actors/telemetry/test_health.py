"""The rule for a stream's health, on what real shards report."""

import time

import numpy as np
import pytest

from gridcast.monitoring.scorecard import RollingScores
from gridcast.packing import pack, unpack
from gridcast.pipeline.rolling.core import RollingCore
from gridcast.timeseries.series import Ticks
from gridcast_actors.shard.hosted import HostedStream
from gridcast_actors.telemetry.health import poor_skill, reasons_of, state_of
from gridcast_actors.telemetry.report import StreamStatus
from gridcast_actors.telemetry.silence import patience_of, rests_until
from gridcast_schemas.config import Config
from gridcast_schemas.settings import stream_settings
from tests.rig import series
from tests.rig.servers import wait_for
from tests.rig.shards import counted

on_redis = pytest.mark.parametrize("bus_name", ["redis"])


def health(status):
    reasons = reasons_of(status, time.time())
    return state_of(status, reasons), [reason.code for reason in reasons]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, ("ok", [])),
        ({"status": "degraded", "flags": ("gap", "unheard_of")}, ("degraded", ["gap", "unheard_of"])),
        ({"status": "warming_up", "flags": ("gap",), "poor_skill": "Poor."}, ("warming_up", ["warming_up", "gap"])),
        ({"status": "warming_up", "late": True}, ("degraded", ["late_ticks", "warming_up"])),
        ({"alarms": ("skill",), "poor_skill": "Poor."}, ("alarm", ["skill", "poor_skill"])),
        ({"expires": 0, "alarms": ("coverage",)}, ("stale", ["stale", "coverage"])),
    ],
)
def test_the_gravest_reason_gives_the_state(fields, expected):
    sound = StreamStatus("pv", "kW", 0, RollingScores(0, {}, None), np.inf, status="ok")
    assert health(sound._replace(**fields)) == expected


@pytest.mark.parametrize(
    ("outcomes", "skill", "poor"), [(800, -1.08, True), (100, -1.08, False), (800, -0.3, False), (800, None, False)]
)
def test_skill_is_poor_only_if_far_behind_on_enough_outcomes(outcomes, skill, poor):
    settings = stream_settings({"kind": "load"})
    assert bool(poor_skill(settings, RollingScores(outcomes, {}, skill))) == poor


@on_redis
def test_a_stream_far_worse_than_yesterday_is_not_ok(deployment, shards):
    quick = {"kind": "price", "granule": "1h", "horizon": "6h", "model": "persistence"}
    deployment.document["streams"] = {"habit": quick, "sound": quick | {"horizon": "1h"}}
    habit = series.solar_days([50] * 6)
    deployment.send({"habit": habit._replace(values=habit.values + 20), "sound": series.prices(6, series.HOUR)})
    streams = shards.drain().streams
    assert streams["habit"].status == "ok" and health(streams["habit"]) == ("degraded", ["poor_skill"])
    assert "times those of the reference" in streams["habit"].poor_skill and health(streams["sound"]) == ("ok", [])


@on_redis
def test_after_a_restart_the_state_is_that_of_the_latest_forecast(deployment, shards):
    ticks = series.prices(4)
    ticks.values[-6:-2] = np.nan
    deployment.send({"hub": Ticks(*(column[~np.isnan(ticks.values)] for column in ticks))})
    before = shards.drain().streams["hub"]
    after = shards.drain().streams["hub"]
    assert deployment.forecasts("hub")[-1]["status"] == "degraded" and health(after) == ("degraded", ["gap"])
    assert after == before


def test_a_snapshot_from_before_the_reference_opens_with_its_flags():
    def hosted():
        return HostedStream("hub", Config(streams={"hub": core.settings}), "price", None)

    core, ticks = series.core_of(model="persistence"), series.prices(4)
    ticks.values[-4:-1] = np.nan
    series.push_all(core, ticks)
    old = type(hosted().saver)(core).changes(complete=True)[0]
    state = unpack(old["state"])
    card = state["scorecard"]
    del card["reference"], card["level"], card["journal"]["published"]
    card["sums"] = card["sums"][:, :-3]
    stream = hosted()
    assert stream.saver.restore(old | {"state": pack(state)}) is None
    status = stream.statuses()["hub"]
    assert health(status) == ("degraded", ["gap"])
    assert status.scores == core.online.scorecard.scores() and status.scores.reference_skill is None


@on_redis
@pytest.mark.parametrize(("resent", "events"), [(10, []), (200, ["ticks_late"])])
def test_dropping_nearly_all_ticks_as_late_is_logged_once(deployment, shards, resent, events):
    deployment.document["streams"]["frozen"] = {"kind": "price", "granule": "15min", "model": "persistence"}
    ticks, shard = series.prices(4), shards.start().await_recovery()
    deployment.send({"frozen": ticks})
    deployment.await_outputs()
    deployment.sent.clear()
    for start in range(0, resent, 10):
        deployment.send({"frozen": ticks}, start, start + 10)
        time.sleep(0.1)
    deployment.send({"hub": ticks})
    wait_for(lambda: deployment.latest("hub"), "the other stream")
    report = shard.stop()
    assert [notice.fields["event"] for notice in report.notices] == events
    assert ("late_ticks" in health(report.streams["frozen"])[1]) == bool(events) and not report.streams["hub"].late
    assert counted(report, "ticks")["late"] == resent


@pytest.mark.parametrize(("last_hour", "later", "silent"), [(12, 2, True), (20, 5, False), (20, 14, True)])
def test_an_inverter_that_rests_at_night_is_not_silent_until_the_morning(last_hour, later, silent):
    settings = stream_settings({"kind": "pv", "granule": "30min", "horizon": "24h", "scenarios": 0})
    seconds = series.stamps(4 + last_hour / 24, 30 * series.MINUTE)
    values = np.maximum(-np.cos(seconds % series.DAY / series.DAY * 2 * np.pi) + 0.3, 0) * (1 + np.sin(seconds) / 20)
    issue = series.push_all(RollingCore(settings), Ticks(seconds, values))[-1]
    status = StreamStatus("pv", "kW", seconds[-1], RollingScores(0, {}, None), np.inf, status="ok")
    status = status._replace(patience=patience_of(settings, settings.granule), rests_until=rests_until(settings, issue))
    assert [reason.code for reason in reasons_of(status, seconds[-1] + later * series.HOUR)] == ["silent"] * silent
