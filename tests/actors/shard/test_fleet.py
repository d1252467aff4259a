"""Streams that patterns make, shadows that come and go, and what one tick may set off. All series are simulated."""

import json
import time

import numpy as np
import pandas as pd
import pytest

from gridcast import backtest
from gridcast.timeseries.series import Ticks
from gridcast_actors.telemetry.health import reasons_of
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors import Client
from gridcast_connectors.bus import Outgoing
from gridcast_connectors.kafka.advice import kafka_advice
from gridcast_services.commands.export import export
from tests.rig import damage, series
from tests.rig.archive import served
from tests.rig.deployment import mainly_on
from tests.rig.engine import write_toml
from tests.rig.series import DAY, HOUR, MINUTE
from tests.rig.servers import wait_for

on_redis = pytest.mark.parametrize("bus_name", ["redis"])
HOURLY = {"granule": "1h", "horizon": "2h", "model": "persistence"}


def await_forecasts(deployment, name, count):
    wait_for(lambda: len(deployment.read()["forecasts", name]) >= count, f"{count} forecasts of {name}")
    return deployment.forecasts(name)


@mainly_on("kafka")
def test_a_site_that_nothing_lists_gets_its_streams_and_sum_from_one_feed_through_a_crash(deployment, shards):
    values = [{"value": kind, "stream": f"{{site}}-{kind}", "kind": kind} for kind in ("load", "pv")]
    deployment.document["engine"]["accept_unlisted"] = False
    deployment.document["feeds"] = {"sites": {"topic": f"{deployment.names.prefix}.sites", "values": values}}
    deployment.document["streams"] = {
        "*": HOURLY,
        "*-load": {"kind": "load"},
        "*-pv": {"kind": "pv"},
        "*-net": {"sum": {"{site}-load": 1, "{site}-pv": -1}, "shadow": "climatology"},
    }
    topic = deployment.config.feed_topics[0]
    if deployment.kafka_address:
        with deployment.admin() as admin:
            admin.create_topics({topic: {"num_partitions": 1, "replication_factor": 1}})
            admin.wait_for_topics([topic])
    frame = pd.DataFrame({kind: series.as_series(damage.SERIES[kind](3, HOUR, 0)) for kind in ("load", "pv")})
    rows = [{"site": site, "time": at.isoformat(), **row} for at, row in frame.iterrows() for site in "ab"]
    deployment.bus.publish([Outgoing(topic, row["site"], json.dumps(row).encode()) for row in rows])
    shards.start("write_latest").await_death()
    shard = shards.start()
    members = {kind: {"kind": kind} for kind in ("load", "pv")}
    expected = backtest(frame, kind="load", sum={"load": 1, "pv": -1}, members=members, **HOURLY).forecasts["q0.5"]
    for name in ("a-net", "b-net"):
        forecasts = await_forecasts(deployment, name, len(expected) // 2)
        assert [step["median"] for each in forecasts for step in each["steps"]] == expected.tolist()
    report = shard.stop()
    assert report.streams["a-net:shadow"].scores.outcomes == report.streams["a-net"].scores.outcomes > 0
    assert not deployment.rejects()


@on_redis
def test_a_site_starts_warm_if_its_file_is_there_and_cold_if_not(deployment, shards):
    deployment.document["streams"] = {"*-hub": {"kind": "price", "history": "{stream}.csv", **HOURLY}}
    ticks = series.prices(5, HOUR)
    series.as_series(ticks)[:-6].rename("value").rename_axis("time").to_csv(deployment.folder / "old-hub.csv")
    deployment.send(dict.fromkeys(["old-hub", "new-hub"], ticks), len(ticks.seconds) - 6)
    report = shards.drain()
    assert [deployment.forecasts(name)[-1]["status"] for name in ("old-hub", "new-hub")] == ["ok", "warming_up"]
    assert ["new-hub" in each and "without its history" in each for each in report.notices] == [True]


@mainly_on("redis")
@pytest.mark.parametrize("history", [False, True])
def test_a_held_value_s_long_pause_is_forecast_in_small_commits_and_exactly_once(deployment, shards, history):
    table = {"kind": "price", "sampling": "hold", "max_silence": "3d", "horizon": "6h", "model": "persistence"}
    deployment.document["streams"] = {"hub": table}
    seconds = series.START + np.array([0.0, 300, 600, 30 * DAY, 30 * DAY + 300, 30 * DAY + 600, 30 * DAY + 1200])
    ticks = Ticks(seconds, np.array([50.0, 52, 51, 60, 61, 59, 62]))
    if history:  # the ticks then wait, and are admitted by a command
        (deployment.folder / "past.csv").write_text("time,value\n2025-06-01T10:00Z,49\n2025-06-01T10:05Z,50\n")
        table["history"] = "past.csv"
    deployment.send({"hub": ticks})
    for step in ("write_latest", "write_latest", "mid_transaction", "write_latest"):
        before = len(deployment.read_to_the_end()["forecasts", "hub"])
        shards.start(step).await_death()
        assert sum(map(len, deployment.read_to_the_end()["forecasts", "hub"][before:])) < 14 << 20
    shards.start()
    stamp = pd.Timestamp(seconds[-2], unit="s").isoformat()
    wait_for(lambda: deployment.forecasts("hub")[-1]["issued_at"] >= stamp, "the last forecast")
    issued = [each["issued_at"] for each in deployment.forecasts("hub")]
    assert issued == sorted(set(issued)) and set(pd.to_datetime(issued[:860]).diff()[1:]) == {pd.Timedelta("5min")}
    if not history:
        assert deployment.received["forecasts", "hub"] == deployment.undisturbed()["forecasts", "hub"]


@on_redis
def test_a_shadow_that_is_taken_away_while_its_copies_wait_becomes_no_stream(deployment, shards):
    deployment.document["streams"] = {"hub": {"kind": "price", **HOURLY, "shadow": "climatology"}}
    feeds = {"hub": series.prices(2, HOUR)}
    deployment.send(feeds, 0, 12)
    shards.drain()
    deployment.send(feeds, 12, 30)
    shards.start("write_latest").await_death()
    del deployment.document["streams"]["hub"]["shadow"]
    deployment.send(feeds, 30)
    report = shards.drain()
    deployment.assert_undisturbed()
    assert set(report.streams) == {"hub"} and not deployment.read()["forecasts", "hub:shadow"]


@pytest.mark.parametrize("bus_name", ["kafka"])
def test_a_promoted_shadow_keeps_its_model_and_scores_and_so_does_the_demoted_one(deployment, shards):
    table = {"kind": "price", **HOURLY, "refit_every": "30d"}
    deployment.document["kafka"]["partitions"] = 3
    deployment.document["streams"] = {"hub": table | {"shadow": "linear-qr"}, "twin": table | {"model": "linear-qr"}}
    deployment.document["streams"] |= {"old": dict(table), "swapped": dict(table)}
    feeds = dict.fromkeys(deployment.document["streams"], series.prices(6, HOUR))
    deployment.send(feeds, 0, 130)
    shard = shards.start()
    deployment.await_outputs()
    key = deployment.names.shadow_key("hub:shadow")
    wait_for(
        lambda: json.loads(deployment.redis.get(key) or "{}").get("steps") == deployment.forecasts("twin")[-1]["steps"],
        "the shadow",
    )
    before = shard.stop().streams
    assert before["hub:shadow"].scores.crps == before["twin"].scores.crps != before["hub"].scores.crps

    deployment.document["streams"]["hub"] |= {"model": "linear-qr", "shadow": "persistence"}
    deployment.document["streams"]["swapped"]["model"] = "linear-qr"
    deployment.send(feeds, 130)
    after = shards.drain().streams
    ours, twin, swapped = (deployment.forecasts(name)[-14:] for name in ("hub", "twin", "swapped"))
    assert [(each["status"], each["model"], each["steps"]) for each in ours] == [
        (each["status"], each["model"], each["steps"]) for each in twin
    ]
    assert ours[0]["status"] == "ok" and swapped[0]["status"] == "warming_up"
    assert after["hub"].scores == after["twin"].scores and after["swapped"].scores.outcomes < 30


@on_redis
def test_a_shadow_s_forecasts_are_fetched_and_exported_on_request(deployment, shards, tmp_path):
    table = {"kind": "price", **HOURLY}
    deployment.document["streams"] = {
        "hub": table | {"shadow": "climatology"},
        "twin": table | {"model": "climatology"},
    }
    deployment.send(dict.fromkeys(["hub", "twin"], series.prices(3, HOUR)))
    file = write_toml(tmp_path / "gridcast.toml", deployment.document)
    with (
        served(deployment.config) as port,
        Client(deployment.config.redis.url, prefix=deployment.names.prefix) as client,
    ):
        shards.start("save_snapshots")
        deployment.await_outputs()
        twin = client.latest("twin", allow_expired=True).forecast
        wait_for(lambda: port.get("hub:shadow", twin.issued_at.isoformat())[0] == 200, "the shadow's last forecast")
        assert client.latest("hub:shadow", allow_expired=True).forecast.steps == twin.steps
        export(tmp_path / "all.csv", file)
        export(tmp_path / "both.csv", file, ["hub:shadow", "twin"])
    assert set(pd.read_csv(tmp_path / "all.csv")["stream"]) == {"hub", "twin"}
    both = pd.read_csv(tmp_path / "both.csv").drop(columns="published_at").set_index(["stream", "issued_at", "end"])
    pd.testing.assert_frame_equal(both.loc["hub:shadow"], both.loc["twin"])
    assert both["outcome"].count() > 200


def codes(status, later=0.0):
    return [reason.code for reason in reasons_of(status, time.time() + later) if reason.code != "warming_up"]


@on_redis
def test_streams_that_never_sent_have_stopped_or_are_dated_back_say_so_and_sound_ones_do_not(deployment, shards):
    far = {"kind": "price", "granule": "5min", "horizon": "12h", "model": "persistence", "scenarios": 2}
    streams = deployment.document["streams"] = dict.fromkeys(["live", "back", "never", "recorded", "hourly"], far)
    streams |= {
        "patient": far | {"silent_after": "6h"},
        "*-node": far,
        "*-pair": {"sum": {"{site}-node": 1, "{site}b-node": 1}},
    }
    now, values = time.time() // 300 * 300, series.prices(1).values[:12]
    ends = {"live": now, "patient": now - 5 * HOUR, "back": now - 5 * HOUR, "recorded": now - 30 * DAY, "a-node": now}
    feeds = {name: Ticks(end - 300 * np.arange(12.0)[::-1], values) for name, end in ends.items()}
    deployment.send(feeds | {"hourly": Ticks(now // HOUR * HOUR - HOUR * np.arange(12.0)[::-1], values)})
    shard = shards.start()
    deployment.await_outputs()
    wait_for(lambda: deployment.redis.hexists(deployment.names.private_key("homes"), "a-pair"), "the sum")
    shard.stop()
    status = EngineStatus()
    status.configure(deployment.config)
    status.absorb(0, shards.start().await_recovery().stop())  # as after a restart
    assert "never" not in status.streams  # another shard may have it
    status.complete = True
    found = status.streams
    assert {name: codes(own) for name, own in found.items() if codes(own) and name != "hourly"} == {
        "back": ["ticks_behind"],
        "never": ["no_ticks"],
        "ab-node": ["no_ticks"],
        "a-pair": ["member_late"],
    }
    assert [codes(found["live"], minutes * MINUTE) for minutes in (15, 20)] == [[], ["silent"]]
    assert "silent" not in codes(found["hourly"], 2 * HOUR) + codes(found["patient"], 5 * HOUR)
    status.ended(0, failed=False)
    assert status.streams.keys() == found.keys() and codes(status.streams["live"]) == []


@pytest.mark.parametrize("bus_name", ["kafka", "confluent"])
def test_a_topic_s_limit_on_batches_fails_no_commit_and_check_names_what_will_not_fit(deployment, shards):
    deployment.document["streams"] = {"hub": {"kind": "price", **HOURLY, "horizon": "24h"}}
    topic = deployment.names.forecasts("price")
    with deployment.admin() as admin:
        admin.create_topics(
            {topic: {"num_partitions": 1, "replication_factor": 1, "configs": {"max.message.bytes": "60000"}}}
        )
        admin.wait_for_topics([topic])
    deployment.send({"hub": series.prices(3, HOUR)})
    shards.drain()
    deployment.assert_undisturbed()
    if "client" not in deployment.document["kafka"]:
        deployment.document["streams"]["hub"] |= {"granule": "5min"}
        del deployment.bus
        assert any(
            f"{topic}: max.message.bytes is 60000, so messages of" in each
            for each in kafka_advice(deployment.bus, deployment.config)
        )
