"""A user corrects a running engine's stream by every way in, and tells it their plans. All ticks are simulated."""

import csv
import json

import pytest

from gridcast_connectors import Client
from gridcast_connectors.bus import Outgoing
from gridcast_schemas.messages import instant
from tests.rig import series
from tests.rig.damage import scaled
from tests.rig.engine import error_line, gridcast
from tests.rig.series import HOUR, START
from tests.rig.servers import wait_for

pytestmark = [pytest.mark.timeout(420), pytest.mark.parametrize("bus_name", ["redis"])]


def hour(number):
    return instant(START + number * HOUR).isoformat()


def test_revisions_reach_the_export_and_plans_are_listed_and_withdrawn(deployment, start_engine, tmp_path):
    document, prefix, ticks = deployment.document, deployment.names.prefix, series.prices(3, HOUR)
    document["streams"] = {
        "hub": {"kind": "price", "granule": "1h", "model": "persistence", "timezone": "Europe/Berlin"}
    }
    document["feeds"] = {"portal": {"topic": f"{prefix}-portal", "kind": "price", "stream": "hub", "revised": "final"}}
    document["http"] = {"accept_ticks": True}
    deployment.on_one_core()
    engine = start_engine(document).await_ready()
    deployment.send({"hub": ticks}, 0, 60)
    deployment.await_outputs(engine.log)

    def run(*arguments):
        return gridcast(*arguments, "--config", engine.config)

    file = series.write_csv(tmp_path / "final.csv", scaled(series.part(ticks, 40, 62), True, 0))
    assert run("streams", "amend", "hub", file).stdout.startswith("'hub' has taken 20 revised values; 2 are later")
    coarse = series.write_csv(tmp_path / "coarse.csv", series.prices(2, 2 * HOUR))
    assert "2h apart, and its own ticks at most 1h" in error_line(run("streams", "amend", "hub", coarse))
    run("send", "hub", "-1", "--time", hour(11), "--revised")
    run("send", "hub", "null", "--time", hour(12), "--revised")
    assert "needs the time" in error_line(run("send", "hub", "5", "--revised"))
    with Client(document["redis"]["url"], prefix=prefix) as client:
        client.send("hub", -3, hour(13), kind="price", revised=True)
        client.send("hub", -4, hour(14), kind="price", revised=True, url=engine.url)
    rows = [{"time": hour(15), "value": -5, "final": True}, {"time": hour(16), "value": -6, "final": False}]
    deployment.bus.publish([Outgoing(f"{prefix}-portal", None, json.dumps(rows).encode())])
    wait_for(lambda: engine.metric("gridcast_ticks_total", outcome="revised") == 5, engine.log)

    span = "--from", "2025-06-04T16:00", "--to", "2025-06-05T00:00"
    assert "--closed, --minimum or --maximum" in error_line(run("streams", "plan", "hub", *span))
    assert "plan 1, for 2025-06-04 14:00 to" in run("streams", "plan", "hub", *span, "--maximum", "-7").stdout
    deployment.send({"hub": ticks}, 60, 62)
    deployment.await_outputs(engine.log)
    assert max(deployment.forecasts("hub")[-1]["steps"][0]["quantiles"]) == -7
    wait_for(lambda: "Planned to be at most -7" in " ".join(run("streams", "show", "hub").stdout.split()), "the plan")
    assert "no longer follows plan 1" in run("streams", "withdraw", "hub", "1").stdout
    assert "no plan or span 1" in error_line(run("streams", "withdraw", "hub", "1"))

    assert run("export", tmp_path / "hub.csv", "--stream", "hub").returncode == 0
    with (tmp_path / "hub.csv").open() as exported:
        outcomes = {row["end"]: row["outcome"] for row in csv.DictReader(exported)}
    found = [outcomes[hour(each).replace("+00:00", "Z")] for each in (11, 12, 13, 14, 15, 16, 45)]
    assert [each and float(each) for each in found] == [-1, "", -3, -4, -5, pytest.approx(ticks.values[15]), 0]
    assert deployment.received["forecasts", "hub"][:58] == deployment.undisturbed()["forecasts", "hub"][:58]
