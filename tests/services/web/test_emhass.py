"""One curve from now on, with tariffs, and real EMHASS planning on it. Prices and loads are simulated."""

import json
import subprocess
import sys
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from gridcast.pipeline.cores import in_order
from gridcast.timeseries.series import Recording, Ticks
from gridcast_schemas.tariffs import read_tariffs
from tests.rig import series, servers
from tests.rig.archive import served
from tests.rig.deployment import Deployment
from tests.rig.engine import ROOT, fetch
from tests.rig.series import DAY, HOUR
from tests.rig.servers import wait_for
from tests.rig.shards import Shards
from tests.rig.weather import local_server

NOW = int(time.time()) // HOUR * HOUR
ZONE = f"Etc/GMT{NOW % DAY // HOUR - 14:+}" if NOW % DAY // HOUR else "Etc/GMT+10"
"""In which it is now 14:00, two hours after the gate."""
MIDNIGHT = NOW + 10 * HOUR
PRICES = Ticks(MIDNIGHT + HOUR * np.arange(-72.0, 0), 100 + np.arange(72.0))
NIGHT = {"rate": 0.3, "timezone": ZONE, "periods": [{"start": "22:00", "end": "05:30", "rate": 0.1}]}


@pytest.fixture(scope="module")
def get(redis, tmp_path_factory):
    with closing(Deployment(tmp_path_factory.mktemp("home"), redis.address)) as home, closing(Shards(home)) as shards:
        hourly = {"granule": "1h", "horizon": "48h", "model": "persistence"}
        spot = {"kind": "price", "unit": "EUR/MWh", "day_ahead": True, "label": "start", "timezone": ZONE}
        home.document["streams"] = {"spot": spot, "house": {"kind": "load", **hourly}, "roof": {"kind": "pv", **hourly}}
        home.document["tariffs"] = {"fees": {"fee": 0.15, "tax": 0.2}, "night": NIGHT, "feed": {"rate": 0.05}}
        with served(home.config) as web:
            home.send_in_order("spot", in_order(home.config.streams["spot"], Recording(PRICES))[1])
            recent = Ticks(NOW + HOUR * np.arange(-11.0, 1), series.prices(0.5, HOUR).values / 50)
            home.send({"house": recent, "roof": recent._replace(values=recent.values / 2)})
            shards.start()

            def get(query, code=200):
                status, body = fetch(f"{web.url}/v1/emhass?{query}")
                return json.loads(body) if status == code else None

            home.await_outputs()
            wait_for(
                lambda: (get("price=spot") or {}).get("prediction_horizon", 0) > 30, "today's and tomorrow's prices"
            )
            get.home = home
            yield get


def by_seconds(curve):
    return {datetime.fromisoformat(start).timestamp(): value for start, value in curve.items()}


def test_after_the_gate_a_price_is_todays_auction_then_tomorrows_forecast_then_tomorrows_auction(get):
    curve = by_seconds(get("price=spot&price_tariff=fees&quantile=0.9")["load_cost_forecast"])
    assert min(curve) in (NOW, NOW + HOUR) and max(curve) == MIDNIGHT + 23 * HOUR
    assert curve[MIDNIGHT - HOUR] == pytest.approx((0.171 + 0.15) * 1.2)
    forecast = get.home.forecasts("spot")[-1]
    first = forecast["steps"][0]["quantiles"][forecast["levels"].index(0.9)]
    assert curve[MIDNIGHT] == pytest.approx((first / 1000 + 0.15) * 1.2, abs=1e-6)
    published = Recording(Ticks(MIDNIGHT + HOUR * np.arange(24.0), np.full(24, -5.0)))
    get.home.send_in_order("spot", in_order(get.home.config.streams["spot"], published)[1])
    wait_for(lambda: by_seconds(get("sell=spot")["prod_price_forecast"])[MIDNIGHT + 23 * HOUR] == -0.005, "the auction")


def test_a_tariff_stands_alone_and_is_averaged_over_a_step(get):
    curve = by_seconds(get("load=house&price_tariff=night")["load_cost_forecast"])
    assert [curve[MIDNIGHT + hour * HOUR] for hour in (-3, -2, 4, 5, 6)] == pytest.approx([0.3, 0.1, 0.1, 0.2, 0.3])
    assert "needs a stream" in get("load=house&price_tariff=fees", 422)["detail"]
    assert "did you mean 'night'" in get("load=house&price_tariff=nigt", 422)["detail"]


def test_periods_follow_the_local_clock_the_weekday_and_the_month():
    peak = {"start": "17:00", "end": "20:00", "days": ["fri"], "months": [1, 7], "rate": 2}
    [tariff] = read_tariffs({"tariffs": {"a": {"rate": 1, "timezone": "Europe/Berlin", "periods": [peak]}}}).values()
    times = [(1, 2, 16), (1, 2, 15), (7, 3, 15), (7, 3, 18), (7, 4, 15), (8, 7, 15)]
    assert [tariff.price(datetime(2026, *at, tzinfo=UTC).timestamp(), 0) for at in times] == [2, 1, 2, 1, 1, 1]


def on_indian_hours(reply):
    """As from streams whose hours begin at half past, with the hour that is under way first."""
    shift = timedelta(minutes=30 if time.time() % HOUR >= 1800 else -30)
    curves = {name: own for name, own in reply.items() if isinstance(own, dict)}
    return reply | {
        name: {(datetime.fromisoformat(start) + shift).isoformat(): value for start, value in own.items()}
        for name, own in curves.items()
    }


@pytest.mark.parametrize("zone", ["Asia/Kolkata", pytest.param("Europe/Berlin", marks=pytest.mark.exhaustive)])
def test_real_emhass_plans_on_the_reply(get, tmp_path, zone):
    if not (python := Path(sys.prefix, "emhass/bin/python")).exists():
        servers.missing("EMHASS (make test installs it)")
    reply = get("pv=roof&load=house&price_tariff=night&sell_tariff=feed")
    reply = on_indian_hours(reply) if zone == "Asia/Kolkata" else reply
    asked = reply | {"soc_init": 0.5, "soc_final": 0.5, "weather_forecast_pv_quantile_bias": 1}
    with local_server(lambda _: {"currency": "EUR", "unit_system": {"temperature": "°C"}}) as home_assistant:
        address = home_assistant.url.removesuffix("v1/forecast")
        command = [python, "-I", ROOT / "tests/rig/emhass_plan.py", address, zone]
        done = subprocess.run(command, input=json.dumps(asked), capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    plan = json.loads(done.stdout.splitlines()[-1])
    assert set(plan["optim_status"].values()) == {"Optimal"} and len(plan["P_batt"]) == reply["prediction_horizon"] > 46
    shared = list(reply["load_cost_forecast"])[1:]
    for own, theirs in {
        "load_power_forecast": "P_Load",
        "pv_power_forecast_p10": "P_PV",
        "load_cost_forecast": "unit_load_cost",
    }.items():
        assert [plan[theirs][start] for start in shared] == pytest.approx(
            [reply[own][start] for start in shared], rel=1e-4
        )
    cheap = [plan["P_batt"][start] for start in shared if reply["load_cost_forecast"][start] == 0.1]
    assert sum(cheap) < -1000  # it charges at night
