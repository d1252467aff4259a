"""Wrong clocks and damaged values, through one shard on a real bus."""

import time

from gridcast.timeseries.series import Ticks
from gridcast_schemas.messages import instant
from tests.rig import damage, series
from tests.rig.deployment import mainly_on
from tests.rig.shards import counted


def events(report):
    return [notice.fields.get("event") for notice in report.notices]


def test_ticks_dated_nine_days_ahead_are_rejected_and_logged_and_the_stream_goes_on(deployment, shards):
    past = series.prices(1)
    feeds = {"hub": Ticks(past.seconds + time.time() // 900 * 900 - past.seconds[-1], past.values)}
    deployment.send(feeds, 0, 90)
    wrong = feeds["hub"].seconds[90:93] + 9 * series.DAY
    deployment.send_raw(*({"stream": "hub", "time": instant(at).isoformat(), "value": 50} for at in wrong))
    deployment.send(feeds, 90)
    report = shards.drain()
    deployment.assert_undisturbed()
    assert [reject["code"] for reject in deployment.rejects()] == ["misdated"] * 3
    assert events(report) == ["misdated_tick"]


@mainly_on("redis")
def test_a_damaged_series_gives_the_backtest_s_forecasts_across_a_restart(deployment, shards):
    deployment.document["streams"]["house"] = {"kind": "load", "granule": "30min"}
    ticks = damage.house(8)
    ticks = damage.scaled(ticks, damage.during(ticks, 5.99), 0.001)
    ticks.values[200] = 214748364.7
    deployment.send({"house": ticks}, 0, 288)
    report = shards.drain()
    assert counted(report, "ticks") == {"accepted": 287, "outlier": 1} and events(report) == ["outlier"]
    deployment.send({"house": ticks}, 288)
    shards.drain()
    deployment.assert_undisturbed()
    assert [deployment.forecasts("house")[row]["flags"][0] for row in (300, 350)] == ["regime_change", "scale_change"]
