"""Ticks that take a lane leave a stream as one that had each tick alone. All ticks are simulated."""

import math
import time
from collections import Counter, deque
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from gridcast.timeseries.series import Ticks
from gridcast_actors.shard.lanes import Lanes
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.bus import Record
from gridcast_schemas.messages import Tick, instant
from tests.rig import series

ODD_VALUES = [None, -0.0, -3.0, -500.0, -9999.0, 65535.0, 1e7, 101.0]
ODD_STEPS = [0, -60, -900, 0.0004, 0.003, 17, 7200, 40 * series.DAY]


def odd_ticks(seed, count=6000):
    """Minutes over four days, of which one in twenty has an odd value, and as many an odd time."""
    rng, ticks, seconds = np.random.default_rng(seed), [], series.prices(1).seconds[0]
    for _ in range(count):
        step = rng.choice(ODD_STEPS) if rng.random() < 0.05 else 60
        value = ODD_VALUES[rng.integers(len(ODD_VALUES))] if rng.random() < 0.05 else rng.uniform(0, 100)
        ticks.append((instant(seconds + step).timestamp(), value))
        seconds += step if 0 < step < 3600 else 0
    return ticks


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("price", {}),
        ("price", {"label": "start", "granule": "30min"}),
        ("load", {"granule": "10min", "grace": "5min"}),
        ("pv", {"capacity": 99}),
        ("wind", {"granule_offset": "2min"}),
        ("irradiance", {}),
    ],
)
def test_a_lane_changes_no_granule_no_count_and_no_state(kind, settings):
    ticks, lanes = odd_ticks(len(kind)), Lanes(30 * series.DAY)
    plain, core = (series.core_of(kind, **settings) for _ in range(2))
    stream = SimpleNamespace(name="s", core=core, take_ordinary=core.intake.admit_ordinary)
    messages = (msgspec.json.encode(Tick("s", instant(seconds), value)) for seconds, value in ticks)
    records = deque(Record(None, offset, ticks[-1][0], each) for offset, each in enumerate(messages))
    done = 0
    while records:
        lanes.file(records, len(ticks))
        lanes.settle(stream)
        place = records[0].offset if records else len(ticks)
        assert not [granule for tick in ticks[done:place] for granule in plain.admit(*tick, ticks[-1][0])]
        assert repr(core.intake.save()) == repr(plain.intake.save())
        if records:
            records.popleft()
            assert core.admit(*ticks[place], ticks[-1][0]) == plain.admit(*ticks[place], ticks[-1][0])
            lanes.open(stream)
        done = place + 1
    assert core.observer.ticks + Counter(accepted=len(lanes.filed)) == plain.observer.ticks
    assert len(lanes.filed) > len(ticks) / 3


@pytest.mark.parametrize("bus_name", ["redis"])
def test_ticks_in_a_lane_reach_snapshots_commands_and_the_status(deployment, shards):
    deployment.document["streams"] = {"hub": {"kind": "price", "granule": "15min", "model": "persistence"}}
    ticks = series.prices(0.3, series.MINUTE)
    ticks = Ticks(ticks.seconds, np.resize([50.0, 10, 90, 30, 70, 40, 60], len(ticks.values)))
    deployment.send({"hub": ticks}, 0, 128)
    assert shards.drain().counts["ticks", "accepted"] == 128

    deployment.send({"hub": ticks}, 128, 158)
    deployment.command("amend", "hub", [(ticks.seconds.item(156), 20.0)])
    deployment.send({"hub": ticks}, 158, 188)
    deployment.revise("hub", [(ticks.seconds.item(186), 80.0)])
    deployment.send({"hub": ticks}, 188, 218)
    deployment.command("reset", "hub")
    deployment.send({"hub": ticks}, 218, 304)
    shard = shards.start().await_recovery()
    deployment.assert_undisturbed()
    deployment.send({"hub": ticks}, 304, 305)  # opens the lane, now that the stream has published
    time.sleep(2)  # for its last whole status
    sent = time.time()
    deployment.send({"hub": ticks}, 305, 306)
    time.sleep(1)
    report, status = shard.stop(), EngineStatus()
    status.absorb(0, report)
    assert report.streams["hub"].heard < sent < status.streams["hub"].heard < math.inf
