"""The engine with `runtime = "local"`. All ticks are simulated."""

import os
import signal
import time
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from gridcast_actors.refits.process import WorkerProcess
from gridcast_schemas.config_changes import reloaded
from gridcast_schemas.config_file import build_config
from gridcast_schemas.errors import GridcastError
from tests.rig import plugs, series
from tests.rig.deployment import mainly_on, usual_ticks
from tests.rig.engine import gridcast
from tests.rig.servers import alive, wait_for

LOCAL = {"engine": {"runtime": "local"}}


def without_ray(deployment):
    document = {name: table for name, table in deployment.document.items() if name != "ray"}
    return document | {"engine": document["engine"] | LOCAL["engine"]}


def libraries(process):
    return "".join(each.path for each in psutil.Process(process.pid).memory_maps())


@mainly_on("redis")
def test_it_gives_the_forecasts_of_ray_and_a_site_can_move_there_and_back(deployment, start_engine):
    deployment.on_one_core()
    feeds = usual_ticks(days=6)
    for document, start, stop in ((without_ray, 0, 290), (None, 290, 400), (without_ray, 400, None)):
        engine = start_engine(document(deployment) if document else deployment.document).await_ready()
        deployment.send(feeds, start, stop)
        deployment.assert_undisturbed(engine.log)
        if document:
            wait_for(lambda engine=engine: b'"roof"' in engine.get("/v1/streams")[1], "the stream's status")
            assert not any(f"/{name}/" in libraries(engine.process) for name in ("ray", "pandas", "h5py"))
            wait_for(lambda engine=engine: len(engine.processes()) == 1, "the idle workers to end")
        assert engine.stop() == 0
        assert len(engine.log().splitlines()) == 3, engine.log()


@pytest.mark.faults
@pytest.mark.parametrize("bus_name", ["redis"])
def test_a_killed_worker_a_reload_and_a_killed_engine_change_no_output(deployment, start_engine):
    document, feeds = without_ray(deployment), usual_ticks(days=5)
    engine = start_engine(document).await_ready()
    for process in psutil.Process(engine.process.pid).children():
        process.kill()
    deployment.send(feeds, 0, 250)
    deployment.await_outputs(engine.log)
    engine.reload(document | {"engine": document["engine"] | {"max_streams": 9}})
    deployment.send(feeds, 250, 350)
    deployment.await_outputs(engine.log)
    workers = engine.processes()
    engine.process.send_signal(signal.SIGKILL)
    wait_for(lambda: not any(map(alive, workers)), "the workers to end with the engine")

    engine = start_engine(document)
    deployment.send(feeds, 350)
    deployment.assert_undisturbed(engine.log)
    assert engine.await_ready().metric("gridcast_shard_restarts_total") == 0
    issued_at = deployment.forecasts("hub")[5]["issued_at"]
    assert engine.get(f"/v1/streams/hub/forecast?issued_at={issued_at}")[0] == 200


@pytest.mark.parametrize("bus_name", ["redis"])
def test_a_history_and_a_slow_model_run_in_other_processes(deployment, start_engine, outside_models):
    ticks, gate = series.prices(5), deployment.folder / "gate"
    series.write_csv(deployment.folder / "h.csv", series.part(ticks, 0, 400))
    slow = {"kind": "price", "granule": "30min", "model": "slow", "model_options": {"gate": str(gate)}}
    deployment.document["streams"] = {"hub": slow | {"history": "h.csv"}}
    engine = start_engine(without_ray(deployment)).await_ready()
    deployment.send({"hub": ticks}, 400)
    deployment.await_outputs(engine.log)
    assert deployment.forecasts("hub")[-1]["model"]["name"] == "slow"
    [answerer] = deployment.folder.glob("gate.*.answers")
    assert str(engine.process.pid) not in answerer.name and "/pandas/" not in libraries(engine.process)

    (deployment.folder / "h.csv").write_text("no,table\n")
    assert "[streams.hub]: " in gridcast("check", engine.config).stdout


@pytest.mark.parametrize(
    ("document", "problem"),
    [(LOCAL | {"ray": {}}, "uses no Ray"), ({"engine": {"runtime": "local", "shards": 2}}, "has one shard")],
)
def test_settings_that_it_would_ignore_are_refused(document, problem):
    with pytest.raises(GridcastError, match=problem):
        build_config(document, Path())


def test_a_change_of_runtime_needs_a_restart():
    merged, left = reloaded(build_config({}, Path()), build_config(LOCAL, Path()))
    assert merged.engine.runtime == "ray" and "[engine] runtime" in left


@pytest.mark.slow
def test_a_worker_outlasts_errors_deaths_and_cancelled_calls(tmp_path):
    gate = tmp_path / "gate"
    with closing(WorkerProcess(None)) as worker:
        first = worker.submit(os.getpid).result()
        assert "division" in str(worker.submit(divmod, 1, 0).exception())
        assert "local object" in str(worker.submit(lambda: 0).exception())
        assert worker.submit(os.getpid).result() == first != os.getpid()
        assert "exit code 3" in str(worker.submit(os._exit, 3).exception())

        gate.touch()
        killed = worker.submit(plugs.wait_at_gate, str(gate), None)
        os.kill(int(wait_for(lambda: "".join(map(Path.read_text, tmp_path.glob("*.pid"))), "the call")), signal.SIGKILL)
        gate.unlink()
        assert killed.result(60) is None

        endless, queued = worker.submit(time.sleep, 1000), worker.submit(time.sleep, 1000)
        wait_for(endless.running, "the call")
        worker.cancel(queued)
        worker.cancel(endless)
        last = worker.submit(os.getpid).result(60)
    assert not psutil.pid_exists(last)
