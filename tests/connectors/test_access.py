"""TLS, passwords and ACLs, against the real servers."""

import json
import subprocess
from contextlib import ExitStack, closing
from functools import cached_property

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ACLResourcePatternType, ResourcePattern, ResourceType

from gridcast_connectors.bus import Outgoing, Partition
from gridcast_connectors.clients.subscriber import Subscriber, arguments_for
from gridcast_connectors.kafka import topics
from gridcast_connectors.opening import open_bus
from gridcast_schemas.config_file import build_config
from gridcast_schemas.errors import GridcastError
from gridcast_services.engine.backup import back_up
from gridcast_services.engine.checks import check
from gridcast_services.local import redis_server
from gridcast_services.local.process import free_port
from tests.rig import series, servers
from tests.rig.deployment import Deployment
from tests.rig.engine import gridcast, write_toml
from tests.rig.servers import wait_for
from tests.rig.shards import Shards

pytestmark = pytest.mark.server

PASSWORD = "correct-horse-7"


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = [servers.program("openssl"), *request.split(), "-keyout", "key.pem", "-out", "cert.pem"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (folder / "both.pem").write_text((folder / "key.pem").read_text() + (folder / "cert.pem").read_text())
    (folder / "password").write_text(PASSWORD)
    (folder / "wrong").write_text("wrong-horse-8")
    return folder


@pytest.fixture(scope="module")
def secure_kafka(tmp_path_factory, certificate, kafka_installed):
    ports = {name: free_port() for name in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}
    module = "org.apache.kafka.common.security"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(certificate / "both.pem"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(certificate / "cert.pem"),
        "ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:CN=test;User:ada",
    }
    for listener in ("sasl_ssl", "sasl_plaintext"):
        key = f"listener.name.{listener}.%s.sasl.jaas.config"
        logins = f'user_ada="{PASSWORD}" user_kim="{PASSWORD}"'
        properties[key % "plain"] = f"{module}.plain.PlainLoginModule required {logins};"
        properties |= {key % f"scram-sha-{bits}": f"{module}.scram.ScramLoginModule required;" for bits in (256, 512)}
    users = [f"--add-scram=SCRAM-SHA-{bits}=[name=ada,password={PASSWORD}]" for bits in (256, 512)]
    folder = tmp_path_factory.mktemp("secure-kafka")
    with servers.kafka_server(folder, listeners=ports, properties=properties, format_options=users) as server:
        yield server, ports


@pytest.fixture(scope="module")
def secure_redis(tmp_path_factory, certificate):
    """The system's Redis, since the other tests run on the embedded Valkey."""
    port, binary = free_port(), servers.program("redis-server", "valkey-server")
    options = ["--tls-port", str(port), "--requirepass", PASSWORD, "--tls-auth-clients", "no"]
    options += ["--tls-cert-file", str(certificate / "cert.pem"), "--tls-key-file", str(certificate / "key.pem")]
    options += ["--user", "ada", "on", f">{PASSWORD}", "~*", "&*", "+@all"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(redis_server, "redis_binary", lambda: binary)
        server = servers.redis_server(tmp_path_factory.mktemp("secure-redis"), options=options).start()
    yield server, port
    server.kill()


def kafka_table(ports, protocol, mechanism):
    table = {"brokers": f"127.0.0.1:{ports[protocol]}", "partitions": 1}
    table |= {"tls": True, "ca_file": "cert.pem"} if "SSL" in protocol else {}
    sasl = {"sasl": mechanism, "username": "ada", "password_file": "password"}
    return table | (sasl if mechanism else {"cert_file": "cert.pem", "key_file": "key.pem"})


def forecasts_flow(deployment):
    with closing(deployment), closing(Shards(deployment)) as shards:
        deployment.send({"hub": series.prices(0.5)})
        shards.drain()
        deployment.assert_undisturbed()


def refusal(document, folder):
    with pytest.raises(GridcastError) as raised:
        open_bus(build_config(document, folder))
    assert "horse" not in str(raised.value)
    return str(raised.value)


@pytest.mark.parametrize(
    ("protocol", "mechanism"),
    [("SSL", None), ("SASL_SSL", "PLAIN"), ("SASL_SSL", "SCRAM-SHA-512"), ("SASL_PLAINTEXT", "SCRAM-SHA-256")],
)
@pytest.mark.parametrize("client", ["kafka-python", "confluent-kafka"])
def test_forecasts_flow_through_a_secured_kafka(secure_kafka, redis, certificate, protocol, mechanism, client):
    server, ports = secure_kafka
    deployment = Deployment(certificate, redis.address, server.address)
    deployment.document["kafka"] = kafka_table(ports, protocol, mechanism) | {"client": client}
    forecasts_flow(deployment)


def test_kafka_refusals_name_their_cause(secure_kafka, certificate):
    table = kafka_table(secure_kafka[1], "SASL_SSL", "SCRAM-SHA-512")
    assert "password" in refusal({"kafka": table | {"password_file": "wrong"}}, certificate)
    assert "certificate is not trusted" in refusal({"kafka": table | {"ca_file": None}}, certificate)


@pytest.mark.parametrize("user", [{}, {"username": "ada"}])
def test_forecasts_flow_through_a_secured_redis(secure_redis, certificate, user):
    server, port = secure_redis
    deployment = Deployment(certificate, server.address)
    deployment.redis.connection_pool.connection_kwargs["password"] = PASSWORD
    url = f"rediss://127.0.0.1:{port}"
    deployment.document["redis"] = {"url": url, "ca_file": "cert.pem", "password_file": "password"} | user
    forecasts_flow(deployment)


def test_redis_refusals_name_their_cause(secure_redis, certificate):
    table = {"url": f"rediss://127.0.0.1:{secure_redis[1]}", "ca_file": "cert.pem", "password_file": "password"}
    assert "password" in refusal({"redis": table | {"password_file": "wrong"}}, certificate)
    assert "password" in refusal({"redis": table | {"password_file": None}}, certificate)
    assert "certificate verify failed" in refusal({"redis": table | {"ca_file": None}}, certificate)


def test_a_redis_that_wants_a_client_certificate(secure_redis, certificate):
    server, port = secure_redis
    deployment = Deployment(certificate, server.address)
    deployment.redis.connection_pool.connection_kwargs["password"] = PASSWORD
    deployment.redis.config_set("tls-ca-cert-file", str(certificate / "cert.pem"))
    deployment.redis.config_set("tls-auth-clients", "yes")
    try:
        table = {"url": f"rediss://127.0.0.1:{port}", "ca_file": "cert.pem", "password_file": "password"}
        assert "cert_file" in refusal({"redis": table}, certificate)
        assert "cannot load" in refusal({"redis": table | {"cert_file": "gone.pem"}}, certificate)
        deployment.document["redis"] = table | {"cert_file": "cert.pem", "key_file": "key.pem"}
        Subscriber(**arguments_for(deployment.config)).close()
        forecasts_flow(deployment)
    finally:
        deployment.redis.config_set("tls-auth-clients", "no")


LEAST_ACLS = [
    "Read on Topic {}.ticks.price",
    "Write on Topic {}.ticks.price",
    "Write on Topic {}.forecasts.price",
    "Write on Topic {}.scenarios.price",
    "Write on Topic {}.forecasts.pv",
    "Write on Topic {}.scenarios.pv",
    "Read on Topic {}.ticks.irradiance",
    "Write on Topic {}.forecasts.irradiance",
    "Write on Topic {}.scenarios.irradiance",
    "Write on Topic {}.rejects",
    "Read on Topic {}-exchange",
    "Read on Group {}-engine",
    "Write on TransactionalId {}-shard-0",
]
"""For prices with a feed, and irradiance with a derived plant."""
_RESOURCES = {"Topic": "TOPIC", "Group": "GROUP", "TransactionalId": "TRANSACTIONAL_ID"}


class Restricted(Deployment):
    """The engine is the user kim, who has no rights at first."""

    def __init__(self, folder, redis, server, ports):
        super().__init__(folder, redis.address, server.address)
        self._as_administrator = self.config
        self.document["kafka"] = kafka_table(ports, "SASL_PLAINTEXT", "PLAIN") | {"username": "kim"}
        self.document["engine"]["shards"], self.document["http"] = 1, {"port": 0}
        self.feed = f"{self.names.prefix}-exchange"

    @cached_property
    def bus(self):
        """The administrator's, which makes all topics."""
        bus = open_bus(self._as_administrator)
        bus.prepare()
        return bus

    def with_feed_and_plant(self):
        self.document["feeds"] = {"x": {"topic": self.feed, "kind": "price", "stream": "fed"}}
        plant = {"kind": "pv", "irradiance": "roof", "capacity": 5, "tilt": 30, "azimuth": 180}
        self.document["streams"]["plant"] = plant
        return self

    def make(self, *names, **configs):
        with self.admin() as admin:
            size = {"num_partitions": 1, "configs": configs}
            admin.create_topics({name.format(self.names.prefix): size for name in names}, wait_for_metadata=True)

    def grant(self, *rights):
        """A name that ends with * is a prefix."""
        acls = []
        for right in rights:
            operation, _, resource, name = right.format(self.names.prefix).split()
            match = ACLResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"]
            pattern = ResourcePattern(ResourceType[_RESOURCES[resource]], name.rstrip("*"), match)
            allowed = ACLOperation[operation.replace("Configs", "_Configs").upper()]
            acls.append(ACL("User:kim", "*", allowed, ACLPermissionType.ALLOW, pattern))
        with self.admin() as admin:
            assert not admin.create_acls(acls)["failed"]

    def problem(self):
        """What keeps the engine from starting."""
        with closing(open_bus(self.config)) as bus:
            try:
                return bus.prepare()
            except GridcastError as error:
                return str(error)

    def await_rights(self):
        wait_for(lambda: self.problem() is None, self.problem, 30)

    def findings(self):
        return [f"{verdict}: {text}" for verdict, subject, text in check(self.config) if subject == "bus"]


@pytest.fixture
def restricted(secure_kafka, redis, certificate):
    with ExitStack() as stack:
        yield lambda: stack.enter_context(closing(Restricted(certificate, redis, *secure_kafka)))


@pytest.mark.parametrize("client", ["kafka-python", "confluent-kafka"])
def test_the_least_acls_are_enough(restricted, tmp_path, client):
    deployment = restricted().with_feed_and_plant()
    deployment.document["kafka"]["client"] = client
    deployment.make(deployment.feed)
    deployment.send({"hub": series.prices(0.5), "roof": series.irradiance(0.5, 15 * series.MINUTE)})
    messages = [json.dumps({"time": f"2025-06-02T00:{minute}:00Z", "value": 1}).encode() for minute in range(10, 40)]
    deployment.bus.publish([Outgoing(deployment.feed, None, message) for message in [b"junk", *messages]])
    deployment.grant(*LEAST_ACLS)
    deployment.await_rights()
    with closing(open_bus(deployment.config)) as bus, closing(Shards(deployment)) as shards:
        read = [deployment.feed, deployment.names.ticks("irradiance"), deployment.names.ticks("price")]
        assert bus.partitions() == [Partition(topic, 0) for topic in read]
        shard = shards.start(partitions=bus.partitions())
        deployment.assert_undisturbed()
        wait_for(lambda: all(map(deployment.forecasts, ["fed", "plant"])) and deployment.rejects(), "the other outputs")
        assert not shard.stop().notices
    assert back_up(deployment.config, tmp_path / "backup") == 3
    *warnings, verdict = deployment.findings()
    assert verdict.startswith("ok") and "pv, wind, load are left out" in verdict
    for words in ("needs DescribeConfigs", "irradiance: without Write", "no transaction was tried"):
        assert sum(words in warning for warning in warnings) == 1


def test_each_missing_right_is_named_and_no_other(restricted):
    for missing in LEAST_ACLS:
        deployment = restricted().with_feed_and_plant()
        needed = {right.split()[-1] for right in LEAST_ACLS if " Topic " in right}
        deployment.grant(*(right for right in LEAST_ACLS if right != missing))
        deployment.make(*needed)  # second, so that the broker has the ACLs once it has the topics
        line = f"denies the user 'kim' {missing.format(deployment.names.prefix)}"
        assert deployment.problem().endswith(line)
    [finding] = deployment.findings()
    assert finding.startswith("error") and line in finding


def test_prefixed_acls_let_the_engine_make_its_topics(restricted):
    deployment = restricted()
    deployment.grant(
        "Read on Topic {}.*", "Write on Topic {}.*", "Read on Group {}-engine", "Write on TransactionalId {}-shard-*"
    )
    line = f"Create on Topic {deployment.names.rejects} (it does not exist)"
    wait_for(lambda: line in deployment.problem(), deployment.problem, 30)
    assert line in deployment.findings()[0]
    deployment.grant("Create on Topic {}.*", "DescribeConfigs on Topic {}.*")
    deployment.await_rights()
    [finding] = deployment.findings()
    assert finding.startswith("ok") and finding.endswith("starts transactions")


def test_an_unlisted_kind_is_read_once_all_its_rights_are_there(restricted, monkeypatch):
    deployment = restricted()
    deployment.document["streams"] = {}
    deployment.grant("Write on Topic {}.rejects", "Read on Group {}-engine", "Write on TransactionalId {}-shard-0")
    deployment.grant("Read on Topic {}.ticks.wind", "Write on Topic {}.forecasts.wind", "Read on Topic {}.ticks.load")
    deployment.bus.prepare()
    assert deployment.problem().endswith(f"'kim' Write on Topic {deployment.names.scenarios('wind')}")
    deployment.grant("Write on Topic {}.scenarios.wind")
    deployment.await_rights()
    with closing(open_bus(deployment.config)) as bus:
        assert [partition.kind for partition in bus.partitions()] == ["wind"]
        deployment.grant("Write on Topic {}.forecasts.load", "Write on Topic {}.scenarios.load")
        monkeypatch.setattr(topics, "_ASK_AGAIN_SECONDS", 0)
        wait_for(lambda: [partition.kind for partition in bus.partitions()] == ["load", "wind"], "the second kind", 30)


def test_a_topic_s_message_limit_with_and_without_the_right_to_read_it(restricted):
    deployment = restricted()
    own = [deployment.names.ticks("price"), deployment.names.forecasts("price")]
    deployment.grant("Write on Topic {}.*")
    deployment.make(*own, **{"max.message.bytes": "5000"})
    with closing(open_bus(deployment.config)) as bus:
        assert list(map(bus.message_limit, own)) == [1_048_588, 4 << 20]
        deployment.grant("DescribeConfigs on Topic {}.*")
        wait_for(lambda: list(map(bus.message_limit, own)) == [5000, 5000], "the topics' own limits", 30)


def test_replay_needs_only_the_right_to_write_its_topic(restricted, tmp_path):
    deployment = restricted()
    deployment.grant("Write on Topic {}.ticks.price")
    deployment.make("{}.ticks.price")
    config = write_toml(deployment.folder / "replay.toml", deployment.document)
    file = series.write_csv(tmp_path / "hub.csv", series.prices(0.5))
    done = gridcast("replay", file, "--stream", "hub", "--kind", "price", "--speed", "max", "--config", config)
    assert "48 ticks" in done.stdout, done.stderr
    wind = deployment.names.ticks("wind")
    with closing(open_bus(deployment.config)) as bus, pytest.raises(GridcastError, match=f"Write on Topic {wind}$"):
        bus.prepare([wind])


def test_a_tick_that_may_not_be_forwarded_is_rejected_and_the_shard_goes_on(restricted):
    deployment = restricted()
    deployment.document["streams"].pop("roof")
    topic = deployment.names.ticks("price")
    with deployment.admin() as admin:
        admin.create_topics({topic: {"num_partitions": 2}}, wait_for_metadata=True)
    deployment.grant(*(right for right in LEAST_ACLS if right != "Write on Topic {}.ticks.price"))
    deployment.redis.hset(deployment.names.private_key("homes"), "stray", f"{topic}:1")
    deployment.send_raw({"stream": "stray", "time": "2025-06-02T00:00:00Z", "value": 1}, b"junk", partition=0)
    deployment.await_rights()
    with closing(Shards(deployment)) as shards:
        shards.start(partitions=[Partition(topic, 0)])
        wait_for(lambda: len(deployment.rejects()) == 2, "both rejects")
    assert [each["code"] for each in deployment.rejects()] == ["not_allowed", "malformed"]
