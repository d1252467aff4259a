"""The files under deploy/, as far as they can be checked without a container engine."""

import re
import shlex
import signal
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from gridcast_schemas.config_file import build_config, load_config
from gridcast_services.local.process import free_port
from tests.rig.container import contained
from tests.rig.engine import ROOT, fetch, write_toml
from tests.rig.servers import family, program, send, wait_for

DEPLOY = ROOT / "deploy"


def run(*command):
    done = subprocess.run(command, cwd=DEPLOY, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stderr


def read(name):
    return list(yaml.safe_load_all((DEPLOY / name).read_text()))


def test_each_alert_has_a_passing_case_and_a_runbook_entry():
    run(program("promtool"), "check", "config", "prometheus/prometheus.yml")
    run(program("promtool"), "test", "rules", "prometheus/rules-test.yml")
    alerts = {
        rule["alert"]
        for group in read("prometheus/rules.yml")[0]["groups"]
        for rule in group["rules"]
        if "alert" in rule
    }
    cases = [each for case in read("prometheus/rules-test.yml")[0]["tests"] for each in case.get("alert_rule_test", [])]
    assert alerts == {each["alertname"] for each in cases if each["exp_alerts"]}
    assert alerts == set(re.findall(r"^## (\w+)", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE))


def test_the_compose_file_is_valid_and_agrees_with_its_configuration():
    run(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", "compose/compose.yaml")
    services, config = read("compose/compose.yaml")[0]["services"], load_config(DEPLOY / "compose/gridcast.toml")
    assert config.kafka.brokers in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"--address={config.ray.address}" in services["engine"]["command"][-1]
    for service in services.values():
        assert service["logging"]["options"]["max-size"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert all((DEPLOY / "compose" / each.split(":")[0]).exists() for each in service["volumes"] if each[0] == ".")


def test_the_compose_file_says_how_to_make_each_variable_that_it_needs(tmp_path):
    text = (DEPLOY / "compose/compose.yaml").read_text()
    [command] = re.findall(r"^# +(.*> \.env.*)", text, re.MULTILINE)
    assert command in (ROOT / "docs/deployment.md").read_text()
    program("openssl")
    subprocess.run(command, shell=True, cwd=tmp_path, check=True)
    made = dict(line.split("=") for line in (tmp_path / ".env").read_text().splitlines())
    assert made.keys() == set(re.findall(r"\$\{(\w+)", text)) and all(len(token) == 64 for token in made.values())


def test_the_image_has_the_libraries_of_every_built_in_model():
    text = (DEPLOY / "Dockerfile").read_text()
    extras = set(re.search(r"/source\[(.*?)\]", text)[1].split(","))
    offered = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert "models" in extras and extras <= offered.keys()
    assert re.search(r"apt-get install .*libgomp1", text)


def test_the_kubernetes_manifests_are_valid():
    settings, *others = read("kubernetes/engine.yaml")
    [cluster] = read("kubernetes/ray-cluster.yaml")
    # The validator does not know KubeRay's resource, but it knows the pods inside.
    groups = cluster["spec"]["headGroupSpec"], *cluster["spec"]["workerGroupSpecs"]
    pods = [{"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "ray"}, **group["template"]} for group in groups]
    for manifest in (settings, *others, *pods):
        kubernetes_validate.validate(manifest, "1.33", strict=True)
    config = build_config(tomllib.loads(settings["data"]["gridcast.toml"]), Path(), secrets=False)
    assert config.ray.address == f"{cluster['metadata']['name']}-head-svc:6379"
    assert f"ray=={cluster['spec']['rayVersion']}\n" in (ROOT / "constraints.txt").read_text()


def compose_engine():
    engine = read("compose/compose.yaml")[0]["services"]["engine"]
    # A named volume takes the owner of the image's folder.
    owned = re.findall(r"install -d -o 1000 -g 1000 (\S+)", (DEPLOY / "Dockerfile").read_text())
    writable = [each.split(":")[1] for each in engine["volumes"] if each.split(":")[1] in owned]
    return engine["command"][-1], (DEPLOY / "compose/gridcast.toml").read_text(), writable


def kubernetes_engine():
    settings, engines, *_ = read("kubernetes/engine.yaml")
    pod, claims = engines["spec"]["template"]["spec"], engines["spec"].get("volumeClaimTemplates", [])
    owned = {each["metadata"]["name"] for each in claims if pod["securityContext"].get("fsGroup") == 1000}
    [container] = pod["containers"]
    writable = [each["mountPath"] for each in container["volumeMounts"] if each["name"] in owned]
    return container["args"][-1], settings["data"]["gridcast.toml"], writable


@pytest.mark.parametrize("deployed", [compose_engine, pytest.param(kubernetes_engine, marks=pytest.mark.exhaustive)])
def test_the_engine_s_command_archives_as_the_image_s_user_with_its_mounts(deployed, redis, kafka, tmp_path):
    """The servers' addresses are replaced, and Ray is a local one."""
    command, text, writable = deployed()
    document, port = tomllib.loads(text), free_port()
    document["engine"] |= {"prefix": f"t{port}", "shards": 1}
    document |= {"kafka": {"brokers": kafka.address, "partitions": 1}, "redis": {"url": f"redis://{redis.address}"}}
    document |= {"ray": {"cpus": 1}, "http": {"port": port}}
    write_toml(tmp_path / "gridcast.toml", document)
    arguments = shlex.split(command.partition("exec gridcast ")[2])
    unmounted = subprocess.run(contained(tmp_path, [], "check", arguments[1]), capture_output=True, text=True)
    assert unmounted.returncode == 1 and "error   archive  cannot write to /var/lib" in unmounted.stdout, unmounted
    with (tmp_path / "log").open("w") as log:
        engine = subprocess.Popen(contained(tmp_path, writable, *arguments), stdout=log, stderr=log)
    try:
        url = f"http://127.0.0.1:{port}"
        wait_for(lambda: fetch(f"{url}/readyz")[0] == 200, (tmp_path / "log").read_text)
        missing = fetch(f"{url}/v1/streams/hub/forecast?issued_at=2026-01-01T00:00:00Z")
        assert missing[0] == 404 and b"the archive has no forecast" in missing[1]
    finally:
        started = family(engine.pid)
        send(started[:1], signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            engine.wait(30)
        send(started, signal.SIGKILL)


def test_the_kubernetes_engines_stand_by_and_keep_their_data_on_a_volume():
    command, text, writable = kubernetes_engine()
    assert "--standby" in command and [tomllib.loads(text)["engine"]["data_dir"]] == writable


def test_the_systemd_unit_is_valid(tmp_path):
    unit = (
        (DEPLOY / "systemd/gridcast.service").read_text().replace("/opt/gridcast/bin", str(Path(sys.executable).parent))
    )
    assert re.search(r"^ExecReload=\S*kill -HUP \$MAINPID$", unit, re.MULTILINE)
    (tmp_path / "gridcast.service").write_text(unit)
    assert "gridcast.service" not in run(program("systemd-analyze"), "verify", tmp_path / "gridcast.service")
    assert load_config(DEPLOY / "systemd/gridcast.toml").engine.data_dir.startswith("/var/lib/gridcast/")
