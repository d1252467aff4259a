"""Three simulated streams on one box, embedded Redis included: memory and idle CPU, by runtime.

docs/benchmarks/speed.md has the method.
"""

import argparse
import json
import math
import threading
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.load.engine import cpu_seconds
from benchmarks.tables import print_markdown
from gridcast.timeseries.series import Ticks
from gridcast_connectors.opening import open_bus
from gridcast_schemas.config_file import build_config
from gridcast_schemas.durations import DAY, MINUTE
from gridcast_services.local.process import free_port
from gridcast_services.producers.pacing import send_ticks
from gridcast_services.producers.simulator import simulate_irradiance, simulate_price
from tests.rig.engine import Engine
from tests.rig.servers import wait_for

_SITE = {"latitude": 48.0, "longitude": 11.0}
_DAYS, _REST_SECONDS = 4, 8


def _streams(now: int) -> dict[str, Ticks]:
    seconds = now - MINUTE * np.arange(_DAYS * DAY // MINUTE)[::-1].astype(float)
    sun, prices = simulate_irradiance(seconds, *_SITE.values(), 1), simulate_price(seconds, 11.0, 2)
    load = np.abs(simulate_price(seconds, 11.0, 3)) / 20
    return {"pv": Ticks(seconds, sun / 100), "load": Ticks(seconds, load), "price": Ticks(seconds, prices)}


def measure(runtime: str, seconds: float) -> dict[str, float]:
    """The streams have learned some days and have a fitted model. The engine then has nothing to do."""
    port, now = free_port(), int(time.time()) // (30 * MINUTE) * 30 * MINUTE
    streams = {"pv": {"kind": "pv", **_SITE}, "load": {"kind": "load"}, "price": {"kind": "price"}}
    document = {"engine": {"runtime": runtime}, "redis": {"port": port}, "streams": streams}
    with TemporaryDirectory() as folder:
        engine = Engine(document, Path(folder))
        try:
            engine.await_ready()
            config = build_config(document, Path(folder))
            with closing(open_bus(config)) as bus:
                for name, ticks in _streams(now).items():
                    send_ticks(bus, config.names.ticks(name), name, ticks, math.inf, threading.Event())
            wait_for(lambda: engine.metric("gridcast_ticks_total") == 3 * _DAYS * DAY // MINUTE, engine.log, 120)
            assert engine.metric("gridcast_refits_total", outcome="promoted") >= 3, engine.log()
            time.sleep(_REST_SECONDS)
            before = cpu_seconds(engine)
            time.sleep(seconds)
            idle = (cpu_seconds(engine) - before) / seconds
            memory = [each.memory_full_info() for each in engine.processes()]
        finally:
            engine.kill()
    return {
        "processes": len(memory),
        "resident_megabytes": sum(each.rss for each in memory) / 1e6,
        "proportional_megabytes": sum(each.pss for each in memory) / 1e6,
        "idle_percent_of_a_core": 100 * idle,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runtimes", nargs="+", choices=["local", "ray"], default=["local", "ray"])
    parser.add_argument("--seconds", type=float, default=60, help="for which the idle engine is timed")
    parser.add_argument("--json", action="store_true", help="end with all figures as one line of JSON")
    options = parser.parse_args()
    found = {runtime: measure(runtime, options.seconds) for runtime in options.runtimes}
    rows = [[runtime, *(f"{value:,.4g}" for value in own.values())] for runtime, own in found.items()]
    print_markdown(["Runtime", *found[options.runtimes[0]]], rows)
    if options.json:
        print(json.dumps(found))


if __name__ == "__main__":
    main()
