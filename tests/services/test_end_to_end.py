"""The commands and servers that a user has, from a file to a scrape."""

import base64
import json
import signal
import subprocess
from contextlib import closing
from urllib.parse import quote

import numpy as np
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

from gridcast import scores
from gridcast_schemas.config import is_loopback
from gridcast_schemas.messages import instant
from tests.rig import series
from tests.rig.deployment import Deployment, mainly_on
from tests.rig.engine import COMMAND, gridcast
from tests.rig.prometheus import prometheus
from tests.rig.servers import program, wait_for


def assert_loopback_only(engine):
    sockets = [each for process in engine.processes() for each in connections(process)]
    hosts = {address.ip.removeprefix("::ffff:") for each in sockets for address in (each.laddr, each.raddr) if address}
    assert hosts and all(map(is_loopback, hosts)), hosts


def connections(process):
    try:
        return process.net_connections("inet")
    except psutil.NoSuchProcess:
        return []


@mainly_on("kafka")
def test_replayed_files_give_the_backtest_s_forecasts_everywhere(deployment, start_engine, tmp_path):
    deployment.document["streams"]["roof"]["granule"] = "10min"
    feeds = {"hub": series.prices(5, 300), "roof": series.irradiance(5)}
    engine = start_engine(deployment.document).await_ready()
    with prometheus(tmp_path, f"127.0.0.1:{engine.port}") as query:
        for name, ticks in feeds.items():
            file, kind = series.write_csv(tmp_path / f"{name}.csv", ticks), deployment.kind_of(name)
            common = [file, "--kind", kind, "--stream", name, "--config", engine.config]
            assert gridcast("replay", *common, "--speed", "max").returncode == 0
            assert gridcast("backtest", *common, "--out", tmp_path / name).returncode == 0
            deployment.sent[name] = tuple(column.tolist() for column in ticks)
        deployment.await_outputs(engine.log)
        for name in feeds:
            table = pd.read_csv(tmp_path / name / "forecasts.csv")
            forecasts = deployment.forecasts(name)
            steps = [step for forecast in forecasts for step in forecast["steps"]]
            assert [step["end"] for step in steps] == table["end"].tolist()
            assert np.array_equal([step["quantiles"] for step in steps], table.filter(like="q0"))
            assert json.loads(engine.get(f"/v1/streams/{name}/forecast")[1]) == forecasts[-1]
            assert engine.get(f"/v1/streams/{name}/scenarios")[1] == deployment.received["scenarios", name][-1]

        joined = pd.read_csv(tmp_path / "hub/forecasts.csv").merge(pd.read_csv(tmp_path / "hub/granules.csv"), on="end")
        picp = scores.picp(joined["mean"], joined["q0.05"], joined["q0.95"])

        def scraped(metric):
            return [float(row["value"][1]) for row in query(f'gridcast_{metric}{{stream="hub",coverage="90"}}')]

        wait_for(lambda: scraped("picp") == [pytest.approx(picp)], "Prometheus to have the coverage")
        assert scraped("ace") == [pytest.approx(picp - 0.9)]
        assert scraped("pinaw") == [pytest.approx(scores.pinaw(joined["mean"], joined["q0.05"], joined["q0.95"]))]
    published = sum(len(deployment.forecasts(name)) for name in feeds)
    wait_for(lambda: engine.metric("gridcast_forecasts_total") == published > 900, "the shards' last reports")
    assert engine.metric("gridcast_latency_seconds_count") == published
    assert engine.metric("gridcast_refits_total", outcome="promoted") >= 4
    subprocess.run([program("promtool"), "check", "metrics"], input=engine.get("/metrics")[1], check=True)

    with subprocess.Popen(
        [*COMMAND, "tail", "hub", "--json", "--config", engine.config], stdout=subprocess.PIPE
    ) as tail:
        assert json.loads(tail.stdout.readline()) == deployment.forecasts("hub")[-1]
        tail.terminate()
    assert_loopback_only(engine)
    assert engine.stop(signal.SIGINT if deployment.kafka_address else signal.SIGTERM) == 0
    assert [line.split()[1] for line in engine.log().splitlines()] == ["dashboard", "stopping", "stopped"]


@pytest.mark.parametrize("bus_name", ["redis"])
def test_odd_names_a_token_a_silent_feed_and_retirement(deployment, start_engine, chromium):
    names = ["a/b", "Süd 1", "=1+1", "<b>x</b>", 'say "hi"\\']
    deployment.document["engine"] |= {"snapshot_every": "1s"}
    deployment.on_one_core()
    deployment.document["defaults"] = {"price": {"granule": "15min"}}
    deployment.document["streams"] = {"brief": {"kind": "price", "granule": "1s", "horizon": "2s"}}
    engine = start_engine(deployment.document).await_ready()
    deployment.send(dict.fromkeys(names, series.prices(0.25)))
    deployment.await_outputs(engine.log)
    deployment.send({"brief": series.Ticks(series.START + np.arange(200.0), np.arange(200.0))})

    def listed():
        return {row["stream"]: row for row in json.loads(engine.get("/v1/streams")[1])["streams"]}

    # It can turn stale between two batches of its ticks, and then recover. Its last forecast's expiry is final.
    last = {"issued_at": instant(series.START + 199).strftime("%Y-%m-%dT%H:%M:%SZ"), "stale": True}
    wait_for(lambda: last.items() <= listed().get("brief", {}).items(), lambda: f"brief to go stale: {listed()}")
    assert engine.get("/v1/streams/brief/forecast")[0] == 404
    assert engine.metric("gridcast_streams", status="stale") == 1
    assert engine.metric("gridcast_silence_seconds", stream="brief") >= 2
    for name in names:
        assert json.loads(engine.get(f"/v1/streams/{quote(name, safe='')}/forecast")[1])["stream"] == name
        assert engine.samples("gridcast_picp", stream=name, coverage="90")
    with chromium.page() as page:
        for name in names:
            page.goto(engine.url)
            page.get_by_role("link", name=name).click()
            expect(page.locator("h1")).to_have_text(name)
    assert {engine.get("/v1/streams", method=method)[0] for method in ("POST", "PUT", "DELETE")} == {405}

    deployment.document["engine"] |= {"retire_after": "2s"}  # only now, or a slow browser would find no stream
    engine.reload(deployment.document)
    wait_for(lambda: not listed(), "the streams to retire")
    assert not engine.samples("gridcast_picp")
    engine.stop()

    engine = start_engine(deployment.document | {"http": {"token_env": "TOKEN"}}, {"TOKEN": "hunter2"}).await_ready()
    basic = "Basic " + base64.b64encode(b"anyone:hunter2").decode()
    for path in (
        "/",
        "/metrics",
        "/v1/streams",
        "/v1/streams/=1+1/forecast",
        "/dashboard/stream?name=a",
        "/openapi.json",
    ):
        given = ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer hunter2"}, {"Authorization": basic})
        assert [engine.get(path, headers=headers)[0] for headers in given] == [401, 401, 200, 200]
    assert {engine.get(path)[0] for path in ("/v1/streams/a/events", "/v1/groups/a/scenarios", "/v1/emhass")} == {401}
    with chromium.page() as page:
        page.goto(engine.url.replace("//", "//anyone:hunter2@"))
        expect(page.locator("#connection")).to_have_text("live")
    assert engine.get("/healthz")[0] == 200 and "hunter2" not in engine.log()


@pytest.mark.parametrize(
    "flags", [[], pytest.param(["--kafka", "local"], marks=pytest.mark.exhaustive)], ids=["redis", "kafka"]
)
def test_the_demo_shows_forecasts_a_refit_and_coverage(request, start_engine, flags):
    if flags:
        request.getfixturevalue("kafka_installed")
    engine = start_engine({}, arguments=["demo", *flags]).await_ready()
    for text in ("all data is simulated", "simulated-irradiance ok", "simulated-price ok", "PICP90", "refit: "):
        engine.await_log(text)
    assert 0.8 < engine.metric("gridcast_picp", stream="simulated-price", coverage="90") < 0.97
    assert_loopback_only(engine)
    assert engine.stop(signal.SIGINT) == 0


def test_the_demo_keeps_off_the_topics_of_an_engine_on_the_same_broker(kafka, redis, start_engine, tmp_path):
    with closing(Deployment(tmp_path, redis.address, kafka.address, prefix="gridcast")) as usual:
        usual.bus.prepare()
        demo = start_engine({}, arguments=["demo", "--kafka", kafka.address, "--duration", "1s"])
        demo.await_log(", 90%")
        assert demo.process.wait(60) == 0 and "the demo's begin with gridcast-demo-" in demo.log()
        assert not any(usual.read() for _ in range(10))
