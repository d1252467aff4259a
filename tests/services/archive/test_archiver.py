"""What shards publish reaches the archive once, whatever breaks. All data is simulated."""

import json
import math
import signal
import sqlite3
import threading
from contextlib import closing

import pandas as pd
import pytest
from kafka import TopicPartition
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from gridcast.pipeline.day_ahead.recording import in_order
from gridcast_connectors.bus import Outgoing
from gridcast_services.archive.export import Selection, export
from gridcast_services.archive.file import ArchiveFile
from gridcast_services.archive.reader import reading, stamp
from gridcast_services.producers.pacing import send_stream_ticks
from tests.rig import series, servers
from tests.rig.archive import archived, archiver_of, issued, served
from tests.rig.deployment import Deployment
from tests.rig.servers import wait_for
from tests.rig.shards import MID_TRANSACTION

QUICK = {"model": "persistence", "granule": "30min"}
STREAMS = {
    "hub": {"kind": "price", **QUICK},
    "sky": {"kind": "irradiance", **series.SITE, **QUICK},
    "roof": {"kind": "pv", "irradiance": "sky", "tilt": 10, "azimuth": 180, "capacity": 5},
    "spot": {"kind": "price", "day_ahead": True, "label": "start", "known": ["wind"], "model": "emos"},
}


def published(deployment):
    return {name: log for (topic, name), log in deployment.read().items() if topic == "forecasts" and log}


def exported(deployment, stream):
    with reading(ArchiveFile(deployment.config)) as reader:
        export(reader, Selection([stream], -math.inf, math.inf), path := deployment.folder / "out.parquet")
    return pd.read_parquet(path)


def publish(deployment, *numbers, kind="price"):
    """Messages with as much of a forecast as the archive files them by."""
    messages = [json.dumps({"stream": kind, "issued_at": stamp(60 * number)}).encode() for number in numbers]
    deployment.bus.publish([Outgoing(deployment.names.forecasts(kind), kind, each) for each in messages])
    return messages


@pytest.mark.faults
def test_crashes_lose_and_double_nothing(deployment, shards):
    deployment.document["streams"] = STREAMS
    feeds, market = {"hub": series.prices(5), "sky": series.irradiance(4, 15 * series.MINUTE)}, series.market(4)
    feeds["hub"].values[-120:] *= 1000  # the model stays in the old scale, and outcomes must not
    times, day_ticks = in_order(deployment.config.streams["spot"], market)
    with served(deployment.config) as site:
        deployment.send(feeds, 0, 100)
        shards.start(MID_TRANSACTION).await_death()
        shards.start("write_latest").await_death()
        shards.drain()
        first = published(deployment)["hub"][0]
        assert site.get("hub", issued(first)) == (200, first)
        archiver_of().send_signal(signal.SIGKILL)
        site.await_log("its process has ended (signal 9)")
    send_stream_ticks(
        deployment.bus, deployment.names.ticks("price"), "spot", times, day_ticks, math.inf, threading.Event()
    )
    deployment.send(feeds, 100)
    shards.drain()
    with served(deployment.config) as site:
        for name in STREAMS:  # straight away, while the archiver is still starting
            message = published(deployment)[name][-2]
            assert site.get(name, issued(message)) == (200, message)
        site.catch_up()
        assert not site.log
    assert archived(deployment.config) == published(deployment)
    assert not deployment.redis.xlen(deployment.names.private_key("outcomes"))

    hub, spot = exported(deployment, "hub"), exported(deployment, "spot")
    assert hub["flags"].str.contains("scale_change").any()
    means = series.as_series(feeds["hub"]).resample("30min", closed="right", label="right").mean()
    measured = hub[hub["end"] <= means.index[-1]].dropna(subset="outcome")
    assert measured["end"].nunique() > 180 and measured["outcome"].max() > 10_000
    assert measured["outcome"].tolist() == pytest.approx(means[measured["end"]].tolist())
    assert hub[hub["end"] <= means.index[-32]]["outcome"].notna().all()
    assert hub[hub["end"] > means.index[-1]]["outcome"].isna().all()
    settled = spot.dropna(subset="outcome")
    assert (
        len(settled) >= 48 and settled["outcome"].tolist() == series.as_series(market.ticks)[settled["start"]].tolist()
    )
    assert exported(deployment, "roof")["outcome"].isna().all()


@pytest.mark.faults
def test_a_topic_that_is_trimmed_or_made_again_is_followed(deployment):
    topic = deployment.names.forecasts("price")
    with served(deployment.config) as site:
        kept = publish(deployment, 1, 2)
        deployment.bus.publish([Outgoing(topic, "other", b"not a forecast")])
        site.catch_up()
        archiver_of().suspend()
        kept += publish(deployment, 3, 4, 5)[2:]
        if deployment.kafka_address:
            with deployment.admin() as admin:
                admin.delete_records({TopicPartition(topic, 0): 5})
        else:
            deployment.redis.xtrim(topic, maxlen=1, approximate=False)
        archiver_of().resume()
        site.catch_up()
        site.await_log("that is not a forecast")
        # Kafka may have answered a fetch that was under way before the records were deleted.
        if len(archived(deployment.config)["price"]) == len(kept):
            site.await_log(f"the bus has dropped messages of {topic}")
        if deployment.kafka_address:
            with deployment.admin() as admin:
                admin.delete_topics([topic])
                wait_for(lambda: topic not in admin.list_topics(), "the topic to go")
            deployment.bus.close()
            del deployment.bus
        else:
            deployment.redis.delete(topic)
        kept += publish(deployment, 5, 6)[1:]
        wait_for(lambda: site.get("price", issued(kept[-1])) == (200, kept[-1]), lambda: site.log)
    found = archived(deployment.config)["price"]
    assert len({*found}) == len(found) and {*kept} <= {*found}


@pytest.mark.faults
@pytest.mark.parametrize("bus_name", ["redis"])
def test_a_bad_file_is_explained_and_the_archive_heals(deployment):
    file, [message] = ArchiveFile(deployment.config), publish(deployment, 1)
    file.folder.parent.write_text("a file where data_dir should be")
    with served(deployment.config) as site:
        site.await_log("held up, and forecasts go on without it: cannot use")
        code, body = site.get("price", issued(message))
        assert code == 503 and b"data_dir" in body
        archiver_of().suspend()
        file.folder.parent.unlink()
        file.folder.mkdir(parents=True)
        file.path.write_bytes(b"not a database" * 100)
        archiver_of().resume()
        site.await_log("a new archive starts")
        site.catch_up()
        assert file.path.with_suffix(".sqlite.damaged").read_bytes().startswith(b"not a database")
        assert site.get("price", issued(message)) == (200, message)
        for part in file.parts():
            part.unlink()
        wait_for(lambda: site.get("price", issued(message)) == (200, message), "a deleted archive to be made again")
    with closing(sqlite3.connect(file.path)) as database:
        database.execute("PRAGMA user_version = 3")
    before = file.path.read_bytes()
    with served(deployment.config) as site:
        site.await_log("has format 3, from a later gridcast")
        assert site.get("price", issued(message))[0] == 503
    assert file.path.read_bytes() == before


@pytest.mark.parametrize("bus_name", ["redis"])
def test_an_archive_that_is_off_writes_nothing_and_gives_no_other_forecast(deployment, shards):
    deployment.document["archive"] = {"enabled": False}
    deployment.send({"hub": series.prices(0.25)})
    shards.drain()
    with served(deployment.config) as site:
        *_, earlier, latest = published(deployment)["hub"]
        assert site.get("hub", issued(latest)) == (200, latest)
        code, body = site.get("hub", issued(earlier))
        assert code == 404 and b"enabled is false" in body
    assert not ArchiveFile(deployment.config).folder.exists()
    assert not deployment.redis.exists(deployment.names.private_key("outcomes"))


def test_a_missing_right_on_kafka_is_named_and_holds_up_no_other_topic(redis, tmp_path, kafka_installed):
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "true",
    }

    def allow(kind, operation):
        resource = ResourcePattern(ResourceType.TOPIC, deployment.names.forecasts(kind))
        with deployment.admin() as admin:
            assert not admin.create_acls([ACL("User:ANONYMOUS", "*", operation, ACLPermissionType.ALLOW, resource)])[
                "failed"
            ]

    with (
        servers.kafka_server(tmp_path / "kafka", properties=properties) as broker,
        closing(Deployment(tmp_path, redis.address, broker.address)) as deployment,
    ):
        [price], [load] = publish(deployment, 1), publish(deployment, 1, kind="load")
        for kind in ("price", "wind"):  # once a topic has an ACL, it refuses all that no ACL allows
            allow(kind, ACLOperation.WRITE)
        allow("load", ACLOperation.READ)
        allow("pv", ACLOperation.CREATE)
        with served(deployment.config) as site:
            site.await_log(f"the right Read on the topic {deployment.names.forecasts('price')}")
            wait_for(lambda: site.get("load", issued(load)) == (200, load), "the topic that may be read")
            code, body = site.get("price", issued(price))
            assert code == 503 and b"right Read" in body and b"wind" not in body
            allow("price", ACLOperation.READ)
            site.catch_up()
            assert site.get("price", issued(price)) == (200, price)
