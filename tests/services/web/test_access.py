"""Tokens with a scope, `Host` names, and clients that hold connections, on the real HTTP server and Redis."""

import json
import socket
import time
from contextlib import ExitStack, closing

import msgspec
import pytest

from gridcast import Stream
from gridcast.monitoring.scorecard import RollingScores
from gridcast_actors.telemetry.report import Report, StreamStatus
from gridcast_connectors import Client
from gridcast_connectors.bus import ShardSlot
from gridcast_connectors.stores.latest import Latest, LatestStore
from gridcast_schemas.errors import GridcastError, Unreachable
from gridcast_services.web import events, server
from gridcast_services.web.routes import build_app
from tests.rig import series
from tests.rig.engine import fetch
from tests.rig.port import Port
from tests.rig.servers import wait_for

pytestmark = pytest.mark.parametrize("bus_name", ["redis"])
NOW = "2026-06-01T10:00:00Z"


def bearer(name):
    return {"Authorization": f"Bearer {name}-token"}


def publish(port, name, count=6):
    stream = Stream(name, kind="price", granule="15min", group="all")
    forecast = [each for tick in series.as_series(series.prices(1))[:count].items() for each in stream.push(*tick)][-1]
    messages = msgspec.json.encode(forecast), msgspec.json.encode(stream.scenarios())
    issued_at = int(forecast.issued_at.timestamp())
    LatestStore(port.redis).write(ShardSlot(0, 0), [Latest(name, issued_at, time.time() + 600, *messages)])
    return messages[0]


@pytest.fixture
def port(deployment):
    for name in ("operator", "acme", "meter", "bolt"):
        (deployment.folder / name).write_text(f"{name}-token")
    values = [{"value": kind, "stream": f"{{site}}-{kind}", "kind": kind} for kind in ("price", "load")]
    with Port(deployment) as made:
        deployment.document |= {
            "streams": {
                "*-price": {"kind": "price", "group": "all"},
                "bolt-secret-price": {},
                "bolt-secret-sky": {"kind": "irradiance", **series.SITE},
                "acme-pv": {"kind": "pv", "irradiance": "bolt-secret-sky", "tilt": 9, "azimuth": 9, "capacity": 9},
            },
            "tariffs": {"bolt-secret": {"rate": 1}},
            "feeds": {"sites": {"http": True, "values": values}, "bolt-secret": {"http": True, "values": values}},
            "tokens": {
                "acme": {"token_file": "acme", "read": ["acme-*"]},
                "meter": {"token_file": "meter", "write": ["acme-*"]},
                "bolt": {"token_file": "bolt", "read": ["bolt-*"], "write": ["bolt-*"]},
            },
        }
        made.configure(token_file="operator")
        made.status.configure(made.config)
        own = StreamStatus("price", "", time.time(), RollingScores(0, {}, None), time.time() + 600)
        streams = dict.fromkeys(["acme-price", "bolt-secret-price"], own)
        streams["acme-spread"] = own._replace(late_members=("bolt-secret-price",))
        streams["acme-broken"] = own._replace(quarantine="no file bolt-secret.csv")
        made.status.absorb(0, Report(streams=streams))
        made.status.complete = True
        for name in ("acme-price", "bolt-secret-price"):
            publish(made, name)
        yield made


def paths_for(name):
    """Each route that reads, with this id wherever one can go."""
    query = {"/v1/emhass": f"?price={name}", "/dashboard/stream": f"?name={name}"}
    query["/dashboard/archived"] = f"?name={name}&at={NOW}"
    for path, methods in build_app(None).openapi()["paths"].items():
        if "get" in methods:
            yield path.format(stream=name, group="all") + query.pop(path, "")
    yield from (path + own for path, own in query.items())
    yield from (f"/v1/streams/{name}/{part}?issued_at={NOW}" for part in ("forecast", "scenarios", "paths"))
    yield from ("/v1/emhass?price=acme-price&price_tariff=bolt", "/metrics?worst=1", "/v1/streams?q=bolt&sort=worst")


def test_no_route_shows_another_customer_s_streams_or_tells_whether_there_is_one(port):
    for path in paths_for("acme-price"):
        if not path.endswith("/events"):
            code, body = fetch(port.url + path, bearer("acme"))
            assert code not in (401, 403, None) and b"bolt" not in body.replace(b"'bolt'", b""), path
    for real, made_up in zip(paths_for("bolt-secret-price"), paths_for("bolt-nothing"), strict=True):
        if real != made_up:
            assert fetch(port.url + real, bearer("acme")) == fetch(port.url + made_up, bearer("acme")), real
            assert fetch(port.url + real, bearer("acme"))[0] == 403, real
        if real not in ("/healthz", "/readyz"):
            assert {fetch(port.url + real, headers)[0] for headers in ({}, bearer("meter"), bearer("x"))} == {401}, real

    def seen(path, token):
        return json.loads(fetch(port.url + path, bearer(token))[1])

    listed = seen("/v1/streams", "acme")
    assert [each["stream"] for each in listed["streams"]] == ["acme-broken", "acme-price", "acme-pv", "acme-spread"]
    assert sum(listed["states"].values()) == 4 and seen("/v1/streams", "operator")["matching"] == 6
    assert list(seen("/v1/groups/all/scenarios", "acme")["members"]) == ["acme-price"]
    assert len(seen("/v1/groups/all/scenarios", "operator")["members"]) == 2
    assert [b"gridcast_ticks" in fetch(f"{port.url}/metrics", bearer(each))[1] for each in ("acme", "operator")] == [
        0,
        1,
    ]


def test_a_token_writes_its_own_streams_only_as_ticks_or_through_a_feed(port):
    ticks = [{"stream": name, "time": NOW, "value": 1} for name in ("acme-price", "bolt-price", "acme-pv")]
    code, receipt = port.post(ticks, **bearer("meter"))
    assert (code, [each["code"] for each in receipt["refused"]]) == (200, ["not_allowed", "wrong_kind"])
    assert "bolt" not in receipt["refused"][1]["reason"]
    assert {port.post(ticks, **headers)[0] for headers in ({}, bearer("acme"), bearer("operator"))} == {401}
    message = {"site": "acme", "time": NOW, "price": 2, "load": 3}
    assert port.post(message, feed="sites", **bearer("meter")) == (200, {"accepted": 2, "refused": []})
    assert port.post(message, feed="sites", **bearer("bolt"))[0] == 422
    assert port.post(message, feed="bolt-secre", **bearer("meter")) == (404, {"detail": "unknown feed 'bolt-secre'"})
    assert [(each["stream"], each["value"]) for each in port.ticks()] == [("acme-price", 1), ("acme-price", 2)]
    assert port.deployment.redis.xlen(port.config.names.ticks("load")) == 1


def test_the_port_answers_only_the_hosts_that_are_named_but_for_probes(port):
    port.configure(hosts=["*.example.com"])
    hosts = {"a.Example.com:8000": 200, "localhost:1": 200, "example.com.elsewhere.example": 421, "": 421}
    for host, code in hosts.items():
        assert fetch(f"{port.url}/v1/streams", bearer("acme") | {"Host": host})[0] == code
        assert port.post([], Host=host, **bearer("meter"))[0] == code
        assert fetch(f"{port.url}/healthz", {"Host": host})[0] == 200


def opened(stack, port, request):
    client = stack.enter_context(closing(socket.create_connection(("127.0.0.1", port.number), 20)))
    client.sendall(request.encode())
    return client


def listener(stack, port, token, stream="acme-price"):
    head = f"GET /v1/streams/{stream}/events HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {token}-token\r\n\r\n"
    return stack.enter_context(opened(stack, port, head).makefile("rb"))


def await_line(lines, text):
    assert any(text in line for line in lines)


def test_listeners_share_redis_s_connections_have_a_limit_and_end_with_their_token(port, monkeypatch):
    monkeypatch.setattr(events, "_MOST_OPEN", 120)
    redis = port.deployment.redis
    before = redis.info("clients")["connected_clients"]
    with ExitStack() as stack:
        own = [listener(stack, port, "acme") for _ in range(30)]
        for each in own:
            await_line(each, b"event: forecast")
        assert b" 503 " in listener(stack, port, "acme").readline()
        others = [listener(stack, port, "operator") for _ in range(90)]
        for each in others:
            await_line(each, b"event: forecast")
        assert b" 503 " in listener(stack, port, "operator").readline()
        assert redis.info("clients")["connected_clients"] <= before + 3
        newer = publish(port, "acme-price", 7)
        for each in own + others:
            await_line(each, newer)
        del port.deployment.document["tokens"]["acme"]
        port.configure()
        newest = publish(port, "acme-price", 8)
        await_line(others[0], newest)
        assert newest not in b"".join(iter(own[0].readline, b"0\r\n"))
    wait_for(lambda: not redis.pubsub_channels(f"{port.config.names.prefix}:*"), "the subscription to end")
    with ExitStack() as stack:
        await_line(listener(stack, port, "operator"), newest)


def test_a_connection_with_half_a_request_is_closed_and_an_event_stream_is_not(port, monkeypatch):
    monkeypatch.setattr(server, "_REQUEST_SECONDS", 0.5)
    whole = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with ExitStack() as stack:
        lines, second = listener(stack, port, "acme"), opened(stack, port, whole)
        while b'"ok"' not in second.recv(4096):
            pass
        second.sendall(whole[:20].encode())
        for client in (opened(stack, port, ""), opened(stack, port, whole[:20]), second):
            assert client.recv(4096) == b""
        await_line(lines, publish(port, "acme-price", 7))


def test_the_client_names_an_id_that_is_no_text(deployment):
    with Client(deployment.config.redis.url, prefix=deployment.names.prefix) as client:
        for ask in (client.latest, client.scenarios, lambda ids: next(client.subscribe(ids))):
            with pytest.raises(GridcastError, match="is a list") as raised:
                ask(["a"])
            assert not isinstance(raised.value, Unreachable)
