"""The floor, the two peers and gridcast, which take turns on the same ticks."""

from __future__ import annotations

import time
from collections import defaultdict
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from statistics import harmonic_mean, median
from typing import Any

import numpy as np

from benchmarks.load import batched_peer, engine, floor, peer
from benchmarks.load.fleet import Fleet
from benchmarks.load.stage import Servers, Stage, await_quiet
from gridcast_schemas.durations import DAY, MINUTE
from tests.rig.servers import wait_for

_WARM_UP, _BACKLOG, _PEER_BACKLOG, _BATCHED_BACKLOG, _REFIT_WARM_UP, _REFIT_BACKLOG = 30, 150, 20, 90, 40, 120
"""Minutes of ticks."""
_TURNS, _BURSTS, _LONE_TICKS = 3, 3, 30
"""More would reach into the night."""
_FEW_STREAMS, _REST_SECONDS = 16, 3
_SNAPSHOTS = {"snapshot_every": "5s"}
"""So that each turn has some. The default is a minute."""
_RATIOS = {
    "ratio_to_floor": ("ticks_per_second", "floor_ticks_per_second"),
    "with_refits_to_floor": ("ticks_per_second_with_refits", "floor_ticks_per_second_beside_refits"),
    "ratio_to_peer": ("ticks_per_second", "peer_ticks_per_second"),
    "ratio_to_batched_peer": ("ticks_per_second", "batched_peer_ticks_per_second"),
    "p99_to_floor": ("p99_seconds", "floor_p99_seconds"),
    "lone_p50_to_floor": ("lone_p50_seconds", "floor_lone_p50_seconds"),
    "ratio_to_peer_with_refits": ("ticks_per_second_with_refits", "peer_ticks_per_second"),
    "with_refits_to_batched_peer": ("ticks_per_second_with_refits", "batched_peer_ticks_per_second"),
}
Turns = dict[str, list[float]]


def summer_fleet(sorts: tuple[str, ...]) -> Fleet:
    """On a northern June day by the date line, all timed ticks fall in daylight, and a UTC day ends among them."""
    return Fleet(sorts, int(datetime(2026, 6, 10, 19, tzinfo=UTC).timestamp()), latitude=61.0, longitude=178.0)


def p99(latencies: list[float]) -> float:
    return float(np.quantile(latencies, 0.99))


def run(servers: Servers, fleet: Fleet, streams: int, quix: bool = True) -> dict[str, Any]:
    """Each figure over all its turns, and under `spread` its lowest and highest in one."""
    turns: Turns = defaultdict(list)
    with closing(Stage(servers, fleet, streams)) as bare, floor.running(bare):
        bare.drain(_WARM_UP)
        figures = _without_refits(bare, turns, quix) | _with_refits(bare, turns)
        figures["floor_output_bytes"] = engine.check_outputs(bare)
    # A median of the rates would leave out the turn in which the day changes.
    whole = {name: (harmonic_mean if "per_second" in name else median)(values) for name, values in turns.items()}
    for name, (own, other) in _RATIOS.items():
        if other in whole:
            whole[name], turns[name] = whole[own] / whole[other], np.divide(turns[own], turns[other]).tolist()
    whole["ratio_to_floor_with_refits"] = whole["with_refits_to_floor"]  # its name in release 0.1.0
    return whole | figures | {"spread": {name: [min(values), max(values)] for name, values in turns.items()}}


def _without_refits(bare: Stage, turns: Turns, with_quix: bool) -> dict[str, int]:
    servers, fleet, streams = bare.servers, bare.fleet, len(bare.members)
    few = max(_FEW_STREAMS, 2 * len(fleet.sorts))
    with closing(Stage(servers, fleet, few)) as stage, engine.running(stage) as running:
        stage.drain(_WARM_UP + _BACKLOG)
        time.sleep(_REST_SECONDS)
        empty = engine.resident_bytes(running)
    with ExitStack() as stack:
        ours = stack.enter_context(closing(Stage(servers, fleet, streams, engine=_SNAPSHOTS)))
        stored = ours.redis.info("memory")["used_memory"]
        running = stack.enter_context(engine.running(ours))
        ours.drain(_WARM_UP, engine.archived(ours))
        peers = {"batched_peer_": (batched_peer, _BATCHED_BACKLOG, 0)}
        peers |= {"peer_": (peer, _PEER_BACKLOG, streams)} if with_quix else {}  # its windows close on the next tick
        stages = {name: stack.enter_context(closing(Stage(servers, fleet, streams))) for name in peers}
        done = {name: stack.enter_context(system.running(stages[name])) for name, (system, *_) in peers.items()}
        for name, stage in stages.items():
            stage.drain(_WARM_UP, done[name])
        for _ in range(_TURNS):
            for name, stage, ended in (("floor_", bare, None), ("", ours, engine.archived(ours))):
                turns[f"{name}ticks_per_second"].append(stage.turn(_BACKLOG, ended))
                await_quiet()
                turns[f"{name}p99_seconds"].append(p99(stage.bursts(_BURSTS)))
            for name, (_, minutes, _) in peers.items():
                turns[f"{name}ticks_per_second"].append(stages[name].turn(minutes, done[name]))
        for name, stage in (("floor_", bare), ("", ours)):
            turns[f"{name}lone_p50_seconds"].append(median(stage.lone_latencies(_LONE_TICKS)))
        for name, (_, _, unclosed) in peers.items():
            _check_peer(stages[name], stages[name].granules() - unclosed)
        assert not running.metric("gridcast_refit_tasks_total")
        return {
            "bytes_per_stream": (engine.resident_bytes(running) - empty) // (streams - few),
            "redis_bytes_per_stream": (ours.redis.info("memory")["used_memory"] - stored) // streams,
            "output_bytes": engine.check_outputs(ours),
        }


def _with_refits(bare: Stage, turns: Turns) -> dict[str, int]:
    with (
        closing(Stage(bare.servers, bare.fleet, len(bare.members), engine=_SNAPSHOTS)) as ours,
        engine.running(ours, refits_from=0) as running,
    ):
        ours.drain(_REFIT_WARM_UP, engine.archived(ours))  # in which Ray's workers start
        before = engine.refits_done(running)
        for _ in range(_TURNS):
            turns["floor_ticks_per_second_beside_refits"].append(bare.turn(_BACKLOG))
            turns["ticks_per_second_with_refits"].append(ours.turn(_REFIT_BACKLOG, engine.archived(ours)))
        engine.check_outputs(ours)
        refits = engine.refits_done(running) - before
        assert refits and not running.metric("gridcast_refits_total", outcome="failed"), running.log()
    return {"refits": refits}


def _check_peer(stage: Stage, expected: int) -> None:
    """Offsets can be seen a moment before the outputs of the same transaction."""
    wait_for(lambda: stage.outputs()["forecasts"] == expected, lambda: f"{expected} of {stage.outputs()}", 30)


def run_confluent(servers: Servers, fleet: Fleet, streams: int) -> dict[str, float]:
    """gridcast with the other Kafka client, in turns with the floor, which keeps kafka-python."""
    with (
        closing(Stage(servers, fleet, streams)) as bare,
        closing(Stage(servers, fleet, streams, kafka={"client": "confluent-kafka"})) as ours,
        floor.running(bare),
        engine.running(ours),
    ):
        bare.drain(_WARM_UP)
        ours.drain(_WARM_UP)
        rates = [(ours.turn(_BACKLOG), bare.turn(_BACKLOG)) for _ in range(_TURNS)]
        engine.check_outputs(ours)
    return {
        "confluent_ticks_per_second": median(own for own, _ in rates),
        "confluent_to_floor": median(own / other for own, other in rates),
    }


def run_whole_day(servers: Servers, fleet: Fleet, streams: int) -> dict[str, float]:
    """With the night, a new day's profile and paths for every stream, and a snapshot; without refits."""
    rates = []
    for system in (floor, engine):
        stage = Stage(servers, fleet, streams, _WARM_UP + DAY // MINUTE, engine={"snapshot_every": "20s"})
        with closing(stage), system.running(stage):
            stage.drain(_WARM_UP)
            rates.append(stage.drain(DAY // MINUTE))
    return {"whole_day_ticks_per_second": rates[1], "whole_day_to_floor": rates[1] / rates[0]}
