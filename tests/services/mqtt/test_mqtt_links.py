"""The engine's two MQTT connections between a real mosquitto and a real bus, without the shards."""

import json
import subprocess
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import msgspec
import pytest

from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.bus import ShardSlot
from gridcast_connectors.mqtt import Connection
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.latest import Latest, LatestStore
from gridcast_connectors.stores.mqtt_session import SessionFilters
from gridcast_schemas.errors import GridcastError
from gridcast_schemas.messages import Forecast, ModelInfo, Step, instant
from gridcast_services.engine.checks import check, check_files
from gridcast_services.local.process import free_port
from gridcast_services.mqtt.feeds import FeedLink
from gridcast_services.mqtt.forecasts import ForecastLink
from tests.rig import servers
from tests.rig.contracts import check_message
from tests.rig.mqtt import mqtt_server, publish, retained, without_version_5

PASSWORD = "correct-horse-7"
redis_only = pytest.mark.parametrize("bus_name", ["redis"])


def wait_for(condition, what="it"):
    return servers.wait_for(condition, what, 20)


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    """Besides its open port, it has one with TLS and a password, and one that wants a client's certificate."""
    servers.check_allowed()
    folder, tls, mutual = tmp_path_factory.mktemp("mqtt"), free_port(), free_port()
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test"
    for name, command in {
        "openssl": f"{request} -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem",
        "mosquitto_passwd": f"-c -b users ada {PASSWORD}",
    }.items():
        subprocess.run([servers.program(name), *command.split()], cwd=folder, check=True, capture_output=True)
    (folder / "password").write_text(PASSWORD)
    (folder / "wrong").write_text("wrong-horse-8")
    keys = f"certfile {folder}/cert.pem\nkeyfile {folder}/key.pem\ncafile {folder}/cert.pem"
    more = f"listener {tls} 127.0.0.1\n{keys}\npassword_file {folder}/users\n"
    more += f"listener {mutual} 127.0.0.1\n{keys}\nrequire_certificate true\nuse_identity_as_username true"
    with mqtt_server(folder, more=more) as server:
        server.tls, server.mutual = f"mqtts://127.0.0.1:{tls}", f"mqtts://127.0.0.1:{mutual}"
        yield server


class Site:
    """A deployment whose feeds read topics under its prefix."""

    def __init__(self, deployment, broker):
        self.deployment, self.broker, self.root = deployment, broker, deployment.names.prefix
        self.status, self.links = EngineStatus(), ExitStack()
        self.redis = RedisAccess.of(deployment.config)
        self.latest = LatestStore(self.redis)
        feeds = {
            "bare": {"mqtt": f"{self.root}/+/power", "kind": "load", "stream": "{topic.1}"},
            "json": {"mqtt": f"{self.root}/json/#", "kind": "load", "stream": "{id}", "time": "t", "time_unit": "s"},
        }
        self.configure(mqtt={"url": f"mqtt://{broker.address}"}, feeds=feeds)

    def configure(self, **tables):
        for name, table in tables.items():
            self.deployment.document[name] = self.deployment.document.get(name, {}) | table
        self.config = self.deployment.config

    def start(self, kind=FeedLink, problem=None):
        self.status.unlink(kind.role)
        uses = [self.deployment.bus, SessionFilters(self.redis)] if kind is FeedLink else [self.latest]
        link = kind(lambda: self.config, self.status, *uses)
        link.start()
        self.links.callback(link.close)
        self.await_link(problem, kind.role)

    def await_link(self, problem=None, role="feeds"):
        def so():
            found = self.status.links.get(role, "absent")
            return found is None if problem is None else problem in (found or "")

        wait_for(so, lambda: f"{problem}, not {self.status.links}")

    def send(self, *messages, **options):
        publish(self.broker, [(f"{self.root}/{topic}", payload) for topic, payload in messages], **options)

    def send_dated(self, numbers):
        self.send(*(("json/a", {"id": "a", "t": 1.7e9 + number, "value": number}) for number in numbers))

    def ticks(self, count=0):
        def read():
            return self.deployment.redis.xrange(self.deployment.names.ticks("load"))

        wait_for(lambda: len(read()) >= count, lambda: f"{count} ticks, not {len(read())}")
        return [json.loads(fields[b"value"]) for _, fields in read()]

    def values(self, count):
        return [tick["value"] for tick in self.ticks(count)]

    def counted(self, outcome):
        return self.status.counts["mqtt_messages", outcome]


@pytest.fixture
def site(deployment, broker):
    made = Site(deployment, broker)
    with made.links:
        yield made


@redis_only
def test_bare_values_are_dated_apart_by_arrival_and_a_retained_one_is_not_taken(site):
    site.send(("Küche 1/power", "999"), retain=True)
    site.start()
    began = time.time()
    site.send(*(("Küche 1/power", each) for each in [*map(str, range(50)), "unavailable"]), qos=0)
    site.ticks(51)
    site.send(("Küche 1/power", "-7.5"), retain=True)  # new, and so not marked as retained on its way
    ticks = site.ticks(52)
    assert [tick["value"] for tick in ticks] == [*range(50), None, -7.5]
    assert {tick["stream"] for tick in ticks} == {"Küche 1"} and site.counted("retained") == 1
    times = [msgspec.convert(tick["time"], type(instant(0))).timestamp() for tick in ticks]
    assert times == sorted(set(times)) and began - 0.001 <= times[0] and times[-1] < time.time() + 0.1


def test_a_bad_message_is_rejected_with_its_topic_and_the_next_is_read(site):
    site.start()
    site.send(("a/power", "ON"), ("json/a", b"\xff" * 2_000_000), ("a/power", "1"))
    wait_for(lambda: len(site.deployment.rejects()) == 2 and site.status.counts["ticks", "mapped"] == 1)
    word, large = site.deployment.rejects()
    check_message("reject", word)
    assert (word["topic"], word["stream"], word["excerpt"]) == (f"{site.root}/a/power", "a", "ON")
    assert word["reason"] == "[feeds.bare]: field 'value' is not a number: 'ON'" and large["code"] == "too_large"


@redis_only
def test_a_message_is_acknowledged_only_once_the_bus_has_it(site):
    topic, redis = site.deployment.names.ticks("load"), site.deployment.redis
    site.start()
    redis.set(topic, "no stream, so Redis refuses every tick")
    site.send_dated(range(60))
    site.await_link("wait for the bus")
    site.links.close()
    redis.delete(topic)
    site.start()
    assert site.values(60) == list(range(60))
    site.links.close()
    site.start()
    site.send_dated([60])
    assert site.values(61) == list(range(61)), "what was acknowledged does not come again"


@redis_only
def test_a_burst_beyond_the_broker_s_queue_is_not_dropped_while_the_bus_is_away(site):
    topic, redis = site.deployment.names.ticks("load"), site.deployment.redis
    site.start()
    redis.set(topic, "no stream")
    site.send_dated(range(1500))
    redis.delete(topic)
    wait_for(lambda: site.counted("read") == 1500)
    assert list(dict.fromkeys(site.values(1500))) == list(range(1500))


@redis_only
def test_a_broker_without_mqtt_5_keeps_the_session_too(site, broker):
    with without_version_5(broker) as port:
        site.configure(mqtt={"url": f"mqtt://127.0.0.1:{port}"})
        site.start()
        site.links.close()
        site.send_dated(range(50))
        site.start()
        assert site.values(50) == list(range(50))
        site.links.close()


@redis_only
def test_the_session_outlives_a_restart_of_the_broker_and_is_made_anew_if_it_is_lost(deployment, tmp_path):
    with mqtt_server(tmp_path / "mqtt") as broker, (site := Site(deployment, broker)).links:
        site.start()
        site.links.close()
        site.send_dated(range(100))
        broker.stop()
        site.start(problem="Connection refused")
        broker.start()
        assert site.values(100) == list(range(100))
        site.await_link()
        broker.restart_empty()
        wait_for(lambda: site.send_dated([100]) or len(site.ticks()) > 100)


@redis_only
def test_a_counter_s_undated_readings_that_waited_at_the_broker_count_as_missing(site):
    site.configure(streams={"meter": {"kind": "load", "sampling": "counter"}})
    site.start()
    site.links.close()
    site.send(*((f"{name}/power", str(number)) for number in range(30) for name in ("meter", "other")))
    site.start()
    assert site.values(60) == [each for number in range(30) for each in (None, number)]
    time.sleep(0.8)
    site.send(("meter/power", "30"))
    assert site.values(61)[-1] == 30


@redis_only
def test_a_changed_configuration_changes_the_subscriptions(site):
    site.start()
    site.configure(feeds={"bare": {"mqtt": f"{site.root}/new", "kind": "load", "stream": "new"}})
    wait_for(lambda: site.send(("a/power", "1"), ("new", "2")) or 2 in site.values(0))
    ignored = site.counted("ignored")
    site.send(("a/power", "3"), ("new", "4"))
    wait_for(lambda: 4 in site.values(0))
    assert 3 not in site.values(0) and site.counted("ignored") == ignored
    site.deployment.document["feeds"] = {}
    site.configure()
    wait_for(lambda: not site.status.links)


@redis_only
def test_two_engines_under_one_client_id_are_told_so(site, caplog):
    site.start()
    site.start()
    wait_for(lambda: "the same client_id" in caplog.text, lambda: caplog.text)


def logins(broker):
    ca = {"ca_file": str(broker.folder / "cert.pem")}
    password = {"url": broker.tls, "username": "ada", "password_file": str(broker.folder / "password")}
    own = {"cert_file": ca["ca_file"], "key_file": str(broker.folder / "key.pem")}
    return SimpleNamespace(ca=ca, password=password, mutual={"url": broker.mutual} | ca, own=own)


@redis_only
def test_tls_with_a_password_that_a_reload_mends(site, broker, caplog):
    login = logins(broker)
    site.configure(mqtt=login.ca | login.password | {"password_file": str(broker.folder / "wrong")})
    site.start(problem="wants another username or password")
    site.configure(mqtt=login.password)
    site.await_link()
    site.send_dated(range(100))
    assert site.values(100) == list(range(100)) and "horse" not in caplog.text


@redis_only
def test_check_names_what_is_wrong_and_leaves_the_engine_s_session_alone(site, broker):
    login, plain = logins(broker), site.deployment.document["mqtt"]
    site.start()
    site.links.close()
    site.send_dated([1])
    for table, verdict, text in [
        (plain, "ok", "takes the feeds' topic filters"),
        (login.mutual | login.own, "ok", "answers"),
        (login.mutual, "error", "cert_file"),
        (login.password, "error", "its certificate is not trusted"),
        (login.password | login.ca | {"url": broker.tls.replace("127.0.0.1", "localhost")}, "error", "mismatch"),
        ({"url": broker.tls} | login.ca, "error", "another username or password"),
        ({"url": broker.tls.replace("mqtts", "mqtt")}, "error", "needs an mqtts:// url"),
        ({"url": f"mqtts://{broker.address}"}, "error", "speaks TLS"),
        ({"url": f"mqtt://127.0.0.1:{free_port()}"}, "error", "Connection refused"),
        ({"url": broker.tls, "ca_file": "absent.pem"}, "error", "cannot load"),
    ]:
        site.deployment.document["mqtt"] = table
        [found] = (each for each in check(site.deployment.config) if each.subject == "mqtt")
        assert found.verdict == verdict and text in found.text, found
    with pytest.raises(GridcastError, match="absent"):
        check_files(site.deployment.config)
    site.start()
    assert site.values(1) == [1]


@redis_only
def test_a_flood_that_is_not_taken_stays_outside_the_engine(site):
    with closing(Connection(site.config, site.root)) as connection:
        connection.subscribe([f"{site.root}/flood"])
        wait_for(lambda: connection.grants)
        site.send(*[("flood", bytes(1 << 20))] * 12)
        time.sleep(0.3)
        taken = connection.take(5)
        assert 1 <= len(taken) <= 4
        wait_for(lambda: taken.extend(connection.take(0.1)) or len(taken) == 12)


def store(site, stream, issued_at, ends):
    edges = list(map(instant, [issued_at, *ends]))
    steps = [
        Step(*edges[lead : lead + 2], 0, lead, [lead], {"50": (0, 0), "90": (lead - 1, lead + 1)})
        for lead in range(len(ends))
    ]
    forecast = Forecast(1, stream, "load", "kW", edges[0], edges[-1], "ok", [], ModelInfo("m", edges[0]), [0.5], steps)
    message = msgspec.json.encode(forecast)
    site.latest.write(ShardSlot(0, 0), [Latest(stream, issued_at, ends[-1], message, None)])
    return message


@redis_only
def test_a_forecast_is_retained_its_state_follows_the_clock_and_both_end_with_it(site, broker):
    site.configure(mqtt={"publish": True})
    site.start(ForecastLink)
    now, root = time.time(), site.root
    message = store(site, "a/+ é#", int(now) - 60, [now - 1, now + 1.5, now + 3])
    # Redis may drop it a moment later, as when its clock is behind.
    assert site.deployment.redis.expireat(site.config.names.forecast_key("a/+ é#"), int(now) + 6)

    def state():
        return json.loads(retained(broker, f"{root}/state/+").get(f"{root}/state/a%2F%2B%20%C3%A9%23", "{}"))

    first = wait_for(state)
    assert [first[name] for name in ("status", "median", "low", "high", "coverage")] == ["ok", 1, 0, 2, 90]
    assert list(retained(broker, f"{root}/forecast/+").values()) == [message] and len(first["steps"]) == 2
    wait_for(lambda: state().get("median") == 2)
    wait_for(lambda: state() == {"status": "expired"} and not retained(broker, f"{root}/forecast/+"))
    assert not retained(broker, f"homeassistant/sensor/{root}/#")
    assert retained(broker, f"{root}/status") == {f"{root}/status": b"online"}
    site.links.close()
    assert retained(broker, f"{root}/status") == {f"{root}/status": b"offline"}


@redis_only
def test_sensors_are_announced_again_to_an_emptied_broker_and_go_with_their_stream(deployment, tmp_path):
    with mqtt_server(tmp_path / "mqtt") as broker, (site := Site(deployment, broker)).links:
        everything = {"mqtt": "#", "kind": "load", "stream": "{topic}"}
        site.configure(mqtt={"publish": True, "discovery": True}, feeds={"bare": everything})
        site.start()
        site.start(ForecastLink)
        for stream in ("hub", "a b", "a/b"):
            store(site, stream, int(time.time()), [time.time() + 600])

        def sensors():
            return [json.loads(each) for each in retained(broker, "homeassistant/sensor/+/+/config").values()]

        wait_for(lambda: len({sensor["unique_id"] for sensor in sensors()}) == 12)
        assert {sensor["state_topic"] for sensor in sensors()} == retained(broker, f"{site.root}/state/+").keys()
        wait_for(lambda: site.counted("ignored") >= 18, "the feed to pass over the engine's own messages")
        assert not site.ticks() and not deployment.rejects()
        broker.restart_empty()
        wait_for(lambda: len(sensors()) == 12)
        site.latest.forget(ShardSlot(0, 0), ["hub", "a b"])
        wait_for(lambda: len(sensors()) == 8 and len(retained(broker, f"{site.root}/forecast/+")) == 1)
        assert {sensor["device"]["name"] for sensor in sensors()} == {f"{site.root} hub", f"{site.root} a/b"}


@redis_only
def test_overlapping_and_former_filters_give_no_copies_and_equal_readings_all_count(site):
    table = {"kind": "load", "stream": "plug"}
    site.deployment.document["feeds"] = {}
    site.configure(feeds={"old": table | {"mqtt": f"{site.root}/#"}})
    site.start()
    site.links.close()
    site.deployment.document["feeds"] = {}
    other = {"mqtt": f"{site.root}/a/+", "kind": "load", "stream": "other"}
    site.configure(feeds={"new": table | {"mqtt": f"{site.root}/+/power"}, "overlapping": other})
    site.start()
    site.send(("a/power", "5"), ("a/power", "5"), ("b/unwanted", "1"), ("b/power", "7"))
    found = [(tick["stream"], tick["value"]) for tick in site.ticks(5)]
    assert found == [("plug", 5), ("other", 5)] * 2 + [("plug", 7)]
    assert (site.counted("copy"), site.counted("ignored")) == (2, 0)


@redis_only
def test_what_the_broker_holds_back_of_a_burst_comes_whole_and_in_order(site):
    topic, redis = site.deployment.names.ticks("load"), site.deployment.redis
    site.start()
    redis.set(topic, "no stream")  # so the link stops reading, and the broker's socket fills
    rows = ({"id": "a", "t": 1.7e9 + number, "value": number, "rest": "x" * 4000} for number in range(8000))
    site.send(*(("json/a", row) for row in rows))
    redis.delete(topic)
    wait_for(lambda: redis.xlen(topic) >= 8000, lambda: f"8000 ticks, not {redis.xlen(topic)}")
    wait_for(lambda: list(dict.fromkeys(site.values(0))) == list(range(8000)))


@redis_only
def test_a_long_state_fits_home_assistant_and_one_that_redis_has_lost_is_withdrawn(site, broker):
    site.configure(mqtt={"publish": True})
    now, root = int(time.time()), site.root
    for name in ("hub", "un/listed"):
        store(site, name, now, [now + 300 * lead for lead in range(1, 289)])
    site.start(ForecastLink)
    states = retained(broker, f"{root}/state/+")
    assert [14_000 < len(each) < 16_000 for each in states.values()] == [True, True]
    site.links.close()
    site.deployment.redis.delete(*site.deployment.redis.keys(f"{root}:*"))
    site.start(ForecastLink)
    assert retained(broker, f"{root}/+/+") == {f"{root}/state/hub": b'{"status":"expired"}'}
