"""What does not spread over nodes, the supervisor and the one Redis, under one minute of a large simulated fleet.

No shard runs. Statuses, forecasts and snapshot parts are copies of real ones, under each stream's name.
"""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import psutil

from benchmarks.load.fleet import Fleet, Member
from benchmarks.load.stage import Servers
from gridcast.pipeline.compose import Composer
from gridcast.pipeline.rolling.saving import RollingSaver
from gridcast_actors.telemetry.report import Report, StreamStatus
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.bus import Partition, ShardSlot
from gridcast_connectors.redis.access import RedisAccess
from gridcast_connectors.stores.latest import Latest, LatestStore
from gridcast_connectors.stores.snapshots import FORMAT, Header, SnapshotStore, StreamHeader
from gridcast_schemas.config_file import build_config
from gridcast_schemas.durations import MINUTE
from gridcast_services.web.fleet import list_streams
from gridcast_services.web.metrics import exposition

_PER_PARTITION, _PER_COMMIT, _WORST = 2500, 500, 1000


def run(servers: Servers, fleet: Fleet, streams: int) -> dict[str, float]:
    groups = [
        own[start : start + _PER_PARTITION]
        for own in ([each for each in fleet.members(streams) if each.kind == kind] for kind in fleet.kinds)
        for start in range(0, len(own), _PER_PARTITION)
    ]
    return {"central_streams": streams} | _supervisor(fleet, groups) | _redis(servers, fleet, groups)


def _seconds(work: Callable[[], Any]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def _supervisor(fleet: Fleet, groups: list[list[Member]]) -> dict[str, float]:
    def report(members: list[Member]) -> bytes:
        card, now = fleet.originals[members[0].kind].core.online.scorecard, time.time()
        assert card
        days = card.level.days if card.level else lambda: None
        usual = {"issued_at": int(now), "status": "ok", "model": "auto", "fitted_at": 0}
        statuses: dict[str, Any] = {
            each.name: StreamStatus(each.kind, "", now, card.scores(), now + 3600, days=days(), **usual)
            for each in members
        }
        return pickle.dumps(Report(streams=statuses))  # as Ray sends it

    def absorb() -> None:
        for number, sent in enumerate(reports):
            status.absorb(number // 2, pickle.loads(sent))

    reports, status = [report(members) for members in groups], EngineStatus()
    empty = psutil.Process().memory_info().rss
    absorb()
    figures = {"supervisor_bytes": psutil.Process().memory_info().rss - empty, "reports_seconds": _seconds(absorb)}
    figures["list_seconds"] = _seconds(lambda: list_streams(status.copy().streams, True, "", None, True, slice(0, 50)))
    for name, worst in (("metrics", None), ("worst_metrics", _WORST)):
        began, text = time.process_time(), exposition(status.copy(), worst)
        figures |= {f"{name}_seconds": time.process_time() - began, f"{name}_bytes": len(text)}
    return figures


def _redis(servers: Servers, fleet: Fleet, groups: list[list[Member]]) -> dict[str, float]:
    """Every stream has had a tick, and its share of them a forecast. One snapshot follows."""
    config = build_config({"redis": {"url": f"redis://{servers.redis}"}}, Path())
    with closing(RedisAccess.of(config)) as access, access.client() as client:
        client.slowlog_reset()
        before, slot = client.info(), ShardSlot(0, 0)
        for number, members in enumerate(groups):
            core, issue = fleet.originals[members[0].kind]
            parts, messages = RollingSaver(core).changes(True)[0], Composer(core.settings).encoded("any", issue)
            closing_parts = {name: parts[name] for name in ("open", "state", f"day:{core.history.days[-1]}")}
            due = members[:: core.settings.granule // MINUTE]
            for start in range(0, len(due), _PER_COMMIT):
                latest = [Latest(each.name, 1, time.time() + 3600, *messages) for each in due[start:][:_PER_COMMIT]]
                LatestStore(access).write(slot, latest)
            changes = {each.name: {"open": parts["open"]} for each in members} | {
                each.name: closing_parts for each in due
            }
            header = Header(FORMAT, "", 0, {each.name: StreamHeader(time.time(), -1) for each in members})
            SnapshotStore(access, slot, Partition("any", number)).update(header, changes, [])
        after, slowest = client.info(), max((each["duration"] for each in client.slowlog_get(128)), default=0)
    return {
        "redis_cpu_seconds": sum(after[name] - before[name] for name in ("used_cpu_sys", "used_cpu_user")),
        "redis_written_bytes": after["total_net_input_bytes"] - before["total_net_input_bytes"],
        "redis_longest_command_seconds": slowest / 1e6,
    }
