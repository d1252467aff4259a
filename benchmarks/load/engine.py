"""gridcast as `gridcast run` starts it, on a warm fleet."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import psutil

from benchmarks.load.fleet import NEVER
from benchmarks.load.stage import Stage
from gridcast_services.archive.file import ArchiveFile
from tests.rig.engine import Engine


@contextmanager
def running(stage: Stage, refits_from: int = NEVER, within: int = 0) -> Iterator[Engine]:
    stage.fleet.install(stage.config, stage.members, refits_from, within)
    engine = Engine(stage.document, stage.servers.folder)
    engine.metrics_path = "/metrics?worst=0"
    try:
        yield engine.await_ready(600)
        assert engine.metric("gridcast_shard_restarts_total") == 0, engine.log()
    finally:
        engine.kill()


def archived(stage: Stage) -> Callable[[], bool]:
    """A function that says whether the forecasts of all ticks so far are readable, and in the archive."""
    file, readable = ArchiveFile(stage.config), list[float]()

    def done() -> bool:
        if not readable and stage.all_in_redis():
            readable.append(time.time())
        return bool(readable) and file.complete_until >= readable[0]

    return done


def resident_bytes(engine: Engine) -> int:
    """Of the shards and their supervisor, less their libraries' pages, which the system drops and reloads at will."""
    memories = (each.memory_info() for each in (psutil.Process(engine.process.pid), *engine.shards()))
    return sum(each.rss - each.shared for each in memories)


def cpu_seconds(engine: Engine) -> float:
    """Of all its processes, Ray's own included."""
    return sum(sum(process.cpu_times()[:2]) for process in engine.processes())


def refits_done(engine: Engine) -> int:
    return int(sum(engine.metric("gridcast_refits_total", outcome=outcome) for outcome in ("promoted", "worse")))


def check_outputs(stage: Stage) -> int:
    """That every granule gave one forecast from a fitted model, and its scenarios. Gives the bytes of a pair."""
    found, expected = stage.outputs(), stage.granules()
    assert found["forecasts"] == found["scenarios"] == expected, (found, expected)
    assert not found["warming_up"] and found["ok"] > 0.99 * expected, found
    return found["bytes"] // expected
