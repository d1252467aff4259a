"""A stream that is a weighted sum of others: live, through crashes, and in a backtest. All ticks are simulated."""

import json
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from gridcast import GridcastError, backtest
from gridcast.pipeline.cores import new_core, saver_of
from gridcast.timeseries.series import Ticks
from gridcast_actors.telemetry.health import reasons_of
from gridcast_connectors.bus import Partition, ShardSlot
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.snapshots import SnapshotStore
from gridcast_schemas.config_file import build_config
from tests.rig import series
from tests.rig.engine import gridcast, write_toml
from tests.rig.servers import wait_for

QUICK = {"model": "persistence", "horizon": "2h"}
STREAMS = {
    "net": {"sum": {"load": 1, "pv": -2}, "below": [0], **QUICK},
    "load": {"kind": "load", "granule": "1h", **QUICK},
    "pv": {"kind": "pv", "granule": "30min", **QUICK},
}
SKY = series.irradiance(3, 30 * series.MINUTE)
FEEDS = {"load": series.weather_driven(3, series.HOUR).ticks, "pv": Ticks(SKY.seconds, (SKY.values / 20).round(2))}
on_redis = pytest.mark.parametrize("bus_name", ["redis"])


def frame_of(feeds):
    return pd.DataFrame({name: series.as_series(ticks) for name, ticks in feeds.items()})


def backtested(feeds, **options):
    return backtest(frame_of(feeds), kind="load", members={"pv": {"kind": "pv"}}, **STREAMS["net"] | options)


def await_sum(deployment, count):
    wait_for(lambda: len(deployment.forecasts("net")) >= count, "the sum's forecasts")
    return deployment.forecasts("net")


def test_a_sum_s_values_are_those_of_pandas_and_may_be_negative():
    frame, result = frame_of(FEEDS).resample("1h", closed="right", label="right").mean(), backtested(FEEDS)
    assert result.granules["mean"].to_numpy() == pytest.approx((frame["load"] - 2 * frame["pv"]).to_numpy(), abs=1e-4)
    assert result.granules["mean"].min() < 0 and result.forecasts["below_0"].iloc[0] > 0


def test_it_is_published_once_through_deaths_whichever_member_comes_first(deployment, shards):
    deployment.document["streams"] = STREAMS
    deployment.send({"load": FEEDS["load"]}, 0, 40)
    deployment.send({"pv": FEEDS["pv"]}, 0, 30)
    shards.start("write_latest").await_death()
    shard = shards.start()
    await_sum(deployment, 13)
    shard.stop()
    deployment.send({"pv": FEEDS["pv"]}, 30)
    shards.start("mid_transaction").await_death()
    deployment.send({"load": FEEDS["load"]}, 40)
    shards.start()
    expected = backtested(FEEDS).forecasts
    steps = [step for each in await_sum(deployment, len(expected) // 2) for step in each["steps"]]
    assert [[step["median"], step["mean"]] for step in steps] == expected[["q0.5", "forecast_mean"]].to_numpy().tolist()
    assert deployment.forecasts("net")[-1]["status"] == "ok" and not deployment.rejects()


@on_redis
def test_it_waits_for_a_silent_member_skips_its_gap_and_takes_its_revision(deployment, shards):
    deployment.document["streams"] = STREAMS
    deployment.send({"load": FEEDS["load"]}, 0, 14)
    deployment.send({"pv": FEEDS["pv"]}, 0, 12)
    deployment.send_raw({"stream": "net", "time": "2025-06-02T07:00:00Z", "value": 1}, kind="load")
    shard = shards.start()
    assert await_sum(deployment, 4)[-1]["issued_at"] == "2025-06-02T06:00:00Z"
    wait_for(deployment.rejects, "the value to be refused")
    assert "sum of others" in deployment.rejects()[0]["reason"]
    status = shard.stop().streams["net"]
    assert "waits for pv." in {each.code: each.text for each in reasons_of(status, 0)}["member_late"]

    deployment.revise("load", [(FEEDS["load"].seconds[4], 77.0)])
    shard = shards.start()
    deployment.command("refit", "load")()  # its answer shows that the revision has been read
    deployment.send({"pv": FEEDS["pv"]}, 16, 28)
    later = await_sum(deployment, 10)[4:]
    assert later[0]["issued_at"] == "2025-06-02T09:00:00Z" and "gap" in later[0]["flags"]
    assert not shard.stop().streams["net"].late_members
    kept = {"load": Ticks(FEEDS["load"].seconds[:14], np.where(np.arange(14) == 4, 77, FEEDS["load"].values[:14]))}
    kept["pv"] = Ticks(*(np.r_[column[:12], column[16:28]] for column in FEEDS["pv"]))
    core = restored(deployment, "net")
    means = core.means(measured=True).ravel()
    assert means[~np.isnan(means)] == pytest.approx(backtested(kept).granules["mean"].to_numpy(), abs=1e-4)


def restored(deployment, name):
    core = new_core(deployment.config.streams[name])
    with closing(RedisAccess.of(deployment.config)) as access:
        store = SnapshotStore(access, ShardSlot(0, 1 << 62), Partition(deployment.names.ticks("load"), 0))
        saver_of(core).restore(store.all_parts(name))
    return core


@on_redis
def test_it_starts_warm_on_its_members_histories(deployment, shards, tmp_path):
    tables = json.loads(json.dumps(STREAMS))
    for name, count in (("load", 68), ("pv", 136)):
        tables[name]["history"] = str(series.write_csv(tmp_path / f"{name}.csv", series.part(FEEDS[name], 0, count)))
    deployment.document["streams"] = tables
    deployment.send({"load": FEEDS["load"]}, 68)
    deployment.send({"pv": FEEDS["pv"]}, 136)
    shards.start()
    assert [each["status"] for each in await_sum(deployment, 4)][-4:] == ["ok"] * 4


def test_a_frozen_member_flags_the_sum_though_the_sum_moves_on():
    values = FEEDS["load"].values.copy()
    values[56:] = values[56]
    rows = backtested(FEEDS | {"load": Ticks(FEEDS["load"].seconds, values)}).forecasts
    assert rows["flags"].iloc[-1] == "member_doubtful" and rows["status"].iloc[-1] == "degraded"
    assert not backtested(FEEDS).forecasts["flags"].str.contains("member").any()


def test_a_spread_a_day_ahead_is_forecast_at_the_gate():
    north, south = (series.as_series(series.market(5, seed=seed).ticks) for seed in (1, 2))
    frame, table = pd.DataFrame({"n": north, "s": south}), {"kind": "price", "day_ahead": True, "label": "start"}
    found, plain = backtest(frame, sum={"n": 1, "s": -1}, **table), backtest(north - south, **table)
    assert found.forecasts["issued_at"].equals(plain.forecasts["issued_at"])
    assert found.forecasts["q0.5"].to_numpy() == pytest.approx(plain.forecasts["q0.5"].to_numpy(), abs=0.01)


@pytest.mark.parametrize("configured", [False, True])
def test_the_command_reads_the_members_from_their_columns(tmp_path, configured):
    frame = frame_of(FEEDS).resample("1h", closed="right", label="right").mean().round(3)
    frame.to_csv(tmp_path / "site.csv", index_label="time")
    flags = ["--sum", "load=1", "--sum", "pv=-2", "--model", "persistence"]
    if configured:
        tables = STREAMS | {"pv": STREAMS["pv"] | {"granule": "1h"}}
        flags = ["--config", write_toml(tmp_path / "c.toml", {"streams": tables}), "--stream", "net"]
    done = gridcast("backtest", tmp_path / "site.csv", "--kind", "load", "--out", tmp_path, *flags)
    assert done.returncode == 0, done.stderr
    means = pd.read_csv(tmp_path / "granules.csv")["mean"].to_numpy()
    assert means == pytest.approx((frame["load"] - 2 * frame["pv"]).to_numpy(), abs=1e-4)


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        ({"sum": {"lod": 1}}, "did you mean 'load'"),
        ({"sum": {}}, "gives each member a weight"),
        ({"sum": {"net": 1}}, "is a sum too"),
        ({"sum": {"load": 0}}, "weight of 0"),
        ({"sum": {"load": "1"}}, "sum"),
        ({"sum": {"load": 1}, "granule": "30min"}, "do not fit"),
        ({"sum": {"load": 1}, "sampling": "counter"}, "takes no sampling"),
        ({"kind": "load", "ticks_from": "net"}, "ticks of its own"),
    ],
)
def test_a_sum_that_cannot_be_made_is_refused(tmp_path, table, problem):
    with pytest.raises(GridcastError, match=problem):
        build_config({"streams": STREAMS | {"other": table}}, tmp_path)


def test_the_default_granule_fits_all_members(tmp_path):
    streams = {"load": {"kind": "load"}, "pv": {"kind": "pv"}, "net": {"sum": {"pv": -1, "load": 1}}}
    net = build_config({"streams": streams, "defaults": {"load": {"sampling": "counter"}}}, tmp_path).streams["net"]
    assert (net.kind, str(net.granule), net.sampling) == ("load", "30min", "mean")
