"""Faults in a whole engine: `gridcast run`, with its supervisor and Ray."""

import signal
from contextlib import closing

import psutil
import pytest

from gridcast_services.local.process import free_port
from tests.rig import series, servers
from tests.rig.deployment import Deployment, usual_ticks
from tests.rig.engine import titled
from tests.rig.servers import send, wait_for
from tests.rig.two_nodes import TwoNodes

pytestmark = [pytest.mark.faults, pytest.mark.timeout(420)]


def test_killed_and_frozen_shards_are_replaced_and_a_second_engine_is_refused(deployment, start_engine):
    feeds = usual_ticks()
    engine = start_engine(deployment.document).await_ready()
    deployment.send(feeds, 0, 200)
    wait_for(lambda: deployment.forecasts("hub"), "a first forecast")
    send(engine.shards(), signal.SIGKILL)
    deployment.send(feeds, 200, 300)
    deployment.await_outputs(engine.log)
    assert engine.metric("gridcast_shard_restarts_total") == 2

    wait_for(lambda: len(engine.samples("gridcast_picp")) == 6, "one gauge for each stream and coverage")

    frozen = engine.shards()
    assert len(frozen) == 2
    send(frozen, signal.SIGSTOP)
    second = start_engine(deployment.document)
    deployment.send(feeds, 300, 400)
    engine.await_log("it does not answer", times=2)
    send(frozen, signal.SIGCONT)
    assert second.process.wait(60) == 1
    assert "another engine is running" in second.log()
    deployment.send(feeds, 400)
    deployment.assert_undisturbed(engine.log)


def test_the_supervisor_and_then_the_whole_engine_are_killed_and_the_shards_change(deployment, start_engine):
    feeds = usual_ticks()
    deployment.document["engine"]["snapshot_every"] = "1s"
    engine = start_engine(deployment.document).await_ready()
    deployment.send(feeds, 0, 250)
    wait_for(lambda: deployment.forecasts("hub"), "a first forecast")
    engine.processes()
    engine.process.kill()
    agents = titled(engine.processes(), "ray::DashboardAgent") + titled(engine.processes(), "ray::RuntimeEnvAgent")
    wait_for(lambda: set(engine.processes()) <= set(agents), "all to end but Ray's agents, which take a minute")

    deployment.document["engine"]["shards"] = 1
    engine = start_engine(deployment.document).await_ready()
    deployment.await_outputs(engine.log)
    seen = len(deployment.forecasts("hub"))
    deployment.send(feeds, 250, 450)
    wait_for(lambda: len(deployment.forecasts("hub")) > seen, "more forecasts")
    engine.kill()

    deployment.document["engine"]["shards"] = 3
    deployment.send(feeds, 450)
    deployment.assert_undisturbed(start_engine(deployment.document).log)


def test_the_broker_restarts_redis_restarts_empty_and_partitions_are_added(kafka_installed, tmp_path, start_engine):
    feeds = usual_ticks()
    with (
        servers.kafka_server(tmp_path / "kafka") as kafka,
        servers.redis_server(tmp_path / "redis") as redis,
        closing(Deployment(tmp_path, redis.address, kafka.address)) as deployment,
    ):
        engine = start_engine(deployment.document).await_ready()
        deployment.send(feeds, 0, 250)
        wait_for(lambda: deployment.forecasts("hub"), "a first forecast")
        kafka.kill()
        kafka.start()
        deployment.send(feeds, 250, 350)
        deployment.await_outputs(engine.log)

        deployment.send(feeds, 350, 450)
        redis.restart_empty()
        deployment.send(feeds, 450, 460)
        deployment.await_outputs(engine.log)

        with deployment.admin() as admin:
            admin.create_partitions({deployment.names.ticks(kind): 5 for kind in ("price", "irradiance")})
        wait_for(lambda: len(deployment.bus.partitions()) == 13, "the new partitions")
        deployment.bus.close()
        del deployment.bus  # a new producer spreads its keys over them
        deployment.send(feeds, 460)
        deployment.assert_undisturbed(engine.log)
        wait_for(lambda: engine.metric("gridcast_ticks_total", outcome="forwarded"), "the count of forwarded ticks")
        engine.kill()


def test_redis_as_the_bus_restarts_empty(tmp_path, start_engine):
    """Its ticks are gone too, so nothing can be rebuilt."""
    feeds = {"hub": series.prices(4)}
    with servers.redis_server(tmp_path / "redis") as redis, closing(Deployment(tmp_path, redis.address)) as deployment:
        engine = start_engine(deployment.document).await_ready()
        deployment.send(feeds, 0, 250)
        deployment.await_outputs(engine.log)
        redis.restart_empty()
        engine.await_log("warm up again")
        deployment.send(feeds, 250, 300)
        deployment.await_outputs(engine.log)
        issued = [forecast["issued_at"] for forecast in deployment.forecasts("hub")]
        assert issued == sorted(set(issued))
        assert deployment.forecasts("hub")[-1]["status"] == "warming_up"


def test_the_embedded_redis_keeps_its_data_across_a_stop_a_crash_and_the_loss_of_ray(tmp_path, start_engine):
    feeds, port = usual_ticks(days=4), free_port()
    with closing(Deployment(tmp_path, f"127.0.0.1:{port}")) as deployment:
        document = deployment.document | {"redis": {"port": port}}
        engine = start_engine(document).await_ready()
        deployment.send(feeds, 0, 230)
        deployment.await_outputs(engine.log)
        assert engine.stop() == 0
        engine = start_engine(document).await_ready()
        deployment.send(feeds, 230, 300)
        engine.kill()
        engine = start_engine(document).await_ready()
        deployment.send(feeds, 300, 340)
        send([process for process in engine.processes() if process.name() == "raylet"], signal.SIGKILL)
        assert engine.process.wait(120) == 1
        assert "the Ray node that the engine runs on has died" in engine.log()
        engine = start_engine(document).await_ready()
        deployment.send(feeds, 340)
        deployment.assert_undisturbed(engine.log)
        assert "snapshot" not in engine.log()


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
