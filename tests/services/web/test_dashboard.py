"""The dashboard as an operator uses it, in Chromium, on simulated streams that end now."""

import re
import signal
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect

from gridcast_schemas.messages import instant
from gridcast_services.web.context import alarms_at
from tests.rig.deployment import Deployment
from tests.rig.engine import Engine, gridcast
from tests.rig.servers import wait_for

HOUR, DAY = 3600, 86400
NOW = int(time.time()) // HOUR * HOUR
AHEAD = (6 - NOW // HOUR + 11) % 24 - 11
ZONE = f"Etc/GMT{-AHEAD:+}"
"""In which it is about six in the morning, so that today's auction is over and tomorrow's gate is hours away."""
MIDNIGHT = NOW - 6 * HOUR
HOURLY = {"granule": "1h", "timezone": ZONE}
STREAMS = {
    "auction": {"kind": "price", "unit": "EUR/MWh", "day_ahead": True, "model": "persistence", **HOURLY},
    "works": {
        "kind": "load",
        "horizon": "12h",
        "known": ["temperature"],
        "periods": ["4h"],
        "above": [60],
        "closed": [instant(NOW + AHEAD * HOUR).date().isoformat()],
        **HOURLY,
    },
    "shed": {"kind": "load", "model": "persistence", "horizon": "2h", **HOURLY},
    "total": {"sum": {"works": 1, "shed": -1}, "model": "persistence"},
}
PHONE = {"viewport": {"width": 390, "height": 780}, "has_touch": True, "is_mobile": True}


def tick(name, seconds, value, **more):
    return {"stream": name, "time": instant(seconds).isoformat(), "value": value, **more}


def simulated_works(days=12):
    """Its load is three times a temperature that wanders, and is known 13 hours before."""
    hours = range(NOW - days * DAY, NOW + 13 * HOUR, HOUR)
    degrees = 20 + np.convolve(np.random.default_rng(0).normal(0, 3, len(hours) + 3), np.ones(4) / 2, "valid")
    ticks = []
    for place, at in enumerate(hours):
        known = at - 13 * HOUR
        ticks.append(
            tick("works", at, None, extra={"temperature": degrees[place]}, known_at=instant(known).isoformat())
        )
        if place >= 13:
            ticks.append(tick("works", known, 3 * degrees[place - 13]))
    return [*ticks, tick("works", NOW, 3 * degrees[-13])]


@pytest.fixture(scope="module")
def site(redis, tmp_path_factory):
    with closing(Deployment(tmp_path_factory.mktemp("site"), redis.address)) as deployment:
        deployment.document |= {"streams": STREAMS, "ray": {"cpus": 1}}
        deployment.document["engine"]["shards"] = 1
        yield deployment


@pytest.fixture(scope="module")
def engine(site):
    with Engine(site.document, site.folder) as engine:
        engine.await_ready()
        hours = range(MIDNIGHT - 20 * DAY + HOUR, MIDNIGHT + DAY + 1, HOUR)
        site.send_raw([tick("auction", at, 20 + at // HOUR % 24 + 100 * (at > MIDNIGHT)) for at in hours])
        site.send_raw(simulated_works(), kind="load")
        site.send_raw(
            [tick("shed", at, 2 + at // HOUR % 3) for at in range(NOW - 12 * DAY, NOW + 1, HOUR)], kind="load"
        )
        newest = f"{instant(NOW):%FT%TZ}".encode()
        wait_for(lambda: engine.get("/v1/streams")[1].count(b'"issued_at":"' + newest) == 3, engine.log, 150)
        yield engine


@contextmanager
def refreshed(page, times=2):
    yield
    for _ in range(times):
        with page.expect_response(re.compile("dashboard/|v1/streams")):
            pass
    page.evaluate("new Promise((done) => setTimeout(() => requestAnimationFrame(done), 100))")


def test_a_day_ahead_streams_next_hour_has_its_median_and_its_price_apart(engine, site, chromium):
    with chromium.page() as page:
        page.goto(f"{engine.url}/#stream=auction")
        tile = page.locator(".tile", has_text="Next step")
        start = re.search(r"(\d+ \w+) (\d\d):00 to", tile.inner_text())
        [step] = [each for each in site.forecasts("auction")[-1]["steps"] if each["start"][11:13] == start[2]]
        assert 0 < (int(start[2]) - time.time() // HOUR) % 24 <= 1 and start[1].startswith(
            str(int(step["start"][8:10]))
        )
        price = 120 + (int(start[2]) + 1) % 24
        assert step["median"] < 60
        median, outcome = f"median {step['median']:.4g}", f"outcome {price}"
        expect(tile).to_contain_text(re.compile(f"{median} EUR/MWh.*{outcome}"))
        expect(page.locator(".steps tbody tr")).to_have_count(24)

        page.locator(".fan .plot svg").press("End")
        readout = page.locator(".fan .readout")
        for _ in range(24):
            if start[0] not in readout.inner_text():
                page.keyboard.press("ArrowLeft")
        expect(readout).to_contain_text(re.compile(f"{start[0]}.*{median}.*90% interval.*{outcome}"))


def test_the_heading_dates_the_forecast_that_is_shown(engine, chromium):
    def with_a_late_report(route):
        reply = route.fetch().json()
        reply["summary"]["issued_at"] = f"{instant(NOW - HOUR):%FT%TZ}"
        route.fulfill(json=reply)

    with chromium.page() as page:
        page.route(re.compile("dashboard/.*works"), with_a_late_report)
        page.goto(f"{engine.url}/#stream=works")
        expect(page.locator("main")).to_contain_text(re.compile(rf"issued [^·]* {instant(NOW):%H:%M} UTC · last tick"))
        page.unroute_all(behavior="ignoreErrors")


def test_a_touch_gives_values_that_stay(engine, chromium):
    with chromium.page(**PHONE) as page:
        page.goto(f"{engine.url}/#stream=works")
        chart, readout = page.locator(".fan .plot svg"), page.locator(".fan .readout")
        with refreshed(page):
            chart.tap(position={"x": 320, "y": 100})
        expect(readout).to_contain_text("median", timeout=100)
        expect(page.locator("main")).to_contain_text(re.compile(r"last tick \d+ \w+ ago"))
        assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_refresh_disturbs_nothing(engine, chromium):
    with chromium.page() as page:
        page.set_viewport_size({"width": 700, "height": 500})
        page.goto(f"{engine.url}/#stream=auction")
        expect(page.locator(".journal")).to_be_visible()
        page.evaluate("document.querySelectorAll('*').forEach((each) => { each.style.overflowAnchor = 'none'; })")
        page.locator(".steps .scroll").evaluate("(table) => { table.scrollTop = 90; table.focus(); }")
        page.locator(".tile b").first.select_text()
        page.evaluate("scrollTo(0, document.body.scrollHeight)")
        page.locator(".skill .plot svg").hover()
        state = """[scrollY, getSelection().toString(), document.querySelector('.steps .scroll').scrollTop,
            document.activeElement.className, document.querySelector('.skill .readout').textContent]"""
        with refreshed(page):
            before = page.evaluate(state)
        assert page.evaluate(state) == before
        assert before[0] > 1000 and "median" in before[1] and before[2] == 90 and "over persistence" in before[4]


def test_it_says_why_the_forecast_is_what_it_is(engine, chromium):
    span = ["--from", instant(NOW + HOUR).isoformat(), "--to", instant(NOW + 3 * HOUR).isoformat()]
    assert gridcast("streams", "plan", "works", *span, "--maximum", 500, "--config", engine.config).returncode == 0
    with chromium.page() as page:
        page.goto(f"{engine.url}/#stream=works")
        why = page.locator(".why")
        for text in (
            "the site is closed",
            "Planned to be at most 500 kW",
            "temperature: for 12 of 12 steps",
            "1 h old",
        ):
            expect(why).to_contain_text(text)
        header, *rows = [row.split("\t") for row in page.locator(".steps tr").all_inner_texts()]
        median, blind, degrees = (
            np.array([float(row[header.index(name)]) for row in rows])
            for name in ("Median", "Median without inputs", "Input: temperature")
        )
        assert np.abs(median - 3 * degrees).mean() < np.abs(blind - 3 * degrees).mean() / 2
        expect(page.locator(".periods")).to_contain_text("4 h")
        expect(page.locator(".held")).to_contain_text("A step above 60")
        page.goto(f"{engine.url}/#stream=total")
        expect(why).to_contain_text(re.compile("1 . works-1 . shed"))


def test_a_time_before_the_archive_is_said_to_be(engine, chromium):
    with chromium.page() as page:
        page.goto(f"{engine.url}/#stream=shed&at=2001-01-01T00:00:00Z")
        expect(page.locator("main")).to_contain_text("nothing as early as 1 Jan 2001 00:00 UTC")
        expect(page.locator("main")).to_contain_text("Whether an alarm stood then is not known")


def test_the_alarms_of_a_past_time_come_from_the_notes():
    notes = [(10, "refit", "promoted"), (20, "alarm", "skill raised"), (30, "alarm", "skill cleared")]
    notes.append((40, "alarm", "coverage raised"))
    stood = [alarms_at(seconds, ["coverage"], notes) for seconds in (5, 15, 20, 30, 45)]
    assert stood == [None, [], ["skill"], [], ["coverage"]]


def test_a_reload_keeps_the_search(engine, chromium):
    with chromium.page(**PHONE) as page:
        page.goto(engine.url)
        page.get_by_role("searchbox").fill("work")
        page.reload()
        expect(page.get_by_role("searchbox")).to_have_value("work")
        expect(page.locator("tbody tr")).to_have_count(1)
        expect(page.get_by_text("last tick", exact=False).last).to_be_visible()


def test_what_a_paused_shard_cannot_tell_is_not_called_none(engine, chromium):
    [shard] = engine.shards()
    with chromium.page() as page:
        shard.send_signal(signal.SIGSTOP)
        try:
            page.goto(f"{engine.url}/#stream=shed")
            expect(page.locator(".coverage")).to_contain_text("Not known now")
            expect(page.locator(".journal")).to_contain_text("Not known now")
        finally:
            shard.send_signal(signal.SIGCONT)
        expect(page.locator(".coverage .plot svg")).to_be_visible()


def test_a_changed_token_asks_to_sign_in_again(engine, site, chromium):
    def set_token(token):
        (site.folder / "token").write_text(token)
        engine.reload(site.document | {"http": site.document.get("http", {}) | {"token_file": "token"}})

    set_token("first")
    try:
        with chromium.page(http_credentials={"username": "", "password": "first"}) as page:
            page.goto(engine.url)
            expect(page.locator("#connection")).to_have_text("live")
            with page.expect_response(lambda reply: reply.status == 401, timeout=60_000) as refusal:
                set_token("second")
            # A browser answers Basic with a box of its own.
            assert refusal.value.headers["www-authenticate"] == "Bearer"
            expect(page.get_by_role("alert")).to_contain_text("no longer takes yours")
            with page.expect_response(engine.url + "/") as again:
                page.get_by_role("button", name="Sign in").click()
            assert again.value.headers["www-authenticate"].startswith("Basic")
    finally:
        engine.reload(site.document)
