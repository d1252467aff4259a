"""Past forecasts of one running engine: over HTTP, in the client, exported, and in the dashboard."""

import json
from contextlib import closing
from datetime import datetime

import pandas as pd
import pytest
from playwright.sync_api import expect

from gridcast import GridcastError
from gridcast_connectors import Client, NoForecast
from gridcast_connectors.bus import Outgoing
from tests.rig import series
from tests.rig.archive import archiver_of, issued, path_of
from tests.rig.contracts import checked_reply
from tests.rig.deployment import Deployment
from tests.rig.engine import Engine, gridcast
from tests.rig.servers import alive, wait_for

NAME, ROUTE = "<b>a/b</b>", "/v1/streams/{stream}/forecast"
STREAMS = {NAME: {"kind": "price", "model": "persistence", "granule": "15min", "timezone": "Asia/Tokyo", "group": "g"}}


@pytest.fixture(scope="module")
def site(redis, tmp_path_factory):
    with closing(Deployment(tmp_path_factory.mktemp("site"), redis.address)) as deployment:
        deployment.document |= {"streams": STREAMS}
        deployment.document["engine"]["shards"] = 1
        yield deployment


@pytest.fixture(scope="module")
def engine(site):
    with Engine(site.document, site.folder) as engine:
        site.send({NAME: series.prices(0.5)})
        site.await_outputs(engine.log)
        yield engine.await_ready()


def problem(engine, path, code):
    found, body = engine.get(path)
    assert found == code, body
    return checked_reply(ROUTE, code, body)["detail"]


def test_each_forecast_comes_back_byte_for_byte(engine, site):
    messages = site.received["forecasts", NAME]
    assert len(messages) == 46
    for message in messages:
        assert engine.get(path_of(NAME, issued(message))) == (200, message)
    path = path_of(NAME, "")
    for written in ("2025-06-02T02:45:00%2B02:00", "2025-06-02T02:45+02:00", "2025-06-02%2000:45:00.000Z&other=1"):
        assert engine.get(path + written) == (200, messages[0])
    assert engine.get(path.replace("issued_at", "other")) == (200, messages[-1])
    assert engine.metric("gridcast_archive_bytes") > 0 and engine.samples("gridcast_archive_lag_seconds")


def test_no_other_forecast_is_given_in_its_place(engine):
    between = problem(engine, path_of(NAME, "2025-06-02T01:00:00.5Z"), 404)
    assert "before was issued at 2025-06-02T01:00:00Z, and the next was issued at 2025-06-02T01:15:00Z" in between
    assert "the one before" in problem(engine, path_of(NAME, "2030-01-01T00:00Z"), 404)
    assert "none of this stream" in problem(engine, path_of("other", "2025-06-02T01:00Z"), 404)
    assert "has no zone" in problem(engine, path_of(NAME, "2025-06-02T01:00"), 422)
    for written in ("", "now", "1748826000", "0001-01-01T00:00+05:00"):
        assert "is not a time" in problem(engine, path_of(NAME, written), 422)
    for path in (
        path_of(NAME, "2025-06-02T01:00Z").replace("/forecast", "/scenarios"),
        "/v1/groups/g/scenarios?issued_at=",
    ):
        assert "not archived" in problem(engine, path, 422)
    assert "unknown query parameter 'x'" in problem(engine, "/dashboard/archived?name=a&at=2025-06-02T01:00Z&x=1", 422)


def test_the_client_reads_the_archive(engine, site):
    with Client(site.config.redis.url, prefix=site.names.prefix) as client:
        expected = site.forecasts(NAME)[1]["steps"][0]["quantiles"]
        for when in ("2025-06-02T01:00Z", pd.Timestamp("2025-06-02 10:00", tz="Asia/Tokyo")):
            assert client.archived(NAME, when).forecast.steps[0].quantiles == expected
        with pytest.raises(NoForecast, match="the one before was issued at 2025-06-02T01:00:00Z"):
            client.archived(NAME, "2025-06-02T01:05Z")
        with pytest.raises(GridcastError, match="has no zone"):
            client.archived(NAME, datetime.fromisoformat("2025-06-02T01:00"))
    with Client(site.config.redis.url, prefix="none") as client, pytest.raises(GridcastError, match="running engine"):
        client.archived(NAME, "2025-06-02T01:00Z")


def test_an_export_has_what_was_just_published(engine, site):
    site.send({NAME: series.prices(0.75)}, 48)
    site.await_outputs(engine.log)
    done = gridcast("export", site.folder / "out.csv", "--config", engine.config, "--stream", NAME)
    assert (done.returncode, done.stderr) == (0, "") and "70 forecasts written" in done.stdout
    table = pd.read_csv(site.folder / "out.csv", parse_dates=["end"], float_precision="round_trip")
    assert table["q0.5"].tolist() == [step["median"] for each in site.forecasts(NAME) for step in each["steps"]]
    measured = pd.Series(site.sent[NAME][1], pd.to_datetime(site.sent[NAME][0], unit="s", utc=True))
    assert table["outcome"].tolist() == pytest.approx(measured.reindex(table["end"]).tolist(), nan_ok=True)


def test_the_dashboard_steps_to_any_archived_forecast(engine, site, chromium):
    again = site.forecasts(NAME)[0] | {"flags": ["gap"]}
    copies = [json.dumps(again | {"stream": name}).encode() for name in (NAME, "removed")]
    site.bus.publish([Outgoing(site.names.forecasts("price"), None, each) for each in copies])
    assert engine.get(path_of("removed", again["issued_at"])) == (200, copies[1])
    assert engine.get(path_of(NAME, again["issued_at"])) == (200, site.received["forecasts", NAME][0])
    with chromium.page() as page:
        main, earlier = page.locator("main"), page.get_by_role("button", name="Earlier")
        page.goto(engine.url)
        page.get_by_role("link", name=NAME).click()
        earlier.click()
        before_latest = datetime.fromisoformat(site.forecasts(NAME)[-2]["issued_at"])
        expect(main).to_contain_text(f"issued 2 Jun 2025 {before_latest:%H:%M} UTC")
        expect(page.locator(".notice.archived")).to_contain_text("From the archive")
        expect(page.locator(".fan .legend")).to_contain_text("what happened")
        page.locator("#zone").select_option("stream")
        page.get_by_label("As of").fill("2025-06-02T09:50")
        page.get_by_role("button", name="Show").click()
        expect(main).to_contain_text("issued 2 Jun 2025 09:45 Asia/Tokyo")
        expect(main).to_contain_text(f"outcome {site.sent[NAME][1][3]:.4g}")
        expect(earlier).to_be_disabled()
        page.get_by_role("button", name="Later").click()
        expect(main).to_contain_text("Flagged: gap")
        page.reload()
        expect(main).to_contain_text("Another with the same issue time")
        page.get_by_role("button", name="Live").click()
        expect(page.locator(".scenarios")).to_be_visible()
        page.goto(f"{engine.url}/#stream=removed")
        expect(main).to_contain_text("The archive has its past forecasts")
        earlier.click()
        expect(main).to_contain_text("Flagged: gap")


def test_the_archiver_does_not_outlive_a_killed_engine(engine):
    archiver = archiver_of(engine.process.pid)
    engine.processes()
    engine.process.kill()
    wait_for(lambda: not alive(archiver), "the archiver to end")
