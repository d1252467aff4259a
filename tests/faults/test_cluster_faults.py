"""Faults in the Ray cluster under a running engine: its refit workers and its nodes."""

import signal
from contextlib import closing

import psutil
import pytest

from tests.rig import series
from tests.rig.deployment import usual_ticks
from tests.rig.engine import titled
from tests.rig.servers import send, wait_for
from tests.rig.two_nodes import TwoNodes

pytestmark = [pytest.mark.faults, pytest.mark.timeout(420)]


@pytest.mark.parametrize("bus_name", ["redis"])
def test_refits_that_lose_their_worker_raise_hang_or_return_nan(deployment, start_engine, outside_models):
    gate, ticks = deployment.folder / "gate", series.prices(2.5)
    usual = {"kind": "price", "granule": "30min", "model": "faulty"}
    deployment.document["engine"]["refit_timeout"] = "15s"
    deployment.document["streams"] = {"gated": usual | {"model_options": {"gate": str(gate)}}} | {
        fault: usual | {"model_options": {"fault": fault}} for fault in ("raise", "nan", "hang")
    }
    engine = start_engine(deployment.document).await_ready()
    gate.touch()
    deployment.send({"gated": ticks})
    pid = gate.with_suffix(".pid")
    worker = psutil.Process(int(wait_for(lambda: pid.exists() and pid.read_text(), "a refit to start")))
    assert worker in engine.processes()
    worker.kill()
    gate.unlink()
    deployment.assert_undisturbed(engine.log)
    assert deployment.forecasts("gated")[-1]["status"] == "ok"

    deployment.send({"raise": ticks, "nan": ticks, "hang": series.part(ticks, 0, 196)})
    deployment.await_outputs(engine.log)
    for name, problem in (("raise", "singular on purpose"), ("nan", "not finite"), ("hang", "no result within 15s")):
        engine.await_log(problem)
        assert deployment.forecasts(name)[-1]["model"]["name"] == "warm-up"
    assert engine.metric("gridcast_shard_restarts_total") == 0
    wait_for(lambda: not titled(engine.processes(), "ray::_member"), "the hung worker to be ended")


@pytest.mark.parametrize("bus_name", ["kafka"])
def test_two_nodes_share_the_populations_and_one_is_lost(deployment, start_engine, plug_environment):
    deployment.document["streams"]["hub"]["model"] = "belm"
    deployment.document["streams"]["roof"]["model"] = "gelm"
    feeds = usual_ticks()
    with closing(TwoNodes(plug_environment)) as nodes:
        document = deployment.document | {"ray": {"address": nodes.address}}
        engine = start_engine(document, nodes.environment).await_ready()
        deployment.send(feeds, 0, 300)
        deployment.assert_undisturbed(engine.log)
        for node in nodes.node_ids:
            wait_for(lambda node=node: engine.metric("gridcast_refit_tasks_total", node=node[:8]), f"tasks on {node}")

        lost = nodes.worker_node()
        assert titled(lost, "ray::ShardActor")
        deployment.send(feeds, 300, 450)
        send(lost, signal.SIGKILL)
        deployment.send(feeds, 450)
        deployment.assert_undisturbed(engine.log)
        assert engine.stop() == 0
