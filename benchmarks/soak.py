"""Simulated streams through a whole engine for many days of event time, to see whether anything keeps growing."""

from __future__ import annotations

import argparse
import sys
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import numpy as np
import psutil

from benchmarks.processes import role_of
from benchmarks.tables import print_markdown
from gridcast_connectors.bus import Outgoing
from gridcast_schemas.messages import Tick, instant
from gridcast_services.local.process import free_port
from tests.rig import series, servers
from tests.rig.deployment import Deployment
from tests.rig.engine import Engine
from tests.rig.servers import wait_for

_SHAPE = {"granule": "1h", "horizon": "3h", "window": "14d", "refit_every": "4d"}
_TICKS_PER_DAY, _DAYS_PER_ROW = 48, 10
_COLUMNS = ["Shards, MB", "Other processes, MB", "Files", "Open files", "Disk, MB", "Redis, MB", "Redis keys"]


def _usage(engine: Engine, deployment: Deployment, folders: list[Path]) -> list[float]:
    shards = others = opened = 0
    for process in engine.processes():
        with suppress(psutil.Error):
            memory, role = process.memory_full_info().pss, role_of(process)
            shards, others = shards + memory * (role == "shard"), others + memory * (role not in ("shard", "Redis"))
            opened += process.num_fds()
    sizes = []
    for path in (path for folder in folders for path in folder.rglob("*")):
        with suppress(OSError):
            sizes += [path.lstat().st_blocks * 512] * path.is_file()
    redis = deployment.redis.info()["used_memory"] / 1e6, deployment.redis.dbsize()
    return [shards / 1e6, others / 1e6, len(sizes), opened, sum(sizes) / 1e6, *redis]


def _soak(deployment: Deployment, engine: Engine, days: int) -> list[list[str]]:
    simulate, names = {"price": series.prices, "irradiance": series.irradiance}, list(deployment.document["streams"])
    step, key = series.DAY // _TICKS_PER_DAY, deployment.names.private_key("issued")
    feeds = {name: simulate[deployment.kind_of(name)](days, step, seed) for seed, name in enumerate(names)}
    folders, rows, period = [Path(deployment.config.engine.data_dir), engine.scratch], [], []
    for day in range(1, days + 1):
        messages = []
        for row in range((day - 1) * _TICKS_PER_DAY, day * _TICKS_PER_DAY):
            for name, feed in feeds.items():
                tick = Tick(name, instant(feed.seconds[row]), float(feed.values[row]))
                messages.append(
                    Outgoing(deployment.names.ticks(deployment.kind_of(name)), name, msgspec.json.encode(tick))
                )
        deployment.bus.publish(messages)
        done = [b"%d" % tick.time.timestamp()] * len(names)
        wait_for(lambda done=done: deployment.redis.hmget(key, names) == done, engine.log, 900)
        period.append(_usage(engine, deployment, folders))
        if day % _DAYS_PER_ROW == 0:
            counts = [engine.metric(f"gridcast_{name}_total") for name in ("forecasts", "refits")]
            rows.append([f"{each:,.0f}" for each in (day, *counts, *np.max(period, axis=0))])
            print(rows[-1], file=sys.stderr)
            period = []
    assert engine.metric("gridcast_shard_restarts_total") == 0, engine.log()
    return rows


def main() -> None:
    """Prints the highest of the daily readings, for each ten days."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=100)
    parser.add_argument("--days", type=int, default=240)
    options, port = parser.parse_args(), free_port()
    kinds = [{"kind": "price"}, {"kind": "irradiance", **series.SITE}]
    with (
        TemporaryDirectory() as name,
        servers.kafka_server(Path(name, "kafka")) as kafka,
        closing(Deployment(Path(name), f"127.0.0.1:{port}", kafka.address)) as deployment,
    ):
        document = deployment.document
        document["streams"] = {f"simulated-{number}": kinds[number % 2] | _SHAPE for number in range(options.streams)}
        document["kafka"]["partitions"], document["engine"]["snapshot_every"] = 2, "5s"
        engine = Engine(document | {"redis": {"port": port}, "archive": {"max_megabytes": 20}}, Path(name))
        try:
            rows = _soak(deployment, engine.await_ready(), options.days)
        finally:
            engine.kill()
    print_markdown(["Day", "Forecasts", "Refits", *_COLUMNS], rows)


if __name__ == "__main__":
    main()
