"""Revisions and plans, through one shard on a real bus. All ticks are simulated."""

import pytest

from gridcast_schemas.commands import Plan
from gridcast_schemas.messages import instant
from tests.rig import series
from tests.rig.damage import pairs, scaled
from tests.rig.deployment import mainly_on
from tests.rig.series import DAY, START
from tests.rig.servers import wait_for
from tests.rig.shards import counted

on_redis = pytest.mark.parametrize("bus_name", ["redis"])
PRICES = series.prices(7)


def doubled(start, stop):
    return pairs(scaled(series.part(PRICES, start, stop), True, 2))


@pytest.mark.faults
@mainly_on("redis")
@pytest.mark.parametrize("step", ["commit_outputs", "write_latest"])
def test_revisions_and_plans_take_effect_at_their_place_whenever_the_shard_dies(deployment, shards, step):
    deployment.document["streams"]["hub"] |= {"model": "linear-qr", "refit_lag": "10h"}
    changes = [
        lambda: deployment.revise("hub", doubled(60, 200)),
        lambda: deployment.command("plan", "hub", (START + 3 * DAY, START + 6 * DAY, Plan(maximum=50))),
        lambda: deployment.command("amend", "hub", doubled(300, 400)),
        lambda: deployment.command("withdraw", "hub", 1),
    ]
    deployment.send({"hub": PRICES}, 0, 100)
    for place, change in enumerate(changes, start=1):
        deployment.send({"hub": PRICES}, 100 * place, 100 * place + 100)
        change()
        shards.start(step).await_death()
    deployment.send({"hub": PRICES}, 500)
    shards.drain()
    deployment.assert_undisturbed()
    highest = [max(each["steps"][0]["quantiles"]) for each in deployment.forecasts("hub")]
    assert max(highest[148:246]) == 50 < min(highest[140], max(highest[250:280]))


@on_redis
def test_a_revision_between_the_ticks_of_one_record_reaches_only_the_later_forecasts(deployment, shards):
    deployment.document["streams"]["hub"]["model"] = "linear-qr"
    rows = [{"stream": "hub", "time": instant(at).isoformat(), "value": value} for at, value in pairs(PRICES)]
    revised = [each | {"value": 2 * each["value"], "revised": True} for each in rows[380:400]]
    deployment.send_raw([*rows[:400], *revised, *rows[400:]])
    deployment.sent["hub"] = tuple(column.tolist() for column in PRICES)
    deployment.commands["hub"].append((400, "revise", doubled(380, 400)))
    assert counted(shards.drain(), "ticks")["revised"] == 20
    deployment.assert_undisturbed()


@on_redis
def test_a_shadow_and_a_follower_are_told_too(deployment, shards):
    streams = deployment.document["streams"]
    streams["hub"] |= {"model": "persistence", "shadow": "climatology"}
    streams["twin"] = {"kind": "price", "granule": "30min", "refit_every": "1d", "above": [100], "ticks_from": "hub"}
    streams["twin"]["model"] = "persistence"
    deployment.send({"hub": PRICES}, 0, 300)
    deployment.revise("hub", doubled(280, 300))
    deployment.command("amend", "hub", doubled(100, 200))
    for limit in (50, 40):
        deployment.command("plan", "hub", (START + 3 * DAY, START + 9 * DAY, Plan(maximum=limit)))
    deployment.command("withdraw", "hub", 2)
    deployment.send({"hub": PRICES}, 300, 400)
    shard = shards.start()
    deployment.await_outputs()
    wait_for(lambda: len(deployment.forecasts("twin")) == len(deployment.forecasts("hub")), "the follower's forecasts")
    shard.stop()
    shards.drain()
    report = shards.drain()
    assert [each["steps"] for each in deployment.forecasts("twin")] == [
        each["steps"] for each in deployment.forecasts("hub")
    ]
    assert [span.maximum for span in report.streams["hub:shadow"].spans] == [50]


@on_redis
def test_a_reset_keeps_the_plans_and_what_cannot_be_done_is_answered_or_rejected(deployment, shards):
    deployment.document["streams"]["hub"] |= {"model": "persistence", "window": "2d"}
    deployment.send({"hub": PRICES}, 0, 300)
    deployment.revise("hub", doubled(0, 1))
    deployment.command("plan", "hub", (START + 3 * DAY, START + 9 * DAY, Plan(maximum=50)))
    refused = deployment.command("plan", "hub", (START, START + 9 * DAY, Plan(minimum=2, maximum=1)))
    deployment.command("reset", "hub")
    deployment.send({"hub": PRICES}, 300, 320)
    shards.drain()
    deployment.assert_undisturbed()
    assert not refused()["done"] and "above its maximum" in refused()["text"]
    assert ["before the window of 2d" in each["reason"] for each in deployment.rejects()] == [True]
    assert max(deployment.forecasts("hub")[-1]["steps"][0]["quantiles"]) <= 50
