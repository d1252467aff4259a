"""What `gridcast check` and `gridcast run` say of a deployment that cannot work."""

import socket

import pytest
from kafka.admin import ConfigResource

from gridcast_schemas.errors import GridcastError
from gridcast_services.engine.checks import check
from gridcast_services.local.process import free_port
from tests.rig.engine import error_line, gridcast, write_toml


@pytest.mark.parametrize("server", ["Kafka", "Redis", "Ray"])
def test_a_server_that_cannot_be_reached_is_named(redis, tmp_path, server):
    closed = f"127.0.0.1:{free_port()}"
    broken = {"Kafka": {"brokers": closed}, "Redis": {"url": f"redis://{closed}"}, "Ray": {"address": closed}}
    document = {"redis": {"url": f"redis://{redis.address}"}, "http": {"port": 0}, server.lower(): broken[server]}
    line = error_line(gridcast("run", write_toml(tmp_path / "c.toml", document)))
    assert f"cannot reach {server}" in line and closed in line


def test_check_names_every_problem_at_once(tmp_path):
    closed = f"127.0.0.1:{free_port()}"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        document = {"kafka": {"brokers": closed}, "redis": {"url": f"redis://{closed}"}, "ray": {"address": closed}}
        document |= {"http": {"port": taken.getsockname()[1]}, "streams": {"a": {"kind": "pv", "history": "lost.csv"}}}
        done = gridcast("check", write_toml(tmp_path / "c.toml", document))
    causes = ["lost.csv", "cannot reach Redis", "cannot reach Kafka", "cannot reach Ray", "in use"]
    assert done.returncode == 1
    *errors, archive = done.stdout.splitlines()
    assert archive.startswith("ok      archive")
    for line, cause in zip(errors, causes, strict=True):
        assert line.startswith("error") and cause in line


@pytest.mark.parametrize("bus_name", ["kafka"])
def test_check_warns_of_what_would_hurt_later(deployment, tmp_path, request):
    deployment.redis.config_set("maxmemory-policy", "allkeys-lru")
    request.addfinalizer(lambda: deployment.redis.config_set("maxmemory-policy", "noeviction"))
    deployment.document |= {"http": {"port": 0}, "feeds": {"x": {"topic": "absent", "kind": "pv", "stream": "a"}}}
    deployment.document["streams"]["hub"]["timezone"] = "Australia/Sydney"
    done = gridcast("check", write_toml(tmp_path / "c.toml", deployment.document))
    assert done.returncode == 0
    for text in ("noeviction", "topic absent does not exist", "starts transactions", "holidays: AU-NSW for 'hub'"):
        assert text in done.stdout


def test_a_shadow_is_not_counted_among_the_listed_streams(tmp_path):
    streams = {"*-price": {"kind": "price", "shadow": "persistence"}, "nsw-price": {}, "vic-price": {}}
    done = gridcast("check", write_toml(tmp_path / "c.toml", {"http": {"port": 0}, "streams": streams}))
    assert "2 listed, and any that match a pattern" in done.stdout


@pytest.mark.parametrize("section", ["http", "redis"])
def test_a_port_in_use_is_named(tmp_path, section):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        line = error_line(
            gridcast("run", write_toml(tmp_path / "c.toml", {"http": {"port": 0}, section: {"port": port}}))
        )
    assert f"port {port}" in line and "in use" in line


def _days(count):
    return str(count * 86_400_000)


def _configs(deployment, topic):
    with deployment.admin() as admin:
        found = admin.describe_configs([ConfigResource("TOPIC", topic)], config_filter="all")["topic"][topic]
    return {name: entry["value"] for name, entry in found.items()}


def _bus_warnings(deployment):
    return [text for verdict, subject, text in check(deployment.config) if subject == "bus" and verdict != "ok"]


@pytest.mark.parametrize("bus_name", ["kafka"])
def test_the_topics_that_the_engine_makes_keep_enough_and_get_no_warning(deployment):
    deployment.document["streams"]["hub"]["window"] = "200d"
    deployment.document["kafka"]["output_retention"] = "3d"
    assert _bus_warnings(deployment) == ["16 of gridcast's topics do not exist yet; the engine will make them"]
    with deployment.admin() as admin:
        assert deployment.names.rejects not in admin.list_topics()
    deployment.bus.prepare()
    names = deployment.names
    for topic, days in {names.ticks("price"): 207, names.ticks("wind"): 187, names.rejects: 3}.items():
        assert _configs(deployment, topic)["retention.ms"] == _days(days)
    assert not _bus_warnings(deployment)


@pytest.mark.parametrize("bus_name", ["kafka"])
def test_topics_that_fall_short_are_named_and_left_as_they_are(deployment):
    names = deployment.names
    made = {
        names.ticks("price"): ({"retention.ms": _days(7)}, "retention is 7d, less than the window"),
        names.ticks("wind"): ({"retention.ms": "-1", "cleanup.policy": "compact"}, "cleanup.policy is compact"),
        names.ticks("load"): ({"retention.ms": "-1", "retention.bytes": "9000000"}, "retention.bytes is 9000000"),
        names.forecasts("pv"): ({"retention.ms": "-1"}, "retention has no limit"),
        names.rejects: ({"retention.ms": _days(1)}, "retention is 1d, less than output_retention"),
    }
    with deployment.admin() as admin:
        admin.create_topics({topic: {"configs": own} for topic, (own, _) in made.items()}, wait_for_metadata=True)
    deployment.bus.prepare()
    warnings = _bus_warnings(deployment)
    assert len(warnings) == len(made)
    for topic, (configs, words) in made.items():
        assert configs.items() <= _configs(deployment, topic).items()
        assert any(warning.startswith(f"{topic}: {words}") for warning in warnings)
    deployment.document["kafka"] |= {"replication": 3, "tick_retention": "7d"}
    warnings = "\n".join(_bus_warnings(deployment))
    assert "replication factor is 1; raise it to 3" in warnings
    assert "tick_retention is 7d, so" in warnings and "retention is 7d, less" not in warnings


@pytest.mark.parametrize("bus_name", ["kafka"])
def test_more_replicas_than_brokers_are_refused(deployment):
    deployment.document["kafka"]["replication"] = 3
    assert "replication factor of 3 cannot be reached" in _bus_warnings(deployment)[0]
    with pytest.raises(GridcastError, match="will not make the topic"):
        deployment.bus.prepare()
