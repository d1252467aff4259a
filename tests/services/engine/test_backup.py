"""A backup of running shards, restored elsewhere: the streams go on as if nothing had happened."""

import hashlib
import json
import re
import resource
import time
import tomllib
from contextlib import ExitStack, closing

import numpy as np
import pytest

from gridcast_connectors.bus import Partition, ShardSlot
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores import lease
from gridcast_connectors.stores.backup_file import BackupFile, SavedPartition, SavedStream, writing
from gridcast_connectors.stores.snapshots import FORMAT, Header, RefitChoice, SnapshotStore, StreamHeader
from gridcast_schemas.config_file import load_config
from gridcast_schemas.errors import GridcastError
from gridcast_services.engine import backup
from gridcast_services.engine.backup import back_up
from gridcast_services.engine.embedded import embedded_servers
from gridcast_services.engine.restore import Restore
from gridcast_services.local.process import free_port
from tests.rig import series, servers
from tests.rig.deployment import Deployment, usual_ticks
from tests.rig.engine import ROOT, error_line, gridcast, write_toml
from tests.rig.servers import wait_for
from tests.rig.shards import Shards, counted

FIXTURE = ROOT / "tests" / "fixtures" / "backup-1"
only_redis = pytest.mark.parametrize("bus_name", ["redis"])


def restore(file, deployment, replace=False):
    with closing(BackupFile(file)) as opened:
        return Restore(opened).run(deployment.config, replace)


def stored(deployment):
    return {key: deployment.redis.dump(key) for key in deployment.redis.keys(f"{deployment.names.prefix}*")}


def drop_lease(deployment):
    deployment.redis.delete(deployment.names.private_key("lease"))


@pytest.fixture
def stack():
    with ExitStack() as made:
        yield made


@pytest.fixture
def elsewhere(stack, redis, tmp_path):
    def make(like, brokers=None, address=redis.address, prefix=None):
        made = stack.enter_context(closing(Deployment(tmp_path, address, brokers, prefix)))
        made.document["streams"] = like.document["streams"]
        return made

    return make


def go_on(source, target, feeds, start, stack):
    """Asserts that the outputs of both together are those of one undisturbed run. Returns the shard's report."""
    for key, messages in source.read_to_the_end().items():
        target.received[key] += messages
    target.sent.update(source.sent)
    target.send(feeds, start)
    report = stack.enter_context(closing(Shards(target))).drain()
    target.assert_undisturbed()
    return report


def test_streams_go_on_warm_on_the_other_bus_right_after_a_burst(deployment, shards, elsewhere, kafka, stack, tmp_path):
    deployment.document["engine"]["snapshot_every"] = "1h"
    feeds, file = usual_ticks(4), tmp_path / "backup"
    shard = shards.start()
    shards.hold_lease()
    deployment.send(feeds, 0, 301)
    assert back_up(deployment.config, file) == 2
    shard.kill()

    target = elsewhere(deployment, None if deployment.kafka_address else kafka.address)
    if target.kafka_address:
        target.document["kafka"]["partitions"] = 3
    assert restore(file, target) == 2
    assert target.latest("hub") == deployment.latest("hub") is not None
    assert target.redis.ttl(target.names.forecast_key("hub")) > 0
    report = go_on(deployment, target, feeds, 301, stack)
    assert target.forecasts("hub")[-1]["status"] == "ok"
    assert not report.notices and not counted(report, "ticks")["forwarded"]


def test_on_the_same_topics_an_old_backup_catches_up_and_repeats_nothing(deployment, shards, tmp_path, bus_name):
    feeds, file = {"hub": series.prices(2)}, tmp_path / "backup"
    deployment.send(feeds, 0, 61)
    shards.drain()
    back_up(deployment.config, file)
    deployment.send(feeds, 61, 130)
    shards.drain()
    drop_lease(deployment)
    before = stored(deployment)
    with pytest.raises(GridcastError, match="--replace"):
        restore(file, deployment)
    assert stored(deployment) == before
    if bus_name == "kafka":  # as if Redis were a new one
        deployment.redis.delete(*before)
    restore(file, deployment, replace=bus_name == "redis")
    deployment.send(feeds, 130)
    report = shards.drain()
    deployment.assert_undisturbed()
    assert not report.notices
    assert counted(report, "ticks") == {"accepted": 62}


@only_redis
def test_another_redis_is_read_from_its_start_and_what_was_published_does_not_come_again(
    deployment, shards, elsewhere, stack, tmp_path, caplog, monkeypatch
):
    """The engine is stuck with an old snapshot. The other Redis got its ticks earlier, so under lower offsets."""
    other = stack.enter_context(servers.redis_server(tmp_path / "other"))
    target = elsewhere(deployment, address=other.address, prefix=deployment.names.prefix)
    feeds, file = {"hub": series.prices(2)}, tmp_path / "backup"
    target.send(feeds, 0, 150)
    deployment.send(feeds, 0, 61)
    shards.drain()
    deployment.send(feeds, 61, 130)
    shard = shards.start()
    deployment.await_outputs()
    shard.kill()
    shards.hold_lease()
    monkeypatch.setattr(backup, "WAIT_SECONDS", 0.1)
    back_up(deployment.config, file)
    assert "has not caught up" in caplog.text
    target.send(feeds, 150, 160)
    restore(file, target)
    assert "send them again" in caplog.text
    deployment.sent = target.sent
    go_on(deployment, target, feeds, 160, stack)


def save_by_hand(deployment, position, streams):
    with closing(RedisAccess.of(deployment.config)) as access:
        store = SnapshotStore(access, ShardSlot(0, 1 << 62), Partition(deployment.names.ticks("price"), 0))
        header = Header(FORMAT, "redis", position, dict.fromkeys(streams, StreamHeader(time.time(), position)))
        store.update(header, streams, [])
        store.record({(name, 7): RefitChoice(failure="no") for name in streams})


def saved(file):
    with closing(BackupFile(file)) as opened:
        return [entry for _, entry in opened.entries()]


@only_redis
def test_a_snapshot_that_changes_while_it_is_read_is_saved_as_of_one_moment(deployment, tmp_path, monkeypatch):
    version, read = [1], SnapshotStore.parts

    def read_and_change(*arguments):
        version[0] += 1
        save_by_hand(deployment, version[0], {name: {"state": b"%d" % version[0]} for name in "abc"})
        return read(*arguments)

    save_by_hand(deployment, 1, {name: {"state": b"1"} for name in "abc"})
    keys = stored(deployment).keys()
    monkeypatch.setattr(SnapshotStore, "parts", read_and_change)
    assert back_up(deployment.config, tmp_path / "backup") == 3
    partition, *streams = saved(tmp_path / "backup")
    assert [stream.parts for stream in streams] == [{"state": b"%d" % partition.position}] * 3
    assert stored(deployment).keys() == keys


@only_redis
def test_headers_parts_and_choices_come_through_unchanged(deployment, elsewhere, tmp_path, caplog):
    streams = {f"bare {number}": {} for number in range(20)} | {"Süd *:1": {"day:3": b"\0\xff"}, "b": {"x": b"1"}}
    save_by_hand(deployment, 5, streams)
    deployment.redis.hset(deployment.names.private_key("snapshot", deployment.names.ticks("price"), 0), "y b", "junk")
    deployment.document["kafka"] = {"brokers": f"127.0.0.1:{free_port()}"}
    back_up(deployment.config, tmp_path / "first")
    assert "cannot reach Kafka" in caplog.text and "damaged snapshot of 'b'" in caplog.text
    restore(tmp_path / "first", target := elsewhere(deployment))
    back_up(target.config, tmp_path / "second")
    first, second = (saved(tmp_path / name)[1:] for name in ("first", "second"))
    assert first == second and {stream.name: stream.parts for stream in second} == streams
    assert second[0].choices == {7: RefitChoice(failure="no")}


def test_a_cut_damaged_or_later_file_is_refused(tmp_path):
    file = tmp_path / "backup"

    def refusal(content):
        file.write_bytes(content)
        with pytest.raises(GridcastError) as raised, closing(BackupFile(file)) as opened:
            Restore(opened)
        return str(raised.value)

    def written(snapshot_format):
        file.unlink(missing_ok=True)
        with writing(file) as writer:
            writer.add(SavedPartition("a.ticks.pv", 0, 1, snapshot_format, "redis", 0, False))
            writer.add(SavedStream("a", StreamHeader(0, -1), {"state": b"1"}, {}))
        return file.read_bytes()

    whole = written(FORMAT)
    for place in range(len(whole)):
        assert "cut short" in refusal(whole[:place])
        refusal(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
    assert "damaged" in refusal(whole + b"\n")
    assert "not a gridcast backup" in refusal(b"time,value\n" * 20)
    later = whole[:16] + (2).to_bytes(4) + whole[20:-32]
    assert "later gridcast" in refusal(later + hashlib.sha256(later).digest())
    assert "later gridcast" in refusal(written(FORMAT + 1))


@only_redis
def test_a_backup_that_fails_leaves_the_earlier_file(deployment, elsewhere, tmp_path):
    (folder := tmp_path / "backups").mkdir()
    file, config = folder / "backup", write_toml(tmp_path / "c.toml", deployment.document)
    save_by_hand(deployment, 1, {"a": {"state": bytes(200_000)}})
    back_up(deployment.config, file)
    earlier = file.read_bytes()
    with pytest.raises(GridcastError, match="no streams"):
        back_up(elsewhere(deployment).config, file)
    with pytest.raises(GridcastError, match="not a gridcast backup"):
        back_up(deployment.config, config)
    small_disk = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))}
    assert "cannot write" in error_line(gridcast("backup", file, "--config", config, **small_disk))
    assert [each.read_bytes() for each in folder.iterdir()] == [earlier]


@only_redis
def test_a_restore_that_is_refused_or_fails_changes_no_stream(deployment, elsewhere, tmp_path, monkeypatch, stack):
    file, target = tmp_path / "backup", elsewhere(deployment)
    save_by_hand(deployment, 1, {f"s{number}": {"state": bytes(200_000)} for number in range(64)})
    back_up(deployment.config, file)
    save_by_hand(target, 1, {"old": {"state": b"1"}})
    target.redis.set(target.names.private_key("lease"), "an engine")
    before = stored(target)
    monkeypatch.setattr(lease, "LEASE_SECONDS", -1)
    with pytest.raises(GridcastError, match="engine is running"):
        restore(file, target, replace=True)
    assert stored(target) == before
    monkeypatch.undo()
    drop_lease(target)
    before = stored(target)
    stack.callback(target.redis.config_set, "maxmemory", 0)
    target.redis.config_set("maxmemory", target.redis.info("memory")["used_memory"] + 10_000_000)
    with pytest.raises(GridcastError, match="memory"):
        restore(file, target, replace=True)
    target.redis.config_set("maxmemory", 0)
    fencing = re.compile(b"token|seats|writes")
    assert all(fencing.search(key) for key, _ in stored(target).items() ^ before.items())


@pytest.mark.server
def test_a_released_backup_is_restored_into_the_embedded_redis(tmp_path, stack):
    """The fixture holds simulated ticks, and is never made again."""
    document = tomllib.loads((FIXTURE / "gridcast.toml").read_text()) | {"redis": {"port": free_port()}}
    config = write_toml(tmp_path / "c.toml", document)
    assert "none has left its data" in error_line(gridcast("backup", tmp_path / "again", "--config", config))
    done = gridcast("restore", FIXTURE / "gridcast.backup", "--config", config)
    assert "1 stream restored" in done.stdout, done.stderr
    with embedded_servers(load_config(config), share=True):
        assert back_up(load_config(config), tmp_path / "again") == 1

    server = stack.enter_context(servers.redis_server(tmp_path / ".gridcast" / "redis"))
    deployment = stack.enter_context(closing(Deployment(tmp_path, server.address, prefix="gridcast")))
    deployment.document["streams"] = document["streams"]
    case = json.loads((FIXTURE / "next.json").read_text())
    deployment.send_raw(case["tick"])
    stack.enter_context(closing(Shards(deployment))).start()
    [found], then = wait_for(lambda: deployment.forecasts("hub"), "a forecast"), case["forecast"]
    assert (found["status"], found["issued_at"]) == ("ok", then["issued_at"])
    quantiles = [np.array([step["quantiles"] for step in each["steps"]]) for each in (found, then)]
    assert quantiles[0] == pytest.approx(quantiles[1], abs=0.05)


@only_redis
@pytest.mark.parametrize("action", ["remove", "reset", "forget", "amend"])
def test_a_restore_undoes_a_mistaken_command(deployment, shards, tmp_path, action):
    deployment.without_learning()
    feeds, file, day = {"hub": series.prices(3)}, tmp_path / "backup", series.START + series.DAY
    deployment.send(feeds, 0, 200)
    shards.drain()
    back_up(deployment.config, file)
    deployment.send(feeds, 200, 220)
    details = {"forget": (day, day + series.DAY), "amend": [(day + 900 * step, 9e3) for step in range(110)]}
    answer = deployment.command(action, "hub", details.get(action))
    deployment.send(feeds, 220, 240)
    assert shards.drain() and answer()["done"]
    mistaken = deployment.latest("hub")
    drop_lease(deployment)
    with closing(BackupFile(file)) as opened:
        Restore(opened).run(deployment.config, replace=True, undo_amendments=action == "amend")
    deployment.commands.clear()
    assert f"the {action} of 'hub'" in shards.start().await_recovery().stop().notices[0]
    assert deployment.latest("hub") == deployment.undisturbed()["forecasts", "hub"][-1] != mistaken
    before = len(deployment.read()["forecasts", "hub"])
    deployment.send(feeds, 240)
    assert not shards.drain().notices
    assert deployment.received["forecasts", "hub"][before:] == deployment.undisturbed()["forecasts", "hub"][-24:]
