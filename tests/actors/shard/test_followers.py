"""Streams that share ticks or inputs, shadow models and slow models, in a shard. All ticks are simulated."""

import os

import msgspec
import pandas as pd
import pytest

from gridcast import GridcastError, Stream, backtest
from gridcast.pipeline.compose import Composer
from gridcast.pipeline.cores import in_order, new_core
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_schemas.config_file import build_config
from gridcast_services.engine.stream_checks import idle_inputs
from gridcast_services.web.fleet import list_streams
from gridcast_services.web.metrics import exposition
from tests.rig import series
from tests.rig.deployment import mainly_on
from tests.rig.servers import wait_for
from tests.rig.shards import counted

SITE = {"kind": "price", "granule": "1h", "horizon": "4h", "known": ["wind"]}
WINDY = series.weather_driven(4, series.HOUR)
on_redis = pytest.mark.parametrize("bus_name", ["redis"])


def alone(deployment, name, ticks):
    """The forecasts that the library gives."""
    core = new_core(deployment.config.streams[name])
    issues = [issue for tick in ticks for issue in core.push_tick(tick)]
    return [msgspec.json.encode(Composer(core.settings).forecast(name, issue)) for issue in issues]


def assert_published(deployment, name, expected):
    wait_for(lambda: len(deployment.read()["forecasts", name]) >= len(expected), f"the forecasts of {name}")
    assert deployment.received["forecasts", name] == expected


@mainly_on("kafka")
def test_live_equals_backtest_with_revised_inputs_and_shared_ticks_through_a_shards_death(deployment, shards):
    follower = {"kind": "price", "granule": "2h", "horizon": "8h", "known": ["wind"], "ticks_from": "site"}
    deployment.document["streams"] = {"site": SITE, "far": follower | {"model": "persistence"}}
    ticks = in_order(deployment.config.streams["site"], WINDY)[1]
    for some, step in ((ticks[:180], "write_latest"), (ticks[180:230], "mid_transaction")):
        deployment.send_in_order("site", some)
        shards.start(step).await_death()
    deployment.send_in_order("site", ticks[230:])
    shards.start()
    for name in ("site", "far"):
        assert_published(deployment, name, alone(deployment, name, ticks))
    rows = [{"time": tick.seconds, "known_at": tick.known_at, **tick.extra} for tick in ticks if tick.extra]
    inputs = pd.DataFrame(rows).astype(dict.fromkeys(["time", "known_at"], "datetime64[s]")).set_index("time")
    values = series.as_series(WINDY.ticks)
    medians = backtest(values, inputs=inputs, **SITE).forecasts["q0.5"].tolist()
    assert [step["median"] for each in deployment.forecasts("site") for step in each["steps"]] == medians
    assert deployment.forecasts("site")[-8]["status"] == "ok"


@on_redis
def test_one_feed_of_inputs_serves_many_streams_and_is_no_stream(deployment, shards):
    table = SITE | {"known_from": "weather", "model": "linear-qr"}
    deployment.document["streams"] = {"a": table, "b": table | {"kind": "load"}}
    ticks = in_order(deployment.config.streams["a"], series.weather_driven(2.5, series.HOUR))[1]
    inputs = [tick._replace(extra=tick.extra | {"rain": 0}) for tick in ticks if tick.extra]
    deployment.send_in_order("weather", [*inputs, ticks[-1]], "wind")
    shard = shards.start()
    wait_for(lambda: deployment.rejects(), "the value under the feed's id to be refused")
    for name in "ab":
        deployment.send_in_order(name, [tick for tick in ticks if not tick.extra])
        assert_published(deployment, name, alone(deployment, name, ticks))
    report = shard.stop()
    assert set(report.streams) == {"a", "b"} and counted(report, "undeclared_inputs") == {"": len(inputs)}
    assert "feeds inputs" in deployment.rejects()[0]["reason"]


@on_redis
def test_a_shadow_is_scored_like_a_stream_of_its_model_and_publishes_nothing(deployment, shards):
    table = {"kind": "price", "granule": "1h", "horizon": "2h", "model": "persistence"}
    deployment.document["streams"] = {
        "hub": table | {"shadow": "climatology"},
        "twin": table | {"model": "climatology"},
    }
    deployment.send(dict.fromkeys(["hub", "twin"], series.prices(3, series.HOUR)))
    shard = shards.start()
    deployment.assert_undisturbed()
    assert deployment.command("refit", "hub:shadow")()["done"]
    (status := EngineStatus()).absorb(0, shard.stop())
    hub, twin = list_streams(status.streams, True, "", None, False, slice(None)).streams
    assert (hub.shadow.model, hub.shadow.intervals, hub.shadow.skill) == ("climatology", twin.intervals, twin.skill)
    assert hub.skill != twin.skill and status.find("hub")[1].shadow
    assert f'gridcast_shadow_outcomes{{stream="hub"}} {twin.outcomes}\n' in (metrics := exposition(status).decode())
    assert "hub:shadow" not in metrics and not deployment.latest("hub:shadow")
    assert {name for _, name in deployment.read()} == {"hub", "twin"}
    assert hub.shadow.relative_crps == pytest.approx(twin.crps / hub.crps)
    assert 'gridcast_shadow_relative_crps{stream="hub"}' in metrics


@on_redis
def test_a_shadow_that_begins_later_is_compared_on_what_both_have_scored(deployment, shards):
    deployment.document["streams"] = {
        "hub": {"kind": "price", "granule": "1h", "horizon": "2h", "model": "persistence"}
    }
    ticks = series.prices(8, series.HOUR)
    ticks.values[24:72:5] *= 8  # spikes that only the stream has to forecast
    deployment.send({"hub": ticks}, 0, 96)
    shards.drain()
    deployment.document["streams"]["hub"]["shadow"] = "persistence"
    deployment.send({"hub": ticks}, 96)
    (status := EngineStatus()).absorb(0, shards.drain())
    (hub,) = list_streams(status.streams, True, "", None, False, slice(None)).streams
    assert hub.shadow.crps < 0.5 * hub.crps
    assert hub.shadow.relative_crps == pytest.approx(1, abs=0.35)


@on_redis
def test_a_slow_model_stalls_no_neighbour_and_loses_nothing_in_a_restart(deployment, start_engine, outside_models):
    gate = deployment.folder / "gate"
    slow = SITE | {"model": "slow", "model_options": {"gate": str(gate)}}
    deployment.document["streams"] = {"slow": slow, "slower": slow, "quick": {"kind": "price", "model": "persistence"}}
    deployment.on_one_core()
    ticks = in_order(deployment.config.streams["slow"], series.weather_driven(2.3, series.HOUR))[1]
    expected = {name: alone(deployment, name, ticks) for name in ("slow", "slower")}
    (deployment.folder / f"gate.{os.getpid()}.answers").unlink()
    gate.touch()
    engine = start_engine(deployment.document).await_ready()
    for name in expected:
        deployment.send_in_order(name, ticks)
    wait_for(lambda: list(deployment.folder.glob("*.answers")), "the first question")
    deployment.send({"quick": series.prices(0.5, 5 * series.MINUTE)})
    deployment.assert_undisturbed(engine.log)
    assert {each["model"]["name"] for each in deployment.forecasts("slow")} == {"warm-up"}
    assert len(list(deployment.folder.glob("*.answers"))) == 1
    assert "waiting for its model" in deployment.command("refit", "slow")()["text"]
    assert deployment.command("refit", "quick")()["done"] is False
    engine.shards()[0].kill()
    gate.unlink()
    for name, messages in expected.items():
        assert_published(deployment, name, messages)
    assert deployment.forecasts("slow")[-1]["model"]["name"] == "slow"


@pytest.mark.parametrize(
    ("streams", "cause"),
    [
        ({"b": {"ticks_from": "aa"}}, "did you mean 'a'"),
        ({"b": {"ticks_from": "b"}}, "has ticks of its own"),
        ({"b": {"ticks_from": "a", "kind": "load"}}, "must name a load stream"),
        ({"b": {"known": ["x"], "known_from": "b"}}, "follows another"),
        ({"b": {"known": ["a"], "known_from": "a"}}, "never its measured values"),
        ({"b": {"shadow": "auto"}, "b:shadow": {}}, "is listed"),
    ],
)
def test_links_that_cannot_work_are_refused(tmp_path, streams, cause):
    tables = {name: {"kind": "price"} | own for name, own in ({"a": {}} | streams).items()}
    with pytest.raises(GridcastError, match=cause):
        build_config({"streams": tables}, tmp_path)


def test_inputs_from_a_measured_stream_that_has_none_of_them_are_warned_of(tmp_path):
    follower = {"kind": "load", "known": ["temp"], "known_from": "outdoor"}
    for declared, count in (([], 1), (["temp"], 0)):
        config = build_config({"streams": {"outdoor": {"kind": "load", "known": declared}, "home": follower}}, tmp_path)
        assert ["never its measured values" in each for each in idle_inputs(config)] == [True] * count


def test_a_follower_reads_ticks_as_their_stream_does_and_only_in_an_engine(tmp_path):
    meter = {"kind": "load", "sampling": "counter", "unit": "kWh", "granule": "5min"}
    far = build_config({"streams": {"meter": meter, "far": {"kind": "load", "ticks_from": "meter"}}}, tmp_path).streams[
        "far"
    ]
    assert (far.sampling, far.unit, far.granule) == ("counter", "kWh", 900)
    with pytest.raises(GridcastError, match="shadow is for the engine"):
        Stream("hub", kind="price", shadow="gbm")
