"""Snapshots, ticks or a whole Redis go missing."""

from contextlib import closing

import pytest
from kafka import OffsetAndMetadata, TopicPartition

from gridcast_connectors.stores import snapshots
from tests.rig import series, servers
from tests.rig.deployment import Deployment, mainly_on, usual_ticks
from tests.rig.shards import Shards

pytestmark = pytest.mark.faults


def snapshot_key(deployment):
    return deployment.names.private_key("snapshot", deployment.names.ticks("price"), 0)


def remove_ticks(deployment, keep):
    """As retention does."""
    topic = deployment.names.ticks("price")
    if deployment.kafka_address:
        with deployment.admin() as admin:
            admin.delete_records({TopicPartition(topic, 0): len(deployment.sent["hub"][0]) - keep})
    else:
        deployment.redis.xtrim(topic, maxlen=keep, approximate=False)


@mainly_on("redis")
@pytest.mark.parametrize("field", ["header", "open hub", "state hub", "model hub"])
@pytest.mark.parametrize("damage", [lambda old: old[: len(old) // 2], lambda old: old[:-1] + bytes([old[-1] ^ 1])])
def test_a_damaged_snapshot_is_rebuilt_from_the_ticks(deployment, shards, field, damage):
    deployment.without_learning()
    deployment.document["defaults"] = {"price": {"model": "persistence"}}
    feeds = {"hub": series.prices(4), "other": series.prices(4, 5 * series.MINUTE, seed=2)}
    deployment.send(feeds, 0, 250)
    shards.drain()
    key = snapshot_key(deployment)
    deployment.redis.hset(key, field, damage(deployment.redis.hget(key, field)))
    deployment.send(feeds, 250, 384)
    [notice] = shards.drain().notices
    assert "is damaged; it is rebuilt from the ticks" in notice
    deployment.assert_undisturbed()


def test_retention_of_ticks_that_the_snapshot_holds_does_no_harm(deployment, shards):
    deployment.without_learning()
    feeds = {"hub": series.prices(4)}
    deployment.send(feeds, 0, 250)
    shards.drain()
    remove_ticks(deployment, keep=1)
    deployment.send(feeds, 250)
    assert not shards.drain().notices
    deployment.assert_undisturbed()


def test_retention_of_unread_ticks_is_reported_and_flagged(deployment, shards):
    deployment.without_learning()
    feeds = {"hub": series.prices(4)}
    deployment.send(feeds, 0, 250)
    shards.drain()
    before = len(deployment.forecasts("hub"))
    deployment.send(feeds, 250)
    remove_ticks(deployment, keep=40)
    [notice] = shards.drain().notices
    assert "retention has removed ticks" in notice
    after = deployment.forecasts("hub")[before:]
    assert (len(after), after[0]["flags"], after[-1]["status"]) == (20, ["gap"], "ok")


def test_without_snapshot_and_old_ticks_it_says_so_and_warms_up_again(deployment, shards):
    deployment.without_learning()
    feeds = {"hub": series.prices(4)}
    deployment.send(feeds, 0, 250)
    shards.drain()
    remove_ticks(deployment, keep=20)
    deployment.redis.delete(snapshot_key(deployment))
    deployment.send(feeds, 250, 270)
    assert any("warms up again" in notice for notice in shards.drain().notices)
    forecasts = deployment.forecasts("hub")
    issued = [forecast["issued_at"] for forecast in forecasts]
    assert issued == sorted(set(issued)) and len(issued) == 270 // 2 - 2
    assert [forecast["status"] for forecast in forecasts[-11:]] == ["ok"] + ["warming_up"] * 10


def test_redis_restarted_empty_beside_kafka(kafka, tmp_path):
    feeds = usual_ticks(days=4)
    with (
        servers.redis_server(tmp_path / "redis") as redis,
        closing(Deployment(tmp_path, redis.address, kafka.address)) as deployment,
        closing(Shards(deployment)) as shards,
    ):
        deployment.send(feeds, 0, 250)
        shards.drain()
        newest = deployment.latest("hub")
        redis.restart_empty()
        with deployment.redis.pubsub(ignore_subscribe_messages=True) as channel:
            channel.subscribe(deployment.names.forecast_key("hub"))
            shards.drain()
            assert servers.wait_for(channel.get_message, "an announcement")["data"] == newest
        deployment.send(feeds, 250)
        shards.drain()
        deployment.assert_undisturbed()


@pytest.mark.parametrize("bus_name", ["redis"])
def test_a_snapshot_from_a_later_release_is_refused_and_kept(deployment, shards):
    header = snapshots._sealed(snapshots.msgspec.msgpack.encode({"format": snapshots.FORMAT + 1}))
    deployment.redis.hset(snapshot_key(deployment), "header", header)
    assert "from a later gridcast" in shards.start().await_end().ending
    assert deployment.redis.hget(snapshot_key(deployment), "header") == header


@pytest.mark.parametrize("bus_name", ["kafka"])
def test_a_topic_that_was_deleted_and_made_again_is_read_from_its_start(deployment, shards):
    deployment.without_learning()
    feeds, topic = {"hub": series.prices(4)}, deployment.names.ticks("price")
    deployment.send(feeds, 0, 250)
    shards.drain()
    with deployment.admin() as admin:
        admin.delete_topics([topic])
        servers.wait_for(lambda: topic not in admin.list_topics(), "the topic to go")
    deployment.bus.close()
    del deployment.bus
    deployment.send(feeds, 250)
    assert "is a new or shortened log" in shards.drain().notices[0]
    deployment.assert_undisturbed()


def test_a_topic_quiet_for_so_long_that_kafka_forgets_the_producer(kafka_installed, redis, tmp_path):
    feeds = {"hub": series.prices(1)}
    hasty = {
        "transactional.id.expiration.ms": "10000",  # longer than a busy shard takes to its first commit
        "transaction.remove.expired.transaction.cleanup.interval.ms": "200",
    }
    with (
        servers.kafka_server(tmp_path / "kafka", properties=hasty) as kafka,
        closing(Deployment(tmp_path, redis.address, kafka.address)) as deployment,
        closing(Shards(deployment)) as shards,
    ):
        deployment.send(feeds, 0, 40)
        forgotten = shards.start()
        deployment.await_outputs()
        with deployment.admin() as admin:
            servers.wait_for(lambda: not any(admin.list_transactions().values()), "the producer's id to expire")
        deployment.send(feeds, 40)
        assert forgotten.await_end().ending.startswith(("Unreachable", "Fenced"))  # the supervisor replaces such a one
        shards.drain()
        deployment.assert_undisturbed()


@pytest.mark.parametrize("bus_name", ["kafka"])
@pytest.mark.parametrize("offset", [None, 1_000_000], ids=["expired", "past the end"])
def test_a_committed_offset_that_is_of_no_use_repeats_no_forecast(deployment, shards, offset):
    deployment.document["engine"]["snapshot_every"] = "0s"
    feeds, group = {"hub": series.prices(2)}, f"{deployment.names.prefix}-engine"
    deployment.send(feeds, 0, 50)
    shards.drain()
    deployment.send(feeds, 50, 100)
    shards.start("save_snapshots").await_death()
    with deployment.admin() as admin:
        admin.delete_groups([group])
        if offset:
            admin.alter_group_offsets(
                group, {TopicPartition(deployment.names.ticks("price"), 0): OffsetAndMetadata(offset, "", -1)}
            )
        assert [each.offset for each in admin.list_group_offsets(group)[group].values()] == [offset] * bool(offset)
    deployment.send(feeds, 100)
    shards.drain()
    deployment.assert_undisturbed()
