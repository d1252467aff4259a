"""`POST /v1/ticks/KIND` and `Client.send` on the real HTTP server and a real bus, without the shards."""

import base64
import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest

from gridcast_actors.supervision.server_monitor import ServerMonitor
from gridcast_connectors import Client
from gridcast_connectors.stores.lease import Lease
from gridcast_schemas.errors import GridcastError
from gridcast_services.commands.live import replay
from gridcast_services.web import intake
from tests.rig import servers
from tests.rig.deployment import Deployment
from tests.rig.engine import fetch
from tests.rig.port import TICK, Port

redis_only = pytest.mark.parametrize("bus_name", ["redis"])


@pytest.fixture
def port(deployment):
    with Port(deployment) as made:
        yield made


def test_the_reply_comes_with_the_good_ticks_on_the_bus_and_says_why_the_others_are_not(port):
    command = {"gridcast_command": "remove", "id": "x", **TICK}
    bad = [{"value": "x"}, {"stream": " a"}, {"stream": "roof"}, {"time": "2999-01-01T00:00:00Z"}]
    bad += [{"extra": {"x" * 70_000: 1}}]
    code, receipt = port.post([TICK | {"value": None}, *(TICK | each for each in bad), command])
    assert port.ticks() == [TICK | {"value": None}, TICK]
    assert (code, receipt["accepted"]) == (200, 2)
    codes = ["malformed", "stream_id", "wrong_kind", "misdated", "too_large"]
    assert [(each["index"], each["code"]) for each in receipt["refused"]] == list(enumerate(codes, 1))
    assert port.status.counts["posted_ticks", "refused"] == 5
    for body in (b"", b"{", TICK | {"time": "2026-06-01T10:00:00"}):
        assert port.post(body)[0] == 422
    assert port.post([]) == (200, {"accepted": 0, "refused": []})


@redis_only
def test_a_request_that_is_refused_whole_leaves_nothing_on_the_bus(port):
    large = json.dumps([TICK] * 40_000).encode()
    for code, cause, (found, problem) in [
        (413, "1048576", port.post(large)),
        (413, "1048576", port.post(iter([large[:999_999], large[999_999:]]))),  # in chunks, with no length
        (404, "did you mean 'price'", port.post(kind="prise")),
        (415, "application/json", port.post(Content_Type="text/plain")),
        (403, "web page", port.post(Origin=port.url)),
        (403, "loopback", port.post(Host="pointed-at-loopback.example:8000")),
    ]:
        assert found == code and cause in problem["detail"]
    port.configure(accept_ticks=False)
    assert port.post()[0] == 404 and not port.ticks()
    port.configure(accept_ticks=True)
    assert [port.post(Host=host)[0] for host in ("localhost:1", "[::1]:1", "127.0.0.1")] == [200] * 3


@redis_only
def test_each_token_opens_its_own_routes_only(port, tmp_path):
    for name in ("read", "write"):
        (tmp_path / name).write_text(f"to-{name}")
    port.configure(token_file="read", write_token_file="write")
    password = "Basic " + base64.b64encode(b":to-write").decode()
    assert [port.post(Authorization=each)[0] for each in ("", "Bearer to-read", password, "Bearer é")] == [401] * 4
    assert not port.ticks() and port.post(Authorization="Bearer to-write", Host="engine.example")[0] == 200
    found = [fetch(f"{port.url}/v1/streams", {"Authorization": f"Bearer to-{each}"})[0] for each in ("read", "write")]
    assert found == [200, 401]
    with Client(port.config.redis.url) as client:
        with pytest.raises(GridcastError, match="write token is needed"):
            client.send("hub", 2, kind="price", url=port.url)
        client.send("hub", 2, kind="price", url=port.url, token="to-write")
    assert [tick["value"] for tick in port.ticks()] == [1.5, 2]


@redis_only
def test_a_page_in_a_real_browser_cannot_post(port, deployment, chromium):
    attempts = """async ([url, body]) => {
        const json = {"Content-Type": "application/json"};
        for (const how of [{mode: "no-cors"}, {mode: "no-cors", headers: json}, {headers: json}])
            await fetch(url, {method: "POST", body, referrerPolicy: "no-referrer", ...how}).catch(() => null);
    }"""
    with Port(deployment) as other, chromium.bare_page() as page:
        for site in (other, port):  # the second is what a page whose name leads to loopback can do
            page.goto(f"{site.url}/healthz")
            page.evaluate(attempts, [f"{port.url}/v1/ticks/price", json.dumps(TICK)])
    assert port.status.counts["tick_posts", "403"] == 5 and not port.ticks()


@pytest.mark.server
def test_a_frozen_bus_is_pushed_back_on_and_other_routes_go_on(tmp_path, monkeypatch):
    monkeypatch.setattr(intake, "PATIENCE_SECONDS", 1.5)
    padded = json.dumps(TICK).encode().ljust(1 << 20)
    with ExitStack() as stack:
        redis = stack.enter_context(servers.redis_server(tmp_path / "redis"))
        port = stack.enter_context(Port(stack.enter_context(closing(Deployment(tmp_path, redis.address)))))
        servers.send(redis.processes(), signal.SIGSTOP)
        with ThreadPoolExecutor(12) as pool:
            replies = [pool.submit(port.post, padded) for _ in range(12)]
            assert fetch(f"{port.url}/v1/streams")[0] == 200
            assert {reply.result()[0] for reply in replies} == {429, 503}
        servers.send(redis.processes(), signal.SIGCONT)
        assert port.post(padded)[0] == 200
        redis.kill()
        code, problem = port.post()
        assert code == 503 and "cannot reach Redis" in problem["detail"]


def test_the_client_sends_on_either_bus_and_never_where_no_engine_reads(port, bus_name):
    ServerMonitor(port.deployment.bus, Lease(port.redis), ticks_in_redis=bus_name == "redis").close()
    way = {"kind": "price"} | ({"url": port.url} if bus_name == "kafka" else {})
    with Client(port.config.redis.url, prefix=port.config.engine.prefix) as client:
        client.send("hub", np.float32(1.5), "2026-06-01T12:00:00+02:00", **way)
        client.send("hub", float("nan"), **way)
        for arguments, cause in [
            (("", 1), "1 to 200"),
            (("hub", "on"), "not a number"),
            (("hub", 1, "2026-06-01T12:00"), "no zone"),
        ]:
            with pytest.raises(GridcastError, match=cause):
                client.send(*arguments, **way)
        with pytest.raises(GridcastError, match="ticks belong on"):
            client.send("roof", 1, kind="price", url=port.url)
        if bus_name == "kafka":
            with pytest.raises(GridcastError, match="bus is Kafka"):
                client.send("hub", 1, kind="price")
    dated, missing = port.ticks()
    assert dated == TICK and missing["value"] is None
    assert abs(np.datetime64(missing["time"][:-1], "ms").astype(float) / 1000 - time.time()) < 60


@redis_only
def test_known_inputs_reach_the_bus_from_the_client_and_from_a_replay(port, tmp_path):
    given = {"kind": "price", "extra": {"wind": np.float32(7)}, "known_at": "2026-06-01T06:00:00Z"}
    with Client(port.config.redis.url, prefix=port.config.names.prefix) as client:
        for url in (None, port.url):
            client.send("hub", None, TICK["time"], url=url, **given)
        with pytest.raises(GridcastError, match="'wind' = 'calm' is not a number"):
            client.send("hub", None, kind="price", extra={"wind": "calm"})
    assert port.ticks() == [TICK | {"value": None, "extra": {"wind": 7}, "known_at": given["known_at"]}] * 2
    config, file = tmp_path / "gridcast.toml", tmp_path / "rows.csv"
    config.write_text(
        f'engine.prefix = "{port.config.names.prefix}"\nredis.url = "{port.config.redis.url}"\n'
        'streams.hub = {kind = "price", granule = "1h", known = ["wind"]}'
    )
    file.write_text("time,value,wind\n" + "".join(f"2026-06-02T0{hour}:00:00Z,{hour},1{hour}\n" for hour in range(3)))
    replay(file, "hub", "price", "max", config, value_column="value")
    assert [each["value"] if "extra" not in each else each["extra"] for each in port.ticks()[2:]] == [
        *({"wind": 10}, {"wind": 11}, 0),
        *({"wind": 12}, 1, 2),
    ]
