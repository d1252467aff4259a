"""Records that give far more work and output than one commit should hold. All ticks are simulated."""

import json
from contextlib import closing

import pytest

from gridcast_connectors.bus import Partition
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.redis.trimming import OutputBudget
from gridcast_schemas.messages import instant
from tests.rig import series, servers
from tests.rig.deployment import Deployment
from tests.rig.servers import wait_for
from tests.rig.shards import Shards, counted

pytestmark = pytest.mark.faults

FAR = {"kind": "price", "granule": "5min", "horizon": "24h", "model": "persistence", "scenarios": 4}
"""About 100 KB for each forecast."""


@pytest.mark.parametrize("bus_name", ["redis", "kafka", "confluent"])
def test_one_record_is_committed_in_parts_and_a_crash_inside_it_changes_nothing(deployment, shards):
    deployment.document["streams"]["hub"] = FAR
    deployment.document["engine"]["snapshot_every"] = "0s"
    deployment.send_as_one_record("hub", series.prices(0.8, 5 * series.MINUTE))
    shards.start("write_latest").await_death()
    first = wait_for(lambda: deployment.read()["forecasts", "hub"], "the first part")
    assert sum(map(len, first)) < 14 << 20 and len(first) < 150
    shards.drain()
    deployment.assert_undisturbed()


@pytest.mark.parametrize("bus_name", ["redis", "kafka", "confluent"])
def test_a_stream_that_waits_for_its_refit_holds_up_no_other_partition_and_fills_no_memory(deployment, shards):
    deployment.document["streams"]["hub"]["model"] = "persistence"
    shards.hang.touch()
    shard = shards.start().await_recovery()
    hub, roof = {"hub": series.prices(3)}, {"roof": series.irradiance(0.5, 15 * series.MINUTE)}
    deployment.send(hub | roof, 0, 10)
    wait_for(lambda: deployment.forecasts("hub") and deployment.forecasts("roof"), "the kernels to be loaded")
    before = shard.process.memory_info().rss
    deployment.send(hub, 10)
    padded = json.dumps({"stream": "hub", "time": instant(series.START).isoformat(), "value": 1, "pad": "x" * 900_000})
    for _ in range(16):
        deployment.send_raw(*[padded.encode()] * 10)
    deployment.send(roof, 10)
    wait_for(lambda: len(deployment.forecasts("roof")) == 22, "the other partition's forecasts")
    assert len(deployment.forecasts("hub")) < 100
    assert shard.process.memory_info().rss - before < 110 << 20
    shards.hang.unlink()
    deployment.send({"hub": series.prices(3.5)}, 288)
    deployment.assert_undisturbed()
    assert counted(shard.stop(), "ticks")["late"] == 160


@pytest.mark.parametrize("bus_name", ["redis"])
@pytest.mark.parametrize("day_ahead", [False, True])
def test_a_stream_that_reads_its_history_holds_up_no_other_partition(deployment, shards, day_ahead):
    ticks = series.prices(22, series.HOUR)
    series.as_series(ticks).to_frame("value").rename_axis("time").to_csv(deployment.folder / "h.csv")
    table = {"kind": "price", "granule": "1h", "model": "persistence", "day_ahead": day_ahead, "history": "h.csv"}
    deployment.document["streams"]["site"] = table
    shards.hang.touch()
    shards.start().await_recovery()
    deployment.send({"site": ticks}, 20 * 24)
    wait_for(lambda: deployment.redis.hexists(deployment.names.private_key("homes"), "site"), "the first tick")
    deployment.send({"roof": series.irradiance(0.5, 15 * series.MINUTE)})
    wait_for(lambda: len(deployment.forecasts("roof")) == 22, "the other partition's forecasts", 40)
    assert not deployment.forecasts("site")
    shards.hang.unlink()
    assert wait_for(lambda: deployment.forecasts("site"), "the first forecast")[0]["status"] == "ok"


@pytest.mark.parametrize("bus_name", ["redis"])
def test_a_shard_that_cannot_commit_is_not_recovered_and_reports_the_lag(deployment, shards):
    deployment.send({"hub": series.prices(3)})
    shards.hang.touch()
    shard = shards.start()
    wait_for(lambda: deployment.redis.hexists(deployment.names.private_key("homes"), "hub"), "the first tick")
    report = shard.stop()
    lag = report.lags[Partition(deployment.names.ticks("price"), 0)]
    assert not report.recovered and lag.messages and lag.seconds > 4


def test_output_topics_keep_to_half_of_the_memory_of_redis_and_the_small_ones_stay_whole(tmp_path, redis):
    with servers.redis_server(tmp_path) as server, closing(Deployment(tmp_path, server.address)) as deployment:
        client, names = deployment.redis, deployment.names
        client.config_set("maxmemory", 40 << 20)
        with closing(RedisAccess.of(deployment.config)) as access:
            budget = OutputBudget(access, embedded=False)
            for number in range(600):
                client.xadd(names.forecasts("pv"), {"value": bytes(100_000), "number": number})
                client.xadd(names.rejects, {"value": "small"})
                budget.spend(100_000)
        assert 15 << 20 < client.memory_usage(names.forecasts("pv"), samples=0) < 24 << 20
        assert client.xrevrange(names.forecasts("pv"), count=1)[0][1][b"number"] == b"599"
        assert client.xlen(names.rejects) == 600


def test_snapshots_of_long_horizons_reach_redis_in_pieces(tmp_path, redis):
    """Each stream's state is 6 MB, and Redis drops a client whose transaction holds five of them."""
    feeds = {f"far-{seed}": series.prices(1 / 24, 5 * series.MINUTE, seed) for seed in range(7)}
    with (
        servers.redis_server(tmp_path / "redis") as server,
        closing(Deployment(tmp_path, server.address)) as deployment,
        closing(Shards(deployment)) as shards,
    ):
        deployment.document["streams"] = dict.fromkeys(feeds, FAR)
        deployment.redis.config_set("maxmemory-clients", 30 << 20)
        for start, stop in ((0, 5), (5, 8), (8, None)):
            deployment.send(feeds, start, stop)
            assert not shards.drain().notices
        assert deployment.redis.info()["evicted_clients"] == 0
        deployment.assert_undisturbed()
