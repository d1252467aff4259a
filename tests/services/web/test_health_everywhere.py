"""The API, the metrics, the log and the dashboard of one running engine agree on each stream's health."""

from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.rig import series
from tests.rig.contracts import checked_reply
from tests.rig.deployment import Deployment
from tests.rig.engine import Engine
from tests.rig.servers import wait_for

QUICK = {"granule": "1h", "horizon": "1h", "model": "persistence", "refit_every": "30d"}
STREAMS = {
    "sky": {"kind": "irradiance", "group": "site", **QUICK},
    "halved": {"kind": "pv", "group": "site", **QUICK},
    "dull-sky": {"kind": "irradiance", "group": "dull", **QUICK},
    "excused": {"kind": "pv", "group": "dull", **QUICK},
    "<b>late</b>": {"kind": "price", **QUICK},
    "habit": {"kind": "price", **QUICK, "horizon": "6h"},
}
CLEAR, DULL = [5.0] * 12, [5.0] * 8 + [2.0] * 4


def listed(engine):
    return {row["stream"]: row for row in checked_reply("/v1/streams", *engine.get("/v1/streams"))["streams"]}


def codes(row):
    return [reason["code"] for reason in row["reasons"]]


@pytest.fixture(scope="module")
def site(redis, tmp_path_factory):
    with closing(Deployment(tmp_path_factory.mktemp("health"), redis.address)) as deployment:
        deployment.document["streams"] = STREAMS
        yield deployment


@pytest.fixture(scope="module")
def engine(site):
    with Engine(site.document, site.folder) as engine:
        engine.await_ready()
        # Two low days are too few for the plant's own alarm, and it is heard before its sensor.
        site.send({"halved": series.solar_days([5.0] * 9 + [2.5] * 3), "excused": series.solar_days(DULL)})
        site.await_outputs(engine.log)
        skies = {"sky": CLEAR, "dull-sky": DULL}
        site.send({name: series.solar_days([160 * each for each in days]) for name, days in skies.items()})
        habit, prices = series.solar_days([50] * 6), series.prices(5, series.HOUR)
        site.send({"habit": habit._replace(values=habit.values + 20), "<b>late</b>": prices})
        site.await_outputs(engine.log)
        site.send({"<b>late</b>": prices})
        engine.await_log("'<b>late</b>' drops nearly all its ticks as late")
        last = {name: site.forecasts(name)[-1]["issued_at"] for name in STREAMS}
        wait_for(lambda: last == {name: row["issued_at"] for name, row in listed(engine).items()}, "the last reports")
        wait_for(lambda: {"halved", "dull-sky"} == low(engine), lambda: listed(engine))
        yield engine


def low(engine):
    return {name for name, row in listed(engine).items() if "level" in row["alarms"]}


def test_a_plant_is_held_against_the_irradiance_of_its_group(engine):
    [reason] = [each for each in listed(engine)["halved"]["reasons"] if each["code"] == "level"]
    assert reason["text"].startswith("Since 2025-06-11") and "50% of what it usually gives" in reason["text"]
    assert engine.log().count("the level alarm of 'halved' is raised") == 1
    assert engine.metric("gridcast_alarm", alarm="level") == 2 <= engine.metric("gridcast_alarms_total", alarm="level")


def test_the_metrics_give_the_api_s_state_reasons_and_skill(engine):
    rows = listed(engine)
    assert (codes(rows["habit"]), codes(rows["<b>late</b>"])) == (["poor_skill"], ["late_ticks"])
    for name, row in rows.items():
        assert [each.labels["state"] for each in engine.samples("gridcast_health", stream=name)] == [row["state"]]
        assert [each.labels["reason"] for each in engine.samples("gridcast_health_reason", stream=name)] == codes(row)
        assert engine.metric("gridcast_reference_skill", stream=name) == pytest.approx(row["reference_skill"])
    assert engine.samples("gridcast_ticks_total", outcome="outlier")


def test_the_dashboard_gives_the_reasons_in_words(engine, chromium):
    with chromium.page() as page:
        page.goto(engine.url)
        expect(page.locator("tbody tr", has_text="habit")).to_contain_text("degraded poor skill")
        expect(page.locator("tbody tr", has_text="<b>late</b>")).to_contain_text("degraded late ticks")
        for name in ("halved", "habit"):
            page.goto(f"{engine.url}/#stream={name}")
            expect(page.locator(".notice").first).to_contain_text(listed(engine)[name]["reasons"][0]["text"])
        expect(page.locator(".tile", has_text="Skill over reference")).to_contain_text("yesterday")


def test_ticks_in_time_end_the_lateness(engine, site):
    site.send({"<b>late</b>": series.prices(6, series.HOUR)}, 120)
    engine.await_log("'<b>late</b>' takes its ticks again")
    wait_for(lambda: "late_ticks" not in codes(listed(engine)["<b>late</b>"]), "the reason to go")
