"""The HTTP port of one running engine: its API, its dashboard in Chromium, and Grafana's queries of its metrics."""

import http.client
import json
import re
import time
from contextlib import closing

import numpy as np
import pytest
from playwright.sync_api import expect

from gridcast.timeseries.series import Ticks
from gridcast_schemas.messages import instant
from tests.rig import series
from tests.rig.contracts import check_message, checked_reply
from tests.rig.deployment import Deployment
from tests.rig.engine import ROOT, Engine, gridcast
from tests.rig.prometheus import prometheus
from tests.rig.servers import wait_for

NOW = int(time.time()) // 1800 * 1800
QUICK = {"model": "persistence", "granule": "15min", "horizon": "4h", "silent_after": "4h"}
STREAMS = {
    "hub": {"kind": "price", "unit": "EUR/MWh", "timezone": "Asia/Tokyo", "group": "site", **QUICK},
    "<b>sick</b>": {"kind": "price", **QUICK, "model": "auto"},
    "sky": {
        "kind": "irradiance",
        "latitude": 0,
        "longitude": (12 - NOW % 86400 / 3600) * 15,
        "group": "site",
        **QUICK,
        "granule": "30min",
    },
    "roof": {"kind": "pv", "irradiance": "sky", "tilt": 10, "azimuth": 180, "capacity": 5},
    "silent": {"kind": "load", "group": "site"},
    "brief": {"kind": "price", "granule": "1s", "horizon": "2s"},
}
YOUNG = 60


def until_now(ticks):
    return Ticks(ticks.seconds + NOW - ticks.seconds[-1], ticks.values)


@pytest.fixture(scope="module")
def site(redis, tmp_path_factory):
    with closing(Deployment(tmp_path_factory.mktemp("site"), redis.address)) as deployment:
        deployment.document |= {"streams": STREAMS, "defaults": {"price": QUICK}, "ray": {"cpus": 1}}
        yield deployment


@pytest.fixture(scope="module")
def engine(site, chromium):
    with Engine(site.document, site.folder) as engine:
        engine.await_ready()
        with chromium.page() as page:
            page.goto(engine.url)
            expect(page.locator("tbody tr", has_text="hub")).to_contain_text("stale no ticks")
            expect(page.locator("tbody tr").first).to_contain_text("never")
        sick = series.prices(12)
        sick.values[-40:] += np.random.default_rng(0).normal(0, 300, 40)
        feeds = {
            "hub": series.prices(4),
            "<b>sick</b>": sick,
            "sky": Ticks(series.stamps(0.125, 60), 700 + series.prices(0.125, 60).values),
        }
        feeds |= {f"young-{number:02}": series.prices(0.125) for number in range(YOUNG)}
        site.send({name: until_now(ticks) for name, ticks in feeds.items()})
        site.await_outputs(engine.log)
        site.send({"brief": Ticks(series.START + np.arange(200.0), np.arange(200.0))})
        # On a busy machine it can turn stale between two batches of its ticks, and then recover.
        last = instant(series.START + 199).strftime("%Y-%m-%dT%H:%M:%SZ")
        wait_for(lambda: last in str(engine.get("/v1/streams?q=brief")[1]), "the last forecast of brief")
        expected = {"stale": 2, "alarm": 1, "degraded": 0, "warming_up": YOUNG + 2, "ok": 1}
        wait_for(lambda: get(engine, "/v1/streams")["states"] == expected, lambda: engine.get("/v1/streams?limit=0"))
        yield engine


def get(engine, path, code=200, route=None):
    found, body = engine.get(path)
    assert found == code, body
    return checked_reply(route or path.partition("?")[0], code, body)


def test_the_list_is_searched_ordered_and_paged(engine):
    def names(query):
        return [row["stream"] for row in get(engine, f"/v1/streams?{query}")["streams"]]

    assert names("sort=worst&limit=3") == ["brief", "silent", "<b>sick</b>"] and names("sort=worst")[-1] == "hub"
    assert names("q=YOUNG-1&offset=8") == ["young-18", "young-19"]
    assert names("state=ok") == ["hub"]
    assert "limit" in get(engine, "/v1/streams?limit=-1", 422)["detail"]


def test_metrics_can_leave_out_all_but_the_worst_streams(engine):
    text = engine.get("/metrics?worst=3")[1].decode()
    assert set(re.findall(r'stream="(.*?)"', text)) == {"brief", "silent", "<b>sick</b>"}
    assert sum(map(float, re.findall(r"^gridcast_streams{.*} (.*)", text, re.M))) == YOUNG + 6


def test_an_alarm_reaches_the_metrics_and_the_log(engine):
    assert {sample.labels["stream"] for sample in engine.samples("gridcast_alarm")} == {"<b>sick</b>"}
    assert engine.metric("gridcast_alarms_total") >= engine.metric("gridcast_alarm")
    assert "alarm of '<b>sick</b>' is raised" in engine.log()


def test_a_plant_is_published_with_its_irradiance(engine, site):
    sky, roof = (
        get(engine, f"/v1/streams/{name}/forecast", route="/v1/streams/{stream}/forecast") for name in ("sky", "roof")
    )
    assert (roof["kind"], roof["unit"], roof["issued_at"]) == ("pv", "kW", sky["issued_at"])
    assert 1 < roof["steps"][0]["median"] < 5
    assert len(site.forecasts("roof")) == len(site.forecasts("sky"))


def test_a_silent_member_holds_up_no_other(engine):
    route = "/v1/groups/{group}/scenarios"
    group = get(engine, "/v1/groups/site/scenarios", route=route)
    assert (sorted(group["members"]), group["missing"]) == (["hub", "roof", "sky"], ["silent"])
    ranks = [np.array(group["members"][name]["paths"])[:, 0].argsort(kind="stable") for name in ("sky", "roof")]
    assert ranks[0].tolist() == ranks[1].tolist()
    assert "no stream has group" in get(engine, "/v1/groups/other/scenarios", 404, route)["detail"]


def test_emhass_gets_watts_and_prices_per_kwh_on_one_grid(engine, site):
    asked = time.time()
    reply = get(engine, "/v1/emhass?pv=roof&price=hub&pv_quantile=0.05")
    starts = [instant(start).isoformat() for start in range(NOW, NOW + 4 * 3600, 900)]
    roof, hub = (site.forecasts(name)[-1]["steps"] for name in ("roof", "hub"))
    watts = {start: 1000 * roof[place // 2]["intervals"]["90"][0] for place, start in enumerate(starts)}
    prices = {start: step["median"] / 1000 for start, step in zip(starts, hub, strict=True)}
    left = starts[-reply["prediction_horizon"] :]
    assert reply["optimization_time_step"] == 15 and left[0] in [
        instant(each // 900 * 900).isoformat() for each in (asked, time.time())
    ]
    assert reply["pv_power_forecast"] == pytest.approx({start: watts[start] for start in left})
    assert reply["load_cost_forecast"] == pytest.approx({start: prices[start] for start in left})


@pytest.mark.parametrize(
    ("query", "code", "cause"),
    [
        ("", 422, "name a stream"),
        ("load=silent", 404, "no current"),
        ("pv=sky", 422, "'W/m2'"),
        ("price=hub&quantile=90", 422, "level 90"),
    ],
)
def test_emhass_is_never_given_a_guess(engine, query, code, cause):
    assert cause in get(engine, f"/v1/emhass?{query}", code)["detail"]


def test_events_carry_the_current_messages_and_then_each_new_one(engine, site):
    with closing(http.client.HTTPConnection("127.0.0.1", engine.port, timeout=30)) as connection:
        connection.request("GET", "/v1/streams/young-00/events")
        reply = connection.getresponse()
        assert reply.headers["content-type"].startswith("text/event-stream")
        lines = (line.decode().strip().partition(": ")[2] for line in reply if line.startswith((b"event", b"data")))
        for issued in (NOW, NOW + 900):
            for name in ("scenarios", "forecast"):
                assert next(lines) == name
                check_message(name, message := json.loads(next(lines)))
                assert message["issued_at"] == f"{instant(issued):%Y-%m-%dT%H:%M:%SZ}"
            site.send_raw({"stream": "young-00", "time": instant(NOW + 900).isoformat(), "value": 50})


def test_every_grafana_query_finds_data(engine, site):
    dashboard = json.loads((ROOT / "deploy/grafana/gridcast.json").read_text())
    queries = [target["expr"].replace("$stream", "hub") for panel in dashboard["panels"] for target in panel["targets"]]
    queries.append(re.fullmatch(r"label_values\((.*), stream\)", dashboard["templating"]["list"][1]["query"])[1])
    with prometheus(site.folder, f"127.0.0.1:{engine.port}") as query:
        for expression in [*queries, 'ALERTS{alertname="GridcastDrift",alertstate="firing"}']:
            wait_for(lambda expression=expression: query(expression), expression, 40)


def test_the_rules_name_only_metrics_that_exist(engine):
    used = set(re.findall(r"(?<!:)\bgridcast_\w+", (ROOT / "deploy/prometheus/rules.yml").read_text()))
    assert len(used) > 10 and all(map(engine.samples, used - {"gridcast_mqtt_up"}))
    assert b"# TYPE gridcast_mqtt_up gauge" in engine.get("/metrics")[1]  # it has a value only beside a broker


def test_check_is_safe_beside_a_running_engine(engine):
    done = gridcast("check", engine.config)
    assert done.returncode == 0 and "an engine is running" in done.stdout
    assert engine.metric("gridcast_shard_restarts_total") == 0


def test_the_fleet_view(engine, chromium):
    with chromium.page() as page:
        page.goto(engine.url)
        rows = page.locator("tbody tr")
        expect(rows).to_have_count(50)
        expect(rows.first.locator("a, .pill")).to_have_text(["brief", "stale"])
        expect(rows.nth(2).locator("a, .pill")).to_have_text(["<b>sick</b>", "alarm"])
        page.get_by_role("button", name="Next").click()
        expect(rows.last.locator("a, .pill")).to_have_text(["hub", "ok"])
        expect(rows.last).to_contain_text("price, EUR/MWh")
        page.get_by_role("searchbox").fill("young-1")
        expect(rows).to_have_count(10)
        page.get_by_role("button", name="alarm").click()
        expect(page.locator("main")).to_contain_text("No stream matches")
        page.get_by_role("searchbox").fill("")
        page.get_by_role("link", name="<b>sick</b>").click()
        expect(page.locator(".notice.alarm")).to_contain_text(re.compile(r"Drift alarm.*lately held \d+% of outcomes"))
        expect(page.locator(".notes")).to_contain_text("Alarm raised")


def test_the_stream_view(engine, chromium):
    with chromium.page() as page:
        page.goto(f"{engine.url}/#stream=hub")
        expect(page.locator(".plot svg")).to_have_count(5)
        expect(page.locator(".scenarios .plot .path")).to_have_count(20)
        expect(page.locator(".fan")).to_contain_text(re.compile("UTC.*EUR/MWh"))
        expect(page.locator(".notes")).to_contain_text("a new model took over")
        for choice, zone, hours in (("stream", "Asia/Tokyo", 9), ("browser", "Asia/", 5.5)):
            page.locator("#zone").select_option(choice)
            expect(page.locator("main")).to_contain_text(f"{instant(NOW + hours * 3600):%H:%M} {zone}")
        page.get_by_role("link", name="Compare with 4 h").click()
        expect(page.locator(".fan .legend")).to_contain_text("4 h before")
        for name, text in {
            "brief": "No current forecast",
            "sky": "Warming up",
            "roof": "Derived from sky",
            "silent": "no tick of it has come",
            "x": "no stream",
        }.items():
            page.goto(f"{engine.url}/#stream={name}")
            expect(page.locator("main")).to_contain_text(text)


@pytest.mark.parametrize(("view", "content"), [("", "tbody"), ("#stream=hub", ".fan")])
def test_it_fits_a_phone_and_follows_the_theme(engine, view, content, chromium):
    with chromium.page() as page:
        page.set_viewport_size({"width": 360, "height": 740})
        page.goto(f"{engine.url}/{view}")
        expect(page.locator(content)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        expect(page.locator("body")).to_have_css("background-color", re.compile(r"rgb\(2\d\d,"))
        page.emulate_media(color_scheme="dark")
        expect(page.locator("body")).to_have_css("background-color", re.compile(r"rgb\(\d\d,"))


def test_a_lost_connection_shows_and_heals(engine, chromium):
    with chromium.page() as page:
        page.goto(engine.url)
        expect(page.locator("#connection")).to_have_text("live")
        page.context.set_offline(True)
        expect(page.get_by_role("alert")).to_contain_text("does not answer. What you see is from")
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
        page.context.set_offline(False)
        expect(page.get_by_role("alert")).to_be_hidden()
