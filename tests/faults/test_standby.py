"""A standby takes over from an engine that stops, dies or freezes, and from the last release."""

import io
import json
import os
import signal
import subprocess
import tarfile
import time

import pandas as pd
import pytest

from tests.rig import series
from tests.rig.deployment import mainly_on
from tests.rig.engine import ROOT, error_line, fetch, gridcast, write_toml
from tests.rig.mqtt import mqtt_server, publish, retained
from tests.rig.servers import send, wait_for
from tests.rig.weather import local_server

pytestmark = pytest.mark.faults
STANDBY = ["run", "--standby"]
RELEASE = "43a14ee"


@pytest.fixture
def small(deployment):
    deployment.document["streams"].pop("roof")
    deployment.without_learning()
    deployment.on_one_core()
    return deployment


@mainly_on("kafka")
def test_standbys_take_over_in_turn_with_mqtt_the_weather_and_the_archive(small, start_engine, tmp_path):
    feeds, root, document = {"hub": series.prices(3)}, small.names.prefix, small.document
    with mqtt_server(tmp_path / "mqtt") as broker, local_server() as weather:
        document["mqtt"] = {"url": f"mqtt://{broker.address}", "publish": True}
        document["feeds"] = {"plug": {"mqtt": "plug", "kind": "load", "stream": "plug"}}
        document["weather"] = {"home": {"latitude": 1, "longitude": 1, "url": weather.url}}
        document["streams"]["heat"] = {"kind": "load", "known": ["temperature_2m"], "known_from": "home"}

        def carries_on(engine, turn):
            engine.await_ready()
            small.send(feeds, 70 * turn, 70 * turn + 70)
            small.await_outputs(engine.log)
            publish(broker, [("plug", "5")])
            wait_for(lambda: engine.metric("gridcast_mqtt_messages_total", outcome="read") == 1, engine.log)
            wait_for(lambda: len(weather.queries) == turn + 1, "one fetch of the weather")
            wait_for(lambda: retained(broker, f"{root}/status") == {f"{root}/status": b"online"}, "the status")

        first = start_engine(document)
        first.await_log("dashboard at")
        second = start_engine(document | {"engine": document["engine"] | {"data_dir": "other"}}, arguments=STANDBY)
        carries_on(first, 0)
        second.await_log("standing by")
        assert second.get("/readyz") == (503, b'{"status":"standing by"}') and second.metric("gridcast_standby") == 1
        assert len(second.shards()) == 1
        first.kill()
        second.await_log("takes over")
        third = start_engine(document | {"engine": document["engine"] | {"data_dir": "third"}}, arguments=STANDBY)
        third.await_log("standing by")
        carries_on(second, 1)
        send(frozen := second.processes(), signal.SIGSTOP)
        carries_on(third, 2)
        send(frozen, signal.SIGCONT)
        assert second.process.wait(60) == 1 and "another engine is running" in second.log()
        wait_for(lambda: retained(broker, f"{root}/status") == {f"{root}/status": b"online"}, "the status")
        small.assert_undisturbed()
        exported = gridcast("export", tmp_path / "hub.csv", "--config", third.config, "--stream", "hub")
        assert exported.returncode == 0, exported.stderr
    rows = pd.read_csv(tmp_path / "hub.csv")
    assert rows["issued_at"].nunique() == len(small.forecasts("hub"))
    # The third has all forecasts, and the outcomes since it began to stand by.
    assert rows["outcome"][-130:].isna().sum() == 3 and "Traceback" not in third.log()


@pytest.fixture
def release(tmp_path):
    """The variables under which an engine runs the release's code."""
    found = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if found.returncode:
        pytest.skip(f"this copy of the repository lacks the commit {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(folder := tmp_path / "release")
    parts = ("actors", "connectors", "forecasting", "schemas", "services")
    return {"PYTHONPATH": os.pathsep.join(str(folder / each) for each in parts)}


@mainly_on("redis")
def test_a_standby_upgrades_the_last_release_and_gets_its_port_and_archive(small, start_engine, release):
    feeds = {"hub": series.prices(3)}
    small.document["streams"]["never"] = {"kind": "wind"}
    old = start_engine(small.document, release)
    old.await_log("dashboard at")
    new = start_engine(small.document, arguments=STANDBY, port=old.port)
    small.send(feeds, 0, 220)
    small.await_outputs(old.log)
    new.await_log("standing by")
    assert b"never" not in old.await_ready().get("/v1/streams")[1]  # so it is the release that runs
    small.send(feeds, 220, 250)
    assert old.stop() == 0
    small.send(feeds, 250)
    small.await_outputs(new.log)
    forecasts = small.forecasts("hub")
    issued = pd.to_datetime([each["issued_at"] for each in forecasts])
    assert set(issued.diff()[1:]) == {pd.Timedelta("30min")} and {each["status"] for each in forecasts[-40:]} == {"ok"}
    listed = json.loads(new.await_ready().get("/v1/streams")[1])
    assert listed["states"]["stale"] == 1 and listed["streams"][1]["reasons"][0]["code"] == "no_ticks"
    for each in (forecasts[0], forecasts[-2]):
        assert json.loads(new.get(f"/v1/streams/hub/forecast?issued_at={each['issued_at']}")[1]) == each
    assert "held up" not in new.log()

    small.document["streams"]["added"] = {"kind": "wind"}
    new.reload(small.document, until="is accepted")
    while "is reloaded" not in new.log() or new.get("/readyz")[0] != 200:
        assert b'"stream":"hub","kind":"price","unit":"per MWh","status":"ok"' in new.get("/v1/streams")[1]
        time.sleep(0.05)
    new.process.terminate()
    while new.process.poll() is None:  # as an open page does
        fetch(f"{new.url}/dashboard/stream?name=hub")
    assert new.process.returncode == 0 and "Traceback" not in new.log()


def test_a_standby_needs_servers_that_outlive_the_first_engine(tmp_path):
    assert "[redis] url" in error_line(gridcast(*STANDBY, write_toml(tmp_path / "empty.toml", {})))
