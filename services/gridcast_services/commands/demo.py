"""The whole engine on simulated streams, with a clock that runs fast."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from gridcast.timeseries.series import Ticks
from gridcast_actors.scratch import scratch_folder
from gridcast_actors.telemetry.status import EngineStatus
from gridcast_connectors.clients.subscriber import Subscriber, arguments_for
from gridcast_connectors.opening import open_bus
from gridcast_schemas.config import LOCAL, Config, KafkaSettings, RedisSettings
from gridcast_schemas.config_file import build_config
from gridcast_schemas.durations import DAY, HOUR, MINUTE
from gridcast_schemas.errors import Unreachable
from gridcast_services.commands.lines import forecast_line
from gridcast_services.engine.runner import run_engine
from gridcast_services.engine.stopping import Stopper
from gridcast_services.local.process import free_port
from gridcast_services.producers.pacing import send_ticks
from gridcast_services.producers.simulator import simulate_irradiance, simulate_price

SPEED = 120
_HISTORY_DAYS, _FUTURE_DAYS = 7, 120
_LATITUDE, _SOLAR_HOUR = 10.0, 9
_IRRADIANCE, _PRICE = "simulated-irradiance", "simulated-price"

_log = logging.getLogger("gridcast")


def run_demo(kafka: str | None, port: int, duration: int | None) -> None:
    """Runs an engine on simulated irradiance and prices in a temporary folder, and prints each forecast.

    `kafka` is `"local"`, a broker's address, or None for Redis Streams. `port` is the HTTP port. The demo stops
    `duration` seconds after its first forecast, or runs until interrupted if that is None.
    """
    stopper = Stopper()
    now = int(time.time()) // HOUR * HOUR + HOUR
    # The simulated site lies wherever it is morning now.
    longitude = (_SOLAR_HOUR * 15 - now % DAY / DAY * 360 + 180) % 360 - 180
    seconds = now + MINUTE * np.arange(1.0 - _HISTORY_DAYS * DAY // MINUTE, _FUTURE_DAYS * DAY // MINUTE)
    series = {
        _IRRADIANCE: simulate_irradiance(seconds, _LATITUDE, longitude, seed=1),
        _PRICE: simulate_price(seconds, longitude, seed=2),
    }
    past = seconds < now
    with scratch_folder("gridcast-demo-") as folder:
        for name, values in series.items():
            table = np.column_stack([seconds[past], values[past]])
            np.savetxt(Path(folder, f"{name}.csv"), table, "%d,%.2f", header="time,value", comments="")
        config = _own_topics(build_config(_document(kafka, port, longitude), Path(folder)))
        _log.info("all data is simulated, and its clock runs %d times as fast as yours", SPEED)
        feeds = {name: Ticks(seconds[~past], values[~past]) for name, values in series.items()}
        run_engine(config, stopper, partial(_running, config, feeds, duration, stopper.requested))


def _document(kafka: str | None, port: int, longitude: float) -> dict[str, Any]:
    brisk = {"refit_every": "40min", "refit_lag": "10min", "score_window": "3d"}
    site = {"latitude": _LATITUDE, "longitude": longitude}
    document: dict[str, Any] = {
        "engine": {"max_ahead": f"{_FUTURE_DAYS + 1}d"},
        "redis": {"port": free_port(RedisSettings().port)},
        "http": {"port": port},
        "streams": {
            _IRRADIANCE: {"kind": "irradiance", "history": f"{_IRRADIANCE}.csv", **site, **brisk},
            _PRICE: {"kind": "price", "history": f"{_PRICE}.csv", "above": [150], **brisk},
        },
    }
    if kafka:
        document["kafka"] = {"brokers": kafka, "partitions": 1}
    if kafka == LOCAL:
        document["kafka"]["port"] = free_port(KafkaSettings(LOCAL).port)
    return document


def _own_topics(config: Config) -> Config:
    """Gives the demo its own prefix on a broker that gridcast already uses, so as not to fence that engine's shards."""
    if config.kafka is None or config.kafka.brokers == LOCAL:
        return config
    with closing(open_bus(config)) as bus:
        if not bus.partitions():
            return config
    prefix = f"gridcast-demo-{int(time.time())}"
    _log.info("this broker has gridcast topics already, so the demo's begin with %s", prefix)
    return replace(config, engine=msgspec.structs.replace(config.engine, prefix=prefix))


@contextmanager
def _running(
    config: Config, feeds: dict[str, Ticks], duration: int | None, stop: threading.Event, status: EngineStatus
) -> Iterator[None]:
    def feed(name: str) -> None:
        """The first tick makes the stream read its history; the rest wait for that."""
        topic, ticks = config.names.ticks(config.streams[name].kind), feeds[name]
        with suppress(Unreachable), closing(open_bus(config)) as bus:  # the engine reports a lost server
            send_ticks(bus, topic, name, Ticks(ticks.seconds[:1], ticks.values[:1]), SPEED, stop)
            while not ((found := status.find(name)) and found[0] is not None) and not stop.wait(0.1):
                pass
            send_ticks(bus, topic, name, Ticks(ticks.seconds[1:], ticks.values[1:]), SPEED, stop)

    threads = [threading.Thread(target=feed, args=[name], daemon=True) for name in feeds]
    threads.append(threading.Thread(target=_narrate, args=[config, status, duration, stop], daemon=True))
    _log.info("warming both streams on %d simulated days", _HISTORY_DAYS)
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join(timeout=5)


def _narrate(config: Config, status: EngineStatus, duration: int | None, stop: threading.Event) -> None:
    """Prints each forecast as a subscriber reads it from Redis. The duration counts from the first."""
    shown: dict[str, Any] = {}
    ends = float("inf")
    with (
        suppress(Unreachable, BrokenPipeError),
        Subscriber(**arguments_for(config)) as subscriber,
    ):
        while not stop.wait(0.2) and time.monotonic() < ends:
            for name, stream in status.copy().streams.items():
                forecast, earlier = subscriber.forecast(name), shown.get(name)
                if forecast is None or (earlier and forecast.issued_at == earlier.issued_at):
                    continue
                if not shown and duration is not None:
                    ends = time.monotonic() + duration
                if earlier and forecast.model != earlier.model:
                    print(f"refit: {name} now runs {forecast.model.name} as fitted at {forecast.model.fitted_at:%H:%M}")
                scores = stream.scores.intervals.get("90")
                coverage = f"  PICP90 {scores.picp:.1%}" if scores else ""
                print(forecast_line(forecast) + coverage, flush=True)
                shown[name] = forecast
    stop.set()
