"""The weather poller, against a local server and a real bus."""

import time

import pytest

from gridcast import GridcastError
from gridcast_schemas.config_file import build_config
from gridcast_schemas.ticks import decode_ticks
from gridcast_services.weather.poller import WeatherPoller
from tests.rig.weather import HOUR, local_server

PLACE = {"latitude": 48.1, "longitude": 11.6}
ROOF = {"kind": "pv", "horizon": "24h", "known": ["shortwave_radiation", "temperature_2m"], "known_from": "home"}
on_redis = pytest.mark.parametrize("bus_name", ["redis"])


@pytest.fixture
def server(deployment):
    with local_server() as made:
        deployment.document |= {"weather": {"home": PLACE | {"url": made.url}}, "streams": {"roof": ROOF}}
        yield made


def poller_of(deployment):
    config = deployment.config
    return WeatherPoller(lambda: config, deployment.bus)


def sent(deployment, kind):
    entries = deployment.redis.xrange(deployment.names.ticks(kind))
    return [tick for _, fields in entries for tick in decode_ticks(fields[b"value"])]


@on_redis
def test_what_is_a_mean_of_the_preceding_hour_is_not_averaged_again(deployment, server):
    names = ["uv_index", "uv_index_clear_sky", "shortwave_radiation_clear_sky", "shortwave_radiation_instant"]
    deployment.document["streams"]["roof"] = ROOF | {"known": names}
    poller_of(deployment).turn(0)
    found = {tick.time.hour: tick.extra for tick in sent(deployment, "pv")}
    assert [found[10][name] for name in names] == [10, 10, 10, 9.5]


@on_redis
def test_each_stream_gets_its_own_variables_as_means_over_its_own_intervals(deployment, server):
    deployment.document["streams"]["heat"] = ROOF | {"kind": "load", "label": "start", "known": ["temperature_2m"]}
    deployment.document["weather"]["home"] |= {"tilt": 30, "azimuth": 90}
    poller, asked = poller_of(deployment), time.time()
    for clock in (0, HOUR - 1):
        poller.turn(clock)
    [query] = server.queries
    assert (query["hourly"], float(query["azimuth"])) == ("shortwave_radiation,temperature_2m", -90)
    roof, heat = ({tick.time.hour: tick.extra for tick in sent(deployment, kind)} for kind in ("pv", "load"))
    assert roof[10] == {"shortwave_radiation": 10, "temperature_2m": 9.5} and heat[9] == {"temperature_2m": 9.5}
    last = sent(deployment, "pv")[-1]
    assert last.value is None and asked - 1 < last.known_at.timestamp() < time.time() + 1
    assert last.time.timestamp() > asked + 48 * HOUR
    poller.turn(HOUR)
    assert len(server.queries) == 2


@on_redis
@pytest.mark.parametrize(
    ("reply", "cause", "wait"),
    [
        ((400, {"error": True, "reason": "Cannot read s3cret"}), "answers 400: Cannot read KEY", 10),
        ((429, {"error": True, "reason": "Hourly API request limit exceeded"}), "answers 429", HOUR),
        ((200, b"<html>"), "gives no hourly forecast", 10),
        ((200, {"hourly": {"time": [0, HOUR]}}), "do not include the present", 10),
    ],
)
def test_a_failure_is_logged_without_the_key_and_tried_again(
    deployment, server, monkeypatch, caplog, reply, cause, wait
):
    monkeypatch.setenv("WEATHER_KEY", "s3cret")
    deployment.document["weather"]["home"]["api_key_env"] = "WEATHER_KEY"
    server.replies.append(reply)
    poller = poller_of(deployment)
    for clock in (0, wait - 1):
        poller.turn(clock)
    assert cause in caplog.text and "s3cret" not in caplog.text and not sent(deployment, "pv")
    poller.turn(wait)
    assert [query["apikey"] for query in server.queries] == ["s3cret"] * 2 and sent(deployment, "pv")


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"weather": PLACE}, "give the place an id"),
        ({"weather": {"home": PLACE | {"api_key": "x"}}}, "api_key_env"),
        ({"weather": {"home": PLACE | {"every": "10s"}}}, "between 1min and 1d"),
        ({"weather": {"home": PLACE}, "streams": {"a": ROOF | {"known": ["global_tilted_irradiance"]}}}, "tilt"),
        ({"tariffs": {"buy": {"periods": [{"rate": 1}]}}}, "periods need rate"),
        ({"tariffs": {"buy": {"rate": 1, "periods": [{"rate": 1, "strat": "01:00"}]}}}, "did you mean 'start'"),
    ],
)
def test_bad_tables_are_refused(tmp_path, document, cause):
    with pytest.raises(GridcastError, match=cause):
        build_config(document, tmp_path)
