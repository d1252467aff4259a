"""Discovery and the guides' files in a real Home Assistant. Only `make test-home-assistant` runs this."""

import json
import os
import re
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from gridcast.timeseries.series import Ticks
from gridcast_services.local.process import free_port
from tests.rig import series
from tests.rig.engine import ROOT
from tests.rig.mqtt import mqtt_server
from tests.rig.servers import wait_for

pytestmark = [pytest.mark.home_assistant, pytest.mark.parametrize("bus_name", ["redis"])]


class Emhass(BaseHTTPRequestHandler):
    """A stand-in that keeps what is posted. tests/services/web/test_emhass.py runs the real one."""

    def do_POST(self):
        self.server.posted = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(201)
        self.end_headers()


def test_sensors_are_discovered_a_state_reaches_the_engine_and_the_automation_posts(deployment, start_engine, tmp_path):
    far = {"granule": "5min", "horizon": "24h", "model": "persistence"}
    streams = {f"simulated-{kind}": {"kind": kind, **far} for kind in ("pv", "load", "price")}
    feed = {"mqtt": "statestream/sensor/house_power/state", "kind": "load", "stream": "house"}
    [statestream] = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/guides/sensors.md").read_text(), re.DOTALL)
    deployment.on_one_core()
    with mqtt_server(tmp_path / "mqtt") as broker, HTTPServer(("127.0.0.1", 0), Emhass) as emhass:
        threading.Thread(target=emhass.handle_request, daemon=True).start()
        mqtt = {"url": f"mqtt://{broker.address}", "publish": True, "discovery": True}
        deployment.document |= {"streams": streams, "feeds": {"house": feed}, "mqtt": mqtt}
        engine = start_engine(deployment.document).await_ready()
        ticks = Ticks(time.time() // 300 * 300 - 300 * np.arange(12.0)[::-1], series.prices(1).values[:12])
        deployment.send(dict.fromkeys(streams, ticks))
        deployment.await_outputs()
        package = (ROOT / "examples/home_assistant.yaml").read_text()
        package = package.replace(":8000/", f":{engine.port}/").replace(":5000/", f":{emhass.server_port}/")
        http = f"http: {{server_host: 127.0.0.1, server_port: {free_port()}}}\nrecorder: {{commit_interval: 0}}\n"
        (tmp_path / "configuration.yaml").write_text(http + statestream + package)
        sensor = f"sensor.{deployment.names.prefix}_simulated_load_forecast"
        script = [os.environ["HOME_ASSISTANT_PYTHON"], "-I", ROOT / "tests/rig/home_assistant_run.py"]
        done = subprocess.run(
            [*script, tmp_path, str(broker.port), sensor], capture_output=True, text=True, timeout=200
        )
        assert done.returncode == 0, done.stderr
        wait_for(lambda: b'"stream":"house"' in engine.get("/v1/streams")[1], "the sensor's state")
    seen = json.loads(done.stdout)
    median, low, high, status = (seen["states"][sensor + each] for each in ("", "_low", "_high", "_status"))
    assert float(low["state"]) < float(median["state"]) < float(high["state"]) and status["state"] == "warming_up"
    assert (median["unit_of_measurement"], median["device_class"]) == ("kW", "power") and len(median["steps"]) > 100
    assert not [each for each in seen["complaints"] if re.search("(?i)simulated|attributes|template", each)]
    assert emhass.posted["soc_init"] == 0.4 and len(emhass.posted["load_power_forecast"]) > 280
